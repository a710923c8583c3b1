"""A gather as a matrix product, and a scatter by a permutation as a sort."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxperm._core.primitives.indexing import (
    as_int,
    batched_gather,
    in_full,
    pick,
    positions,
    scatter,
    sort_pairs,
    take,
)

_LANES = 32
# The product's cost for each element grows with n. The compiler estimates 0.4 cycles at n = 1,000,
# so up to here it stays below the 10 cycles of the simplest way to do without an indexed operation.
_LONGEST = 2**14


def _is_table(x: Array) -> bool:
    return x.dtype == bool or jnp.issubdtype(x.dtype, jnp.integer)


@take.on_tpu
def _take(x: Array, index: Array) -> Array:
    """A one-hot product fetches the index's line of 32 entries, and a masked sum its entry."""
    n = x.shape[1]
    if not _is_table(x) or x.size == 0 or n > _LONGEST or index.shape[1] < n // _LANES:
        return batched_gather(x, index)
    lines = -(-n // _LANES)
    table = jnp.pad(as_int(x), ((0, 0), (0, lines * _LANES - n))).reshape(-1, lines, _LANES)
    line, lane = jnp.divmod(as_int(jnp.minimum(index.astype(jnp.uint32), n - 1)), _LANES)

    def one_hot(wanted: Array, size: int) -> Array:  # [rows, size, indices]
        return wanted[:, None, :] == jnp.arange(size, dtype=jnp.int32)[None, :, None]

    def fetch(byte: Array) -> Array:  # bfloat16 holds a byte exactly
        factors = (byte.astype(jnp.bfloat16), one_hot(line, lines).astype(jnp.bfloat16))
        fetched = jnp.einsum("rhl,rhi->rli", *factors, preferred_element_type=jnp.float32)
        return as_int(jnp.sum(jnp.where(one_hot(lane, _LANES), fetched, 0), axis=1))

    low = fetch(table & 255)
    return (low if x.dtype.itemsize == 1 else low | fetch(table >> 8 & 255) << 8).astype(x.dtype)


@pick.on_tpu
def _pick(x: Array, index: Array) -> Array:
    return batched_gather(x, index[:, None])[:, 0]


@scatter.on_tpu
def _scatter(index: Array, values: Array | None = None) -> Array:
    given, n = positions(index) if values is None else values, index.shape[1]
    return sort_pairs(index, given, n)[1] if _is_table(given) else scatter.plain(index, values)


@in_full.on_tpu
def _in_full(move: Callable[..., Array], *arrays: Array, values: tuple[int, ...]) -> Array:
    """The two halves of each word are moved apart."""

    def half(shift: int) -> Array:
        given = (x >> shift & 0xFFFF if k in values else x for k, x in enumerate(arrays))
        return move(*given) << shift

    return move(*arrays) if arrays[values[0]].dtype == bool else half(0) | half(16)
