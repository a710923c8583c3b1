"""The annealers: their rule, their models, and what `solve` makes of them."""

from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, random_rows

import jaxperm as jp
from jaxperm._core.backend.cores import Workers
from jaxperm._core.primitives import draw
from jaxperm.algorithms import _models
from jaxperm.algorithms._cooling import Cooling, difference, excess
from jaxperm.algorithms._values import GeneValues
from jaxperm.problems._function import Function
from jaxperm.solving.compiled import _batching
from jaxperm.spaces import Integers, Permutation
from jaxperm.spaces._base import Move
from jaxperm.spaces._changes import MOVES, changed, drawn_change
from jaxperm.spaces._tree import moved, moves

TABLE = np.random.default_rng(0).random((20, 20))
COSTS = {
    "adjacency": lambda t, x: (t + t.T)[x, np.roll(x, -1)].sum(),
    "succession": lambda t, x: t[x, np.roll(x, -1)].sum(),
    "position": lambda t, x: t[range(len(x)), x].sum(),
    "precedence": lambda t, x: np.triu(t[x][:, x], 1).sum(),
}


@pytest.mark.parametrize("kind", range(len(MOVES)), ids=MOVES)
@pytest.mark.sampled("swap")
def test_each_model_with_the_true_weights_predicts_the_true_change(kind):
    n, x, t = 9, np.asarray(random_rows(1, 9)[0]), TABLE[:9, :9]
    change = drawn_change(draw.stream(KEY, (300,)), Move(jnp.full(300, kind, jnp.int32), 0.5), n, n)
    y = np.asarray(changed(jnp.tile(x, (300, 1)), change))
    assert (np.sort(y) == np.arange(n)).all() and (y != x).any(axis=1).all()
    models = _models.Models.blank(n)._replace(
        pairs=jnp.float32([t + t.T, t, t]).ravel(), behind=jnp.float32(t.T - t)
    )
    is_inner = np.asarray(change.high - change.low) < n - 1  # otherwise its two ends are one edge
    for model in np.flatnonzero(_models.applying(jnp.int32(kind))):
        cost = COSTS[_models.NAMES[model]]
        true = np.array([cost(t, row) - cost(t, x) for row in y])
        predicted = np.asarray(
            models.predicted(jnp.full(300, model, jnp.int32), jnp.asarray(x), change)
        )
        np.testing.assert_allclose(predicted[is_inner], true[is_inner], atol=1e-5)


def test_metropolis_accepts_with_boltzmanns_probability():
    cooling = (
        Cooling.planned(10).seen(jnp.float32([1, -4, 4, 1, 0]), True)._replace(made=jnp.int32(5))
    )
    lots = draw.stream(KEY, (20_000,)).uniform(0)
    for old, new, chance in [
        (3, 4, np.exp(-1)),
        (3, 2, 1),
        (3, np.nan, 0),
        (np.nan, 9, 1),
        (3, np.inf, 0),
    ]:
        heat = cooling.heat(2.0, 0.125, cooling.progress)
        accepts = excess(difference(jnp.float32(old), jnp.float32(new)), heat, lots) <= 0
        assert accepts.mean() == pytest.approx(chance, abs=0.015)


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", COSTS)
def test_it_finds_out_what_explains_a_cost(name):
    result = jp.solve(lambda x: float(COSTS[name](TABLE, x)), n=20, evaluations=3000)
    assert result.learnt.startswith(f"{name} explains") and result.learnt in str(result)


@pytest.mark.exhaustive
def test_the_models_beat_blind_moves_and_annealing_cools():
    tsp = jp.problems.TSP(np.random.default_rng(1).random((40, 40)))
    plan = {"evaluations": 3000}
    contenders = {
        "models": jp.LearningAnnealer(40, **plan),
        "blind": jp.LearningAnnealer(40, models=False, **plan),
    }
    found = jp.compare(KEY, tsp, contenders, seeds=6, generations=3000, population=2).final
    assert found["models"].mean() < 0.9 * found["blind"].mean()
    search = jp.Search(jp.Annealing(jp.mutation.block_move, generations=3000), tsp)
    accepted = jp.run(search, KEY, search.init(KEY, random_rows(16, 40)), 3000)[1].inner
    assert accepted[:300].mean() > 5 * accepted[-300:].mean()


@pytest.mark.exhaustive
def test_with_one_batch_the_workers_change_nothing():
    def cost(x):
        return float(COSTS["position"](TABLE, x))

    alone = jp.solve(cost, n=20, evaluations=300, batch=4)
    with ThreadPoolExecutor(3) as pool:
        assert_same(
            jp.solve(cost, n=20, evaluations=300, batch=4, workers=pool).history, alone.history
        )
    assert np.diff(alone.history.evaluations)[:-1].max() == 4  # the last has the winner again


@pytest.mark.exhaustive
def test_a_compiled_budget_resumes_as_an_unbroken_run(tmp_path):
    def cost(x):
        return jnp.float32(TABLE)[x, jnp.roll(x, -1)].sum()

    options = {"n": 20, "evaluations": 9000}
    whole, options["checkpoint"] = jp.solve(cost, **options), tmp_path / "state"
    jp.solve(cost, callback=lambda r: r.generations > 0, callback_every=4000, **options)
    resumed = jp.solve(cost, **options)
    assert resumed.evaluations == 9000 and not resumed.in_python
    assert_same(resumed.history.best_cost, whole.history.best_cost)


def test_only_the_new_values_of_a_few_changed_genes_are_credited():
    x = jnp.zeros((1, 12), jnp.int32)
    harmful, helpful, wide = x.at[0, 2].set(1), x.at[0, 2].set(3).at[0, 5].set(1), x + 2
    y = jnp.concatenate([harmful, helpful, wide])
    table = GeneValues.blank(12, 2).taught(x, y, jnp.ones(3, jnp.int32), jnp.float32([9, -0.5, 1]))
    np.testing.assert_allclose(table.predicted(x, y), [2 / 11, -1 / 11, 0], atol=1e-6)
    np.testing.assert_allclose(table.predicted(harmful, x), [-2 / 11], atol=1e-6)
    assert table.usual[0] == 0 < table.usual[1]


def test_the_joint_swap_trades_two_items_in_every_part_that_has_them():
    pinned = Permutation(6, pinned={0: 5})
    space = Permutation(6), Permutation(6), Integers([9] * 6), pinned, Integers([9] * 5)
    one = jnp.arange(6), jnp.arange(6)[::-1], jnp.arange(6) + 3, jnp.arange(6)[::-1], jnp.arange(5)
    x = tuple(jnp.tile(jnp.int32(part), (200, 1)) for part in one)
    last = Move(jnp.full(200, len(moves(space)) - 1, jnp.int32))
    y = moved(space, draw.stream(KEY, (200,)), x, last)
    assert jp.spaces.contains(space, y).all() and len(np.unique(y[0], axis=0)) == 15
    assert ((y[0] != x[0]).sum(axis=1) == 2).all()
    assert_same((y[1], y[2], y[4]), (y[0][:, ::-1], y[0] + 3, x[4]))
    assert len(moves((Permutation(6), Integers([9] * 5)))) == len(MOVES) + 3


@pytest.mark.exhaustive
def test_it_learns_which_values_suit_a_gene():
    hours = jnp.asarray(np.random.default_rng(2).integers(1, 30, (80, 6)), jnp.int32)
    space = Integers([6] * 80)

    def busiest(machine):
        return jnp.where(machine[:, None] == jnp.arange(6)[None], hours, 0).sum(axis=0).max()

    def mean_cost(models):
        search = jp.Search(jp.LearningAnnealer(space, evaluations=6000, models=models), busiest)
        keys = draw.split(KEY, 8)
        states = (search.init(key, space.sample(key, 1)) for key in keys)
        return np.mean([jp.run(search, *own, 6000)[0].best_cost for own in zip(keys, states)])

    assert mean_cost(True) < 0.95 * mean_cost(False)


@pytest.mark.exhaustive
@pytest.mark.parametrize("share, in_turn", [(np.inf, True), (0, False)])
def test_either_way_of_batching_a_cost_takes_the_same_path(share, in_turn, monkeypatch):
    monkeypatch.setattr(_batching, "_CLEARLY", share)
    table = jnp.int32(100 * TABLE)
    cost = Function(lambda x: table[x, jnp.roll(x, 1)].sum(), 20)
    search = jp.Search(jp.LearningAnnealer(20, batch=8, models=False), cost)
    state = search.init(KEY, random_rows(1, 20))
    with closing(Workers(2)) as workers:
        chosen = _batching.with_quicker_batches(search, state, workers)
    assert chosen.cost.function.in_turn == in_turn
    assert_same(*(jp.run(own, KEY, state, 50)[1].best_cost for own in (chosen, search)))
