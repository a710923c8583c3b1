"""Fractions, huge costs and first answers."""

import math

import jax
import numpy as np
import pytest
from helpers import assert_same, assert_valid, every_permutation, random_rows, random_tsp

import jaxperm as jp
from jaxperm.problems import QAP, SOP, TSP, VRP
from jaxperm.problems._base import conditioned

RANDOM = np.random.default_rng(0)
POINTS, TABLE = RANDOM.random((31, 2)), RANDOM.integers(1, 100, (30, 30))


@pytest.mark.parametrize("demands", [[1 / 3] * 3, np.float32([0.2] * 5), [0.3333334] * 3])
def test_fractions_fill_a_vehicle(demands):
    vrp = VRP.from_coordinates(POINTS[: len(demands) + 1], demands=demands, capacity=1, vehicles=1)
    x = np.arange(vrp.n)
    assert vrp.routes(x) == [x.tolist()] and vrp.evaluate([x]) == (vrp.exact(x), [])
    assert vrp(x) == pytest.approx(vrp.exact(x))


def test_beyond_the_tolerance_is_infeasible():
    vrp = VRP.from_coordinates(POINTS[:4], demands=[0.333334] * 3, capacity=1)
    assert (
        len(vrp.routes([0, 1, 2])) == 2 and "above the capacity" in vrp.evaluate([range(3)])[1][0]
    )


def test_scaled_demands_give_the_same_search():
    demands = RANDOM.integers(1, 10, 30)
    whole = VRP.from_coordinates(POINTS, demands=demands, capacity=40).network
    scaled = VRP.from_coordinates(POINTS, demands=np.float32(demands) / 40, capacity=1).network
    assert_same(whole, scaled)


LATE = 1_800_000_000
SMALL, CLOSED = TABLE[:6, :6], np.where(TABLE[6:12, :6] < 25, 10**9, TABLE[:6, :6])


@pytest.mark.parametrize(
    "problem",
    [
        TSP(SMALL + 10**9),
        TSP(CLOSED + 0.5, closed=False),
        SOP(SMALL + 10**9, [(3, 1)]),
        QAP(SMALL.T, SMALL + 10**9),
        VRP(CLOSED, demands=1, capacity=3),
        TSP(SMALL + 10**9).negated(),
        jp.problems.LinearOrdering(SMALL + 10**9),
        jp.problems.FlowShop(SMALL + 10**9),
        jp.problems.FlowShop(SMALL + 10**9, objective="flowtime"),
        jp.problems.WeightedTardiness(SMALL[0], due=SMALL[1] + LATE, release=SMALL[2] + LATE),
        jp.problems.WeightedTardiness(
            SMALL[0], due=SMALL[1] + LATE * (SMALL[3] % 3), release=SMALL[2] + LATE, setup=SMALL
        ),
    ],
    ids=repr,
)
def test_huge_costs_keep_their_order_in_the_search(problem):
    (searched, restore), x = conditioned(problem), np.int32(every_permutation(problem.n))[::3]
    cost, exact = np.asarray(searched(x)), problem.exact(x)
    assert exact[np.argsort(cost)[:5]].tolist() == sorted(exact)[:5]
    assert restore(cost) == pytest.approx(exact, rel=1e-6)


@pytest.mark.exhaustive
def test_a_huge_offset_is_solved_or_named():
    tsp, x = TSP(TABLE[:7, :7] + 10**9), np.int32(every_permutation(7))
    assert jp.solve(tsp, generations=5, islands=1).cost == tsp.exact(x).min()

    class Offset(jp.problems.Problem):
        def cost(self, x):
            return 1e9 + x[0].astype("float32")

    with pytest.raises(ValueError, match="x64") as caught:
        jp.solve(Offset(5), generations=1, islands=1)
    assert caught.value.result.cost == 1e9


@pytest.mark.exhaustive
def test_a_batch_loses_its_offsets_too():
    plain, x = TSP(TABLE[:7, :7]), np.int32(every_permutation(7))
    tsps, key = [TSP(TABLE[:7, :7] + offset) for offset in (10**9, 10**10)], jax.random.key(0)
    for found in (jp.solve_batch(key, tsps), jax.jit(jp.solve_batch)(key, jp.stack(tsps))):
        assert plain.exact(found.permutation).tolist() == [plain.exact(x).min()] * 2
        assert found.cost.tolist() == pytest.approx([7e9, 7e10], rel=1e-6)


@pytest.mark.parametrize("low, high", [(1.7e9 + 1, 1.7e9 + 60), (-3e38, 3e38), (0, 1e300)])
def test_reals_that_float32_cannot_hold(low, high):
    with pytest.raises(ValueError, match="float32 cannot resolve"):
        jp.spaces.Reals([low], [high])


def test_integers_beyond_int32():
    with pytest.raises(ValueError, match="below 2"):
        jp.spaces.Integers([np.uint32(2**32 - 1)])


@pytest.mark.parametrize("scale", [1e-60, 1e60])
def test_crowding_has_no_scale(scale):
    points = np.array([[0, 8], [1, 4], [4, 2], [8, 0]]) * scale
    assert jp.pareto.crowding(points).tolist() == pytest.approx([np.inf, 0.625, 0.6875, np.inf])


@pytest.mark.exhaustive
def test_the_longest_routes_are_feasible():
    vrp = VRP(SMALL, demands=[2, 2, 2, 1, 1], capacity=4, vehicles=2)
    costs = vrp.exact(np.int32(every_permutation(5)))
    result = jp.solve(vrp, maximize=True, generations=30, islands=1)
    assert costs.max() == math.inf and result.cost == costs[costs < math.inf].max()


def test_fixed_edges_may_make_up_the_whole_tour():
    tsp = TSP(SMALL[:4, :4], fixed_edges=[(0, 2), (2, 1), (1, 3), (3, 0)])
    assert set(tsp.exact(every_permutation(4))) == {SMALL[[0, 2, 1, 3], [2, 1, 3, 0]].sum()}


@pytest.mark.parametrize(
    "problem",
    [
        random_tsp(30),
        TSP(TABLE),
        VRP.from_coordinates(POINTS, demands=1, capacity=8),
        SOP(TABLE, [(9, 0), (4, 9)]),
        QAP(TABLE, TABLE.T),
        jp.problems.FlowShop(TABLE[:, :5]),
        jp.problems.JobShop(TABLE[:10, :10].argsort(1), TABLE[10:20, :10]),
        jp.problems.LinearOrdering(TABLE),
        jp.problems.WeightedTardiness(TABLE[0], due=10 * TABLE[1], weight=TABLE[2]),
    ],
    ids=repr,
)
def test_with_no_time_the_answer_is_a_construction(problem):
    result = jp.solve(problem, time_limit=0)
    assert_valid(result.permutation)
    assert result.cost == problem.exact(problem.construction()) and not result.faults
    assert result.cost < problem.exact(random_rows(10, problem.n)).min()


def test_a_large_search_is_sized_for_its_limit():
    qap = QAP(*RANDOM.integers(0, 9, (2, 300, 300)))
    quick = jp.recipe(qap, time_limit=5)
    assert quick.size < jp.recipe(qap, time_limit=5000).size == jp.recipe(qap).size
    assert (quick.population(jax.random.key(0)) == qap.construction()[None]).all()
