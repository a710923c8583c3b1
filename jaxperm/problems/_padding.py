"""Pad an instance to a larger n.

The items from `size` up are padding. A padded problem's `repair` moves them to the end, in order,
and they add nothing to its cost. Its `size` is data, so that any sizes can be stacked.
"""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.primitives.compaction import compact
from jaxperm._core.primitives.indexing import as_int, positions
from jaxperm.problems._data import array_module

_BUCKETS = 32, 64, 96, 112, 128  # beyond these, padding would cost more time than compiling does


def padding_last(x: Array, size: Array | None, n: int | None = None) -> Array:
    """`x` with the items `size..n-1` at its end, in order. Items from `n` up are not padding."""
    if size is None:
        return x
    items, n = as_int(x), x.shape[-1] if n is None else n
    real, spare = compact(items, (items < size) | (items >= n)), x.shape[-1] - n
    return jnp.where(positions(x) < size + spare, real, positions(x) - spare).astype(x.dtype)


def with_zeros(tree: Any, *shape: int) -> Any:
    """Each array with zeros added, until its first axes have this `shape`."""

    def pad(x: Any) -> Any:
        widths = [(0, want - have) for want, have in zip(shape, x.shape)]
        return array_module(x).pad(x, widths + [(0, 0)] * (x.ndim - len(shape)))

    return jax.tree.map(pad, tree)


def with_copies(tree: Any, *shape: int) -> Any:
    """Each array with copies of its last entries added, until its first axes have this `shape`."""

    def pad(x: Any) -> Any:
        index = np.ix_(*(np.minimum(np.arange(k), have - 1) for k, have in zip(shape, x.shape)))
        return array_module(x).asarray(x)[index]

    return jax.tree.map(pad, tree)


def own_size(problem: Any) -> Any:
    """The number of a problem's items that are not padding."""
    return np.int32(problem.n) if problem._size is None else problem._size


def is_padded(problem: Any) -> bool:
    """Whether the problem has padding, from `stack` or from a size bucket."""
    return problem._size is not None


def in_bucket(problem: Any) -> Any:
    """The problem padded to a size that nearby sizes share, unless it is tiny, large or padded."""
    n = next((size for size in _BUCKETS if size >= problem.n), None)
    return problem if n is None or problem.n < 4 or is_padded(problem) else problem._in_bucket(n)
