"""Selection frequencies against their formulas."""

from collections import Counter

import numpy as np
import pytest
from helpers import KEY, assert_distribution

import jaxperm as jp

INF, NAN, DRAWS = np.inf, np.nan, 60_000
COSTS = [
    [3, -2, 0, 0, 7.5, 1],
    [4, 4, 4, 4, 4, 4],
    [NAN, 1, INF, -1, 0.5, NAN],
    [2, -INF, NAN, 1, -INF, INF],
    [NAN, INF, NAN, INF, NAN, NAN],
    [NAN] * 6,
    [3e38, -3e38, 0, 1e38, -3e38, 0],
]


def ranks(cost):
    return [(np.isnan(c), 0 if np.isnan(c) else c) for c in cost]


def by_rank(weights):
    def shares(cost):
        keys = ranks(cost)
        return [np.mean([w for w, other in zip(weights, sorted(keys)) if other == k]) for k in keys]

    return shares


def by_cost(weigh):
    def shares(cost):
        keys, finite = ranks(cost), [c for c in cost if np.isfinite(c)]
        weights = [weigh(c, min(finite), max(finite)) if np.isfinite(c) else 0 for c in cost]
        return weights if any(weights) and -INF not in cost else [k == min(keys) for k in keys]

    return shares


FORMULAS = {
    "tournament": ({"size": 3}, by_rank([(6 - r) ** 3 - (5 - r) ** 3 for r in range(6)])),
    "truncation": ({"fraction": 0.4}, by_rank([1, 1, 1, 0, 0, 0])),
    "linear_rank": ({"pressure": 1.5}, by_rank(np.linspace(1.5, 0.5, 6))),
    "exponential_rank": ({"base": 0.6}, by_rank(0.6 ** np.arange(6))),
    "roulette": ({}, by_cost(lambda c, best, worst: worst - c)),
    "sus": ({}, by_cost(lambda c, best, worst: worst - c)),
    "boltzmann": ({"temperature": 2.0}, by_cost(lambda c, best, worst: np.exp((best - c) / 2))),
}


@pytest.mark.parametrize("name", jp.selection.__all__)
def test_frequencies(name):
    options, formula = FORMULAS[name]
    integers = np.array([2**31 - 1, -(2**31), 0, 5, 5, -(2**31) + 1], np.int32)
    for cost in [*np.array(COSTS, np.float32), integers]:
        chosen = getattr(jp.selection, name)(KEY, cost, DRAWS, **options)
        assert_distribution(Counter(chosen.tolist()), dict(enumerate(formula(cost.tolist()))))


def test_sus_stays_within_one_of_expectation_in_a_random_order():
    chosen = np.asarray(jp.selection.sus(KEY, [0, 1, 2, 3, 4], 25))
    assert np.abs(np.bincount(chosen, minlength=5) - [10, 7.5, 5, 2.5, 0]).max() <= 1
    assert (np.diff(chosen) < 0).any()


def test_errors():
    with pytest.raises(ValueError, match="one number per individual"):
        jp.selection.tournament(KEY, [[1, 2]], 2)
    with pytest.raises(ValueError, match="size must be at least 1"):
        jp.selection.tournament(KEY, [1, 2], 2, size=0)
    with pytest.raises(TypeError, match="no option 'size'"):
        jp.selection.roulette(KEY, [1, 2], 2, size=2)
