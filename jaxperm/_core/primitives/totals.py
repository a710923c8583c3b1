"""Add floats at repeated indices, with a result that does not depend on the order of threads."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import primitive


@primitive
def added_at(table: Array, index: Array, values: Array, axis: int = 0) -> Array:
    """`table`, with each `values[k]` added to its slice number `index[k]` along `axis`.

    A GPU applies a scatter's updates in any order, and a sum of floats depends on that order. So
    the values are summed as integers, in units of 2**-30 of their total size. Values that are not
    finite are left out. Unlike other primitives, its forms agree only up to this rounding.
    """
    values = jnp.where(jnp.isfinite(values), values, 0)
    largest = jnp.maximum(abs(values).max(), jnp.finfo(values.dtype).tiny)
    shares = values / largest  # their sum cannot overflow
    unit = jnp.maximum(abs(shares).sum(), 1) / 2**30
    zeros = jnp.zeros((table.shape[axis], *values.shape[1:]), jnp.int32)
    totals = zeros.at[index].add(jnp.round(shares / unit).astype(jnp.int32), mode="drop")
    return table + jnp.moveaxis(totals.astype(table.dtype) * unit * largest, 0, axis)
