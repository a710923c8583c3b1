"""Choose between pytrees."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._core.base.protocols import PyTree


def tree_where(condition: Any, first: Any, second: Any) -> Any:
    """`where` on pytrees, decided at once for a Python bool."""
    if isinstance(condition, bool):
        return first if condition else second
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), first, second)


def where_rows(chosen: Array, first: PyTree, second: PyTree) -> PyTree:
    """`where` on pytrees, with a condition for each entry of their leading axes."""

    def one(x: Array, y: Array) -> Array:
        return jnp.where(chosen.reshape(chosen.shape + (1,) * (x.ndim - chosen.ndim)), x, y)

    return jax.tree.map(one, first, second)
