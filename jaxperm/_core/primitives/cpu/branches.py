"""A real branch."""

from collections.abc import Callable
from typing import Any

from jax import Array, lax

from jaxperm._core.base.protocols import PyTree
from jaxperm._core.primitives.branches import updated_if


@updated_if.on_cpu
def _updated_if(condition: Array, update: Callable[..., PyTree], old: PyTree, *given: Any) -> Any:
    return lax.cond(condition, lambda: update(old, *given), lambda: old)
