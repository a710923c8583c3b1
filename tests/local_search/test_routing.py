import jax.numpy as jnp
import numpy as np
import pytest
import reference_routes as plain
from helpers import KEY, assert_valid, random_rows, random_tsp

import jaxperm as jp
from jaxperm._core.families.routing.split import split
from jaxperm.local_search import between_routes
from jaxperm.local_search.routing._descent import descend

KINDS = {
    "capacity": {},
    "asymmetric": {"symmetric": False, "vehicles": 4},
    "windows": {"windows": True, "symmetric": False},
    "duration": {"windows": True, "duration": True},
}
CASES = [f"{form}-{kind}" for form in ("scalar", "parallel") for kind in KINDS]


def routes_of(plans):
    return [
        [part.tolist() for part in np.split(tour, np.flatnonzero(begins)[1:])]
        for tour, begins in zip(*map(np.asarray, plans))
    ]


@pytest.mark.parametrize("case", CASES)
@pytest.mark.sampled("scalar-windows")
def test_the_descent_ends_where_no_plain_move_gains(case):
    form, kind = case.split("-")
    given, x = plain.instance(13, 0, **KINDS[kind]), random_rows(8, 13)
    network, prices = plain.problem(given).network, np.float32([3, 2])
    if kind == "duration":
        prices = np.float32([1e4, 1e4])

    def penalised(routes):
        if kind == "duration":
            return plain.cost(given, routes)
        if sum(map(bool, routes)) > (given["vehicles"] or 13):
            return np.inf
        late = sum(plain.drive(given, route, 0)[1] for route in routes)
        return sum(plain.length(given, r) + 3 * plain.excess(given, r) for r in routes) + 2 * late

    plans = split(jnp.asarray(x), network=network, prices=prices)
    found, limit = plans, np.full(8, 9999, np.int32)
    for _ in range(4 if form == "scalar" else 1):  # it skips customers that no move touched
        found = descend(KEY, found, x >= 0, limit, network, prices, form)
    assert_valid(found.tour)
    for before, after in zip(routes_of(plans), routes_of(found)):
        assert penalised(after) < penalised(before)
        assert penalised(after) <= min(map(penalised, plain.neighbours(after)))


@pytest.mark.parametrize("form", ["scalar", "parallel"])
@pytest.mark.exhaustive
def test_between_routes(form):
    vrp, x = plain.problem(plain.instance(40, 1, windows=True)), random_rows(6, 40)
    costs = [
        np.asarray(vrp(between_routes(KEY, x, problem=vrp, max_moves=moves, form=form)))
        for moves in (0, 1, 10**6)
    ]
    assert (costs[0] <= np.asarray(vrp(x))).all() and (costs[1] < np.asarray(vrp(x))).all()
    assert (costs[2] < 0.7 * costs[1]).all()
    for n in (1, 2):
        tiny = plain.problem(plain.instance(n, 0, vehicles=1))
        assert_valid(between_routes(KEY, random_rows(3, n), problem=tiny, form=form))
    invalid = jp.random_population(KEY, 6, 40) // 3 * 7 - 9
    assert between_routes(KEY, invalid, problem=vrp, max_moves=10**6, form=form).shape == (6, 40)


def test_it_needs_a_vrp():
    with pytest.raises(TypeError, match="needs a VRP, not a TSP"):
        between_routes(KEY, random_rows(2, 5), problem=random_tsp(5))
