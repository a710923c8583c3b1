"""Running totals, and moving the chosen entries of a row together or apart."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import primitive, rowwise
from jaxperm._core.backend.loops import scan
from jaxperm._core.primitives.indexing import (
    as_int,
    count,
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


@primitive
def count_before(mask: Array) -> Array:
    """The number of true entries to the left of each position."""
    return prefix_sum(as_int(mask)) - as_int(mask)


@rowwise
def compact(values: Array, keep: Array) -> Array:
    """The kept values in order at the front; what follows them is unspecified."""
    n = values.shape[1]
    return sort_pairs(jnp.where(keep, positions(values), n), values, n + 1)[1]


def kept_ring(x: Array, keep: Array) -> tuple[Array, Array, Array]:
    """`compact(x, keep)`, and each entry's previous and next among the kept, as a ring."""
    kept, at, size = compact(x, keep), positions(x), count(keep)[:, None]
    previous = take(kept, jnp.where(at == 0, size, at) - 1)
    return kept, previous, take(kept, jnp.where(at + 1 == size, 0, at + 1))


@primitive
def expand(x: Array, holes: Array, items: Array) -> Array:
    """`x`, with the first of `items` written into `holes` in order: the inverse of `compact`."""
    return jnp.where(holes, take(items, count_before(holes)), x)
