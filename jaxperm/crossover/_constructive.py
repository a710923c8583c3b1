"""Crossovers that extend a tour from its last city by the best offer still open."""

from functools import reduce
from operator import and_
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.loops import scan
from jaxperm._core.backend.memory import Memory, child_by, execute, sequential
from jaxperm._core.base.operator import operator
from jaxperm._core.families.tour.cycles import TourProblem, on_cycle
from jaxperm._core.primitives import draw, unused
from jaxperm._core.primitives.batches import both, walk_rows
from jaxperm._core.primitives.indexing import (
    as_int,
    count,
    first_true,
    lookup,
    pick,
    positions,
    rotate,
    successors,
    take,
)
from jaxperm._core.primitives.ranking import highest, sortable
from jaxperm._core.primitives.shuffle import shuffle
from jaxperm._core.primitives.walks import adjacent


def _extend(a: Array, b: Array, length: Array, *, lockstep: bool) -> Array:
    """The first `length` items of `a`, and on by `mpx`'s rule."""

    def program(s: Memory) -> None:
        def place(i: Array, _: Any) -> Any:
            last = s.child[i - 1]
            by_b, by_a = s.in_b[last], s.in_a[last]
            offer = jnp.where(s.used[by_a] == 0, by_a, s.after[0, last])
            offer = jnp.where(s.used[by_b] == 0, by_b, offer)
            s.child[i] = jnp.where((i < s.length[0]) | (i == 0), s.a[i], offer)
            s.used[s.child[i]] = 1
            unused.strike(s, 0, s.child[i])
            return ()

        s.steps(a.shape[1], place, ())

    given = {"a": a, "in_a": successors(a), "in_b": successors(b), "length": length[:, None]}
    arrays = given | unused.rings(b) | {"child": a * 0, "used": a * 0}
    return execute(program, arrays, lockstep=lockstep)["child"]


def _maximal(a: Array, b: Array, start: Array, length: Array) -> Array:
    return rotate(sequential(_extend, rotate(a, start), b, length), -start)


@operator
def mpx_at(a: Array, b: Array, start: Array, length: Array) -> tuple[Array, Array]:
    """`mpx` that keeps `length` items from position `start`, wrapping; at least one."""
    return both(_maximal, (a, b), (b, a), start, length)


@operator
def mpx(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Maximal preservative crossover (Mühlenbein 1991). Keeps directed edges; O(n), sequential.

    A wrapping segment of `a`, of 3 to n // 3 items, stays in place. Onward from it, each item is
    followed by its successor in `b` if that is unused, else by its successor in `a`, else by the
    first unused item after it in `b`.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.mpx(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 1, 2, 3, 4, 5], [2, 3, 5, 0, 1, 4])

    References:
        Mühlenbein (1991).
    """
    n = a.shape[-1]
    return mpx_at(a, b, *draw.arc(key, a, min(3, n), min(max(3, n // 3), n)))


def _construct(a: Array, b: Array, problem: TourProblem, *, lockstep: bool) -> Array:
    """Three rings hold the unvisited items: in `a`'s order, in `b`'s, and in rising order.

    Item 0 stays in them, and marks where they end. Ring k has the entries from `k * n` of a table.
    """
    n = a.shape[1]
    rings = [adjacent(x) for x in (a, b, positions(a))]
    given = {k: jnp.concatenate(own, axis=1) for k, own in zip(("next", "previous"), zip(*rings))}

    def program(s: Memory, problem: TourProblem) -> None:
        def place(i: Array, _: Any) -> Any:
            def choice() -> tuple[Array, list[tuple[Array, Array]]]:
                last, lowest = s.child[i], s.after[2 * n]
                by_a, by_b = (
                    jnp.where(x == 0, lowest, x) for x in (s.after[last], s.after[n + last])
                )
                item = jnp.where(problem.edge(last, by_a) < problem.edge(last, by_b), by_a, by_b)
                return item, [(s.before[k * n + item], s.after[k * n + item]) for k in range(3)]

            s.child[i + 1], neighbours = s.read_barrier(choice)
            for k, (before, after) in enumerate(neighbours):
                s.before[k * n + after], s.after[k * n + before] = before, after
            return ()

        s.after[0], s.before[0], s.child[0] = s.next.whole, s.previous.whole, 0
        s.steps(n - 1, place, ())

    scratch = dict.fromkeys(("after", "before"), 3 * n)
    return child_by(program, {"a": a} | given, scratch, lockstep, problem)


@operator
def scx_at(a: Array, b: Array, *, problem: TourProblem) -> tuple[Array, Array]:
    """`scx`, which makes no random choice."""

    def children(a: Array, b: Array) -> tuple[Array, Array]:
        first, second = jnp.stack([a, b], axis=-2), jnp.stack([b, a], axis=-2)
        return tuple(jnp.unstack(sequential(_construct, first, second, shared=(problem,)), axis=-2))  # type: ignore[return-value]

    return on_cycle(problem, children, a, b)


@operator
def scx(key: Array, a: Array, b: Array, *, problem: TourProblem) -> tuple[Array, Array]:
    """Sequential constructive crossover, after Ahmed (2010), for a `TSP`. O(n), sequential.

    Both parents are read from item 0, where the child starts. Each offers its first unvisited item
    after the current one, or else the lowest unvisited item. `a`'s offer wins if it is cheaper.

    Args:
        key: A JAX random key, which is not used.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        problem: A `TSP`.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.scx(key, a, b, problem=tsp)
        >>> c1.tolist(), c2.tolist()
        ([0, 5, 3, 1, 4, 2], [0, 5, 1, 4, 2, 3])

    References:
        After Ahmed (2010).
    """
    return scx_at(a, b, problem=problem)


def _reconnect(is_end: Array, start: Array, parental: list[Array], problem: TourProblem) -> Array:
    """One row's walk along each fragment, and on to the nearest open end."""
    item = positions(is_end)

    def step(state: tuple[Array, ...], _: Array) -> tuple[tuple[Array, ...], Array]:
        here, is_open, open_ends = state
        is_open, open_ends = is_open & (item != here), open_ends - as_int(lookup(is_end, here))
        near = [lookup(table, here) for table in parental]
        # An end that a parent has beside this item is barred, unless no other is open.
        barred = sum(
            as_int(reduce(and_, [v != u for u in near[:k]], lookup(is_open, v) & lookup(is_end, v)))
            for k, v in enumerate(near)
        )
        is_foreign = reduce(and_, [item != v for v in near])
        offered = is_open & is_end & (is_foreign | (barred == open_ends))
        length = sortable(problem.edge(here, item))
        never = highest(length.dtype)
        length = jnp.maximum(jnp.minimum(length, never - 1), jnp.where(offered, ~never, never))
        following = first_true(length == length.min())
        for there in near[:2]:
            shared = (there == near[2]) | (there == near[3])
            following = jnp.where(shared & lookup(is_open, there), there, following)
        return (following, is_open, open_ends), here

    first = start, item >= 0, count(is_end)
    return scan(step, first, item, (parental, problem), unroll=1)[1]


def _from_first_end(
    order: Array, is_end: Array, parental: list[Array], *, problem: TourProblem
) -> Array:
    start = pick(order, first_true(take(is_end, order)))
    return walk_rows(_reconnect, is_end, start, parental, shared=(problem,))


def _distance_preserving(
    a: Array, b: Array, order: Array, problem: TourProblem
) -> tuple[Array, Array]:
    in_a, in_b = both(adjacent, (a,), (b,))
    is_end = sum(as_int((x == in_b[0]) | (x == in_b[1])) for x in in_a) < 2
    is_end = jnp.asarray(is_end)
    orders = (order,), (order[..., ::-1],)
    first, second = both(_from_first_end, *orders, is_end, [*in_a, *in_b], problem=problem)
    is_cut = is_end.any(axis=-1, keepdims=True)
    return jnp.where(is_cut, first, a), jnp.where(is_cut, second, b)


@operator
def dpx_at(a: Array, b: Array, order: Array, *, problem: TourProblem) -> tuple[Array, Array]:
    """`dpx` whose `c1` starts at the first fragment end in `order`, and `c2` at the last."""

    def children(a: Array, b: Array) -> tuple[Array, Array]:
        return _distance_preserving(a, b, problem.to_cycle(order), problem)

    return on_cycle(problem, children, a, b)


@operator
def dpx(key: Array, a: Array, b: Array, *, problem: TourProblem) -> tuple[Array, Array]:
    """Distance-preserving crossover, after Freisleben and Merz (1996), for a `TSP`. O(n^2).

    The shared edges form fragments. From a random end, walk a fragment, and go to the nearest end
    of an unused one by an edge that neither parent has, if there is one; ties to the lower item.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        problem: A `TSP`.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.dpx(key, a, b, problem=tsp)
        >>> c1.tolist(), c2.tolist()
        ([5, 0, 3, 2, 4, 1], [1, 5, 0, 3, 2, 4])

    References:
        After Freisleben and Merz (1996).
    """
    return dpx_at(a, b, shuffle(positions(a), draw.rows(key, a)), problem=problem)
