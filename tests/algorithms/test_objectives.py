"""A GA with several objectives, or with a constraint."""

import collections
import shutil

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FIXTURES, KEY, assert_same, every_permutation, random_atsp, random_rows

import jaxperm as jp
from jaxperm.algorithms import _nsga3

TABLES = np.random.default_rng(9).integers(1, 100, (3, 12, 12), dtype=np.int32)


def assignment(x, objectives=2):
    return jnp.asarray(TABLES[:objectives])[:, jnp.arange(len(x)), x].sum(axis=1)


def excess(x):
    return jnp.stack([x[0] - 1, 4 - x[1], x[2] - x[3]])


def front_of(cost):
    cost = np.unique(cost, axis=0)
    return cost[(cost[None] <= cost[:, None]).all(-1).sum(axis=1) == 1].tolist()


def test_the_result_is_the_pareto_front():
    first, second = random_atsp(6, 1, closed=False), random_atsp(6, 2, closed=False)
    ga = jp.GA(
        lambda x: jnp.stack([first(x), second(x)]), mutation_rate=0.8, eliminate_duplicates=True
    )
    state, history = jp.run(ga, KEY, ga.init(KEY, random_rows(60, 6)), 200)
    x, cost = jp.pareto_front(state)
    every = np.stack([p(every_permutation(6)) for p in (first, second)], axis=1)
    assert cost.tolist() == front_of(every)
    assert first(x).tolist() == cost[:, 0].tolist()
    assert history.best_cost[-1].tolist() == every.min(axis=0).tolist()


@pytest.mark.parametrize("replacement", ["nsga2", "nsga3"])
@pytest.mark.sampled("nsga3")
def test_the_front_under_constraints(replacement):
    cost, every = lambda x: assignment(x, 3), np.array(every_permutation(6))
    options = {"replacement": replacement, "eliminate_duplicates": True, "mutation_rate": 0.8}
    ga = jp.GA(cost, constraint=excess, mutation=jp.mutation.swap, **options)
    state, _ = jp.run(ga, KEY, ga.init(KEY, random_rows(40, 6)), 200)
    feasible = np.asarray(jax.vmap(cost)(every))[np.all(jax.vmap(excess)(every) <= 0, axis=1)]
    assert jp.pareto_front(state)[1].tolist() == front_of(feasible)
    assert state.best_cost.tolist() == feasible.min(axis=0).tolist()


@pytest.mark.parametrize("replacement", ["mu+lambda", "generational", "crowding", "diversity"])
@pytest.mark.sampled("mu+lambda")
def test_one_objective_under_constraints(replacement):
    cost, every = lambda x: assignment(x)[0], np.array(every_permutation(6))
    options = {"replacement": replacement, "eliminate_duplicates": True, "mutation_rate": 0.8}
    ga = jp.GA(cost, constraint=excess, **options)
    state = ga.init(KEY, np.tile([[5, 0, 4, 3, 2, 1], [2, 0, 1, 3, 4, 5]], (16, 1)))
    assert state.extra["violation"][:2].tolist() == [9, 5]
    assert state.best.tolist() == [2, 0, 1, 3, 4, 5] and state.best_cost == 2**31 - 1
    state, _ = jp.run(ga, KEY, state, 300)
    costs, is_feasible = jax.vmap(cost)(every), np.all(jax.vmap(excess)(every) <= 0, axis=1)
    assert costs.min() < state.best_cost == costs[is_feasible].min() == cost(state.best)
    assert (excess(state.best) <= 0).all()
    expected = jax.vmap(excess)(state.population).clip(0).sum(axis=1)
    assert state.extra["violation"].tolist() == expected.tolist()


def test_a_constraint_is_read_at_init():
    limit = np.array([0])
    ga, x = jp.GA(None, constraint=lambda x: x[0] - limit[0]), [[2, 1, 0], [1, 2, 0]]
    before = ga.init(KEY, x, [1, 2])
    limit[0] = 1
    after = ga.init(KEY, x, [1, 2])
    assert [s.extra["violation"].tolist() for s in (before, after)] == [[2, 1], [1, 0]]
    assert after.best_cost == 2


def test_target_and_stagnation_speak_of_the_front():
    ga = jp.GA(assignment, mutation=jp.mutation.swap, eliminate_duplicates=True)
    first = ga.init(KEY, random_rows(64, 12))
    state, _ = jp.run(ga, KEY, first, 1000, stagnation=15)
    steps = int(state.generation)
    fronts = [jp.pareto_front(jp.run(ga, KEY, first, steps - k)[0])[1] for k in (16, 15, 0)]
    assert front_of(fronts[0]) != front_of(fronts[1]) == front_of(fronts[2])

    goal = fronts[2][len(fronts[2]) // 2]
    state, history = jp.run(ga, KEY, first, 1000, target=goal)
    assert (np.asarray(state.cost) <= goal).all(axis=1).any()
    assert (np.asarray(history.best_cost[state.generation - 2]) <= goal).all()


def test_ask_and_tell_learns_the_objectives_from_the_first_costs():
    ga = jp.GA(None)
    x, state = ga.ask(KEY, ga.init(KEY, [[0, 1, 2], [2, 1, 0], [1, 0, 2]]))
    state, info = ga.tell(KEY, state, x, [(1, 5), (4, 2), (4, 6)])
    assert jp.pareto_front(state)[1].tolist() == [[1, 5], [4, 2]]
    assert info.best_cost.tolist() == [1, 2]


@pytest.mark.exhaustive
def test_a_checkpoint_without_ranks_resumes(tmp_path):
    ga = jp.GA(assignment)
    first = ga.init(KEY, random_rows(16, 12))
    path = shutil.copy(FIXTURES / "objectives-v2.checkpoint", tmp_path)
    stored = jp.io.load_state(path)
    state, _ = jp.drive(ga, KEY, first, 20, checkpoint=path)
    assert_same(state, jp.run(ga, KEY, ga.init(KEY, stored.population), 20)[0])
    assert state.generation == 20 and (state.best_cost < stored.best_cost).all()


@pytest.mark.parametrize("objectives, size, count", [(3, 92, 91), (5, 212, 210), (8, 156, 156)])
def test_the_directions_are_as_many_as_in_the_paper(objectives, size, count):
    lines = _nsga3.directions(objectives, size)
    assert len(np.unique(lines, axis=0)) == len(lines) == count


def test_niching_takes_members_as_often_as_the_papers_loop():
    """On a plane with unequal intercepts, with four directions and a first front of two."""
    share = np.array([0, 1, 0.02, 0.3, 0.34, 0.4, 0.66, 0.95])
    front = np.array([0, 0, 1, 1, 1, 1, 1, 1], np.int32)
    cost = np.float32(np.stack([share, 50 * (1 - share)], axis=1) * (1 + front[:, None]) + 7)
    line, size, random = np.rint(3 * share), 5, np.random.default_rng(0)

    def by_the_paper():
        counts, waiting = {0: 1, 1: 0, 2: 0, 3: 1}, set(range(2, 8))
        while len(waiting) > 8 - size:
            least = min(counts[line[i]] for i in waiting)
            j = random.choice(sorted({line[i] for i in waiting if counts[line[i]] == least}))
            members = sorted((i for i in waiting if line[i] == j), key=lambda i: i not in (4, 6))
            waiting.remove(members[0] if least == 0 else random.choice(members))
            counts[j] += 1
        return tuple(sorted(set(range(2, 8)) - waiting))

    def ours(key):
        turn, luck = _nsga3.niching(key, cost, jnp.asarray(front), jnp.full(2, 7.0), 4)
        return jnp.sort(jnp.lexsort((luck, turn, front))[2:size])

    found = jax.jit(jax.vmap(ours))(jax.random.split(KEY, 3000)).tolist()
    found = collections.Counter(map(tuple, found))
    expected = collections.Counter(by_the_paper() for _ in range(3000))
    assert found.keys() == expected.keys()
    assert all(abs(found[k] - expected[k]) < 150 for k in found)


def test_refusals():
    with pytest.raises(ValueError, match="nsga3 needs a cost of several objectives"):
        jp.GA(None, replacement="nsga3").init(KEY, random_rows(4, 4), [1, 2, 3, 4])
    with pytest.raises(TypeError, match="constraint must take one genome"):
        jp.GA(None, constraint=lambda x, limit: x[0] - limit)
    with pytest.raises(TypeError, match="give the constraint to the Search or to solve"):
        jp.Search(jp.GA(None, constraint=excess), assignment)
