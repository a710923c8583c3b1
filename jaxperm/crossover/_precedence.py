"""Crossovers that merge the parents like two decks of cards, and so keep precedences."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import both
from jaxperm._core.primitives.compaction import compact
from jaxperm._core.primitives.indexing import Segment, places, positions, take
from jaxperm._core.primitives.ordering import splice
from jaxperm._core.primitives.walks import deal


@operator
def ppx_at(a: Array, b: Array, start: Array, stop: Array) -> tuple[Array, Array]:
    """`ppx` that takes from the other parent on `[start, stop)`."""
    return both(splice, (a, b), (b, a), Segment(start, stop))


@operator
def ppx(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Precedence preservative crossover (Bierwirth, Mattfeld and Kopfer 1996). O(n).

    Each position takes the first unused item of `b` inside a segment, and of `a` outside.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.ppx(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4])

    References:
        Bierwirth et al. (1996).
    """
    return ppx_at(a, b, *draw.segment(key, a))


@operator
def uppx_at(a: Array, b: Array, mask: Array) -> tuple[Array, Array]:
    """`uppx` where `c1` takes from `a` at the positions where `mask` is true."""
    return deal(a, b, mask)


@operator
def uppx(key: Array, a: Array, b: Array, *, u: ArrayLike = 0.5) -> tuple[Array, Array]:
    """Uniform PPX (Bierwirth, Mattfeld and Kopfer 1996). O(n), sequential.

    Each position takes the first unused item of `a` with probability `u`, else of `b`.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        u: The probability that a position is chosen. It may differ by row.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.uppx(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([2, 0, 1, 5, 3, 4], [0, 1, 2, 3, 4, 5])

    References:
        Bierwirth et al. (1996).
    """
    return uppx_at(a, b, draw.mask(key, a, u))


def _interleave(first: Array, second: Array, keep_first: Array, keep_second: Array) -> Array:
    n = first.shape[-1]
    items = jnp.stack([first, second], axis=-1).reshape(*first.shape[:-1], 2 * n)
    return compact(items, jnp.stack([keep_first, keep_second], -1).reshape(items.shape))[..., :n]


def _alternate(a: Array, b: Array, a_in_b: Array, b_in_a: Array) -> Array:
    return _interleave(a, b, positions(a) <= a_in_b, positions(a) < b_in_a)


@operator
def apx_at(a: Array, b: Array) -> tuple[Array, Array]:
    """`apx`, which makes no random choice."""
    a_in_b, b_in_a = both(places, (a, b), (b, a))
    return both(_alternate, (a, b, a_in_b, b_in_a), (b, a, b_in_a, a_in_b))


@operator
def apx(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Alternating position crossover (Larrañaga et al. 1999). O(n).

    `c1` is `a[0], b[0], a[1], b[1], ...` with repeats dropped. The key is not used.

    Args:
        key: A JAX random key, which is not used.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.apx(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 2, 1, 5, 3, 4], [2, 0, 1, 5, 3, 4])

    References:
        Larrañaga et al. (1999).
    """
    return apx_at(a, b)


def _by_keys(a: Array, b: Array, mask: Array, ties: Array) -> Array:
    first, second = jnp.where(ties, a, b), jnp.where(ties, b, a)
    return _interleave(first, second, take(mask, first) == ties, take(mask, second) != ties)


@operator
def brkx_at(a: Array, b: Array, mask: Array, ties: Array) -> tuple[Array, Array]:
    """`brkx` where item v takes its position in `a` if `mask[v]`.

    Where two items claim position i, `a`'s goes first if the boolean `ties[i]` is true.
    """
    return both(_by_keys, (a, b), (b, a), mask, jnp.broadcast_to(ties, a.shape))


@operator
def brkx(key: Array, a: Array, b: Array, *, bias: ArrayLike = 0.7) -> tuple[Array, Array]:
    """Biased random-key crossover (Gonçalves and Resende 2011), on positions as keys. O(n).

    Each item takes its position in `a` with probability `bias`, else in `b`; the items are then
    sorted by that, ties at random.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        bias: The probability that an item takes its key from `a`. It may differ by row.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.brkx(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 5, 2, 3, 4, 1], [2, 0, 1, 3, 4, 5])

    References:
        Gonçalves and Resende (2011).
    """
    keys = draw.split(key)
    return brkx_at(a, b, draw.mask(keys[0], a, bias), draw.mask(keys[1], a, 0.5))
