"""Chained Or-opt: kick a tour in one place, descend from there, and keep it if it is no longer.

A move is Lin and Kernighan's (1973) sequential exchange, to depth three: remove (t1, t2), add
(t2, t3), remove (t3, t4), add (t4, t5), remove (t5, t6) and close with (t6, t1), while the gain so
far stays positive. That covers 2-opt, and Or-opt with blocks of any length.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._backend.forms import either_search
from jaxperm._backend.memory import Memory, execute
from jaxperm._base.operator import operator
from jaxperm._families.tour.cycles import on_cycle, require_tour
from jaxperm._primitives import draw
from jaxperm._primitives.indexing import as_int, lookup, wrap
from jaxperm.local_search._guard import move_limit, never_worse
from jaxperm.local_search.tour import _ring
from jaxperm.local_search.tour._moves import beyond_rounding
from jaxperm.local_search.tour._ring import Queue
from jaxperm.problems import TSP

_KICK_BLOCK = 50  # the longest block that a kick moves
_T5_TOO_FAR, _T3_TOO_FAR = -1, -2  # in place of a gain, where the gain so far is not positive
_LOG = 4096  # the reversals that can be undone; a descent from a kick stops short of that


class Cursor(NamedTuple):
    """Where the search stands: t2 is the queue's head, and these choose the other cities."""

    head: Any
    way: Any  # 1 or -1: t2 comes this way from t1, and "on" and "back" are meant so
    third: Any  # t3's rank among t2's neighbours
    crosses: Any  # 1 if t4 lies on from t3, so that the exchange cannot close at depth two
    fifth: Any  # t5's rank among t4's neighbours; -1 to close at depth two
    back: Any  # 1 if t6 lies back from t5, where that is a choice


class Progress(NamedTuple):
    queue: Queue
    gained: Array
    logged: Any  # reversals


def _cities(m: Memory, at: Cursor, near: Array) -> tuple[tuple[Array, ...], Array]:
    """t1 to t6, and whether they make a tour."""
    n, t2 = len(near), m.waiting[at.head]

    def steps_to(city: Array) -> Array:
        return wrap(at.way * (m.place[city] - m.place[t2]), n)

    def city_at(steps: Array) -> Array:
        return m.order[wrap(m.place[t2] + at.way * steps, n)]

    t3 = lookup(near, t2, at.third)
    to_t3 = steps_to(t3)
    t4 = city_at(to_t3 + 2 * at.crosses - 1)
    t5 = lookup(near, t4, jnp.maximum(at.fifth, 0))
    to_t5 = steps_to(t5)
    back = jnp.where(at.crosses == 1, at.back == 1, to_t5 > to_t3)
    t6 = city_at(jnp.where(back, to_t5 - 1, to_t5 + 1))
    inside = jnp.where(back, (to_t5 > 0) & (to_t5 <= to_t3), to_t5 < to_t3)
    fits = jnp.where(at.crosses == 1, inside, (at.fifth < 0) | (to_t5 != to_t3) & (to_t5 < n - 1))
    t5, t6 = (jnp.where(at.fifth < 0, t4, city) for city in (t5, t6))
    return (city_at(jnp.int32(-1)), t2, t3, t4, t5, t6), fits & (to_t3 > 1) & (to_t3 < n - 1)


def _look(m: Memory, at: Cursor, problem: TSP, near: Array) -> tuple[Cursor, Array]:
    """The cursor and its gain if that is positive; else the next cursor worth a look, and 0."""
    (n, breadth), length = near.shape, problem.edge

    def verdict() -> Array:
        (t1, t2, t3, t4, t5, t6), fits = _cities(m, at, near)
        first = length(t1, t2) - length(t2, t3)
        second = first + length(t3, t4) - length(t4, t5)
        gain = second + length(t5, t6) - length(t6, t1)
        scale = abs(length(t1, t2)) + abs(second) + abs(length(t6, t1))
        gain = jnp.where(fits & beyond_rounding(gain, scale), gain, 0)
        return jnp.where(first > 0, jnp.where(second > 0, gain, _T5_TOO_FAR), _T3_TOO_FAR)

    gain = m.read_barrier(verdict)
    next_back = gain <= 0  # an odometer; neighbours come nearest first, so one too far ends a wheel
    next_fifth = next_back & ((at.crosses == 0) | (at.back == 1) | (gain < 0))
    next_crosses = next_fifth & ((at.fifth == breadth - 1) | (gain < 0))
    next_third = next_crosses & ((at.crosses == 1) | (gain == _T3_TOO_FAR))
    next_way = next_third & ((at.third == breadth - 1) | (gain == _T3_TOO_FAR))
    following = Cursor(
        head=_ring.dismiss_if(m, at.head, next_way & (at.way < 0), n),
        way=jnp.where(next_way, -at.way, at.way),
        third=jnp.where(next_way, 0, at.third + as_int(next_third)),
        crosses=jnp.where(next_third, 0, at.crosses + as_int(next_crosses)),
        fifth=jnp.where(next_crosses, -as_int(next_third), at.fifth + as_int(next_fifth)),
        back=jnp.where(next_fifth, 0, at.back + as_int(next_back)),
    )
    return following, jnp.maximum(gain, 0)


def _reverse(m: Memory, start: Array, size: Array, logged: Array, n: int) -> Array:
    m.log_start[logged], m.log_size[logged] = start, size
    _ring.reverse(m, start, size, n)
    return jnp.minimum(logged + 1, _LOG - 1)


def _flip(m: Memory, before: Array, first: Array, last: Array, logged: Array, n: int) -> Array:
    """Reverse the path from `first`, which is beside `before`, to `last`; or else the rest."""

    def stretch() -> tuple[Array, Array]:
        forward = m.place[first] == wrap(m.place[before] + 1, n)
        low, high = (m.place[jnp.where(forward, p, q)] for p, q in ((first, last), (last, first)))
        size = wrap(high - low, n) + 1
        return jnp.where(2 * size > n, wrap(high + 1, n), low), jnp.minimum(size, n - size)

    return _reverse(m, *m.read_barrier(stretch), logged, n)


def _improve(m: Memory, progress: Progress, problem: TSP, near: Array) -> Progress:
    """Look on until a move gains, and make it."""
    n, (head, tail) = len(near), progress.queue
    at, gain = m.until(
        lambda s: (s[1] > 0) | (s[0].head == tail),
        lambda s: _look(m, s[0], problem, near),
        (Cursor(head, 1, 0, 0, -1, 0), 0 * progress.gained),
    )

    def plan() -> tuple[Array, Array, Array]:
        t1, t2, t3, t4, t5, t6 = cities = _cities(m, at, near)[0]
        straight = jnp.array([[t1, t2, t4], [t1, t4, t6], [t1, t1, t1]])
        each_reversed = jnp.array([[t1, t2, t6], [t2, t5, t3], [t1, t1, t1]])
        traded = jnp.array([[t1, t2, t5], [t2, t6, t3], [t1, t5, t6]])
        flips = jnp.where(at.crosses == 0, straight, jnp.where(at.back == 1, each_reversed, traded))
        needed = 2 - as_int(at.fifth < 0) + at.crosses * (1 - at.back)
        return jnp.stack(cities), flips, needed * as_int(gain > 0)

    def flip(k: Array, logged: Array) -> Array:
        return _flip(m, lookup(flips, k, 0), lookup(flips, k, 1), lookup(flips, k, 2), logged, n)

    cities, flips, needed = m.read_barrier(plan)
    logged = m.loop(0, needed, flip, progress.logged)
    queue = _ring.wake(
        m, Queue(at.head, tail), lambda k: lookup(cities, k), 6 * as_int(gain > 0), n
    )
    return Progress(queue, progress.gained + gain, logged)


def _kick(m: Memory, queue: Queue, random: draw.Stream, problem: TSP, n: int) -> Progress:
    """A double bridge on three short blocks: B C D becomes D C B."""

    def plan() -> tuple[Any, ...]:
        start, most = random.below(0, n), min(_KICK_BLOCK, (n - 2) // 3)
        b, c, d = (1 + random.below(k, most) for k in (1, 2, 3))
        cuts = (start, start + b, start + b + c, start + b + c + d)
        ends = [(m.order[wrap(cut - 1, n)], m.order[wrap(cut, n)]) for cut in cuts]
        removed = sum(problem.edge(*edge) for edge in ends)
        added = sum(problem.edge(ends[k][0], ends[k ^ 2][1]) for k in range(4))
        starts = wrap(jnp.stack([*cuts[:3], start]), n)
        return jnp.array(ends).ravel(), starts, jnp.stack([b, c, d, b + c + d]), removed - added

    cities, starts, sizes, gain = m.read_barrier(plan)
    logged = m.loop(0, 4, lambda k, at: _reverse(m, lookup(starts, k), lookup(sizes, k), at, n), 0)
    return Progress(_ring.wake(m, queue, lambda k: lookup(cities, k), 8, n), gain, logged)


def _chain(order: Array, random: draw.Stream, problem: TSP, kicks: Array, limit: Array) -> Array:
    near = problem.cycle_neighbours()
    n, zero = len(near), 0 * problem.edge(kicks, kicks)

    def program(m: Memory) -> None:
        def descend(progress: Progress, most: Array) -> Progress:
            return m.until(
                lambda s: (s[0] >= most) | (s[1].queue.head == s[1].queue.tail),
                lambda s: (s[0] + 1, _improve(m, s[1], problem, near)),
                (0, progress),
            )[1]

        def kick_and_descend(number: Array, queue: Queue) -> Queue:
            def undo(k: Array) -> None:
                _ring.reverse(m, m.log_start[logged - 1 - k], m.log_size[logged - 1 - k], n)

            kicked = _kick(m, queue, own.fork(number), problem, n)
            queue, gained, logged = descend(kicked, jnp.int32(_LOG // 4))
            m.loop(0, jnp.where(gained < 0, logged, 0), undo)
            return queue

        own = draw.Stream(m.low[()], m.high[()])
        m.loop(0, kicks, kick_and_descend, descend(Progress(Queue(0, n), zero, 0), limit).queue)

    log = {name: jnp.zeros(_LOG, jnp.int32) for name in ("log_start", "log_size")}
    return execute(program, _ring.tables(order) | random._asdict(), log)["order"]


@operator
def chained_or_opt(key: Array, x: Array, *, problem: TSP, kicks: int | None = None) -> Array:
    """Descend by Or-opt moves of any length, then from each of `kicks` local double bridges.

    A kick is kept if the tour ends no longer (Martin, Otto and Felten 1991). By default there are
    n. It needs a symmetric `TSP`. The search is sequential, and so is for a CPU.

    >>> ring = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
    >>> ring.exact(jp.local_search.chained_or_opt(jax.random.key(0), range(6), problem=ring))
    6.0
    """
    require_tour(problem)
    if not problem.symmetric:
        raise ValueError(
            "chained_or_opt reverses stretches, so it needs a symmetric TSP; try or_opt"
        )

    def cycles(order: Array) -> Array:
        count = jnp.int32(0 if order.shape[-1] < 5 else x.shape[-1] if kicks is None else kicks)
        shared = (problem, count, move_limit(None, x))
        return either_search(_chain, None, "scalar", order, draw.rows(key, order), shared=shared)

    return never_worse(problem, on_cycle(problem, cycles, x), x)
