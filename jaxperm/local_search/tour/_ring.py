"""A tour as the arrays `order` and `place` in a `Memory`, with a queue of cities to look at.

A city that is not in the queue has its don't-look bit set (Bentley 1992).
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.memory import Memory
from jaxperm._core.primitives.indexing import as_int, inverse_permutation, wrap


class Queue(NamedTuple):
    """The stretch `[head, tail)` of the ring buffer `waiting`, which has room for n + 1."""

    head: Any
    tail: Any


def tables(order: Array) -> dict[str, Array]:
    """The rows' arrays. `waiting` starts as the queue of every city, `Queue(0, n)`."""
    waiting, queued = jnp.pad(order, ((0, 0), (0, 1))), jnp.ones(order.shape, bool)
    return {
        "order": order,
        "place": inverse_permutation(order),
        "waiting": waiting,
        "queued": queued,
    }


def reverse(m: Memory, start: Array, size: Array, n: int) -> None:
    """Reverse `size` cities from position `start`, around the ring."""

    def ends(k: Array) -> tuple[Array, Array]:
        return wrap(start + k, n), wrap(start + size - 1 - k, n)

    def exchange(k: Array, cities: tuple[Array, Array]) -> tuple[Array, Array]:
        (i, j), (u, v) = ends(k), cities
        m.order[i], m.order[j] = v, u
        m.place[v], m.place[u] = i, j
        return read(k + 1)

    def read(k: Array) -> tuple[Array, Array]:
        i, j = ends(k)
        return m.order[i], m.order[j]

    m.loop(0, size >> 1, exchange, read(jnp.int32(0)))


def wake(m: Memory, queue: Queue, cities: Any, count: Any, n: int) -> Queue:
    """Queue `cities(k)` for each k below `count`, unless it is waiting already."""

    def add(k: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        tail, waits = state
        m.waiting[tail], m.queued[cities(k)] = cities(k), True
        return wrap(tail + as_int(~waits), n + 1), m.queued[cities(k + 1)]

    start = (queue.tail, m.queued[cities(jnp.int32(0))])
    return Queue(queue.head, m.loop(0, count, add, start)[0])


def dismiss_if(m: Memory, head: Array, done: Array, n: int) -> Array:
    """The queue's head, after taking its city off if that is `done`."""
    m.queued[m.waiting[head]] = ~done
    return wrap(head + as_int(done), n + 1)
