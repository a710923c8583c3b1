"""Selection: `NAME(key, cost, count, **options) -> int32[count]`, indices into `cost`.

Lower is better and NaN ranks worst. Equal costs are equally likely to be chosen. `roulette`, `sus`
and `boltzmann` give infinity and NaN no weight. If that leaves none, or the best is infinite, the
best share equally.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import checks, narrowing, sharding
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import as_int, lookup, pick, positions
from jaxperm._core.primitives.ranking import argbest, highest, rank_among, sortable
from jaxperm._core.primitives.shuffle import shuffle

__all__ = [
    "boltzmann",
    "exponential_rank",
    "linear_rank",
    "roulette",
    "sus",
    "tournament",
    "truncation",
]

_OPTIONS: dict[str, Callable[[str, Any], Any]] = {
    "size": lambda name, v: checks.size(name, v, 1),
    "fraction": lambda name, v: checks.number(name, v, 0, 1, above=True),
    "pressure": lambda name, v: checks.number(name, v, 1, 2),
    "base": lambda name, v: checks.number(name, v, 0, 1, above=True),
    "temperature": lambda name, v: checks.number(name, v, 0, np.inf, above=True),
}


def _selection(function: Callable[..., Array]) -> Callable[..., Array]:
    defaults = function.__kwdefaults__ or {}
    compiled = sharding.jit(function, ["count", *defaults.keys() & {"size"}])

    proportional = function.__name__ in ("roulette", "sus", "boltzmann")
    prepare = narrowing.from_least if proportional else narrowing.in_order

    @functools.wraps(function)
    def checked(key: Array, cost: Any, count: int, **options: Any) -> Array:
        cost = checks.array("cost", prepare(cost), "iuf", "numbers")
        if cost.ndim != 1 or not len(cost):
            raise ValueError(f"cost must hold one number per individual, not shape {cost.shape}")
        for name in options.keys() - defaults.keys():
            raise TypeError(f"{function.__name__}() has no option {name!r}")
        options = {name: _OPTIONS[name](name, v) for name, v in (defaults | options).items()}
        return compiled(checks.key(key), cost, count=checks.size("count", count), **options)

    return checked


def _wheel(weight: Array, spin: Array) -> Array:
    """The index that each random word of `spin` lands on. Whole shares keep a zero at zero."""
    edges = jnp.cumsum(as_int(weight / jnp.sum(weight) * 2.0**30), dtype=jnp.int32)
    return rank_among(edges, draw.scale(spin, edges[-1]), "right")


def _spins(key: Array, count: int) -> Array:
    return draw.stream(key).bits(jnp.arange(count, dtype=jnp.int32))


def _by_excess(cost: Array, weigh: Callable[[Array], Array]) -> Array:
    """Weigh each finite cost by half its excess over the best; half cannot overflow.

    Where that gives no weight at all, or the best is infinite, the best share equally.
    """
    finite, best = jnp.isfinite(cost), cost[argbest(cost)]
    if jnp.issubdtype(cost.dtype, jnp.integer):
        excess = (cost - best).astype(f"uint{8 * cost.dtype.itemsize}").astype(jnp.float32) / 2
    else:
        wide = cost.astype(jnp.float64 if cost.dtype.itemsize == 8 else jnp.float32)
        excess = jnp.where(finite, wide / 2 - best.astype(wide.dtype) / 2, 0)
    weight = jnp.where(finite, weigh(excess), 0)
    usable = jnp.isfinite(best) & (jnp.max(weight) > 0)
    return jnp.where(usable, weight, (sortable(cost) == sortable(best)).astype(weight.dtype))


def _windowed(cost: Array) -> Array:
    def margin(excess: Array) -> Array:
        most = jnp.max(excess)
        return jnp.where(most > 0, jnp.ldexp(most - excess, -jnp.frexp(most)[1]), 0)

    return _by_excess(cost, margin)


def _by_rank(key: Array, cost: Array, count: int, weigh: Callable[[Array], Array]) -> Array:
    """Draw a rank, 0 being the best, and then any one of the individuals tied at that rank."""
    ranks = jnp.arange(len(cost), dtype=jnp.int32)
    ordered, order = jax.lax.sort((sortable(cost), ranks), num_keys=1)
    drawn = ordered[_wheel(weigh(ranks.astype(jnp.float32)), _spins(key, count))]
    low, high = (rank_among(ordered, drawn, side) for side in ("left", "right"))
    return order[low + draw.stream(key).fork(0).below(jnp.arange(count), high - low)]


@_selection
def tournament(key: Array, cost: Array, count: int, *, size: int = 2) -> Array:
    """Tournament selection: take the best of a few individuals, drawn with replacement.

    Args:
        key: A JAX random key.
        cost: `[size]`, each individual's cost. Lower is better, and NaN is worst.
        count: How many to select, a Python int.
        size: The individuals in each tournament.

    Returns:
        Indices `[count]` into the population.

    Examples:
        >>> jp.selection.tournament(jax.random.key(0), [3.0, 1.0, 2.0], 5).tolist()
        [2, 1, 2, 1, 2]
    """
    seats = jnp.arange(count * size, dtype=jnp.int32).reshape(count, size)
    entrants = draw.stream(key).below(seats, len(cost))
    return pick(entrants, argbest(lookup(cost, entrants), axis=1))


@_selection
def truncation(key: Array, cost: Array, count: int, *, fraction: float = 0.5) -> Array:
    """Truncation selection: draw uniformly from the best part of the population.

    Args:
        key: A JAX random key.
        cost: `[size]`, each individual's cost. Lower is better, and NaN is worst.
        count: How many to select, a Python int.
        fraction: That part's share, rounded up to whole individuals.

    Returns:
        Indices `[count]` into the population.

    Examples:
        >>> jp.selection.truncation(jax.random.key(0), [3.0, 1.0, 2.0], 5).tolist()
        [2, 2, 1, 2, 2]
    """
    kept = jnp.ceil(fraction * len(cost) * (1 - 1e-6))
    return _by_rank(key, cost, count, lambda rank: (rank < kept).astype(jnp.float32))


@_selection
def roulette(key: Array, cost: Array, count: int) -> Array:
    """Roulette-wheel selection: draw in proportion to `max(finite costs) - cost`.

    Args:
        key: A JAX random key.
        cost: `[size]`, each individual's cost. Lower is better, and NaN is worst.
        count: How many to select, a Python int.

    Returns:
        Indices `[count]` into the population.

    Examples:
        >>> jp.selection.roulette(jax.random.key(0), [3.0, 1.0, 2.0], 5).tolist()
        [2, 2, 1, 2, 2]
    """
    return _wheel(_windowed(cost), _spins(key, count))


@_selection
def sus(key: Array, cost: Array, count: int) -> Array:
    """Stochastic universal sampling (Baker 1987): `roulette` with evenly spaced pointers.

    Each individual is chosen within one of its expected count, and the order is random.

    Args:
        key: A JAX random key.
        cost: `[size]`, each individual's cost. Lower is better, and NaN is worst.
        count: How many to select, a Python int.

    Returns:
        Indices `[count]` into the population.

    Examples:
        >>> jp.selection.sus(jax.random.key(0), [3.0, 1.0, 2.0], 5).tolist()
        [2, 2, 1, 1, 1]
    """
    if count == 0:
        return jnp.zeros(0, jnp.int32)
    random, gap = draw.stream(key), highest(jnp.dtype("uint32")) // count
    pointers = jnp.arange(count, dtype=jnp.uint32) * gap + random.bits(0) // count
    order = shuffle(positions(pointers), random.fork(0))
    return lookup(_wheel(_windowed(cost), pointers), order)


@_selection
def linear_rank(key: Array, cost: Array, count: int, *, pressure: float = 2.0) -> Array:
    """Linear rank selection: weights fall linearly from the best to the worst.

    Args:
        key: A JAX random key.
        cost: `[size]`, each individual's cost. Lower is better, and NaN is worst.
        count: How many to select, a Python int.
        pressure: From 1 to 2: the best has this weight, and the worst `2 - pressure`.

    Returns:
        Indices `[count]` into the population.

    Examples:
        >>> jp.selection.linear_rank(jax.random.key(0), [3.0, 1.0, 2.0], 5).tolist()
        [2, 2, 1, 2, 2]
    """
    slope = (2 * pressure - 2) / max(len(cost) - 1, 1)
    return _by_rank(key, cost, count, lambda rank: jnp.maximum(pressure - slope * rank, 0))


@_selection
def exponential_rank(key: Array, cost: Array, count: int, *, base: float = 0.95) -> Array:
    """Exponential rank selection: the individual at rank r, from 0, has the weight `base ** r`.

    Args:
        key: A JAX random key.
        cost: `[size]`, each individual's cost. Lower is better, and NaN is worst.
        count: How many to select, a Python int.
        base: In (0, 1]. A lower one favours the best more.

    Returns:
        Indices `[count]` into the population.

    Examples:
        >>> jp.selection.exponential_rank(jax.random.key(0), [3.0, 1.0, 2.0], 5).tolist()
        [0, 0, 2, 0, 0]
    """
    return _by_rank(key, cost, count, lambda rank: base**rank)


@_selection
def boltzmann(key: Array, cost: Array, count: int, *, temperature: float = 1.0) -> Array:
    """Boltzmann selection: draw in proportion to `exp(-cost / temperature)`.

    Args:
        key: A JAX random key.
        cost: `[size]`, each individual's cost. Lower is better, and NaN is worst.
        count: How many to select, a Python int.
        temperature: A higher one makes the draw more nearly uniform.

    Returns:
        Indices `[count]` into the population.

    Examples:
        >>> jp.selection.boltzmann(jax.random.key(0), [3.0, 1.0, 2.0], 5).tolist()
        [1, 2, 1, 2, 2]
    """
    weight = _by_excess(
        cost, lambda half: jnp.exp(-2 * (half / jnp.asarray(temperature, half.dtype)))
    )
    return _wheel(weight, _spins(key, count))
