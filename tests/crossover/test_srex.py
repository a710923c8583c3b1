import itertools

import jax
import numpy as np
import pytest
import reference_routes as plain
from helpers import KEY, copies, random_rows

import jaxperm as jp
from jaxperm._core.families.routing.network import Solution
from jaxperm.crossover._routes import Routes, exchange

pytestmark = pytest.mark.as_shipped


def test_the_worked_example():
    points = np.array(
        [(5, 9), (9, 7), (9, 2), (8, 3), (3, 2), (6, 5), (1, 8), (9, 6), (7, 1), (2, 0)]
    )
    given = {"matrix": np.abs(points[:, None] - points).sum(axis=-1)}
    a, b = (
        [[c - 1 for c in route] for route in routes]
        for routes in ([[1, 2, 3], [4, 5, 6], [7, 8, 9]], [[5, 4, 7], [2, 1, 9], [3, 6, 8]])
    )
    first, second, _ = plain.srex(a, b, 1, 0, lambda route: plain.length(given, route))
    assert (first, second) == ([[0, 1, 2], [4, 3, 6], [7, 8, 5]], [[0, 1, 2], [4, 3], [6, 7, 8, 5]])
    assert [sum(plain.length(given, route) for route in x) for x in (first, second)] == [80, 76]

    @jax.jit
    def child(tours, network):
        parents = (Routes.of(Solution(tour, np.arange(9) % 3 == 0)) for tour in tours)
        return exchange(*parents, np.int32(1), np.int32(0), network)

    tour, begins = child(np.int32([sum(a, []), sum(b, [])]), plain.problem(given).network)
    assert (tour.tolist(), np.flatnonzero(begins).tolist()) == (sum(second, []), [0, 3, 5])


@pytest.mark.parametrize("kind", ["capacity", "windows"])
@pytest.mark.exhaustive
def test_every_choice_matches_the_definition(kind):
    given = plain.instance(14, 3, windows=kind == "windows", symmetric=False)
    vrp = plain.problem(given)
    prices, cases = np.asarray(vrp.network.prices, np.float64), []

    def penalised(route):
        late = plain.drive(given, route, 0)[1]
        return round(plain.length(given, route) + prices @ [plain.excess(given, route), late], 3)

    for pair in random_rows(16, 14).reshape(8, 2, 14).tolist():
        a, b = (plain.by_angle(given, vrp.routes(tour)) for tour in pair)
        for k, start in itertools.product(range(1, min(len(a), len(b)) + 1), range(len(a))):
            first = plain.srex(a, b, k, start, penalised)[2]
            second = plain.srex(b, a, k, start if start < len(b) else 0, penalised)[2]
            cases.append((*pair, k, start, sum(first, []), sum(second, [])))
    *arguments, first, second = map(np.array, zip(*cases))
    found = jp.crossover.srex_at(*arguments, problem=vrp)
    assert np.array_equal(found, [first, second])

    same = [case for case in cases if case[0] == cases[0][0]]
    drawn = jp.crossover.srex(KEY, *(copies(x, 1000) for x in cases[0][:2]), problem=vrp)[0]
    assert set(map(tuple, drawn.tolist())) == {tuple(case[4]) for case in same}
