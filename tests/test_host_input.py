"""What Python users pass from the host is used as they mean it, or refused."""

import csv
import sys
from functools import partial

import jax.numpy as jnp
import numpy as np
import pandas as pd
import pytest
from helpers import KEY, assert_same, random_rows

import jaxperm as jp
from jaxperm.problems import QAP, TSP, FlowShop, WeightedTardiness

X = np.int32([[0, 1, 2, 3], [1, 0, 2, 3], [2, 1, 0, 3], [3, 1, 2, 0]])
ROADS = pd.DataFrame(np.arange(16).reshape(4, 4) ** 2, list("abcd"), list("abcd"))
LATE = 1_700_000_000


@pytest.mark.parametrize("kind", [list, np.array])
@pytest.mark.parametrize(
    "items, words",
    [
        ([1, 2, 3, 4], "1-based"),
        ([0, 1, 1, 3], "duplicated"),
        ([0, 1, 2, 3 + 2**32], "out of range"),
    ],
)
def test_items_are_checked(kind, items, words):
    good, tsp = [3, 2, 1, 0], TSP(ROADS)
    for call in (
        lambda x: jp.crossover.pmx(KEY, good, x),
        lambda x: jp.crossover.voting(KEY, [x, x]),
        lambda x: jp.mutation.scramble_at(good, 0, 2, x),
        lambda x: jp.distance.lee(x, good),
        lambda x: jp.local_search.two_opt(KEY, x, problem=tsp),
        tsp,
    ):
        with pytest.raises(ValueError, match=words):
            call(kind(items))


def test_choices_are_checked():
    with pytest.raises(ValueError, match="distinct"):
        jp.mutation.cycle_at(X, [1, 1])
    with pytest.raises(ValueError, match=r"0\.\.3"):
        jp.mutation.cycle_at(X, [1, 4])
    with pytest.raises(ValueError, match="beyond 32 bits"):
        jp.mutation.swap_at(X, 2**32, 1)


@pytest.mark.parametrize(
    "costs, winner",
    [
        ([10, 20, 30, 3_000_000_000], 0),
        ([LATE + 50, LATE + 1, LATE + 2, LATE + 60], 1),
        ([1000 * LATE + 5, 1000 * LATE + 4, 1000 * LATE + 3, 2**70], 2),
        ([LATE + 0.5, LATE + 0.75, np.nan, LATE + 0.25], 3),
    ],
)
def test_large_costs_keep_their_order(costs, winner):
    ga = jp.GA(None)
    state = ga.tell(KEY, ga.init(KEY, X), X, costs)[0]
    assert state.best.tolist() == ga.init(KEY, X, costs).best.tolist() == X[winner].tolist()
    assert set(jp.selection.tournament(KEY, costs, 4, size=60).tolist()) == {winner}
    assert set(jp.selection.boltzmann(KEY, costs, 4, temperature=1e-3).tolist()) == {winner}


def test_a_search_on_large_costs_is_the_search_on_small_ones():
    ga, tsp = jp.GA(None), TSP(ROADS)
    small = large = ga.init(KEY, X)
    for _ in range(6):
        (x, small), (y, large) = ga.ask(KEY, small), ga.ask(KEY, large)
        small = ga.tell(KEY, small, x, tsp.exact(x))[0]
        large = ga.tell(KEY, large, y, tsp.exact(y) + LATE)[0]
        assert_same((small.population, small.best), (large.population, large.best))
    assert int(large.best_cost) + int(large.extra["best_remainder"]) == LATE + int(small.best_cost)
    with pytest.raises(ValueError, match="48 bits"):
        ga.tell(KEY, large, y, [2**60 + 2**30 + k for k in range(4)])


def test_huge_limits_are_no_limits():
    x, tsp = random_rows(8, 4), TSP(ROADS)
    assert_same(jp.mutation.swap(KEY, x, window=sys.maxsize), jp.mutation.swap(KEY, x))
    descend = partial(jp.local_search.two_opt, KEY, x, problem=tsp)
    assert_same(descend(max_moves=sys.maxsize), descend())


@pytest.mark.parametrize("dtype", ["int64", "float64", "datetime64[ms]"])
def test_priorities_that_are_times(dtype):
    times = (1000 * LATE + np.array([2**31, 1, 2, 0])).astype(dtype)
    bound = jp.compose.with_probability(partial(jp.crossover.priority_ox, priority=times), 1)
    ranked = jp.compose.with_probability(
        partial(jp.crossover.priority_ox, priority=[3, 1, 2, 0]), 1
    )
    assert jp.crossover.priority_ox_at(X[0], X[1], 0, 4, priority=times)[0].tolist() == [3, 1, 2, 0]
    assert_same(bound(KEY, X, X[::-1]), ranked(KEY, X, X[::-1]))


def test_frames_go_by_label():
    shuffled = ROADS[list("cadb")]
    for frame in (shuffled, shuffled.astype("Int64"), ROADS.astype("Float64").mask(np.eye(4) > 0)):
        tsp = TSP(frame)
        assert tsp.digest() == TSP(ROADS.to_numpy()).digest() and tsp.labels.items == tuple("abcd")
    assert TSP(ROADS, labels=list("dcba")).matrix[0, 1] == ROADS.loc["d", "c"]
    assert TSP(ROADS.reset_index(drop=True)).labels.items == tuple("abcd")
    assert QAP(shuffled, shuffled).digest() == QAP(ROADS.to_numpy(), ROADS.to_numpy()).digest()
    assert FlowShop(ROADS.astype("Int64")).labels.items == tuple("abcd")
    jobs = WeightedTardiness(ROADS["a"] + 1, due=ROADS["b"][::-1])
    assert jobs.due.tolist() == ROADS["b"].tolist()
    places = pd.DataFrame({"Lon": [2.3, 13.4], "Lat": [48.9, 52.5]}, ["Paris", "Berlin"])
    trip = TSP.from_coordinates(places, metric="haversine")
    assert trip.coordinates[0].tolist() == [48.9, 2.3] and trip.labels.items == ("Paris", "Berlin")
    with pytest.raises(ValueError, match="lacks the label 'd'"):
        TSP(ROADS.rename(columns={"d": "e"}))
    with pytest.raises(ValueError, match="finite"):
        TSP(ROADS.astype("Int64").mask(ROADS == 1))


@pytest.mark.parametrize(
    "cost",
    [
        lambda x: np.abs(np.diff(x)).sum(),
        lambda x: sum([3, 1, 4, 1][i] for i in x),
        lambda x: {0: 1}[x[0]],
        lambda x: 1 if x[0] else 2,
        lambda x: x.index(0),
    ],
)
def test_a_cost_that_cannot_be_traced(cost):
    with pytest.raises(TypeError, match=r"(?s)cannot trace the cost.*ga\.ask.*ga\.tell"):
        jp.GA(cost).init(KEY, X)


def test_no_name_becomes_a_formula(tmp_path):
    names = ["a;=1+1", "＝1+1", 'b,"@x', "'-c"]
    tsp = TSP(ROADS.to_numpy(), labels=names)
    jp.io.write_solution(tmp_path / "route.csv", tsp, X[3])
    lines = (tmp_path / "route.csv").read_text("utf-8-sig").splitlines()
    for separator in ",;":
        cells = [cell for row in csv.reader(lines, delimiter=separator) for cell in row]
        assert not any(cell.lstrip('" ').startswith(tuple("=+-@＝")) for cell in cells)
    assert jp.io.read_solution(tmp_path / "route.csv", tsp).permutation.tolist() == X[3].tolist()


def test_a_target_goes_by_the_exact_cost(monkeypatch):
    """In float32, the long side is 4098.5, and rounds up; it is really just below."""
    monkeypatch.setattr("jaxperm.problems.tour._tsp.DENSE_LIMIT", 0)
    points = [[0, 0], [4098.49999, 0], *([k, 0] for k in range(1, 11))]
    tsp, tours = TSP.from_coordinates(points, metric="EUC_2D"), jnp.arange(12)[None].repeat(2, 0)
    ga = jp.GA(tsp, crossover=None, mutation=None)
    state, exact = ga.init(KEY, tours), tsp.exact(tours[0])
    assert state.best_cost > exact
    assert jp.drive(ga, KEY, state, 5, target=exact)[0].generation == 0
    assert jp.drive(ga, KEY, state, 5, target=exact - 1)[0].generation == 5
