"""Add the values in turn, which touches only their own slices of a large table."""

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.loops import repeat
from jaxperm._core.primitives.totals import added_at


@added_at.on_cpu
def _added_at(table: Array, index: Array, values: Array, axis: int = 0) -> Array:
    def add(k: Array, table: Array) -> Array:
        k = k.astype(jnp.uint32)
        at, value = (lax.dynamic_index_in_dim(x, k, keepdims=False) for x in (index, values))
        old = lax.dynamic_index_in_dim(table, at, axis, keepdims=False)
        return lax.dynamic_update_index_in_dim(table, old + value, at, axis)

    index, values = index.astype(jnp.uint32), jnp.where(jnp.isfinite(values), values, 0)
    return repeat(len(index), add, table, (index, values))
