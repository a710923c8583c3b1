"""Metrics, many points, starting tours, and tours with constraints."""

import jax
import numpy as np
import pytest
import reference as ref
from helpers import KEY, assert_valid, every_permutation, random_atsp, random_rows, random_tsp

from jaxperm.problems import TSP
from jaxperm.problems.tour import _tsp
from jaxperm.problems.tour._strips import strip_tours


@pytest.mark.parametrize(
    "metric, p, q, expected",
    [
        ("euclidean", [0, 0], [1, 1], 2**0.5),
        ("EUC_2D", [0, 0], [2.5, 0], 3),
        ("EUC_3D", [0, 0, 0], [1, 2, 2.1], 3),
        ("CEIL_2D", [0, 0], [1, 1], 2),
        ("MAN_2D", [0, 0], [1.3, -1.3], 3),
        ("MAN_3D", [0, 0, 0], [1, 2, 3.4], 6),
        ("MAX_2D", [0, 0], [1.6, -4.5], 5),
        ("MAX_3D", [0, 0, 0], [1, 2, 7], 7),
        ("ATT", [0, 0], [0, 10], 4),
        ("GEO", [0, -0.30], [0, 0.30], 112),  # one degree, in degrees and minutes
        ("GEOM", [0, 0], [0, 1], 111_324),
        ("haversine", [0, 179.5], [0, -179.5], 111.19508),
    ],
)
def test_metrics(metric, p, q, expected):
    tsp = TSP.from_coordinates([p, q], metric=metric)
    assert tsp.legs([0, 1]).tolist() == pytest.approx([expected] * 2)
    assert tsp.matrix[0, 0] == 0


@pytest.mark.parametrize("metric", ["euclidean", "EUC_2D", "ATT", "GEO", "haversine"])
def test_many_points_need_no_matrix(metric, monkeypatch):
    points, x = np.random.default_rng(0).random((700, 2)) * 80, random_rows(3, 700)
    dense = TSP.from_coordinates(points, metric=metric)
    monkeypatch.setattr(_tsp, "DENSE_LIMIT", 100)
    sparse = TSP.from_coordinates(points, metric=metric)
    assert sparse.matrix is None and sparse.exact(x).tolist() == dense.exact(x).tolist()
    np.testing.assert_allclose(sparse(x), dense(x), rtol=1e-4)
    near = [
        np.sort(np.take_along_axis(np.asarray(dense.matrix), np.asarray(t.neighbours), 1))
        for t in (sparse, dense)
    ]
    np.testing.assert_allclose(*near, rtol=1e-6)


@pytest.mark.parametrize("build", [random_tsp, random_atsp])
def test_nearest_neighbour_tours(build):
    tsp = build(60)
    tours, matrix = tsp.nearest_neighbour_tours(KEY, 20).tolist(), tsp.matrix.tolist()
    assert_valid(tours)
    assert len({tour[0] for tour in tours}) > 10
    for tour in tours:
        for i in range(59):
            assert matrix[tour[i]][tour[i + 1]] == min(matrix[tour[i]][j] for j in tour[i + 1 :])


@pytest.mark.parametrize("start, end", [(None, None), (2, None), (None, 4), (2, 4)])
@pytest.mark.parametrize("closed", [False, True])
def test_fixed_ends(start, end, closed):
    tsp, every = random_atsp(5, start=start, end=end, closed=closed), every_permutation(5)
    routes, matrix = np.asarray(tsp.repair(every)).tolist(), tsp.matrix.tolist()
    feasible = [x for x in every if start in (None, x[0]) and end in (None, x[-1])]
    assert set(map(tuple, routes)) == set(map(tuple, feasible))
    assert np.asarray(tsp.repair(feasible)).tolist() == feasible
    expected = [sum(matrix[i][j] for i, j in ref.edges(x, True, closed)) for x in routes]
    assert tsp(every).tolist() == tsp.exact(every).tolist() == expected


@pytest.mark.parametrize("directed", [False, True])
def test_fixed_edges(directed):
    fixed, every = [(0, 3), (3, 5), (4, 1)], every_permutation(7)
    tsp = TSP((random_atsp if directed else random_tsp)(7).matrix, fixed_edges=fixed)
    wanted = {pair if directed else frozenset(pair) for pair in fixed}
    assert_valid(routes := tsp.repair(every).tolist())
    for x, route in zip(every, routes):
        assert wanted <= ref.edges(route, directed)
        assert not wanted <= ref.edges(x, directed) or ref.edges(x, True) == ref.edges(route, True)


@pytest.mark.parametrize(
    "options, words",
    [
        ({"fixed_edges": [(0, 1), (0, 2), (0, 3)]}, "no tour has all"),
        ({"fixed_edges": [(0, 1), (1, 2), (2, 0)]}, "closed loop"),
        ({"start": 5}, "0..4"),
        ({"start": 1, "end": 1, "closed": False}, "one city"),
    ],
)
def test_impossible_constraints(options, words):
    with pytest.raises(ValueError, match=words):
        TSP(np.ones((5, 5)), **options)


def test_strip_tours_are_short_and_unlike_each_other():
    points = np.random.default_rng(0).random((400, 2), np.float32)
    x = np.asarray(strip_tours(jax.random.key(0), points, size=4))
    assert (np.sort(x) == np.arange(400)).all() and len(set(map(bytes, x))) == 4
    lengths = np.linalg.norm(points[x] - points[np.roll(x, 1, axis=1)], axis=-1).sum(axis=1)
    assert lengths.max() < 50  # a random tour has about 208, and the best about 15
