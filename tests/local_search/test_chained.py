import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_valid, random_atsp, random_rows, random_tsp

import jaxperm as jp
from jaxperm.local_search import chained_or_opt


def three_exchanges(x):
    for i, j, k in itertools.combinations(range(len(x) + 1), 3):
        for first, second in itertools.permutations((x[i:j], x[j:k])):
            for p, q in itertools.product((1, -1), repeat=2):
                yield x[:i] + first[::p] + second[::q] + x[k:]


@pytest.mark.usefixtures("on_the_cpu")
def test_descents_end_three_optimal_and_kicks_only_help():
    tsp, x = random_tsp(11), random_rows(20, 11)  # every city is a near neighbour
    found = x
    for _ in range(4):  # don't-look bits can hide a move from one descent
        found = chained_or_opt(KEY, found, problem=tsp, kicks=0)
    assert_valid(found)
    for row in found.tolist():
        assert tsp.exact(row) == min(tsp(np.int32(list(three_exchanges(row)))).tolist())
    assert (tsp(chained_or_opt(KEY, x, problem=tsp, kicks=200)) == tsp(found).min()).all()
    assert chained_or_opt(KEY, jnp.asarray(x * 3 - 1), problem=tsp, kicks=5).shape == x.shape


@pytest.mark.exhaustive
@pytest.mark.usefixtures("on_the_cpu")
def test_it_nears_the_optimum_from_a_greedy_tour(data):
    tsp = jp.io.read(data / "tsplib" / "pcb442.tsp")
    greedy = tsp.greedy_tour()
    assert tsp.exact(greedy) < 1.25 * 50778
    assert tsp.exact(chained_or_opt(KEY, greedy, problem=tsp, kicks=5000)) < 1.01 * 50778


@pytest.mark.exhaustive
@pytest.mark.parametrize("n", [1, 2, 4, 5, 9])
@pytest.mark.usefixtures("on_the_cpu")
def test_tiny_and_open_tours(n):
    points = np.random.default_rng(0).random((n, 2))
    tsp = jp.problems.TSP.from_coordinates(points, closed=n < 9, start=0)
    assert_valid(tsp.greedy_tour())
    x = random_rows(6, n)
    found = chained_or_opt(KEY, x, problem=tsp)
    assert_valid(found)
    assert (tsp(found) <= tsp(x)).all()


def test_greedy_joins_clusters_and_repeated_points():
    points = np.repeat([[0, 0], [900, 0], [0, 900]], 40, axis=0)
    tsp = jp.problems.TSP.from_coordinates(points, metric="EUC_2D")
    assert tsp.exact(tsp.greedy_tour()) == 900 + 900 + 1273


@pytest.mark.exhaustive
@pytest.mark.parametrize("search", [chained_or_opt, jp.local_search.iterated_or_opt])
def test_asymmetric_tours_end_with_no_better_exchange_of_blocks(search):
    tsp = random_atsp(11)
    found = search(KEY, random_rows(5, 11), problem=tsp)
    for x in found.tolist():
        cuts = itertools.combinations(range(12), 3)
        others = [x[:i] + x[j:k] + x[i:j] + x[k:] for i, j, k in cuts]
        assert tsp.exact(x) <= tsp(np.int32(others)).min()
