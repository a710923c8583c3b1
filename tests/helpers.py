import itertools
from collections import Counter
from pathlib import Path

import jax
import numpy as np

import jaxperm as jp
from tests.calls import random_rows, random_tsp  # noqa: F401

KEY = jax.random.key(0)
FIXTURES = Path(__file__).parent / "fixtures"


def every_permutation(n):
    return [list(p) for p in itertools.permutations(range(n))]


def every_mask(n):
    return [list(m) for m in itertools.product([False, True], repeat=n)]


def copies(row, count):
    return np.tile(np.array(row, np.int32), (count, 1))


def random_atsp(n, seed=0, **options):
    return jp.problems.TSP(np.random.default_rng(seed).integers(0, 1000, (n, n)), **options)


def assert_same(first, second):
    assert jax.tree.structure(first) == jax.tree.structure(second)
    for x, y in zip(jax.tree.leaves(first), jax.tree.leaves(second)):
        np.testing.assert_array_equal(x, y, strict=True)


def assert_valid(x):
    assert (np.sort(x) == np.arange(np.shape(x)[-1])).all()


def tally(*children):
    rows, counts = np.unique(np.concatenate(children, axis=-1), axis=0, return_counts=True)
    return Counter(dict(zip(map(tuple, rows.tolist()), counts.tolist())))


def assert_distribution(observed, weights, sampled=False):
    """The same outcomes, and a chi-square statistic within five standard deviations.

    If the weights were `sampled` too, outcomes too rare to be sure of may be missing from either.
    """
    total, mass = sum(observed.values()), sum(weights.values())
    outcomes = sorted(set(observed) | {k for k in weights if weights[k]}, key=str)
    seen = np.array([observed.get(k, 0) for k in outcomes])
    expected = np.array([weights.get(k, 0) * total / mass for k in outcomes])
    assert not np.any((seen == 0) & (expected > 15)), "an outcome is missing"
    assert not np.any((expected == 0) & (seen > 5 * sampled)), "an outcome is foreign"
    variance = (seen * total + expected * mass) / mass if sampled else expected
    common = variance > 5
    statistic = np.sum((seen - expected)[common] ** 2 / variance[common])
    assert statistic < common.sum() + 5 * np.sqrt(2 * common.sum()) + 5


def x64():
    """A context with 64-bit types, which JAX 0.7 keeps among its experiments."""
    return (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64()
