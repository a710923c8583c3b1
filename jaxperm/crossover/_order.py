"""Order crossovers: keep part of one parent in place, and the other's order for the rest."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.base import checks
from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import both
from jaxperm._core.primitives.indexing import Segment, as_int, as_mask, rotate
from jaxperm._core.primitives.ordering import refill, reorder
from jaxperm._core.primitives.ranking import sortable


@operator
def ox_at(
    a: Array, b: Array, start: Array, stop: Array, *, read_from: str = "start"
) -> tuple[Array, Array]:
    """`ox` on the segment `[start, stop)`.

    >>> jp.crossover.ox_at([0, 1, 2, 3, 4, 5, 6, 7], [1, 2, 0, 5, 6, 7, 4, 3], 2, 5)[0].tolist()
    [6, 7, 2, 3, 4, 1, 0, 5]
    """
    sources = both(rotate, (b,), (a,), stop) if read_from == "cut" else (b, a)
    return both(refill, (a, sources[0]), (b, sources[1]), Segment(start, stop), wrap=True)


@operator
def ox(key: Array, a: Array, b: Array, *, read_from: str = "start") -> tuple[Array, Array]:
    """Order crossover (Davis 1985). Keeps edges, directed or not; O(n).

    `c1` has `a`'s segment in place, and the other items in `b`'s order, written from the end of
    the segment and wrapping. `read_from="start"` reads `b` from index 0, as Cicirello's survey
    does; `"cut"` reads it from the end of the segment, as most textbooks do.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        read_from: `"start"` or `"cut"`: where the other parent is read from.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.ox(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([2, 0, 3, 1, 4, 5], [0, 1, 2, 3, 5, 4])

    References:
        Davis (1985).
    """
    return ox_at(a, b, *draw.segment(key, a), read_from=read_from)


@operator
def nwox_at(a: Array, b: Array, start: Array, stop: Array) -> tuple[Array, Array]:
    """`nwox` on the segment `[start, stop)`."""
    return both(refill, (a, b), (b, a), Segment(start, stop))


@operator
def nwox(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Non-wrapping order crossover (Cicirello 2006): `ox`, written left to right. O(n).

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.nwox(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([2, 0, 3, 1, 4, 5], [0, 1, 2, 3, 5, 4])

    References:
        Cicirello (2006).
    """
    return nwox_at(a, b, *draw.segment(key, a))


@operator
def uobx_at(a: Array, b: Array, mask: Array) -> tuple[Array, Array]:
    """`uobx` that keeps the positions where `mask` is true."""
    return both(refill, (a, b), (b, a), mask)


@operator
def uobx(key: Array, a: Array, b: Array, *, u: ArrayLike = 0.5) -> tuple[Array, Array]:
    """Uniform order-based crossover (Syswerda 1991, who calls it position based). O(n).

    It is `nwox` that keeps each position with probability `u`.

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
        >>> c1, c2 = jp.crossover.uobx(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 3, 2, 1, 4, 5], [0, 1, 5, 2, 3, 4])

    References:
        Syswerda (1991).
    """
    return uobx_at(a, b, draw.mask(key, a, u))


@operator
def ox2_at(a: Array, b: Array, mask: Array) -> tuple[Array, Array]:
    """`ox2` on the positions where `mask` is true."""
    return both(reorder, (a, b), (b, a), mask)


@operator
def ox2(key: Array, a: Array, b: Array, *, u: ArrayLike = 0.5) -> tuple[Array, Array]:
    """Order crossover 2 (Syswerda 1991). Keeps precedences; O(n).

    Each position is chosen with probability `u`. `c1` is `a`, with the items that `b` holds there
    rearranged into `b`'s order.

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
        >>> c1, c2 = jp.crossover.ox2(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 1, 2, 3, 5, 4], [2, 0, 5, 3, 1, 4])

    References:
        Syswerda (1991).
    """
    return ox2_at(a, b, draw.mask(key, a, u))


@operator
def one_point_at(a: Array, b: Array, stop: Array) -> tuple[Array, Array]:
    """`one_point` that keeps the first `stop` items."""
    return nwox_at(a, b, 0, stop)


@operator
def one_point(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """One-point order crossover: 1 to n - 1 items of `a`, then the rest in `b`'s order. O(n).

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.one_point(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 1, 2, 3, 5, 4], [2, 0, 5, 3, 1, 4])

    References:
        Davis (1985).
    """
    return one_point_at(a, b, 1 + draw.index(key, a, a.shape[-1] - 1))


@operator
def priority_ox_at(
    a: Array, b: Array, start: Array, stop: Array, *, priority: Array
) -> tuple[Array, Array]:
    """`priority_ox` on the segment `[start, stop)`."""
    if priority.shape[-1:] != a.shape[-1:]:
        raise ValueError(
            f"priority needs a value for each of {a.shape[-1]} items: {priority.shape}"
        )
    ranking = checks.per_row("priority", as_int(jnp.argsort(sortable(priority))), a.shape)
    outside = ~as_mask(Segment(start, stop), a)
    c1, c2 = nwox_at(a, b, start, stop)
    return both(refill, (c1,), (c2,), ranking, outside)


@operator
def priority_ox(key: Array, a: Array, b: Array, *, priority: Array) -> tuple[Array, Array]:
    """Priority order crossover: `nwox`, with the segment sorted by priority, lowest first.

    For scheduling: pass due dates, or any dispatch rule's values. O(n) after one sort. For
    Cicirello's (2010) heuristic sequencing crossover, see `heurx`.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        priority: `[n]`, a number for each item.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.priority_ox(key, a, b, priority=[5, 4, 3, 2, 1, 0])
        >>> c1.tolist(), c2.tolist()
        ([2, 0, 3, 1, 4, 5], [0, 1, 2, 3, 5, 4])

    References:
        After Cicirello (2006).
    """
    return priority_ox_at(a, b, *draw.segment(key, a), priority=priority)
