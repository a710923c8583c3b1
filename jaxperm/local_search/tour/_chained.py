"""Chained Or-opt: kick a tour in one place, descend from there, and keep it if it is no longer.

The descent takes the first exchange of `_exchange.py` that gains, and follows a line of search only
while the gain so far is positive.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import either_search
from jaxperm._core.backend.loops import while_loop
from jaxperm._core.backend.memory import Memory, execute_natively
from jaxperm._core.base.operator import operator
from jaxperm._core.families.tour.cycles import on_cycle, require_tour
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import as_int, lookup, wrap
from jaxperm._core.primitives.trees import tree_where
from jaxperm.local_search._guard import move_limit, never_worse
from jaxperm.local_search.tour import _ring
from jaxperm.local_search.tour._exchange import (
    Exchange,
    Walk,
    bridged,
    closed_gain,
    double_bridge,
    is_undone,
)
from jaxperm.local_search.tour._ring import Queue
from jaxperm.problems import TSP

_SHORT = 200  # cities
_LOG = 4096  # the reversals that can be undone; a descent from a kick stops short of that


class _Found(NamedTuple):
    """An exchange and its gain, which is 0 if there is none."""

    gain: Array
    steps: Exchange


class _Progress(NamedTuple):
    queue: Queue
    gained: Array
    logged: Any  # reversals


def _first_gain(
    first: _Found, goes_on: Callable[[Array], Array], attempt: Callable[[Array], _Found]
) -> _Found:
    """`first`, or if it gains nothing, `attempt(k)` for k from 0 while `goes_on(k)`."""
    return while_loop(
        lambda state: (state[1].gain <= 0) & goes_on(state[0]),
        lambda state: (state[0] + 1, attempt(state[0])),
        (0, first),
    )[1]


class _Chain:
    """The search of one tour, whose `Memory` holds the tables of `_ring.py` and a log."""

    def __init__(self, memory: Memory, problem: TSP, near: Array) -> None:
        self.m, self.problem, self.near, self.n = memory, problem, near, problem.cycle_size()
        # The ends of each new edge that are looked at again. On a short tour, a later kick soon
        # finds what one end misses.
        self.ends, zero = 1 if problem.n <= _SHORT else 2, jnp.int32(0)
        self.nothing = _Found(0 * problem.edge(zero, zero), Exchange(zero, zero, zero, zero))

    def walk(self, origin: Array, way: Any) -> Walk:
        return Walk(self.m.order.__getitem__, self.m.place.__getitem__, self.n, origin, way)

    def look(self, walk: Walk, t2: Array) -> _Found:
        """The first exchange from t2 that gains. Neighbours come nearest first."""
        length, symmetric, t1 = self.problem.edge, self.problem.symmetric, walk.city_at(-1)
        removed = length(t2, t1)

        def is_nearer(city: Array, limit: Array) -> Callable[[Array], Array]:
            breadth = self.near.shape[1]
            return lambda k: (k < breadth) & (length(city, lookup(self.near, city, k)) < limit)

        def third(k: Array) -> _Found:
            t3 = lookup(self.near, t2, k)
            to_t3, so_far = walk.steps_to(t3), removed - length(t2, t3)
            return _first_gain(
                self.nothing,
                lambda side: (side <= int(symmetric)) & walk.may_join(to_t3),
                lambda side: fourth(t3, to_t3, to_t3 + (2 * side - 1 if symmetric else 1), so_far),
            )

        def fourth(t3: Array, to_t3: Array, to_t4: Array, so_far: Array) -> _Found:
            t4 = walk.city_at(to_t4)
            so_far += length(t4, t3)

            choices = as_int(symmetric & (to_t4 > to_t3))  # 1 if there are two t6 for each t5

            def fifth(k: Array) -> _Found:
                t5, is_back = lookup(self.near, t4, k >> choices), k & choices == 1
                steps = Exchange.through(to_t3, to_t4, walk.steps_to(t5), is_back)
                t6 = walk.city_at(steps.t6)
                gain = closed_gain(length, t1, t6, so_far - length(t4, t5) + length(t6, t5), so_far)
                return _Found(jnp.where(steps.makes_a_tour(self.n), gain, 0), steps)

            gain = jnp.where(to_t4 < to_t3, closed_gain(length, t1, t4, so_far, removed), 0)
            two_opt = _Found(gain, Exchange(to_t3, to_t4, to_t4, to_t4))
            return _first_gain(two_opt, lambda k: is_nearer(t4, so_far)(k >> choices), fifth)

        return _first_gain(self.nothing, is_nearer(t2, removed), third)

    def reverse(self, start: Array, size: Array, logged: Array) -> Array:
        self.m.log_start[logged], self.m.log_size[logged] = start, size
        _ring.reverse(self.m, start, size, self.n)
        return jnp.minimum(logged + 1, _LOG - 1)

    def flip(self, before: Array, first: Array, last: Array, logged: Array) -> Array:
        """Reverse the path from `first`, which is beside `before`, to `last`; or else the rest."""
        m, n = self.m, self.n

        def stretch() -> tuple[Array, Array]:
            forward = m.place[first] == wrap(m.place[before] + 1, n)
            low, high = (m.place[x] for x in tree_where(forward, (first, last), (last, first)))
            size = wrap(high - low, n) + 1
            rest = wrap(high + 1, n), n - size
            return tree_where(self.problem.symmetric & (2 * size > n), rest, (low, size))

        return self.reverse(*m.read_barrier(stretch), logged)

    def improve(self, progress: _Progress) -> _Progress:
        """Take cities off the queue until one has an exchange that gains, and make it."""
        m, (head, tail) = self.m, progress.queue

        def look_one_way(state: Any) -> Any:
            head, way = state[0], -state[1] if self.problem.symmetric else -1
            t2 = m.waiting[head]
            found = self.look(self.walk(m.place[t2], way), t2)
            is_done = (found.gain <= 0) & (way < 0)
            return _ring.dismiss_if(m, head, is_done, self.n), way, found

        head, way, (gain, steps) = m.until(
            lambda state: (state[2].gain > 0) | (state[0] == tail),
            look_one_way,
            (head, -1, self.nothing),
        )

        def as_flips() -> tuple[Array, Array, Array]:
            walk = self.walk(m.place[m.waiting[head]], way)
            t1, t2, t3, t4, t5, t6 = [walk.city_at(k) for k in (-1, 0, *steps)]
            straight = jnp.array([[t1, t2, t4], [t1, t4, t6], [t1, t1, t1]])
            each_reversed = jnp.array([[t1, t2, t6], [t2, t5, t3], [t1, t1, t1]])
            traded = jnp.array([[t1, t2, t5], [t2, t6, t3], [t1, t5, t6]])
            crosses, is_back = steps.t4 > steps.t3, steps.t6 < steps.t5
            flips = jnp.where(crosses, jnp.where(is_back, each_reversed, traded), straight)
            needed = 2 - as_int(steps.t5 == steps.t6) + as_int(crosses & ~is_back)
            return jnp.stack([t2, t4, t6, t1, t3, t5]), flips, needed * as_int(gain > 0)

        def flip(k: Array, logged: Array) -> Array:
            return self.flip(lookup(flips, k, 0), lookup(flips, k, 1), lookup(flips, k, 2), logged)

        cities, flips, needed = m.read_barrier(as_flips)
        logged = m.loop(0, needed, flip, progress.logged)
        woken = 3 * self.ends * as_int(gain > 0)
        queue = _ring.wake(m, Queue(head, tail), lambda k: lookup(cities, k), woken, self.n)
        return _Progress(queue, progress.gained + gain, logged)

    def descend(self, progress: _Progress, most: Array) -> _Progress:
        """Make up to `most` moves, and leave the queue empty."""

        def is_over(state: Any) -> Array:
            moves, ((head, tail), gained, _) = state
            return (moves >= most) | (head == tail) | is_undone(gained, progress.gained)

        found = self.m.until(is_over, lambda s: (s[0] + 1, self.improve(s[1])), (0, progress))[1]
        (head, tail), dismiss = found.queue, partial(_ring.dismiss_if, self.m, n=self.n)
        self.m.until(lambda head: head == tail, lambda head: dismiss(head, jnp.bool_(True)), head)
        return found._replace(queue=Queue(tail, tail))

    def kick(self, queue: Queue, random: draw.Stream) -> _Progress:
        """A double bridge, made by reversing each block and then all three."""

        def drawn() -> tuple[Array, ...]:
            start, (b, c, d) = double_bridge(random, self.n)
            starts = wrap(jnp.stack([start, start + b, start + b + c, start]), self.n)
            cities, gain = bridged(self.walk(start, 1), [b, c, d], self.problem.edge)
            return cities, gain, starts, jnp.stack([b, c, d, b + c + d])

        def reverse(k: Array, logged: Array) -> Array:
            return self.reverse(lookup(starts, k), lookup(sizes, k), logged)

        cities, gain, starts, sizes = self.m.read_barrier(drawn)
        logged = self.m.loop(0, 4, reverse, 0)
        queue = _ring.wake(
            self.m, queue, lambda k: lookup(cities, k * 2 // self.ends), 4 * self.ends, self.n
        )
        return _Progress(queue, gain, logged)

    def run(self, kicks: Array, limit: Array) -> None:
        m, random = self.m, draw.Stream(self.m.low[()], self.m.high[()])

        def kick_and_descend(number: Array, queue: Queue) -> Queue:
            def undo(k: Array) -> None:
                _ring.reverse(m, m.log_start[logged - 1 - k], m.log_size[logged - 1 - k], self.n)

            # The first turn only descends, from every city.
            progress = _Progress(queue, self.nothing.gain, 0)
            kick = lambda *_: self.kick(queue, random.fork(number))  # noqa: E731
            progress = m.loop(0, as_int(number > 0), kick, progress)
            queue, gained, logged = self.descend(progress, jnp.where(number, _LOG // 4, limit))
            m.loop(0, jnp.where(gained < 0, logged, 0), undo)
            return queue

        m.loop(0, 1 + jnp.where(self.n < 5, 0, kicks), kick_and_descend, Queue(0, self.n))


def _search(order: Array, random: draw.Stream, problem: TSP, kicks: Array, limit: Array) -> Array:
    def program(m: Memory, problem: TSP, near: Array, kicks: Array, limit: Array) -> None:
        _Chain(m, problem, near).run(kicks, limit)

    def log() -> dict[str, Array]:
        return {name: jnp.zeros(_LOG, jnp.int32) for name in ("log_start", "log_size")}

    rows, shared = _ring.tables(order) | random._asdict(), (problem, problem.cycle_neighbours())
    return execute_natively(program, rows, log, "order", *shared, kicks, limit)


@operator
def chained_or_opt(key: Array, x: Array, *, problem: TSP, kicks: int | None = None) -> Array:
    """Iterated local search for a `TSP`, with Or-opt moves of any length and double-bridge kicks.

    It descends to a local optimum, then repeats: kick the tour in one place, descend from there,
    and keep the result if it is no longer. On an asymmetric problem no block is reversed. The
    search is sequential, and so is for a CPU; `iterated_or_opt` suits an accelerator.

    Args:
        key: A JAX random key.
        x: Tours `[..., n]`, which are searched independently.
        problem: A `TSP`.
        kicks: The number of kicks; by default, n. It may be traced.

    Returns:
        Tours of the same shape, each no longer than its input.

    Examples:
        >>> points = [[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]]
        >>> tsp = jp.problems.TSP.from_coordinates(points)
        >>> tsp.exact(jp.local_search.chained_or_opt(jax.random.key(0), range(6), problem=tsp))
        6.0

    References:
        Martin, Otto and Felten (1991); Lin and Kernighan (1973).
    """
    require_tour(problem)

    def cycles(order: Array) -> Array:
        count = jnp.int32(x.shape[-1]) if kicks is None else jnp.minimum(kicks, 2**30)
        shared = (problem, count, move_limit(None, x))
        return either_search(_search, None, "scalar", order, draw.rows(key, order), shared=shared)

    return never_worse(problem, on_cycle(problem, cycles, x), x)
