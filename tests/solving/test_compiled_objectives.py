"""An objective in JAX stays in the compiled stepper, and no limit chooses its algorithm."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, random_atsp, random_rows

import jaxperm as jp
from jaxperm.solving import _steppers
from jaxperm.solving.compiled._archives import Best, NonDominated

N = 12
TABLES = jnp.asarray(np.random.default_rng(3).integers(1, 100, (3, N, N)), jnp.int32)


def length(x, table=0):
    return TABLES[table].ravel()[x[:-1] * N + x[1:]].sum()


def three(x):
    return tuple(length(x, k) for k in range(3))


def late(x):
    return jnp.argsort(x)[:2] - 2


@pytest.fixture(autouse=True)
def _never_on_the_host(monkeypatch):
    monkeypatch.setattr(_steppers, "HostStepper", None)


def front_of(costs):
    costs = np.unique(costs, axis=0)
    return costs[(costs[:, None] <= costs[None]).all(axis=2).sum(axis=0) == 1].tolist()


@pytest.mark.parametrize("seed", range(3))
def test_the_archives_hold_the_best_and_the_front_of_all_that_was_offered(seed):
    random = np.random.default_rng(seed)
    x = random_rows(30, 6, seed)[random.integers(30, size=(8, 10))]  # with many repeats
    cost = np.int32(np.stack([x @ random.integers(-4, 5, 6) for _ in range(2)], axis=-1))

    def kept(archive, cost):
        offer = jax.jit(archive.offered)
        found = archive.first(jnp.asarray(x[0]), jnp.asarray(cost[0]))
        for batch in zip(x, cost):
            found = offer(found, *batch, None)
        return jax.tree.map(np.asarray, found)

    best, distinct = kept(Best(5), cost[..., 0]), np.unique(x.reshape(80, 6), True, axis=0)[1]
    assert best["cost"].tolist() == sorted(cost[..., 0].ravel()[distinct])[:5]
    assert len(np.unique(best["genomes"], axis=0)) == 5
    front = kept(NonDominated(20), cost)
    assert sorted(front["cost"][front["used"]].tolist()) == front_of(cost.reshape(80, 2))
    assert not front["is_full"]


@pytest.mark.exhaustive
def test_keep_changes_nothing_but_the_top():
    cost = jp.Cost(lambda x: (length(x), {"first": x[0]}), has_aux=True)
    one, few = (jp.solve(cost, n=N, evaluations=3000, batch=8, keep=keep) for keep in (1, 4))
    assert_same(one.history.best_cost, few.history.best_cost)
    costs = [x.cost for x in few.top]
    assert costs == sorted(length(x.solution) for x in few.top) and costs[0] == one.cost
    assert len({tuple(x.solution) for x in few.top}) == 4 and not few.in_python
    assert all(x.aux["first"] == x.solution[0] for x in few.top)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "options",
    [{"generations": 30}, {"generations": 30, "keep": 2}, {"generations": 30, "evaluations": 900}],
    ids=str,
)
def test_no_limit_chooses_another_algorithm(options):
    assert "the move that paid best" in jp.solve(length, n=N, **options).learnt


@pytest.mark.exhaustive
def test_rounds_do_as_well_as_a_ga():
    table = jnp.asarray(np.random.default_rng(0).random((40, 40)), jnp.float32)
    options = {"n": 40, "generations": 100, "islands": 1}
    ours, ga = (
        jp.solve(lambda x: table[x, jnp.roll(x, 1)].sum(), **options, **more).cost
        for more in ({}, {"population": 128})
    )
    assert ours < ga


@pytest.mark.parametrize("maximize", [False, pytest.param(True, marks=pytest.mark.exhaustive)])
def test_a_constraint(maximize):
    """An assignment, in which item 0 must come first: the optimum is known."""
    from scipy.optimize import linear_sum_assignment

    rest = np.asarray(TABLES[0])[1:, 1:]
    optimum = int(TABLES[0, 0, 0]) + rest[linear_sum_assignment(rest, maximize)].sum()
    result = jp.solve(
        lambda x: TABLES[0][jnp.arange(N), x].sum(),
        n=N,
        constraint=lambda x: jnp.argmin(x),
        maximize=maximize,
        generations=20_000,
        batch=4,
        keep=2,
        islands=1,
    )
    assert result.cost == optimum == result.history.best_cost[-1] and result.feasible
    assert result.top[1].solution[0] == 0 and np.nanmax(abs(result.history.mean_cost)) < 100 * N


@pytest.mark.exhaustive
def test_an_impossible_constraint_and_a_problem():
    result = jp.solve(random_atsp(N), constraint=lambda x: x[3] + 2, evaluations=2000)
    assert (result.permutation[3], result.top[0].violation, result.feasible) == (0, 2, False)
    assert result.history.best_cost[-1] == np.inf


@pytest.mark.exhaustive
def test_a_front_that_outgrows_its_archive_loses_no_point(monkeypatch):
    options = {"n": N, "generations": 60, "population": 16, "maximize": (False, True, False)}
    roomy = jp.solve(three, constraint=late, **options)
    monkeypatch.setattr(_steppers, "_POINTS", 1)
    tight = jp.solve(three, constraint=late, **options)
    costs = [x.cost for x in tight.front]
    assert costs == [x.cost for x in roomy.front] and len(costs) > 16
    assert all(x.cost == three(x.solution) and max(late(x.solution)) <= 0 for x in tight.front)
    signed = (np.array(costs) * [[1, -1, 1]]).tolist()
    assert front_of(signed) == signed


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "cost, options", [(length, {"keep": 3, "constraint": late}), (three, {})], ids=["top", "front"]
)
def test_a_resumed_run_is_the_unbroken_one(cost, options, tmp_path):
    whole = jp.solve(cost, n=N, generations=20, **options)
    for generations in (7, 20):
        rest = jp.solve(cost, n=N, generations=generations, checkpoint=tmp_path / "run", **options)
    assert_same(rest.history, whole.history)
    assert [x.cost for x in rest.top + rest.front] == [x.cost for x in whole.top + whole.front]


def test_a_history_and_a_candidate_keep_their_fields():
    result = jp.solve(length, n=N, evaluations=50)
    assert jax.tree.map(len, result.history) == (49,) * 4
    assert result.top[0]._replace(cost=0).solution is result.solution


def test_drive_takes_evaluations():
    ga = jp.GA(random_atsp(N), crossover=None)
    assert jp.drive(ga, KEY, ga.init(KEY, random_rows(8, N)), evaluations=100)[0].generation == 11
    islands = jp.Islands(jp.Search(jp.LearningAnnealer(N, batch=5, models=False), length))
    state = islands.init(KEY, random_rows(8, N).reshape(2, 4, N))
    assert jp.drive(islands, KEY, state, evaluations=100)[0].evaluations == 98
