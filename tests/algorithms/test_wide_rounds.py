"""The default search where a round has many candidates: merging, several parents, and workers."""

from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, random_rows

import jaxperm as jp
from jaxperm._core.primitives import draw
from jaxperm.algorithms._parents import Parents
from jaxperm.spaces import Bits, Integers, Multiset, Permutation
from jaxperm.spaces._base import Aim, Move
from jaxperm.spaces._tree import moved

PRICES = np.random.default_rng(0).random((60, 60), np.float32)


def assignment(x):
    return jnp.asarray(PRICES)[jnp.arange(len(x)), x.astype(jnp.int32)].sum()


def searched(space, cost, batch, rounds, **options):
    annealer = jp.LearningAnnealer(space, evaluations=batch * rounds, batch=batch, **options)
    search = jp.Search(annealer, cost)
    return jp.run(search, KEY, search.init(KEY, jp.spaces.sample(KEY, space, 2)), rounds)[0]


def test_an_aimed_move_copies_a_position_or_a_pair_of_neighbours():
    parents, zeros, kind = random_rows(2, 12), jnp.zeros(800, jnp.int32), jnp.arange(800) % 4
    aim, (x, other) = Aim(parents, zeros, zeros + 1, zeros == 0), parents.tolist()
    y = moved(Permutation(12), draw.stream(KEY, (800,)), parents[zeros], Move(kind, aim=aim))
    features = [
        lambda x: set(enumerate(x)),
        lambda x: set(zip(x, x[1:] + x[:1])),
        lambda x: set(map(frozenset, zip(x, x[1:] + x[:1]))),
        lambda x: set(zip(x, x[1:] + x[:1])),
    ]
    assert jp.is_permutation(y).all() and (y != parents[:1]).any(axis=1).all()
    for k, of in enumerate(features):
        lacking = of(other) - of(x)  # where the parents agree, the move is a random one
        gained = [of(row) & lacking for row in y[k::4].tolist()]
        assert np.mean(list(map(bool, gained))) >= len(lacking) / 12 - 0.1
        assert set().union(*gained) == lacking


def test_a_merge_that_does_harm_is_undone_and_fewer_moves_are_merged():
    def round_of(parents, rows, costs, score):
        given = jnp.array(rows, bool), jnp.float32(costs), jnp.float32(score)
        return parents.merged(Bits(3), KEY, *given, lambda old, new: new - old, jnp.float32(0))

    start = Parents.copies(jnp.zeros((1, 3), bool), jnp.float32([9]), jnp.int32(0), 4)
    flips = [[1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, 1]]
    both = round_of(start, flips, [7, 8, 12, 12], [-2, -1, np.inf, np.inf])
    assert (both.x.tolist(), both.promised.tolist()) == ([[True, True, False]], [-1])
    rows = [[1, 1, 0], [1, 1, 1], [0, 1, 0], [1, 1, 1]]
    kept = round_of(both, rows, [6, 9, 8, 9], [np.inf] * 4)
    assert (kept.x.tolist(), kept.cost.tolist()) == ([[True, True, False]], [6])
    undone = round_of(both, rows, [20, 19, 21, 22], [np.inf, -1, np.inf, np.inf])
    assert (undone.x.tolist(), undone.cost.tolist()) == ([[True, False, False]], [7])
    assert undone.most < both.most == kept.most and not undone.is_merged.any()


def test_the_worse_parents_are_dropped():
    cost = jnp.float32([5, 2, 9, 1, 3, 7, 8, 6])
    parents = Parents.copies(cost[:, None], cost, jnp.int32(0), 1024)._replace(
        x=cost[:, None], cost=cost
    )
    for wanted, kept in (0.5, [1]), (3.9, [3, 1]), (4, [3, 2, 8, 1]), (1e12, cost.tolist()):
        thinned = parents.thinned(jnp.float32(wanted), lambda old, new: new - old)
        assert thinned.x.ravel().tolist() == kept * (8 // len(kept)) and thinned.distinct == len(
            kept
        )


@pytest.mark.parametrize(
    "space",
    [Permutation(60), Permutation(60, pinned={7: 7}), Multiset([3] * 20), Integers([60] * 60)],
    ids=["free", "pinned", "multiset", "integers"],
)
@pytest.mark.sampled("free")
def test_merging_gains_more_in_few_rounds(space):
    merging, alone = (searched(space, assignment, 300, 12, merge=x) for x in (True, False))
    assert merging.best_cost < 0.8 * alone.best_cost
    assert merging.best_cost == pytest.approx(assignment(merging.best))
    assert jp.spaces.contains(space, merging.inner.parents.x).all()


@pytest.mark.exhaustive
def test_several_parents_reach_the_optimum_and_a_run_can_be_split():
    tsp = jp.problems.TSP.from_coordinates(np.indices((6, 6)).reshape(2, -1).T * 1.0)
    search = jp.Search(jp.LearningAnnealer(36, evaluations=512 * 100, batch=512), tsp)
    start = search.init(KEY, random_rows(1, 36))
    middle = jp.run(search, KEY, start, 50)[0]
    assert len(np.unique(middle.inner.parents.x, axis=0)) == middle.inner.parents.distinct == 4
    end = jp.run(search, KEY, middle, 49)[0]
    assert end.inner.parents.distinct == 1 and end.best_cost == pytest.approx(36)
    assert_same(end, jp.run(search, KEY, start, 99)[0])


@pytest.mark.parametrize("batch", [32, 1024])
def test_a_round_has_no_branch_and_no_loop_on_an_accelerator(batch):
    search = jp.Search(jp.LearningAnnealer(60, batch=batch), assignment)
    state = jax.eval_shape(search.init, KEY, random_rows(1, 60))
    text = jax.jit(search.step).trace(KEY, state).lower(lowering_platforms=("cuda",)).as_text()
    assert "stablehlo.sort" in text
    assert not any(f"stablehlo.{name}" in text for name in ("while", "case", "if"))


@pytest.mark.exhaustive
def test_more_workers_need_fewer_rounds():
    def rounds(workers):
        with ThreadPoolExecutor(workers) as pool:
            cost = jp.Cost(lambda x: float(PRICES[range(60), x].sum()), on_host=True)
            result = jp.solve(cost, n=60, workers=pool, evaluations=10_000, target=8)
        assert result.stopped == "target" and result.batch == workers
        return result.generations

    # One move in each round could not do this: about 35 of the best swaps are needed.
    assert rounds(256) < 25 and rounds(32) < rounds(8) / 2


@pytest.mark.exhaustive
@pytest.mark.parametrize("matters", ["positions", "order", "edges"])
def test_the_default_ga_does_not_stall(matters):
    table = jnp.asarray(PRICES[:30, :30])
    cost = {
        "positions": assignment,
        "order": lambda x: jnp.triu(table[x][:, x], 1).sum(),
        "edges": lambda x: table[x[:-1], x[1:]].sum(),
    }[matters]

    def mean_best(**options):
        ga, x = jp.GA(cost, **options), random_rows(4 * 256, 30).reshape(4, 256, 30)
        return np.mean([jp.run(ga, KEY, ga.init(KEY, own), 300)[0].best_cost for own in x])

    gain = 0.995 if matters == "order" else 0.85
    assert mean_best() < gain * mean_best(mutation=jp.mutation.inversion)
