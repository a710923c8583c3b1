"""Choose between pytrees."""

from typing import Any

import jax
import jax.numpy as jnp


def tree_where(condition: Any, first: Any, second: Any) -> Any:
    """`where` on pytrees, decided at once for a Python bool."""
    if isinstance(condition, bool):
        return first if condition else second
    return jax.tree.map(lambda x, y: jnp.where(condition, x, y), first, second)
