"""Cycle crossovers: every item keeps its position in one of the parents."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.chains import cycle_labels, exchange_cycle
from jaxperm._core.primitives.indexing import places, take


def exchange(a: Array, b: Array, mask: Array) -> tuple[Array, Array]:
    """The parents with their entries under `mask` exchanged."""
    return jnp.where(mask, b, a), jnp.where(mask, a, b)


def parent_cycles(a: Array, b: Array) -> Array:
    """For each position, the first position of the cycle that it lies on."""
    return cycle_labels(places(b, a))


@operator
def cx_at(a: Array, b: Array, index: Array) -> tuple[Array, Array]:
    """`cx` on the cycle through position `index`.

    >>> jp.crossover.cx_at([0, 1, 2, 3, 4, 5], [2, 1, 4, 5, 0, 3], 0)[0].tolist()
    [2, 1, 4, 3, 0, 5]
    """
    return exchange_cycle(a, b, index)


@operator
def cx(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Cycle crossover (Oliver, Smith and Holland 1987). Keeps positions; O(n).

    `c1` is `a`, with `b`'s items on the one cycle through a random position.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.cx(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([2, 0, 5, 3, 1, 4], [0, 1, 2, 3, 4, 5])

    References:
        Oliver et al. (1987).
    """
    return cx_at(a, b, draw.index(key, a, a.shape[-1]))


@operator
def ucx_at(a: Array, b: Array, mask: Array) -> tuple[Array, Array]:
    """`ucx` that exchanges each cycle whose first position is true in `mask`."""
    return exchange(a, b, take(mask, parent_cycles(a, b)))


@operator
def ucx(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Uniform cycle crossover: `cx` with a fair coin for each cycle. O(n).

    It is uniform over all children that take every position from a parent.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.ucx(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4])

    References:
        Merlevede and Troein (2020).
    """
    return ucx_at(a, b, draw.mask(key, a, 0.5))
