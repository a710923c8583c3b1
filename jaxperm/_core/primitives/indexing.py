"""Gather, scatter and sort along the last axis.

Integers that `take`, `scatter` and `sort_pairs` move are items, positions or counts. They are not
negative, and in a row shorter than 2**16 they are below 2**16, so that two fit in one word.
`in_full` lifts that limit from `take` and `scatter`.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.forms import primitive, rowwise


class Segment(NamedTuple):
    """The positions `[start, stop)` of each row."""

    start: Array
    stop: Array


Region = Segment | Array


def positions(x: Array) -> Array:
    """`0..n-1` in the shape of `x`."""
    return lax.broadcasted_iota(jnp.int32, x.shape, x.ndim - 1)


def as_int(x: Array) -> Array:
    """`x` as int32."""
    return x.astype(jnp.int32)


def narrow(x: Array, bound: int) -> Array:
    """Integers from 0 to `bound` in the smallest dtype, so that a GPU moves fewer bytes."""
    return x.astype(jnp.uint8 if bound < 2**8 else jnp.uint16 if bound < 2**16 else jnp.int32)


def as_mask(region: Region, x: Array) -> Array:
    """`region` as a boolean array in the shape of `x`."""
    if isinstance(region, Segment):
        at = positions(x)
        return (region.start[..., None] <= at) & (at < region.stop[..., None])
    return region


def count(mask: Array) -> Array:
    """The number of true entries in each row."""
    return jnp.sum(mask, axis=-1, dtype=jnp.int32)


def first_true(mask: Array) -> Array:
    """The first true position of each row, or n."""
    return jnp.min(jnp.where(mask, positions(mask), mask.shape[-1]), axis=-1)


def wrap(index: Array, n: int) -> Array:
    """`index % n` for an index in `[-n, 2n)`, without a division."""
    return jnp.where(index < 0, index + n, jnp.where(index < n, index, index - n))


def shift(x: Array, by: int = 1) -> Array:
    """The item `by` places further on, around the ring."""
    return jnp.roll(x, -by, axis=-1)


def batched_gather(x: Array, index: Array) -> Array:
    """`take` as one gather whose leading axes are batches."""
    if x.size == 0:
        return jnp.zeros(index.shape, x.dtype)
    batch, last = tuple(range(x.ndim - 1)), (x.ndim - 1,)
    dims = lax.GatherDimensionNumbers((), last, last, batch, batch)
    return lax.gather(x, index[..., None].astype(jnp.uint32), dims, (1,) * x.ndim, mode="clip")


@rowwise
def take(x: Array, index: Array) -> Array:
    """`x[..., index]` row by row, with indices clamped."""
    rows, n = x.shape
    if not 0 < x.size < 2**31:
        return batched_gather(x, index)
    first = n * jnp.arange(rows, dtype=jnp.uint32)[:, None]
    flat = first + jnp.minimum(index.astype(jnp.uint32), n - 1)
    return x.ravel().at[flat].get(mode="promise_in_bounds")


@primitive
def take_by(x: Array, origin: Callable[..., Array], *given: Any) -> Array:
    """`x`, with each position taking the item at `origin(positions, *given)`."""
    return take(x, origin(positions(x), *given))


@rowwise
def pick(x: Array, index: Array) -> Array:
    """One entry of each row, of any size."""
    return take.plain(x, index[:, None])[:, 0]


@primitive
def columns(table: Array, index: Array) -> Array:
    """`table[:, index]`, of any values. A GPU is quicker to fetch that entry by entry."""
    return take(table, jnp.broadcast_to(index, (len(table), len(index))))


@columns.on_cpu
@columns.on_tpu
def _whole_columns(table: Array, index: Array) -> Array:
    return table[:, index]


def lookup(table: Array, *index: Any) -> Array:
    """`table[index]` in a table that all rows share, with indices clamped."""
    at = [lax.convert_element_type(i, jnp.uint32) for i in index]
    if len(at) == table.ndim and all(i.ndim == 0 for i in at):
        return lax.dynamic_slice(table, at, (1,) * table.ndim).reshape(())
    return table.at[tuple(at)].get(mode="clip")


def _further_on(at: Array, by: Array) -> Array:
    return wrap(at + by[..., None], at.shape[-1])


def rotate(x: Array, by: Array) -> Array:
    """`shift` by an amount in `[-n, n]` for each row."""
    return take_by(x, _further_on, by)


def write(x: Array, index: Array, values: Array, *, distinct: bool = False) -> Array:
    """`x[rows, n]` with `values` at `index`, one or several a row; those outside it are dropped.

    Unless the indices are promised to be `distinct`, a GPU writes each entry of under 32 bits in a
    compare-and-swap loop.
    """
    one = jax.vmap(lambda x, i, v: x.at[i].set(v, mode="drop", unique_indices=distinct))
    return one(x, index.astype(jnp.uint32), values)


@rowwise
def scatter(index: Array, values: Array | None = None) -> Array:
    """The array with `out[index[i]] = values[i]` (by default `i`); `index` is a permutation.

    Scattered writes are a GPU's slowest step. So for boolean `values` the result starts as all
    false, for integers it starts as `0..n-1`, and only the entries that differ are written.
    """
    given = positions(index) if values is None else values
    blank = jnp.zeros_like(given)
    if given.dtype == bool:
        index = jnp.where(given, index, index.shape[1])
    elif values is not None and jnp.issubdtype(given.dtype, jnp.integer):
        blank = positions(given).astype(given.dtype)
        index = jnp.where(given == index.astype(given.dtype), index.shape[1], index)
    return write(blank, index, given, distinct=True)


@primitive
def in_full(move: Callable[..., Array], *arrays: Array, values: tuple[int, ...]) -> Array:
    """`move(*arrays)`, where the arguments numbered in `values` may hold any int32 or booleans.

    `move` only copies those entries, by `take` or `scatter`.
    """
    return move(*arrays)


def inverse_permutation(x: Array) -> Array:
    """The position of each item."""
    return scatter(x)


def places(x: Array, within: Array) -> Array:
    """Where each item of `x` stands in the permutation `within`."""
    return take(inverse_permutation(within), x)


def successors(x: Array) -> Array:
    """For each item, the next one around the tour."""
    return scatter(x, shift(x))


@rowwise
def earliest(target: Array) -> Array:
    """For each position, the least `i` with `target[i]` there, or n. A target of n is ignored."""
    nobody = jnp.full_like(target, target.shape[1])
    least = jax.vmap(lambda out, at, i: out.at[at].min(i, mode="drop"))
    return least(nobody, target.astype(jnp.uint32), positions(target))


def sort_pairs(keys: Array, values: Array, bound: int) -> tuple[Array, Array]:
    """The pairs in rising order, for keys below `bound`; as one word each, where that fits."""
    if bound >= 2**16:
        keys, values = lax.sort((keys, values), num_keys=2, is_stable=False)
        return keys, values
    words = keys.astype(jnp.uint32) << 16 | values.astype(jnp.uint32) & 0xFFFF
    words = lax.sort(words, is_stable=False)
    return as_int(words >> 16), (words & 0xFFFF).astype(values.dtype)
