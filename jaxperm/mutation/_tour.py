"""Mutations defined on the edges of a closed tour. They leave fewer than four items alone."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.base.operator import operator, whole_numbers
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.blocks import rearrange
from jaxperm.mutation._block import block_swap_at, inversion_at


@operator
def two_change_at(x: Array, i: Array, j: Array) -> Array:
    """Replace the edges that leave positions `i` and `j`."""
    return inversion_at(x, jnp.minimum(i, j) + 1, jnp.maximum(i, j) + 1)


@operator
def two_change(key: Array, x: Array) -> Array:
    """Replace two non-adjacent edges (Lin 1965). Exactly two undirected edges change.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.two_change(key, [0, 1, 2, 3, 4, 5]).tolist()
        [0, 1, 2, 4, 3, 5]

    References:
        Lin (1965).
    """
    n = x.shape[-1]
    if n < 4:
        return x
    random = draw.rows(key, x)
    i = random.below(0, n)
    return two_change_at(x, i, (i + 2 + random.below(1, n - 3)) % n)


@operator
def three_opt_at(x: Array, start: Array, middle: Array, stop: Array, kind: Array) -> Array:
    """Reconnect B = `[start, middle)` and C = `[middle, stop)`.

    `kind` 0 to 3 gives C B, C B', C' B and B' C', where a prime is a reversal.
    """
    kind = whole_numbers("kind", kind, x, 0, 3)
    stays = kind == 3
    first = (jnp.where(stays, start, middle), jnp.where(stays, middle, stop), kind >= 2)
    second = (jnp.where(stays, middle, start), jnp.where(stays, stop, middle), kind % 2 == 1)
    return rearrange(x, start, [first, second])


def _reconnection(random: draw.Stream, n: int) -> tuple[Array, ...]:
    (i, j, k), kind = random.distinct(3, n), random.below(3, 4)
    # Where two parts are single items, one kind restores the tour and the rest are one tour.
    long_part = jnp.where(kind == 1, j - i, jnp.where(kind == 2, k - j, n - (k - i)))
    return i + 1, j + 1, k + 1, jnp.where(long_part == n - 2, 0, kind)


@operator
def three_opt(key: Array, x: Array) -> Array:
    """Remove three edges and reconnect (Lin 1965). Two or three undirected edges change.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.three_opt(key, [0, 1, 2, 3, 4, 5]).tolist()
        [0, 1, 4, 3, 2, 5]

    References:
        Lin (1965).
    """
    n = x.shape[-1]
    return x if n < 4 else three_opt_at(x, *draw.choose(_reconnection, draw.rows(key, x), n))


@operator
def double_bridge_at(x: Array, start: Array, middle: Array, stop: Array) -> Array:
    """A B C D becomes A D C B, where B, C and D begin at the three cuts."""
    return block_swap_at(x, start, middle, stop, x.shape[-1])


@operator
def double_bridge(key: Array, x: Array) -> Array:
    """Double-bridge mutation: up to four edges change, and no block is reversed.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.double_bridge(key, [0, 1, 2, 3, 4, 5]).tolist()
        [0, 1, 5, 4, 2, 3]

    References:
        Martin et al. (1991).
    """
    n = x.shape[-1]
    return x if n < 4 else double_bridge_at(x, *(c + 1 for c in draw.distinct(key, x, 3, n - 1)))
