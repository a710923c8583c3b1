"""Mutations that move single items."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import as_int, pick, positions, take, take_by
from jaxperm._core.primitives.shuffle import rotate_sample


@operator
def swap_at(x: Array, i: Array, j: Array) -> Array:
    """Exchange positions `i` and `j`.

    >>> jp.mutation.swap_at([0, 1, 2, 3], 0, 2).tolist()
    [2, 1, 0, 3]
    """
    first, second = pick(x, i)[..., None], pick(x, j)[..., None]
    at = positions(x)
    return jnp.where(at == i[..., None], second, jnp.where(at == j[..., None], first, x))


@operator
def swap(key: Array, x: Array, *, window: int | None = None) -> Array:
    """Swap mutation: exchange the items at two distinct positions.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.
        window: The greatest distance between the positions that change; by default, unlimited.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.swap(key, [0, 1, 2, 3, 4, 5]).tolist()
        [0, 1, 2, 5, 4, 3]

    References:
        Banzhaf (1990).
    """
    return swap_at(x, *draw.pair(key, x, window))


@operator
def adjacent_swap_at(x: Array, index: Array) -> Array:
    """Exchange positions `index` and `index + 1`; the last position has no such partner."""
    return swap_at(x, index, jnp.minimum(index + 1, x.shape[-1] - 1))


@operator
def adjacent_swap(key: Array, x: Array) -> Array:
    """Adjacent swap mutation: exchange two neighbours, which changes one precedence.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.adjacent_swap(key, [0, 1, 2, 3, 4, 5]).tolist()
        [0, 1, 2, 4, 3, 5]

    References:
        Cicirello (2023).
    """
    return adjacent_swap_at(x, draw.index(key, x, x.shape[-1] - 1))


def _after_insertion(at: Array, source: Array, target: Array) -> Array:
    old, new = source[..., None], target[..., None]
    rest = at - as_int(at > new)  # the index among the other items
    return jnp.where(at == new, old, rest + as_int(rest >= old))


@operator
def insertion_at(x: Array, source: Array, target: Array) -> Array:
    """Remove the item at `source` and insert it so that it stands at `target`.

    >>> jp.mutation.insertion_at([0, 1, 2, 3], 0, 2).tolist()
    [1, 2, 0, 3]
    """
    return take_by(x, _after_insertion, source, target)


@operator
def insertion(key: Array, x: Array, *, window: int | None = None) -> Array:
    """Insertion mutation: move one item to another position.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.
        window: The greatest distance between the positions that change; by default, unlimited.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.insertion(key, [0, 1, 2, 3, 4, 5]).tolist()
        [0, 1, 2, 5, 3, 4]

    References:
        Fogel (1988).
    """
    return insertion_at(x, *draw.pair(key, x, window))


@operator
def cycle_at(x: Array, indices: Array) -> Array:
    """Each of the distinct positions `indices[..., k]` takes the item of the next, cyclically."""
    indices = jnp.broadcast_to(as_int(indices), x.shape[:-1] + indices.shape[-1:])
    items = jnp.roll(take(x, indices), -1, axis=-1)
    return jnp.put_along_axis(x, indices, items, -1, inplace=False, mode="drop") if x.size else x


@operator
def cycle(key: Array, x: Array, *, kmax: int = 5) -> Array:
    """Cycle mutation: rotate the items of k random positions, with k uniform on 2..`kmax`.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.
        kmax: The longest cycle.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.cycle(key, [0, 1, 2, 3, 4, 5]).tolist()
        [0, 2, 4, 1, 5, 3]

    References:
        Cicirello (2022).
    """
    random = draw.rows(key, x)
    k = 2 + random.fork(0).below(0, jnp.minimum(kmax, x.shape[-1]) - 1)
    return rotate_sample(x, random, jnp.minimum(k, x.shape[-1]))


@operator
def cycle_alpha(key: Array, x: Array, *, alpha: ArrayLike = 0.5) -> Array:
    """Cycle mutation in which a cycle of k positions has the weight `alpha ** (k - 2)`.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.
        alpha: In (0, 1]: how much less likely each longer cycle is. It may differ by row.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> jp.mutation.cycle_alpha(key, [0, 1, 2, 3, 4, 5]).tolist()
        [4, 2, 0, 1, 5, 3]

    References:
        Cicirello (2022).
    """
    n, random = x.shape[-1], draw.rows(key, x)
    k = 2 + draw.choose(draw.Stream.geometric, random.fork(0), 0, alpha, n - 1)
    return rotate_sample(x, random, jnp.minimum(k, x.shape[-1]))
