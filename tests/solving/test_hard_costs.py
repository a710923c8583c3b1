"""Costs with penalties, plateaus, equalities and several objectives, by the default search."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import random_rows
from scipy.optimize import linear_sum_assignment

import jaxperm as jp
from jaxperm.algorithms._cooling import Cooling, ordinary
from jaxperm.spaces import Integers


def test_penalties_and_rounding_say_nothing_of_the_scale():
    cooling = Cooling.planned(1).seen(jnp.float32([3, 3]), True)
    old = jnp.float32([100, 100, 100, 1e9, 100, 100, 0, 1e30])
    change = jnp.float32([5, -40, 1e5, -1e9, np.inf, 1e-5, 2, 1e28])
    assert ordinary(change, old, cooling).tolist() == [5, -40, 0, 0, 0, 0, 2, 0]


@pytest.mark.exhaustive
@pytest.mark.parametrize("huge", [1e6, 1e15, 1e38, np.inf])
def test_a_penalty_of_any_size(huge):
    random = np.random.default_rng(5)
    price, forbidden = random.uniform(1, 100, (24, 24)), random.random((24, 24)) < 0.04
    optimum = price[linear_sum_assignment(np.where(forbidden, 1e9, price))].sum()

    def cost(x):
        return huge if forbidden[range(24), x].any() else price[range(24), x].sum()

    # A random solution that is allowed costs nine times the optimum.
    given = jp.Cost(cost, on_host=True)
    found = [jp.solve(given, n=24, evaluations=4000, seed=seed).cost for seed in range(5)]
    assert np.mean(found) < 1.5 * optimum


@pytest.mark.exhaustive
@pytest.mark.parametrize("on_host", [True, False])
def test_an_equality_is_met_near_its_optimum(on_host):
    random = np.random.default_rng(11)
    size, price = random.integers(3, 60, (2, 7), np.int32)
    every = np.indices([6] * 7, np.int32).reshape(7, -1).T
    total = int(size @ random.integers(0, 6, 7))
    optimum = (every[every @ size == total] @ price).min()
    cost = jp.Cost(lambda x: x @ price, on_host=on_host)
    options = {"space": Integers([6] * 7), "constraint": lambda x: abs(x @ size - total)}
    found = [jp.solve(cost, evaluations=8000, seed=seed, **options) for seed in range(3)]
    assert all(x.feasible for x in found) and np.mean([x.cost for x in found]) < 1.1 * optimum


@pytest.mark.exhaustive
def test_a_cost_that_has_no_value_where_it_is_infeasible():
    def misplaced(x):
        return (x[:8] != jnp.arange(8)).sum()

    def cost(x):
        return jnp.where(misplaced(x) > 0, jnp.nan, abs(x - jnp.arange(16)).sum().astype(float))

    result = jp.solve(cost, n=16, constraint=misplaced, evaluations=5000)
    assert result.feasible and result.cost == 0


@pytest.mark.exhaustive
def test_a_front_is_about_as_good_as_weighted_runs():
    points = np.random.default_rng(2).random((2, 30, 2))
    roads = jnp.float32(np.linalg.norm(points[:, :, None] - points[:, None], axis=-1))

    def lengths(x):
        return roads[:, x, jnp.roll(x, 1)].sum(axis=1)

    options = {"n": 30, "evaluations": 20_000}
    front = np.array([x.cost for x in jp.solve(lengths, **options).front])
    for weights in jnp.float32([[0.9, 0.1], [0.5, 0.5], [0.1, 0.9]]):
        weighted = jp.solve(lambda x, w=weights: lengths(x) @ w, **options)
        assert (front @ np.asarray(weights)).min() < 1.04 * weighted.cost


def test_an_algorithm_that_asks_for_violations_is_told_the_plain_costs():
    class Checking:
        """It moves only while it is told the right numbers."""

        def init(self, key, population, cost, violation):
            return self.tell(key, None, population, cost, violation)[0]

        def ask(self, key, state):
            return state, state

        def tell(self, key, state, candidates, cost, violation):
            first, second = candidates[:, :2].astype(cost.dtype).T
            is_right = ((cost == first) & (violation == second)).all()
            return jnp.where(is_right, jp.mutation.swap(key, candidates), candidates), None

    options = {
        "n": 12,
        "constraint": lambda x: x[1],
        "initial": random_rows(4, 12),
        "population": 4,
    }
    result = jp.solve(lambda x: x[0], algorithm=Checking(), generations=2000, **options)
    assert result.feasible and result.cost == 1
