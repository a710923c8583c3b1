"""A cost is read as it is at each call."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, random_rows

import jaxperm as jp

SMALL = {"n": 5, "generations": 60, "islands": 1, "population": 16, "crossover": None}
goal, sign = np.int32([3, 0, 4, 1, 2]), 1


def distance(x):
    return sign * jnp.abs(x - goal).sum()


class Model:
    def cost(self, x):
        return jnp.abs(x - self.goal).sum()


@pytest.fixture
def compilations(caplog):
    with jax.log_compiles():
        yield lambda: sum("Compiling" in record.message for record in caplog.records)


def test_globals_and_attributes_are_data(monkeypatch, compilations):
    assert jp.solve(distance, **SMALL).permutation.tolist() == goal.tolist()
    before, model = compilations(), Model()
    monkeypatch.setitem(globals(), "goal", np.int32([1, 2, 0, 4, 3]))
    assert jp.solve(distance, **SMALL).permutation.tolist() == [1, 2, 0, 4, 3]
    model.goal = np.arange(5, dtype=np.int32)
    assert compilations() == before > 0
    assert jp.solve(model.cost, **SMALL).permutation.tolist() == [0, 1, 2, 3, 4]
    model.goal[:] = [4, 3, 2, 1, 0]
    assert jp.solve(model.cost, **SMALL).permutation.tolist() == [4, 3, 2, 1, 0]


@pytest.mark.exhaustive
def test_python_numbers_and_a_problems_globals(monkeypatch):
    class Own(jp.problems.Problem):
        def cost(self, x):
            return distance(x)

    for cost in (distance, Own(5)):
        monkeypatch.setitem(globals(), "sign", 1)
        assert jp.solve(cost, **SMALL).cost == 0
        monkeypatch.setitem(globals(), "sign", -1)
        result = jp.solve(cost, **SMALL)
        assert result.cost == distance(result.permutation) == -12


def test_a_kept_ga_reads_its_cost_at_init(monkeypatch):
    ga, x = jp.GA(distance, crossover=None, mutation=None), random_rows(4, 5)
    old = ga.init(KEY, x)
    monkeypatch.setitem(globals(), "goal", goal[::-1].copy())
    assert ga.step(KEY, old)[0].best_cost == old.best_cost
    assert ga.init(KEY, x).cost.tolist() == np.abs(x - goal).sum(1).tolist() != old.cost.tolist()


def test_a_cost_may_capture_a_traced_array():
    def best(table):
        ga = jp.GA(lambda x: table[jnp.arange(4), x].sum(), crossover=None)
        return jp.run(ga, KEY, ga.init(KEY, jp.random_population(KEY, 32, 4)), 20)[0].best

    wanted = random_rows(2, 4)
    with jax.checking_leaks():
        assert jax.vmap(best)(1 - np.eye(4, dtype=np.int32)[wanted]).tolist() == wanted.tolist()
