"""Nearest-neighbour starting tours."""

from functools import partial
from typing import Any, Protocol

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.memory import Memory, execute, sequential
from jaxperm._core.base import sharding
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import as_int, lookup
from jaxperm._core.primitives.ranking import argbest, highest


class _Cities(Protocol):
    n: int
    neighbours: Array

    def distance(self, i: Any, j: Any) -> Array: ...


def _walk(tour: Array, tsp: _Cities, lockstep: bool) -> Array:
    n, k = tsp.neighbours.shape

    def program(m: Memory) -> None:
        def try_neighbour(state: tuple[Array, ...]) -> tuple[Array, ...]:
            filled, city, slot = state
            m.tour[filled - 1] = city
            m.free[city] = False
            near = lookup(tsp.neighbours, city, slot)
            free = m.free[near]
            return filled + as_int(free), jnp.where(free, near, city), jnp.where(free, 0, slot + 1)

        def stretch(state: tuple[Array, Array]) -> tuple[Array, Array]:
            filled, city, _ = m.until(lambda s: s[2] >= k, try_neighbour, (*state, 0))
            far = tsp.distance(jnp.full(n, city), jnp.arange(n, dtype=jnp.int32))
            return filled + 1, argbest(jnp.where(m.free.whole, far, highest(far.dtype)))

        m.until(lambda s: s[0] > n, stretch, (1, m.tour[0]))

    rows = {"tour": tour, "free": jnp.ones(tour.shape, bool)}
    return execute(program, rows, None, lockstep)["tour"]


@partial(sharding.jit, static=("size",))
def nearest_neighbour_tours(tsp: _Cities, key: Array, size: int) -> Array:
    """Follow the neighbour lists, and search all cities only where a list is used up."""
    first = draw.stream(key, (size,)).below(0, tsp.n)
    return sequential(_walk, jnp.broadcast_to(first[:, None], (size, tsp.n)), shared=(tsp,))
