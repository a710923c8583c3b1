"""What every local search promises: it ends, and it does no harm."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.base.protocols import BatchCost
from jaxperm._core.primitives.ranking import sortable


def move_limit(given: Any, x: Array) -> Array:
    """The caller's limit, or one that a descent does not reach."""
    return jnp.int32(min(100 * x.shape[-1] + 1000, 2**30)) if given is None else given


def never_worse(problem: BatchCost, new: Array, old: Array) -> Array:
    """`new`, except where rounding has made it cost more than `old`."""
    after, before = jnp.unstack(sortable(problem(jnp.stack([new, old], axis=-2))), axis=-1)
    return jnp.where((after <= before)[..., None], new, old)
