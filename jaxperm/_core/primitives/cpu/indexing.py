"""Scatters as scalar loops, and gathers whose indices are finished first."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.fusion import fence, narrowed
from jaxperm._core.backend.memory import Memory, execute, row_program
from jaxperm._core.primitives.indexing import (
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


@earliest.on_cpu
def _earliest(target: Array) -> Array:
    n = target.shape[1]

    def program(m: Memory) -> None:
        def write(i: Array) -> None:  # from the right, so that the least position wins
            m.first[m.target[n - 1 - i]] = n - 1 - i

        m.first[0] = jnp.full(n, n)
        m.each(n, write)
        m.out[...] = m.first.block(0, n)

    return row_program(program, {"target": target}, ["out"], {"first": (n + 1, jnp.int32)})[0]
