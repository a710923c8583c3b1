"""Exchange two segments that hold the same items."""

import jax.numpy as jnp
from jax import Array, lax

from jaxperm import blocks
from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import repeat, steps_in_a_trip
from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.compaction import compact, prefix_sum
from jaxperm._core.primitives.indexing import (
    Segment,
    as_int,
    as_mask,
    count,
    first_true,
    pick,
    places,
    positions,
    rotate,
    shift,
)

_LENGTHS = 16  # of segments, that an accelerator tries at once


@operator
def subtour_exchange_at(a: Array, b: Array, start: Array, stop: Array) -> tuple[Array, Array]:
    """`subtour_exchange` of `a[start:stop]`; the parents, if `b` does not hold those together."""
    n, in_b, in_a = a.shape[-1], places(a, b), as_mask(Segment(start, stop), a)
    low, high = jnp.where(in_a, in_b, n).min(axis=-1), jnp.where(in_a, in_b, -1).max(axis=-1) + 1
    together = (high - low == stop - start)[..., None]
    first = jnp.where(together & in_a, rotate(b, low - start), a)
    return first, jnp.where(together & as_mask(Segment(low, high), b), rotate(a, start - low), b)


@rowwise
def _pairs_from_each_start(in_b: Array) -> Array:
    """How many segments of `a` from each position `b` holds together, in another order."""
    n, at, block = in_b.shape[1], positions(in_b), steps_in_a_trip(_LENGTHS)
    padded = jnp.pad(in_b, ((0, 0), (0, n + block)))

    def lengthen(trip: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        low, high, same, pairs = state
        done = trip * block  # the segments have had up to so many items after their first
        onward = lax.dynamic_slice_in_dim(padded, done, n + block, axis=1)
        room = jnp.minimum(n - at, n - 1) - done
        for k in range(1, block + 1):
            last = onward[..., k : k + n]
            low, high = jnp.minimum(low, last), jnp.maximum(high, last)
            same &= last - in_b - done == k
            pairs += as_int((high - low - done == k) & ~same & (k < room))
        return low, high, same, pairs

    return repeat(-(-max(n - 2, 0) // block), lengthen, (in_b, in_b, at >= 0, at * 0))[-1]


def _stops(in_b: Array, start: Array) -> Array:
    """Whether the segment from `start` that has k + 1 items is one of those, for each k."""
    n, k, onward, axis = in_b.shape[-1], positions(in_b), rotate(in_b, start), in_b.ndim - 1
    together = lax.cummax(onward, axis) - lax.cummin(onward, axis) == k
    reordered = k >= first_true(onward != onward[..., :1] + k)[..., None]
    return together & reordered & (start[..., None] + k < n) & (k < n - 1)


@operator
def subtour_exchange(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Subtour exchange crossover, after Yamamura, Ono and Kobayashi (1992). O(n^2), sequential.

    Of all pairs of segments, of 2 to n - 1 items, that hold the same items in different orders,
    one is drawn and exchanged. With no such pair, the children are the parents.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.subtour_exchange(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4])

    References:
        After Yamamura et al. (1992).
    """
    in_b = places(a, b)
    pairs = _pairs_from_each_start(in_b)
    through = prefix_sum(pairs)
    drawn = draw.index(key, a, through[..., -1])
    start = count(through <= drawn[..., None]) % a.shape[-1]
    skipped = drawn - pick(through - pairs, start)
    length = count(prefix_sum(as_int(_stops(in_b, start))) <= skipped[..., None]) + 1
    return subtour_exchange_at(a, b, start, jnp.where(through[..., -1] > 0, start + length, start))


def _common_subtours(in_b: Array) -> tuple[Array, Array, Array]:
    """Which positions of `a` begin a common subtour, go on with one, and end one."""
    is_linked = (abs(shift(in_b) - in_b) == 1) & (blocks.positions(in_b) < in_b.shape[-1] - 1)
    follows = shift(is_linked, -1)
    return is_linked & ~follows, follows, follows & ~is_linked


def _with_reversed(a: Array, in_b: Array, chosen: Array) -> tuple[Array, Array]:
    at, (begins, follows, ends) = blocks.positions(a), _common_subtours(in_b)
    number = prefix_sum(as_int(begins)) - 1
    first = blocks.take(compact(at, begins), number)
    last = blocks.take(jnp.where(chosen, compact(at, ends), 0), number)
    c1 = blocks.take(a, jnp.where((begins | follows) & (last > 0), first + last - at, at))
    return c1, blocks.by_item(in_b, c1)  # the same items change places in b


@operator
def csex_at(a: Array, b: Array, mask: Array) -> tuple[Array, Array]:
    """`csex` that reverses the k-th common subtour, counted along `a`, if `mask[k]`."""
    return _with_reversed(a, blocks.places(a, b), mask)


@operator
def csex(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Complete subtour exchange crossover (Katayama, Sakamoto and Narihisa 2000). O(n).

    A common subtour is a maximal run of two or more items that both parents have, forward or
    reversed, without wrapping. One non-empty subset of them is drawn uniformly (our choice), and
    reversed in `a` for `c1` and in `b` for `c2`. With no common subtour, these are the parents.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key, a, b = jax.random.key(0), [0, 1, 2, 3, 4, 5], [4, 5, 3, 2, 1, 0]
        >>> [c.tolist() for c in jp.crossover.csex(key, a, b)]
        [[3, 2, 1, 0, 4, 5], [4, 5, 0, 1, 2, 3]]

    References:
        After Katayama, Sakamoto and Narihisa (2000). It is unconfirmed that a run with one
        direction in both parents is reversed too.
    """
    in_b, random, at = blocks.places(a, b), draw.rows(key, a), blocks.positions(a)
    # The first chosen one is geometric, cut off by wrapping around. Coins decide the later ones.
    subtours = jnp.maximum(count(_common_subtours(in_b)[0]), 1)
    first = (as_int(lax.clz(random.fork(0).bits(0))) % subtours)[..., None]
    return _with_reversed(a, in_b, (at == first) | (at > first) & random.chance(at, 0.5))
