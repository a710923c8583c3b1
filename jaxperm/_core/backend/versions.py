"""What differs between the versions of JAX, from 0.7.2 on."""

from typing import Any

import jax
from jax import Array, lax


def varying(x: Any) -> frozenset[Any]:
    """The `shard_map` axes along which `x` differs between devices."""
    kind: Any = jax.typeof(x)
    return kind.mat.varying if hasattr(kind, "mat") else kind.vma


def to_varying(x: Array, axes: tuple[Any, ...]) -> Array:
    """`x`, marked as differing along `axes` too."""
    if hasattr(lax, "pcast"):
        return lax.pcast(x, axes, to="varying")
    return lax.pvary(x, axes)  # type: ignore[attr-defined]
