"""Bring host numbers into JAX's 32-bit types without changing what they mean."""

from typing import Any

import jax
import numpy as np


def on_host(value: Any) -> np.ndarray | None:
    """Numbers given as a list, a NumPy array or the like; None for JAX's own arrays."""
    if any(isinstance(leaf, jax.Array) for leaf in jax.tree.leaves(value)):
        return None
    try:
        host = np.asarray(value)
    except ValueError:  # ragged, which the checks will say
        return None
    if host.dtype.kind in "mM":
        return host.astype(np.int64)
    if host.dtype == object and all(type(x) in (int, float) for x in host.flat):
        return host.astype(np.float64)  # Python integers beyond 64 bits
    return host


def _narrowed(host: np.ndarray) -> np.ndarray:
    with np.errstate(over="ignore"):
        return host.astype(jax.dtypes.canonicalize_dtype(host.dtype))


def wraps(host: np.ndarray) -> bool:
    """Whether these are integers that JAX's type for them cannot hold."""
    return host.dtype.kind in "iu" and not np.array_equal(_narrowed(host), host)


def merges(host: np.ndarray, narrow: np.ndarray) -> bool:
    """Whether numbers that differ in `host` are equal in `narrow`."""
    return len(np.unique(narrow)) < len(np.unique(host))


def _spoilt(host: np.ndarray | None) -> bool:
    if host is None or host.dtype.kind not in "iuf" or host.dtype.itemsize < 8:
        return False
    return wraps(host) or merges(host, _narrowed(host))


def in_order(value: Any) -> Any:
    """`value`, or its ranks where narrowing would spoil its order. NaN stays NaN."""
    host = on_host(value)
    if host is None or not _spoilt(host):
        return value if host is None else host
    ranks = np.unique(host, return_inverse=True)[1].reshape(host.shape)
    return np.where(np.isnan(host), np.nan, ranks) if np.isnan(host).any() else ranks


def from_least(value: Any) -> Any:
    """`value`, or its excess over its least where narrowing would spoil its differences."""
    host = on_host(value)
    if host is None or not _spoilt(host):
        return value if host is None else host
    if host.dtype.kind != "f":
        return (host - host.min()).astype(np.uint64).astype(np.float64)
    return host - host[np.isfinite(host)].min() if np.isfinite(host).any() else host
