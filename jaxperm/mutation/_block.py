"""Mutations that reverse or move whole blocks."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.blocks import rearrange


@operator
def inversion_at(x: Array, start: Array, stop: Array) -> Array:
    """Reverse `[start, stop)`.

    >>> jp.mutation.inversion_at([0, 1, 2, 3, 4], 1, 4).tolist()
    [0, 3, 2, 1, 4]
    """
    return rearrange(x, start, [(start, stop, True)])


@operator
def inversion(key: Array, x: Array, *, window: int | None = None) -> Array:
    """Inversion mutation: reverse a segment of two or more items.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.
        window: The greatest distance between the positions that change; by default, unlimited.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.inversion(key, [0, 1, 2, 3, 4, 5]).tolist()
        [0, 1, 2, 5, 4, 3]

    References:
        Cicirello (2023).
    """
    return inversion_at(x, *draw.span(key, x, window))


@operator
def block_move_at(x: Array, start: Array, middle: Array, stop: Array) -> Array:
    """The blocks `[start, middle)` and `[middle, stop)` trade places."""
    return rearrange(x, start, [(middle, stop, False), (start, middle, False)])


@operator
def block_move(key: Array, x: Array, *, window: int | None = None) -> Array:
    """Block move mutation, or displacement: two adjacent blocks exchange places.

    The outermost positions touched are at most `window` apart.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.
        window: The greatest distance between the positions that change; by default, unlimited.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.block_move(key, [0, 1, 2, 3, 4, 5]).tolist()
        [0, 1, 5, 2, 3, 4]

    References:
        Michalewicz (1992).
    """
    return x if x.shape[-1] < 2 else block_move_at(x, *draw.three_cuts(key, x, window))


@operator
def inverted_displacement_at(x: Array, start: Array, stop: Array, to: Array) -> Array:
    """Reverse `[start, stop)` and move it so that it begins at `to`."""
    left = to < start
    passed_left = (jnp.minimum(to, start), start, False)
    passed_right = (stop, jnp.where(left, stop, to + stop - start), False)
    return rearrange(x, jnp.minimum(to, start), [passed_right, (start, stop, True), passed_left])


def _displacement(random: draw.Stream, n: int) -> tuple[Array, Array, Array]:
    (i, j, k), left = random.distinct(3, n + 1), random.chance(3, 0.5)
    return jnp.where(left, j, i), jnp.where(left, k, j), jnp.where(left, i, i + k - j)


@operator
def inverted_displacement(key: Array, x: Array) -> Array:
    """Inverted displacement mutation: reverse a block and move it elsewhere.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.inverted_displacement(key, [0, 1, 2, 3, 4, 5]).tolist()
        [0, 1, 5, 4, 3, 2]

    References:
        Deep and Mebrahtu (2012).
    """
    if x.shape[-1] < 2:
        return x
    return inverted_displacement_at(x, *draw.choose(_displacement, draw.rows(key, x), x.shape[-1]))


@operator
def block_swap_at(x: Array, start: Array, stop: Array, start2: Array, stop2: Array) -> Array:
    """The blocks `[start, stop)` and `[start2, stop2)` trade places."""
    blocks = [(start2, stop2, False), (stop, start2, False), (start, stop, False)]
    return rearrange(x, start, blocks)


@operator
def block_swap(key: Array, x: Array) -> Array:
    """Block swap mutation: two disjoint blocks exchange places. Up to four edges change.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.block_swap(key, [0, 1, 2, 3, 4, 5]).tolist()
        [0, 1, 5, 2, 3, 4]

    References:
        Cicirello (2023).
    """
    if x.shape[-1] < 2:
        return x
    i, j, k, last = draw.distinct(key, x, 4, x.shape[-1] + 2)
    return block_swap_at(x, i, j, k - 1, last - 1)


@operator
def rotation_at(x: Array, offset: Array) -> Array:
    """Rotate left, so that the item at `offset` comes first."""
    return block_move_at(x, 0, offset, x.shape[-1])


@operator
def rotation(key: Array, x: Array) -> Array:
    """Rotation mutation: shift all items by 1 to n - 1 places. A closed tour stays the same.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.rotation(key, [0, 1, 2, 3, 4, 5]).tolist()
        [4, 5, 0, 1, 2, 3]

    References:
        Cicirello (2023).
    """
    return rotation_at(x, 1 + draw.index(key, x, x.shape[-1] - 1))
