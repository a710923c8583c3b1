"""Merlevede and Troein's crossovers against brute force and against their paper."""

import numpy as np
import pytest
import reference as ref
from helpers import (
    KEY,
    assert_distribution,
    assert_valid,
    copies,
    every_mask,
    every_permutation,
    random_atsp,
    random_rows,
    tally,
)

import jaxperm as jp
from jaxperm import crossover as X
from tests.relatives import relatives, trivial

pytestmark = pytest.mark.as_shipped

N = 8
TOURS = [[0, *(city + 1 for city in rest)] for rest in every_permutation(N - 1)]
EDGES = {directed: [ref.edges(tour, directed) for tour in TOURS] for directed in (False, True)}
PAIRS = [
    (TOURS[i], TOURS[j]) for i, j in np.random.default_rng(0).integers(len(TOURS), size=(200, 2))
]


def offspring(a, b, directed=True):
    allowed = ref.edges(a, directed) | ref.edges(b, directed)
    return [tuple(tour) for tour, edges in zip(TOURS, EDGES[directed]) if edges <= allowed]


def test_perfect_edge_is_uniform_over_the_valid_tours():
    for a, b in sorted(PAIRS, key=lambda pair: -len(offspring(*pair)))[::25]:
        expected = {x + y: 1 for x in offspring(a, b) for y in offspring(a, b)}
        assert_distribution(tally(*X.perfect_edge(KEY, copies(a, 8000), copies(b, 8000))), expected)


def test_one_trial_gives_every_valid_tour():
    for a, b in PAIRS[:20]:
        c1, _ = X.perfect_edge_at(copies(a, 256), copies(b, 256), every_mask(N))
        assert set(tally(c1)) == set(offspring(a, b))
        c1, _ = X.undirected_edge_at(copies(a, 256), copies(b, 256), [True] * N, every_mask(N))
        assert set(tally(c1)) <= set(offspring(a, b, directed=False))


@pytest.mark.exhaustive
def test_optimal_edge_is_the_cheapest():
    for seed in range(3):
        tsp = random_atsp(N, seed)
        for child in X.optimal_edge(KEY, *map(np.array, zip(*PAIRS)), problem=tsp):
            assert tsp.exact(child).tolist() == [tsp.exact(offspring(a, b)).min() for a, b in PAIRS]


@pytest.mark.exhaustive
def test_optimal_edge_is_the_cheapest_among_many_cycles():
    tsp, (a, b) = random_atsp(40), relatives(np.random.default_rng(0), 20, 40, 4)
    for x, y, child in zip(a, b, X.optimal_edge(KEY, a, b, problem=tsp)[0]):
        assert tsp(child) == tsp(X.perfect_edge(KEY, copies(x, 3000), copies(y, 3000))[0]).min()


@pytest.mark.parametrize("name", ["perfect_edge", "undirected_edge", "optimal_edge"])
def test_edges_are_transmitted_and_respected(name):
    options, directed = {}, name != "undirected_edge"
    if name == "optimal_edge":
        options["problem"] = random_atsp(200)
    for swaps in (0, 3, 40, None):
        a, b = relatives(np.random.default_rng(0), 30, 200, swaps)
        *children, trials = getattr(X, name)(KEY, a, b, return_trials=True, **options)
        assert_valid(np.stack(children))
        assert trials.used.shape == (30, 2) and trials.exhausted.sum() == 0
        for rows in np.stack([a, b, *children], axis=1).tolist():
            x, y, *sets = (ref.edges(row, directed) for row in rows)
            assert all(x & y <= child <= x | y for child in sets)


def test_complementary_children_share_out_the_edges():
    a, b = relatives(np.random.default_rng(0), 50, 60, 5)
    children = X.perfect_edge(KEY, a, b, complementary=True)
    assert trivial(children[0], a, b, directed=True).mean() < 0.5
    for rows in np.stack([a, b, *children], axis=1).tolist():
        x, y, c1, c2 = (list(ref.edges(row, True)) for row in rows)
        assert sorted(x + y) == sorted(c1 + c2)


@pytest.mark.exhaustive
def test_an_exhausted_budget_gives_a_parent():
    (a, b), tsp = relatives(np.random.default_rng(0), 100, 50, 12), random_atsp(50)
    for operator in (X.perfect_edge, X.undirected_edge):
        c1, c2, trials = map(np.asarray, operator(KEY, a, b, max_trials=1, return_trials=True))
        out = trials[1].astype(bool)
        assert out.any() and (trials[0] == 1).all()
        assert (c1 == a)[out[:, 0]].all() and (c2 == b)[out[:, 1]].all()
    c1, _, trials = X.optimal_edge(KEY, a, b, problem=tsp, max_trials=1, return_trials=True)
    out = np.asarray(trials.exhausted[:, 0])
    assert out.any() and (tsp.exact(c1) == np.minimum(tsp.exact(a), tsp.exact(b)))[out].all()


@pytest.mark.parametrize(
    "swaps, share, margin", [(2, 5 / 12, 0.03), (4, 0.055, 0.015), (None, 0.6, 0.045)]
)
@pytest.mark.exhaustive
def test_share_of_trivial_children(swaps, share, margin):
    a, b = relatives(np.random.default_rng(0), 3000, 1000, swaps)
    assert trivial(X.perfect_edge(KEY, a, b)[0], a, b, True).mean() == pytest.approx(
        share, abs=margin
    )


def test_mean_trials_peak_near_a_fifth_of_n():
    means = {}
    for swaps in (8, 53, 200):
        a, b = relatives(np.random.default_rng(0), 1000, 200, swaps)
        means[swaps] = np.mean(np.asarray(X.perfect_edge(KEY, a, b, return_trials=True)[2].used))
    assert means[53] == max(means.values()) == pytest.approx(0.21 * 200, rel=0.15)


@pytest.mark.exhaustive
def test_open_tours():
    path = random_atsp(9, start=2, end=5)
    a, b = random_rows(50, 9, 1), random_rows(50, 9, 2)
    child = jp.crossover.optimal_edge(KEY, a, b, problem=path)[0]
    assert (path.exact(child) <= np.minimum(path.exact(a), path.exact(b))).all()
