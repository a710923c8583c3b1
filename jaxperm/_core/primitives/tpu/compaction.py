"""Compaction as a sort, which needs no indexed write."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.primitives.compaction import compact, count_before, prefix_sum
from jaxperm._core.primitives.indexing import as_int, positions, sort_pairs


@count_before.on_tpu
def _count_before(mask: Array) -> Array:
    return prefix_sum(as_int(mask)) - as_int(mask)


@compact.on_tpu
def _compact(values: Array, keep: Array) -> Array:
    n = values.shape[1]
    return sort_pairs(jnp.where(keep, positions(values), n), values, n + 1)[1]
