"""Make any permutation into a tour that keeps its fixed ends or its fixed edges."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.primitives.compaction import prefix_sum
from jaxperm._core.primitives.indexing import (
    as_int,
    inverse_permutation,
    lookup,
    positions,
    rotate,
    scatter,
    shift,
    take,
)
from jaxperm.mutation import insertion_at


def place(x: Array, item: Any) -> Array:
    """Where `item` stands in each row."""
    return jnp.max(jnp.where(x == item, positions(x), 0), axis=-1)


def with_ends(x: Array, start: Array | None, end: Array | None) -> Array:
    """`x` with `start` moved to the front and `end` to the back."""
    for item, target in ((start, 0), (end, x.shape[-1] - 1)):
        x = x if item is None else insertion_at(x, place(x, item), target)
    return x


def partners(pairs: np.ndarray, n: int, symmetric: bool) -> np.ndarray:
    """For each city, the two that a fixed edge leads to, or -1."""
    table = np.full((n, 2), -1, np.int32)
    for i, j in sorted({*map(tuple, np.concatenate([pairs, pairs[:, ::-1]][: 1 + symmetric]))}):
        if table[i, int(symmetric)] >= 0 or not symmetric and j in table:
            raise ValueError(f"no tour has all the fixed edges at {i} and {j} (counted from 0)")
        table[i, int(table[i, 0] >= 0)] = j
    return table


class Chains(NamedTuple):
    """For each city: the ends of its path of fixed edges, its place on it, and the path's size."""

    head: Array
    tail: Array
    depth: Array
    size: Array


def chains(partner: np.ndarray, symmetric: bool) -> Chains:
    """The paths that the fixed edges form."""
    n = len(partner)
    table = np.zeros((4, n), np.int32)
    heads = np.flatnonzero(partner[:, 1] < 0) if symmetric else np.setdiff1d(range(n), partner)
    for head in heads if len(heads) else [0]:  # a loop through every city is the whole tour
        path = [int(head)]
        while onward := [j for j in partner[path[-1]] if j >= 0 and j not in (head, *path[-2:])]:
            path.append(onward[0])
        table[:, path] = np.broadcast_arrays(head, path[-1], np.arange(len(path)), len(path))
    if not table[3].all():
        raise ValueError("the fixed edges form a closed loop that leaves out some cities")
    return Chains(*map(jnp.asarray, table))


def with_chains(x: Array, fixed: Chains, symmetric: bool) -> Array:
    """`x` with each path gathered where its first end stands. A tour that has them all is kept."""
    heads = lookup(fixed.head, x)
    x = rotate(x, as_int(jnp.argmax(heads != shift(heads, -1), axis=-1)))
    head, tail, depth, size = (lookup(table, x) for table in fixed)
    at = inverse_permutation(x)
    backward = (take(at, tail) < take(at, head)) & symmetric
    first = jnp.where(backward, tail, head)
    room = jnp.where(x == first, size, 0)
    begin = take(prefix_sum(room) - room, take(at, first))
    return scatter(begin + jnp.where(backward, size - 1 - depth, depth), x)
