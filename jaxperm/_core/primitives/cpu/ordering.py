"""Mark the items that stay, then copy the others. Each form is one native program for a row."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.fusion import blend, index_type
from jaxperm._core.backend.memory import Memory, Table, row_program
from jaxperm._core.primitives.indexing import Region, Segment
from jaxperm._core.primitives.ordering import (
    claim,
    complete,
    refill,
    refill_within,
    reorder,
    splice,
)

_UNROLL = 10  # beyond this, XLA keeps the running counts in memory


def _clipped(segment: Segment, n: int) -> dict[str, Array]:
    return {name: jnp.clip(cut, 0, n) for name, cut in segment._asdict().items()}


def _strike(m: Memory, x: Table, start: Array, stop: Array, n: int, free: int = 0) -> None:
    """The items of `x[start:stop]` are no longer `free`, or they are again."""

    def strike(i: Array) -> None:
        m.free[x[i]] = free

    m.sweep(start, stop, strike, unroll=8, n=n)


def _copy_free(m: Memory, source: Table, to: Table, into: Segment, n: int, skip: Any = 0) -> None:
    """Fill `to[into]` with the first `free` items of `source`; none of `source[:skip]` is free."""

    def copy(i: Array, k: Array) -> Array:  # an item that is not free is overwritten by the next
        to[k] = source[i]
        return k + m.free[source[i]]

    m.scan(n, copy, into.start, _UNROLL, skip=skip, done=lambda k: k >= into.stop)


def _fill_holes(m: Memory, x: Table, is_hole: Table, items: Table, out: Table, n: int) -> None:
    """Write `x` to `out`, with `items` in order in its holes."""

    def spread(i: Array, k: Array) -> Array:
        m.spread[i] = items[k]
        return k + is_hole[i]

    m.scan(n, spread, 0, _UNROLL)
    out[...] = jnp.where(is_hole.block(0, n) == 1, m.spread.block(0, n), x.block(0, n))


@refill.on_cpu
def _refill(x: Array, source: Array, keep: Region, *, wrap: bool = False) -> Array:
    n = x.shape[1]
    if not isinstance(keep, Segment):
        return _complete(x, source, keep)

    def program(m: Memory) -> None:
        start, stop, at = m.start[()], m.stop[()], m.at.whole
        m.free[0] = jnp.ones(n)
        _strike(m, m.x, start, stop, n)
        # The items that follow the segment are copied to their own positions in `rest`.
        first = stop if wrap else stop - start
        _copy_free(m, m.source, m.rest, Segment(first, first + n), n)
        before = m.rest.block(n if wrap else stop - start, n)
        m.child[...] = jnp.where(
            at < start, before, jnp.where(at < stop, m.x.whole, m.rest.block(0, n))
        )

    scratch = {"free": (n, jnp.uint8), "rest": (2 * n + 1, jnp.int32)}
    rows = {"x": x, "source": source, **_clipped(keep, n)}
    return row_program(program, rows, ["child"], scratch)[0]


@refill_within.on_cpu
def _refill_within(x: Array, source: Array, segment: Segment) -> Array:
    n = x.shape[1]

    def program(m: Memory) -> None:
        start, stop, at = m.start[()], m.stop[()], m.at.whole
        m.free[0] = jnp.zeros(n)
        _strike(m, m.x, start, stop, n, free=1)
        _copy_free(m, m.source, m.moved, Segment(start, stop), n)
        m.child[...] = jnp.where((start <= at) & (at < stop), m.moved.block(0, n), m.x.whole)

    scratch = {"free": (n, jnp.uint8), "moved": (n + 1, jnp.int32)}
    rows = {"x": x, "source": source, **_clipped(segment, n)}
    return row_program(program, rows, ["child"], scratch)[0]


@complete.on_cpu
def _complete(x: Array, source: Array, keep: Array) -> Array:
    n = x.shape[1]

    def program(m: Memory) -> None:
        m.free[0], m.is_hole[0] = jnp.ones(n), ~m.keep.whole
        m.kept[0] = jnp.where(m.keep.whole, m.x.whole, n)
        m.scatter(n, m.free, m.kept, lambda _: 0)
        _copy_free(m, m.source, m.rest, Segment(jnp.int32(0), jnp.int32(n)), n)
        _fill_holes(m, m.x, m.is_hole, m.rest, m.child, n)

    scratch = dict.fromkeys(["kept", "rest", "spread"], (n + 1, jnp.int32))
    scratch |= dict.fromkeys(["free", "is_hole"], (n + 1, jnp.uint8))
    return row_program(program, {"x": x, "source": source, "keep": keep}, ["child"], scratch)[0]


@reorder.on_cpu
def _reorder(x: Array, source: Array, mask: Array) -> Array:
    n = x.shape[1]

    def program(m: Memory) -> None:
        def enqueue(i: Array, k: Array) -> Array:
            m.queue[k], m.moves[m.source[i]] = m.source[i], m.mask[i]
            return k + m.mask[i]

        def place(i: Array, k: Array) -> Array:
            m.child[i] = blend(m.moves[m.x[i]], m.queue[k], m.x[i])
            return k + m.moves[m.x[i]]

        m.scan(n, enqueue, 0, _UNROLL)
        m.scan(n, place, 0, _UNROLL)

    rows = {"x": x, "source": source, "mask": mask.astype(jnp.uint8)}
    scratch = {"queue": (n + 1, jnp.int32), "moves": (n, jnp.uint8)}
    return row_program(program, rows, ["child"], scratch)[0]


@splice.on_cpu
def _splice(x: Array, source: Array, segment: Segment) -> Array:
    n = x.shape[1]

    def program(m: Memory) -> None:
        start, stop, at = m.start[()], m.stop[()], m.at.whole
        m.free[0] = jnp.ones(n)
        _strike(m, m.x, 0 * start, start, n)
        _copy_free(m, m.source, m.middle, Segment(start, stop), n)
        _strike(m, m.middle, start, stop, n)
        _copy_free(m, m.x, m.end, Segment(stop, jnp.int32(n)), n, skip=start)
        copied = jnp.where(at < stop, m.middle.block(0, n), m.end.block(0, n))
        m.child[...] = jnp.where(at < start, m.x.whole, copied)

    scratch = {"free": (n, jnp.uint8), "middle": (n + 1, jnp.int32), "end": (n + 1, jnp.int32)}
    rows = {"x": x, "source": source, **_clipped(segment, n)}
    return row_program(program, rows, ["child"], scratch)[0]


@claim.on_cpu
def _claim(a: Array, b: Array, order: Array, mask: Array) -> tuple[Array, Array]:
    """PBX, decided position by position instead of item by item.

    Only the items `a[i]` and `b[i]` ever claim position i. If both claim it first in one child,
    the earlier in `order` wins that duel. Both then claim it second in the other child, but only if
    they lost their first claim there. A claim is numbered `2 * turn + child`, where `turn` is the
    item's place in `order`.
    """
    n = a.shape[1]

    def program(m: Memory) -> None:
        def mark(claims: Array, is_marked: Array, value: int) -> None:
            m.marked[0] = jnp.where(is_marked, claims, 2 * n)
            m.scatter(n, m.has_lost, m.marked, lambda _: value)

        m.scatter(n, m.turn, m.order, lambda i: 2 * i)
        m.first_claim[0] = m.turn.block(0, n) + m.mask.whole  # in which child it tries a first
        m.gather(n, m.by_a, m.first_claim, m.a)
        m.gather(n, m.by_b, m.first_claim, m.b)
        by_a, by_b = m.by_a.block(0, n), m.by_b.block(0, n) ^ 1
        is_duel, a_is_earlier = (by_a ^ by_b) & 1 == 0, by_a < by_b
        m.has_lost[0] = jnp.zeros(2 * n)
        mark(jnp.maximum(by_a, by_b), is_duel, 1)

        m.second_a[0], m.second_b[0] = by_a ^ 1, by_b ^ 1
        m.gather(n, m.a_returns, m.has_lost, m.second_a)
        m.gather(n, m.b_returns, m.has_lost, m.second_b)
        a_returns, b_returns = m.a_returns.block(0, n) == 1, m.b_returns.block(0, n) == 1
        a_wins = a_returns & (a_is_earlier | ~b_returns)
        is_filled = is_duel & (a_returns | b_returns)
        mark(jnp.where(a_wins, by_a, by_b) ^ 1, is_filled, 0)

        for c, child in enumerate((m.c1, m.c2)):

            def list_unplaced(i: Array, k: Array, c: int = c) -> Array:
                m.rest[k] = m.order[i]
                return k + m.has_lost[2 * i + c]

            a_tries, b_tries = by_a & 1 == c, by_b & 1 == c
            takes_a = jnp.where(a_tries | b_tries, a_tries & (a_is_earlier | ~b_tries), a_wins)
            m.placed[0] = jnp.where(takes_a, m.a.whole, m.b.whole)
            m.is_hole[0] = ~(a_tries | b_tries | is_filled)
            m.scan(n, list_unplaced, 0, _UNROLL)
            _fill_holes(m, m.placed, m.is_hole, m.rest, child, n)

    names = "turn first_claim by_a by_b second_a second_b marked placed rest spread"
    scratch = dict.fromkeys(names.split(), (n + 1, index_type(2 * n)))
    scratch |= dict.fromkeys(["a_returns", "b_returns", "is_hole"], (n, jnp.uint8))
    rows = {"a": a, "b": b, "order": order, "mask": mask.astype(jnp.uint8)}
    scratch["has_lost"] = 2 * n + 1, jnp.uint8
    c1, c2 = row_program(program, rows, ["c1", "c2"], scratch)
    return c1, c2
