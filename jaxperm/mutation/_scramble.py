"""Mutations that shuffle some of the items. The shuffle may leave them as they were."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.compaction import compact, expand
from jaxperm._core.primitives.indexing import Segment, as_mask, count
from jaxperm._core.primitives.ordering import refill
from jaxperm._core.primitives.shuffle import shuffle


@operator
def scramble_at(x: Array, start: Array, stop: Array, order: Array) -> Array:
    """Arrange the items of `[start, stop)` as they stand in the permutation `order`."""
    return refill(x, order, ~as_mask(Segment(start, stop), x))


@operator
def scramble(key: Array, x: Array, *, window: int | None = None) -> Array:
    """Scramble mutation: shuffle a segment of two or more items.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.
        window: The greatest distance between the positions that change; by default, unlimited.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.scramble(key, [0, 1, 2, 3, 4, 5]).tolist()
        [0, 1, 2, 4, 5, 3]

    References:
        Syswerda (1991).
    """
    return shuffle(x, draw.rows(key, x).fork(0), draw.span(key, x, window))


@operator
def uniform_scramble_at(x: Array, mask: Array, order: Array) -> Array:
    """Arrange the items under `mask` as they stand in the permutation `order`."""
    return refill(x, order, ~mask)


@operator
def uniform_scramble(key: Array, x: Array, *, u: ArrayLike = 1 / 3) -> Array:
    """Uniform scramble mutation: choose positions independently, and shuffle their items.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.
        u: The probability that a position is chosen. It may differ by row.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.uniform_scramble(key, [0, 1, 2, 3, 4, 5]).tolist()
        [0, 1, 2, 3, 4, 5]

    References:
        Cicirello (2023).
    """
    mask = draw.mask(key, x, u)
    chosen = Segment(jnp.zeros(x.shape[:-1], jnp.int32), count(mask))
    items = shuffle(compact(x, mask), draw.rows(key, x).fork(0), chosen)
    return expand(x, mask, items)
