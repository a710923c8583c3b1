"""Scatters as scalar loops, and gathers whose indices are finished first."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._backend.fusion import fence, index_type, narrowed
from jaxperm._backend.memory import Memory, execute
from jaxperm._primitives.indexing import (
    as_int,
    batched_gather,
    earliest,
    pick,
    positions,
    scatter,
    take,
    take_by,
)

take.on_cpu(batched_gather)


@take_by.on_cpu
def _take_by(x: Array, origin: Callable[..., Array], *given: Any) -> Array:
    return batched_gather(x, narrowed(lambda: origin(positions(x), *given), x.shape[-1]))


@pick.on_cpu
def _pick(x: Array, index: Array) -> Array:
    return fence(lambda: batched_gather(x, index[:, None])[:, 0])


@scatter.on_cpu
def _scatter(index: Array, values: Array | None = None) -> Array:
    def write(m: Memory, i: Array) -> None:
        m.out[m.index[i]] = i if values is None else m.values[i]

    given = index if values is None else values
    rows = {"index": index, "values": given, "out": jnp.zeros_like(given)}
    return execute(lambda m: m.each(index.shape[1], lambda i: write(m, i)), rows)["out"]


def overwrite(target: Array, values: Array, size: int) -> Array:
    """`out[target[i]] = values[i]`, the least i winning; n where there is none."""
    n = target.shape[1]

    def write(m: Memory, i: Array) -> None:
        m.out[m.target[n - 1 - i]] = m.values[n - 1 - i]

    out = jnp.full((len(target), size), n, index_type(n))
    rows = {"target": target, "values": values, "out": out}
    return execute(lambda m: m.each(n, lambda i: write(m, i)), rows)["out"]


@earliest.on_cpu
def _earliest(target: Array) -> Array:
    n = target.shape[1]
    return as_int(overwrite(target, positions(target), n + 1)[:, :n])
