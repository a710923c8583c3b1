"""What differs between the versions of JAX, from 0.7.2 on."""

from contextlib import AbstractContextManager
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


def in_64_bits() -> AbstractContextManager[Any]:
    """A context with x64 on, in this thread. JAX 0.7 has it among its experiments."""
    return (jax if hasattr(jax, "enable_x64") else jax.experimental).enable_x64(True)
