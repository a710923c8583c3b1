"""Distances between permutations: `NAME(a, b) -> int[...]`. Leading axes broadcast."""

import functools
from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import primitive
from jaxperm._core.backend.loops import unrolled
from jaxperm._core.base import checks
from jaxperm._core.base.operator import operator
from jaxperm._core.primitives.chains import cycle_labels
from jaxperm._core.primitives.compaction import count_before
from jaxperm._core.primitives.indexing import as_int, count, places, positions, scatter, shift

__all__ = [
    "acyclic_edge",
    "cyclic_edge",
    "cyclic_rtype",
    "deviation",
    "exact_match",
    "interchange",
    "kendall_tau",
    "lee",
    "rtype",
]


def _distance(function: Callable[[Array, Array], Array]) -> Callable[[Any, Any], Array]:
    compiled = operator(function)

    @functools.wraps(function)
    def broadcasting(a: Any, b: Any) -> Array:
        a, b = checks.permutations("a", a), checks.permutations("b", b)
        if a.shape[-1] != b.shape[-1]:
            raise ValueError(f"a and b must have one length, not {a.shape[-1]} and {b.shape[-1]}")
        return compiled(*jnp.broadcast_arrays(a, b))

    return broadcasting


def _total(terms: Array, most: int) -> Array:
    """The sum of each row, in a type that holds `most`."""
    dtype = "int32" if most < 2**31 else "int64" if checks.x64() else "uint32"
    if most > jnp.iinfo(dtype).max:
        raise ValueError(f"at n = {terms.shape[-1]} this distance needs jax_enable_x64")
    return jnp.sum(terms.astype(dtype), axis=-1, dtype=dtype)


def _steps(a: Array, b: Array) -> Array:
    """How far apart in `b` the ends of each edge of the tour `a` are."""
    at = places(a, b)
    return shift(at) - at


@_distance
def exact_match(a: Array, b: Array) -> Array:
    """The number of positions that hold different items (Ronald 1998).

    Args:
        a: Permutations `[..., n]`.
        b: Permutations of the same shape.

    Returns:
        Integers `[...]`, one distance for each pair of rows.

    Examples:
        >>> int(jp.distance.exact_match([0, 1, 2, 3], [2, 0, 1, 3]))
        3
    """
    return count(a != b)


@_distance
def cyclic_edge(a: Array, b: Array) -> Array:
    """The number of undirected edges of the closed tour `a` that `b` lacks (Ronald 1997).

    Args:
        a: Permutations `[..., n]`.
        b: Permutations of the same shape.

    Returns:
        Integers `[...]`, one distance for each pair of rows.

    Examples:
        >>> int(jp.distance.cyclic_edge([0, 1, 2, 3], [2, 0, 1, 3]))
        2
    """
    step = jnp.abs(_steps(a, b))
    return count((step != 1) & (step != a.shape[-1] - 1))


@_distance
def acyclic_edge(a: Array, b: Array) -> Array:
    """The number of undirected edges of the open path `a` that `b` lacks (Ronald 1997).

    Args:
        a: Permutations `[..., n]`.
        b: Permutations of the same shape.

    Returns:
        Integers `[...]`, one distance for each pair of rows.

    Examples:
        >>> int(jp.distance.acyclic_edge([0, 1, 2, 3], [2, 0, 1, 3]))
        2
    """
    return count(jnp.abs(_steps(a, b))[..., :-1] != 1)


@_distance
def cyclic_rtype(a: Array, b: Array) -> Array:
    """The number of directed edges of the closed tour `a` that `b` lacks (Campos et al. 2005).

    Args:
        a: Permutations `[..., n]`.
        b: Permutations of the same shape.

    Returns:
        Integers `[...]`, one distance for each pair of rows.

    Examples:
        >>> int(jp.distance.cyclic_rtype([0, 1, 2, 3], [2, 0, 1, 3]))
        3
    """
    step = _steps(a, b)
    return count((step != 1) & (step != 1 - a.shape[-1]))


@_distance
def rtype(a: Array, b: Array) -> Array:
    """The number of directed edges of the open path `a` that `b` lacks (Campos et al. 2005).

    Args:
        a: Permutations `[..., n]`.
        b: Permutations of the same shape.

    Returns:
        Integers `[...]`, one distance for each pair of rows.

    Examples:
        >>> int(jp.distance.rtype([0, 1, 2, 3], [2, 0, 1, 3]))
        2
    """
    return count(_steps(a, b)[..., :-1] != 1)


@primitive
def _overtaken(x: Array) -> Array:
    """Terms that add up to the number of inversions of `x`."""
    n, at = x.shape[-1], positions(x)
    bits = (n - 1).bit_length()

    def sort_by_bit(level: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        # A radix sort from the top bit; each value with a 0 there overtakes the 1s before it.
        x, overtaken = state
        half = 1 << (bits - 1 - level)
        group, high = at & -(2 * half), x & half != 0
        before = count_before(high) - (group >> 1)
        target = jnp.where(high, group + half + before, at - before)
        return scatter(target, x), overtaken + before * as_int(~high)

    return unrolled(bits, sort_by_bit, (x, at * 0))[1]


@_distance
def kendall_tau(a: Array, b: Array) -> Array:
    """The number of pairs that `a` and `b` order differently (Kendall 1938). O(n log n).

    Args:
        a: Permutations `[..., n]`.
        b: Permutations of the same shape.

    Returns:
        Integers `[...]`, one distance for each pair of rows.

    Examples:
        >>> int(jp.distance.kendall_tau([0, 1, 2, 3], [2, 0, 1, 3]))
        2
    """
    n = a.shape[-1]
    return _total(_overtaken(places(a, b)), n * (n - 1) // 2)


@_distance
def lee(a: Array, b: Array) -> Array:
    """The sum of how far each item has moved, the short way around the ring (Lee 1958).

    Args:
        a: Permutations `[..., n]`.
        b: Permutations of the same shape.

    Returns:
        Integers `[...]`, one distance for each pair of rows.

    Examples:
        >>> int(jp.distance.lee([0, 1, 2, 3], [2, 0, 1, 3]))
        4
    """
    n, moved = a.shape[-1], jnp.abs(places(a, b) - positions(a))
    return _total(jnp.minimum(moved, n - moved), n * n // 2)


@_distance
def deviation(a: Array, b: Array) -> Array:
    """The sum of how far each item has moved.

    Args:
        a: Permutations `[..., n]`.
        b: Permutations of the same shape.

    Returns:
        Integers `[...]`, one distance for each pair of rows.

    Examples:
        >>> int(jp.distance.deviation([0, 1, 2, 3], [2, 0, 1, 3]))
        4
    """
    return _total(jnp.abs(places(a, b) - positions(a)), a.shape[-1] ** 2 // 2)


@_distance
def interchange(a: Array, b: Array) -> Array:
    """The fewest swaps that turn `a` into `b`: n less the number of cycles.

    Args:
        a: Permutations `[..., n]`.
        b: Permutations of the same shape.

    Returns:
        Integers `[...]`, one distance for each pair of rows.

    Examples:
        >>> int(jp.distance.interchange([0, 1, 2, 3], [2, 0, 1, 3]))
        2
    """
    return count(cycle_labels(places(a, b)) != positions(a))
