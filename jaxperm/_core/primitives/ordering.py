"""Keep some items in place and give the others another permutation's order."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.primitives import indexing
from jaxperm._core.primitives.batches import both
from jaxperm._core.primitives.compaction import compact, expand
from jaxperm._core.primitives.indexing import (
    Region,
    Segment,
    as_mask,
    earliest,
    inverse_permutation,
    positions,
    scatter,
    take,
)


@rowwise
def refill(x: Array, source: Array, keep: Region, *, wrap: bool = False) -> Array:
    """`x` on `keep`; elsewhere its other items in `source`'s order, written left to right.

    With `wrap`, writing starts after the kept segment.
    """
    kept = as_mask(keep, x)
    rest = compact(source, ~take(scatter(x, kept), source))
    if not isinstance(keep, Segment):
        return expand(x, ~kept, rest)
    at, start, stop = positions(x), keep.start[:, None], keep.stop[:, None]
    if wrap:
        return jnp.where(kept, x, take(rest, indexing.wrap(at - stop, x.shape[1])))
    return jnp.where(kept, x, take(rest, jnp.where(at < start, at, at - (stop - start))))


@rowwise
def refill_within(x: Array, source: Array, segment: Segment) -> Array:
    """`x`, with the items of `segment` in `source`'s order."""
    inside = as_mask(segment, x)
    moved = compact(source, take(scatter(x, inside), source))
    return jnp.where(inside, take(moved, positions(x) - segment.start[:, None]), x)


@rowwise
def complete(x: Array, source: Array, keep: Array) -> Array:
    """`refill` for an `x` that holds distinct items under `keep`, and anything elsewhere."""
    n = x.shape[1]
    missing = earliest(jnp.where(keep, x, n)) == n
    return expand(x, ~keep, compact(source, take(missing, source)))


@rowwise
def reorder(x: Array, source: Array, mask: Array) -> Array:
    """`x`, with the items that `source` holds under `mask` rearranged into `source`'s order."""
    return expand(x, take(scatter(source, mask), x), compact(source, mask))


@rowwise
def splice(x: Array, source: Array, segment: Segment) -> Array:
    """The first unused item of `source` at each position of `segment`, and of `x` elsewhere."""
    before, through = (Segment(jnp.zeros_like(cut), cut) for cut in segment)
    return refill(refill(x, source, before), x, through)


def _claim(first: Array, second: Array, order: Array) -> Array:
    n, turn = order.shape[1], positions(order)
    first, second = take(first, order), take(second, order)
    holder = earliest(first)
    lost = take(holder, first) != turn
    holder = jnp.where(holder < n, holder, earliest(jnp.where(lost, second, n)))
    lost_twice = lost & (take(holder, second) != turn)
    return expand(take(order, holder), holder == n, compact(order, lost_twice))


@rowwise
def claim(a: Array, b: Array, order: Array, mask: Array) -> tuple[Array, Array]:
    """PBX. In `order`, items take their position in `a` if it is free; the losers then that in `b`.

    Those that lose twice fill the gaps from the left. Item v tries `b` first if `mask[v]`, and in
    the second child every item tries its two positions the other way round.
    """
    in_a, in_b = both(inverse_permutation, (a,), (b,))
    first, second = jnp.where(mask, in_b, in_a), jnp.where(mask, in_a, in_b)
    return both(_claim, (first, second), (second, first), order)
