"""Pytrees whose arrays share a leading axis, on the host or on a device."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._core.base.protocols import PyTree


def is_key(x: Any) -> bool:
    """Whether `x` is a typed random key, which NumPy cannot hold."""
    return hasattr(x, "dtype") and jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)


def length(tree: PyTree) -> int:
    """The number of rows."""
    return jax.tree.leaves(tree)[0].shape[0]


def at(tree: PyTree, index: Any) -> PyTree:
    """`x[index]` of each array."""
    return jax.tree.map(lambda x: x[index], tree)


def _module(arrays: Sequence[Any]) -> Any:
    return jnp if any(isinstance(x, jax.core.Tracer) or is_key(x) for x in arrays) else np


def joined(*trees: PyTree) -> PyTree:
    """The rows of one tree after those of another; with NumPy, unless they are traced."""
    return jax.tree.map(lambda *x: _module(x).concatenate(x), *trees)


def stacked(trees: Sequence[PyTree]) -> PyTree:
    """Each tree as one row."""
    return jax.tree.map(lambda *x: _module(x).stack(x), *trees)


def types(tree: PyTree, axes: int = 0) -> PyTree:
    """The shapes and dtypes, without the first `axes` axes."""

    def one(x: Any) -> jax.ShapeDtypeStruct:
        kind = x if isinstance(x, jax.ShapeDtypeStruct) else jax.typeof(x)
        return jax.ShapeDtypeStruct(kind.shape[axes:], kind.dtype)

    return jax.tree.map(one, tree)
