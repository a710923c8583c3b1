"""Running totals, and moving the chosen entries of a row together or apart."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.forms import primitive, rowwise
from jaxperm._core.backend.loops import finished, scan
from jaxperm._core.primitives.indexing import (
    as_int,
    count,
    narrow,
    positions,
    shift,
    sort_pairs,
    take,
    write,
)


@rowwise
def prefix_sum(values: Array) -> Array:
    """Running totals along the last axis."""
    return jnp.cumsum(values, axis=1, dtype=values.dtype)


@rowwise
def group_sums(values: Array, group: Array) -> Array:
    """The total of each group `0..n-1`. Floats are added from left to right, on every backend."""
    n, at, zeros = values.shape[1], positions(group), jnp.zeros_like(values)
    if jnp.issubdtype(values.dtype, jnp.integer):
        return jax.vmap(lambda out, i, v: out.at[i].add(v, mode="drop"))(zeros, group, values)

    def add(total: Array, entry: tuple[Array, Array]) -> tuple[Array, Array]:
        value, last = entry
        return jnp.where(last, 0, total + value), total + value

    group, order = sort_pairs(group, at, n)
    last = (group != shift(group)) | (at == n - 1)
    totals = scan(add, zeros[:, 0], (take(values, order).T, last.T), unroll=16)[1].T
    return write(zeros, jnp.where(last, group, n), totals)


def _counted(mask: Array) -> tuple[Array, Array]:
    """`count_before`, and the mask, both read from a copy that has 32 entries in each word."""
    *lead, n = mask.shape
    bit = jnp.uint32(1) << lax.broadcasted_iota(jnp.uint32, (*lead, -(-n // 32), 32), mask.ndim)
    padded = jnp.pad(mask, [(0, 0)] * len(lead) + [(0, -n % 32)]).reshape(bit.shape)
    words = finished(jnp.where(padded, bit, 0).sum(axis=-1, dtype=jnp.uint32))
    through, at = prefix_sum(as_int(lax.population_count(words))), positions(mask)
    onward = take(words, at >> 5) >> (at & 31).astype(jnp.uint32)  # the rest of an entry's word
    return take(through, at >> 5) - as_int(lax.population_count(onward)), onward & 1 == 1


@primitive
def count_before(mask: Array) -> Array:
    """The number of true entries to the left of each position."""
    return _counted(mask)[0]


@rowwise
def compact(values: Array, keep: Array) -> Array:
    """The kept values in order at the front; what follows them is unspecified."""
    n, (place, keep) = values.shape[1], _counted(keep)
    moved = narrow(values, max(n, 2**16 - 1))  # even in a short row, values may need 16 bits
    found = write(jnp.zeros_like(moved), jnp.where(keep, place, n), moved, distinct=True)
    return found.astype(values.dtype)


def kept_ring(x: Array, keep: Array) -> tuple[Array, Array, Array]:
    """`compact(x, keep)`, and each entry's previous and next among the kept, as a ring."""
    kept, at, size = compact(x, keep), positions(x), count(keep)[:, None]
    previous = take(kept, jnp.where(at == 0, size, at) - 1)
    return kept, previous, take(kept, jnp.where(at + 1 == size, 0, at + 1))


@primitive
def expand(x: Array, holes: Array, items: Array) -> Array:
    """`x`, with the first of `items` written into `holes` in order: the inverse of `compact`."""
    return jnp.where(holes, take(items, count_before(holes)), x)
