"""Steer the fusions of XLA's CPU backend. Only scalar forms may use these."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.loops import vary
from jaxperm._core.backend.versions import varying

T = TypeVar("T")


def fence(compute: Callable[[], T]) -> T:
    """Compute values once, here, where XLA would repeat the work inside every consumer.

    A branch that the compiler cannot resolve is the only fusion barrier that the CPU backend
    honours in every supported JAX version. On a GPU it would wait for the host.
    """
    found: list[Any] = []

    def taken() -> T:
        values = compute()
        leaves, structure = jax.tree.flatten(values)
        found[:] = structure, [(x.shape, x.dtype, varying(x)) for x in leaves]
        return values

    def never() -> T:
        zeros = [vary(jnp.zeros(shape, dtype), axes) for shape, dtype, axes in found[1]]
        return jax.tree.unflatten(found[0], zeros)

    return lax.switch(lax.optimization_barrier(jnp.int32(0)), [taken, never])


def index_type(n: int) -> Any:
    """The narrowest dtype worth using for a table of values up to `n`."""
    return jnp.uint16 if n < 2**16 else jnp.int32


def narrowed(compute: Callable[[], Array], n: int) -> Array:
    """Indices up to `n`, finished ahead of a gather, inside which nothing is vectorised."""
    return fence(lambda: compute().astype(index_type(n)))


def below(x: Any, y: Any) -> Array:
    """All bits set if `x < y`, else none. In a loop LLVM would branch on a comparison, and miss."""
    return (x - y) >> 30


def blend(mask: Array, x: Array, y: Array) -> Array:
    """`where(mask, x, y)` for integers. Beside a gather a CPU would branch on that, and miss."""
    return y + (x - y) * mask.astype(y.dtype)
