"""Missing roads: a penalty that no saving in length outweighs, and that leaves lengths exact."""

from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm.problems import _frames

_ROOM = 16  # the penalties that one move may add up without wrapping, those of fixed edges too


def without_missing(matrix: Any) -> tuple[Any, np.ndarray | None]:
    """`matrix` with 0 for infinity or the largest 64-bit integer, and where those were, if any."""
    try:
        host = np.asarray(_frames.values(matrix))
    except (ValueError, TypeError):  # `numbers` names these faults
        return matrix, None
    if host.dtype.kind not in "iuf" or host.ndim != 2:
        return matrix, None
    missing = np.isposinf(host) if host.dtype.kind == "f" else host >= 2**63 - 1
    np.fill_diagonal(missing, False)
    return (np.where(missing, 0, host), missing) if missing.any() else (matrix, None)


def largest(dtype: np.dtype) -> Any:
    """The largest finite number of a type."""
    return np.iinfo(dtype).max if dtype.kind == "i" else float(np.finfo(dtype).max)


def penalty(exact: np.ndarray, dtype: np.dtype) -> Any:
    """More than two tours can differ by; in whole numbers, as near to that as there is room for."""
    width = (exact.max(axis=1).astype(np.float64) - exact.min(axis=1)).sum()
    if dtype.kind == "f":
        return dtype.type(2 * width or 1)
    return dtype.type(min(int(width) + 1, max(largest(dtype) // _ROOM, int(exact.max()) + 1)))


def bounds(exact: np.ndarray, dtype: np.dtype) -> np.ndarray:
    """A length that no tour is below, and a width that no two tours differ by."""
    least, most = exact.min(axis=1).sum(dtype=np.float64), exact.max(axis=1).sum(dtype=np.float64)
    return np.array(
        [least, most - least + 1 if dtype.kind == "i" else 2 * (most - least) or 1], dtype
    )


def total(legs: Array, missing: Array, bounds: Array) -> Array:
    """The length; but a tour with more `missing` legs always costs more.

    Where 32 bits cannot hold a width for each, those tours go by their count alone.
    """
    length = jnp.sum(jnp.where(missing, 0, legs), axis=-1, dtype=legs.dtype)
    count, (least, width) = jnp.sum(missing, axis=-1, dtype=legs.dtype), bounds
    if legs.dtype.kind == "f":
        return length + count * width
    most = (largest(legs.dtype) - legs.shape[-1] - 1) // width - 1
    return jnp.where(count <= most, length + count * width, least + (most + 1) * width + count)
