"""Crossovers that cut another representation of a tour: its ordinal code, or its matrix."""

import jax.numpy as jnp
from jax import Array

from jaxperm import blocks
from jaxperm._core.base.operator import operator
from jaxperm._core.primitives.batches import in_pieces
from jaxperm._core.primitives.compaction import compact
from jaxperm._core.primitives.indexing import first_true, rotate, successors
from jaxperm._core.primitives.walks import joined_paths


def _decoded(x: Array, other: Array, in_own: Array, in_other: Array, is_tail: Array) -> Array:
    """The code of a tail says only how its items rank among themselves.

    So the k-th lowest item of the tail of `x` goes where the other's tail has its k-th lowest.
    """
    items = blocks.positions(x)
    renamed = blocks.expand(items, in_other, compact(items, in_own))
    return jnp.where(is_tail, blocks.take(renamed, other), x)


@operator
def ordinal_at(a: Array, b: Array, stop: Array) -> tuple[Array, Array]:
    """`ordinal` with the cut before position `stop`."""
    is_tail = blocks.positions(a) >= stop[..., None]
    in_a, in_b = blocks.both(blocks.by_item, (a,), (b,), is_tail)
    return blocks.both(_decoded, (a, b, in_a, in_b), (b, a, in_b, in_a), is_tail)


@operator
def ordinal(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """One-point crossover of the ordinal representation (Grefenstette et al. 1985). O(n).

    An item's code is its index among the items not yet used, in rising order. `c1` decodes the
    first 1 to n - 1 codes of `a`, followed by the rest of `b`'s. Only that first part is inherited.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key, a, b = jax.random.key(0), [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> [c.tolist() for c in jp.crossover.ordinal(key, a, b)]
        [[0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]]

    References:
        Grefenstette et al. (1985), as Larrañaga et al. (1999) describe it.
    """
    return ordinal_at(a, b, 1 + blocks.index(key, a, a.shape[-1] - 1))


def _joined(a: Array, own: Array, other: Array, start: Array, stop: Array) -> Array:
    """`own` and `other` have each item's successor in `a`, and in its mate."""
    items = blocks.positions(a)

    def is_exchanged(item: Array) -> Array:
        return (start[..., None] <= item) & (item < stop[..., None])

    takes_other = is_exchanged(other)
    is_head = ~is_exchanged(items) & blocks.by_item(own, takes_other)
    after = jnp.where(takes_other, other, jnp.where(is_exchanged(own), a.shape[-1], own))
    tour = joined_paths(after, is_head, a)
    return rotate(tour, first_true(tour == a[..., :1]))


def _exchanged(a: Array, b: Array, start: Array, stop: Array) -> tuple[Array, Array]:
    own, other = blocks.both(successors, (a,), (b,))
    return blocks.both(_joined, (a, own, other), (b, other, own), start, stop)


@operator
def matrix_at(a: Array, b: Array, start: Array, stop: Array) -> tuple[Array, Array]:
    """`matrix` that exchanges the predecessors of the items `start..stop - 1`."""
    return in_pieces(_exchanged, a, b, start, stop)


@operator
def matrix(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Matrix crossover, after Homaifar, Guan and Liepins (1993). Keeps edges; O(n).

    In `c1`, a range of item numbers take their predecessors in `b`, and the others those in `a`.
    The repair is ours. Of two edges that leave one item, `b`'s is kept. A short cycle is broken
    before its lowest item. The paths are joined in the order in which `a` has their heads, and the
    tour is written from `a[0]`.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key, a, b = jax.random.key(0), [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> [c.tolist() for c in jp.crossover.matrix(key, a, b)]
        [[0, 5, 1, 2, 3, 4], [2, 0, 1, 4, 5, 3]]

    References:
        After Homaifar, Guan and Liepins (1993), as Larrañaga et al. (1999) describe it.
    """
    return matrix_at(a, b, *blocks.segment(key, a))
