"""Compare costs so that lower is better and NaN is worst."""

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.forms import primitive, rowwise
from jaxperm._core.primitives.indexing import inverse_permutation, positions, scatter, shift


def sortable(cost: Array) -> Array:
    """Integers in the order of `cost`, with NaN after infinity."""
    if not jnp.issubdtype(cost.dtype, jnp.floating):
        return cost.astype(jnp.int32) if cost.dtype == bool else cost
    return wide_sortable(cost) if cost.dtype.itemsize == 8 else _by_bits(cost)


@primitive
def wide_sortable(cost: Array) -> Array:
    """`sortable` for float64."""
    return _by_bits(cost)


def _by_bits(cost: Array) -> Array:
    whole = jnp.dtype(f"int{8 * cost.dtype.itemsize}")
    top = jnp.iinfo(whole).max
    bits = lax.bitcast_convert_type(cost, whole)
    return jnp.where(jnp.isnan(cost), top, jnp.where(bits < 0, -(bits & top), bits))


def highest(dtype: jnp.dtype) -> Array:
    """A value of `dtype` that no number exceeds."""
    floating = jnp.issubdtype(dtype, jnp.floating)
    return jnp.asarray(jnp.inf if floating else jnp.iinfo(dtype).max, dtype)


def argbest(cost: Array, axis: int = 0) -> Array:
    """The index of the first lowest cost."""
    return lax.argmin(sortable(cost), axis % cost.ndim, jnp.int32)


def cheapest(cost: Array) -> Array:
    """The index of a nearly lowest cost of a vector, by one minimum over costs packed with indices.

    The index takes the place of the last bits of the cost in float32.
    """
    mask = (1 << (len(cost) - 1).bit_length()) - 1
    words = sortable(cost.astype(jnp.float32)) & ~mask | lax.iota(jnp.int32, len(cost))
    return words.min() & mask


@primitive
def lowest(cost: Array, k: int) -> Array:
    """The indices of the `k` lowest costs, best first."""
    if k <= 1:
        return argbest(cost)[None][:k]
    return jnp.argsort(sortable(cost), stable=True)[:k].astype(jnp.int32)


@rowwise
def order_by(*keys: Array) -> Array:
    """The indices that sort by these whole keys, the first foremost. Ties keep their order."""
    return lax.sort((*keys, positions(keys[0])), num_keys=len(keys))[-1]


def rank_by(*keys: Array) -> Array:
    """Each entry's place in `order_by`."""
    return inverse_permutation(order_by(*keys))


@rowwise
def is_repeated(low: Array, high: Array, first: Array) -> Array:
    """Whether the 64-bit hash `(low, high)` of each entry is that of one earlier by `first`."""
    index = positions(low)
    low, high, _, order = lax.sort((low, high, first, index), num_keys=3)
    return scatter(order, (low == shift(low, -1)) & (high == shift(high, -1)) & (index > 0))


def worst(cost: Array, k: int) -> Array:
    """The indices of the `k` highest costs, worst first."""
    return lowest(~sortable(cost), k)


@primitive
def rank_among(ordered: Array, values: Array, side: str) -> Array:
    """`searchsorted`: how many of the `ordered` precede each value, if it goes on that `side`."""
    return jnp.searchsorted(ordered, values, side, method="scan_unrolled").astype(jnp.int32)
