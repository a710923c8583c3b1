"""The costs of the wide suite. Each maker gives a function of one permutation, and its n."""

from itertools import combinations

import jax.numpy as jnp
import numpy as np

import jaxperm as jp
from benchmarks.quality import annealers
from examples import sparsity

# The test matrix of NVIDIA's apex (contrib/sparsity/permutation_tests). Its best search keeps this
# much of the weight, in so many seconds on a V100.
APEX_WEIGHTS, APEX_KEPT, APEX_SECONDS = np.random.RandomState(1).rand(128, 64), 2921.947, 0.86


def _distances(points):
    return np.hypot(*(points[:, None] - points[None]).transpose(2, 0, 1))


def latency(n=100):
    """The mean time at which a repairman reaches a customer, from a depot."""
    roads = jnp.float32(_distances(np.random.default_rng(0).random((n + 1, 2))))
    return lambda x: (roads[jnp.roll(x, 1).at[0].set(n), x] * jnp.arange(n, 0, -1)).sum() / n, n


def placement(n=100):
    """The weighted half-perimeters of n nets, each of three cells on a grid of ten columns."""
    random = np.random.default_rng(0)
    nearest = np.argsort(_distances(random.random((n, 2))))
    nets = np.array([[own[0], *random.choice(own[1:13], 2, replace=False)] for own in nearest]).T
    weights = jnp.float32(random.integers(1, 6, n))

    def length(x):
        rows, columns = jnp.divmod(jp.inverse(x)[nets], 10)
        return (weights * (jnp.ptp(rows, axis=0) + jnp.ptp(columns, axis=0))).sum()

    return length, n


def teams(n=100):
    """The friction within teams of five neighbours."""
    friction = jnp.float32(np.random.default_rng(0).random((n, n)))
    pairs = np.array(list(combinations(range(5), 2))).T

    def total(x):
        first, second = x.reshape(-1, 5).T[pairs]
        return friction[jnp.minimum(first, second), jnp.maximum(first, second)].sum()

    return total, n


def deceptive(n=60):
    """Hidden sets of four, best in one order but drawn to its reverse (Kargupta et al. 1992)."""
    hidden = np.random.default_rng(0).permutation(n).reshape(4, -1)

    def total(x):
        in_order = sum(jnp.float32(a < b) for a, b in combinations(jp.inverse(x)[hidden], 2))
        return jnp.where(in_order < 6, 2 + 0.4 * in_order, 1).sum()

    return total, n


def tour(n=100):
    """For a machine without the published instances."""
    roads = jnp.float32(_distances(np.random.default_rng(0).random((n, 2))))
    return lambda x: roads[x, jnp.roll(x, 1)].sum(), n


def arrangement():
    return annealers.on_a_line(8, 10)[:2]


GENERATED = {make.__name__: make for make in (latency, placement, teams, deceptive, arrangement)}


def suite(data):
    """The generated costs, and three of published instances."""
    published = annealers.permutation_costs(data)
    names = "tour, kroA100", "one-way tour, ftv47", "flow time, ta031"
    return {k: make() for k, make in GENERATED.items()} | {k: published[k][:2] for k in names}


def apex():
    """The weight that 2:4 sparsity drops from `APEX_WEIGHTS`."""
    return sparsity.dropping(APEX_WEIGHTS), APEX_WEIGHTS.shape[1]
