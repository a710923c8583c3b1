"""Order float64 without reading its bits, which a TPU does not have."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.primitives.ranking import sortable, wide_sortable


@wide_sortable.on_tpu
def _wide_sortable(cost: Array) -> Array:
    """A TPU holds a float64 as the sum of two float32, and these order it in turn."""
    high = cost.astype(jnp.float32)
    low = jnp.where(jnp.isfinite(high), cost - high.astype(cost.dtype), 0).astype(jnp.float32)
    return (sortable(high).astype(jnp.int64) << 32) + sortable(low).astype(jnp.int64)
