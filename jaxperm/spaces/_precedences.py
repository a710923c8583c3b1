"""Precedences, in the order in which a repair reads them."""

import graphlib
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.backend.loops import repeat
from jaxperm._core.base import checks
from jaxperm._core.base.pytree import Module

_CLOSED = 4096  # the most items whose closure is kept


def _topological(pairs: np.ndarray, n: int) -> np.ndarray:
    if pairs.size and (pairs.min() < 0 or pairs.max() >= n):
        raise ValueError(f"each pair of before must join two items in 0..{n - 1}")
    earlier: dict[int, list[int]] = {item: [] for item in range(n)}
    for a, b in pairs.tolist():
        earlier[b].append(a)
    try:
        return np.array(list(graphlib.TopologicalSorter(earlier).static_order()), np.int32)
    except graphlib.CycleError as error:
        cycle = " before ".join(map(str, error.args[1]))
        raise ValueError(
            f"the space is empty, since the precedences form a cycle: {cycle}"
        ) from None


def _by_depth(pairs: Array, n: int) -> Array:
    a, b = pairs.T

    def deepen(_: Array, depth: Array) -> Array:
        return depth.at[b].max(depth[a] + jnp.int32(a != b))

    return jnp.argsort(repeat(n - 1, deepen, jnp.zeros(n, jnp.int32), pairs)).astype(jnp.int32)


def _closure(pairs: np.ndarray, n: int) -> np.ndarray:
    """For pairs that are sorted by a topological order of their first items."""
    bits = np.packbits(np.eye(n, dtype=bool), axis=1)
    for a, b in pairs.tolist():
        bits[b] |= bits[a]
    return bits


def _closure_by_squaring(pairs: Array, n: int) -> Array:
    def squared(_: Array, reaches: Array) -> Array:
        return jnp.minimum(reaches @ reaches, 1)

    first = jnp.eye(n, dtype=jnp.float32).at[pairs[:, 1], pairs[:, 0]].set(1)
    return jnp.packbits(repeat(n.bit_length(), squared, first, pairs) > 0, axis=1)


class Precedences(Module):
    """A topological `order` of the items, the `pairs` sorted by it, and their closure.

    `(0, 0)` is padding. `delayed` describes the `ancestors`.
    """

    _data = ("pairs", "order", "ancestors")
    pairs: Array
    order: Array
    ancestors: Array | None

    def __init__(self, given: Any, n: int) -> None:
        given = sorted(given) if isinstance(given, set) else given
        pairs: Any = checks.array("before", given, "iu", "pairs of items")
        if pairs.shape[1:] != (2,):
            raise ValueError(f"before must be pairs of items, not shape {list(pairs.shape)}")
        xp: Any = jnp if checks.is_traced(given) else np
        pairs = xp.asarray(given).astype(np.int32)
        is_padding = (pairs == -1).all(axis=1)
        order: Any = _topological(pairs[~is_padding], n) if xp is np else None
        pairs = xp.where(is_padding[:, None], 0, pairs)
        order = _by_depth(pairs, n) if order is None else order
        pairs = pairs[xp.argsort(xp.argsort(order)[pairs[:, 0]])]
        close: Any = _closure if xp is np else _closure_by_squaring
        ancestors = jnp.asarray(close(pairs, n)) if n <= _CLOSED else None
        self._set(pairs=jnp.asarray(pairs), order=jnp.asarray(order), ancestors=ancestors)


def refuse_pins_between(before: Precedences, pins: np.ndarray, advice: str) -> None:
    """A precedence of a pinned item must hold wherever the other item goes."""
    free = np.flatnonzero(pins < 0)
    first = np.full(len(pins), free.min(initial=len(pins)))
    last = np.full(len(pins), free.max(initial=0))
    at = np.flatnonzero(pins >= 0)
    first[pins[at]] = last[pins[at]] = at
    pairs = [
        (a, b) for a, b in np.asarray(before.pairs).tolist() if a != b and (a in pins or b in pins)
    ]
    for a, b in pairs:
        if first[a] > last[b]:
            raise ValueError(f"the space is empty, since the pins put item {b} before item {a}")
    for a, b in pairs:
        if last[a] > first[b]:
            raise ValueError(f"the pins and the precedence of {a} before {b} {advice}")
