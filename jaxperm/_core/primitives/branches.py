"""Work that is only sometimes needed. A CPU skips it, but a GPU would wait for its host."""

from collections.abc import Callable
from typing import Any

from jax import Array

from jaxperm._core.backend.forms import primitive
from jaxperm._core.base.protocols import PyTree
from jaxperm._core.primitives.trees import tree_where


@primitive
def updated_if(condition: Array, update: Callable[..., PyTree], old: PyTree, *given: Any) -> PyTree:
    """`update(old, *given)` if the one `condition` holds, and otherwise `old`."""
    return tree_where(condition, update(old, *given), old)
