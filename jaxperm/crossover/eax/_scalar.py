"""Turn an E-set into one tour, touching only the edges that change (Nagata 2006).

The E-set's edges cut `a` into segments. Subtours are found on the segments alone, and only the
smallest subtour's cities are visited to merge it.
"""

import functools
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.memory import Memory, execute_natively
from jaxperm._core.families.tour.cycles import TourProblem
from jaxperm._core.primitives.compaction import compact
from jaxperm._core.primitives.indexing import (
    as_int,
    count,
    inverse_permutation,
    lookup,
    positions,
    take,
)
from jaxperm._core.primitives.ranking import highest
from jaxperm.crossover.eax._cycles import Cycles


class Split(NamedTuple):
    """How many of the tour's edges an E-set cuts, and how many subtours that leaves."""

    cuts: Any
    subtours: Any


def tables(a: Array, cycles: Cycles) -> dict[str, Array]:
    """What `assemble` reads for each row of `a[rows, n]`; it changes `child`."""
    link, mate, label = cycles
    cycle_at, differs = take(label, 2 * a + 1), take(link != mate, 2 * a + 1)
    rows = jnp.arange(len(a))[:, None]
    differing = compact(positions(a), differs)
    return {
        "tour": a,
        "place": inverse_permutation(a),
        "link": link,
        "mate": mate,
        "child": link,
        "differing": differing,  # the positions of a's edges that b lacks, and their cycles
        "cycle": take(cycle_at, differing),
        "differences": count(differs),
        "cycle_size": jnp.zeros_like(link).at[rows, cycle_at].add(as_int(differs), mode="drop"),
    }


def _scratch(n: int, k: int) -> dict[str, Array]:
    """Working space for `n` cities with `k` neighbours each."""
    sizes = {
        "cut_at": n + 1,  # the positions of the E-set's edges in `tour`, rising
        "cuts_before": n + 1,  # for each differing edge, how many cuts precede it
        "first_edge": 2 * n,  # for each cycle, and
        "next_edge": n,  # for each differing edge, the next on its cycle
        "touched": 6 * n,  # the ports that have changed; first come the segments' ends
        "undone": 6 * n,  # where each of them led in the child
        "end_at": 2 * n,  # for a port at a cut, which segment end it is
        "subtour_of": n + 1,  # for each segment
        "subtour_size": n + 1,
        "entry": n + 1,  # a port of each subtour
        "merged_into": n + 1,
        "member": n + 1,  # the cities of the subtour that is being merged
        "stamp_of": n,  # equals `clock` for just those cities
        "clock": 1,
        "offer_from": n * k + 1,  # pairs of a member and a near city outside
        "offer_to": n * k + 1,
    }
    return {name: jnp.zeros(size, jnp.int32) for name, size in sizes.items()}


def child_links(
    program: Callable[..., None], rows: dict[str, Array], near: Array, shared: Any
) -> Array:
    """Run `program(memory, near, shared)` on each row of these `tables`, as one native function."""
    scratch = functools.partial(_scratch, *near.shape)
    return execute_natively(program, rows, scratch, "child", near, shared)


def argmin(m: Memory, stop: Any, value: Any, dtype: Any = jnp.int32) -> Array:
    """The first i below `stop` with the least `value(i)`."""

    def compare(i: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
        own = m.read_barrier(lambda: value(i))
        return lax.min(own, best[0]), jnp.where(own < best[0], i, best[1])

    return m.loop(0, stop, compare, (highest(dtype), 0))[1]


def _list_cuts(m: Memory) -> Array:
    """List the edges of the `chosen` cycles, and count them."""

    def collect(i: Array, k: Array) -> Array:
        m.cut_at[k] = m.differing[i]
        m.cuts_before[i] = k
        return k + as_int(m.chosen[m.cycle[i]])

    return m.loop(0, m.differences[()], collect, 0)


def _list_cuts_of(m: Memory, cycle: Array) -> Array:
    """The same for one cycle, without looking at the others."""

    def collect(k: Array, i: Array) -> Array:
        m.cut_at[k] = m.differing[i]
        return m.next_edge[i]

    m.loop(0, m.cycle_size[cycle], collect, m.first_edge[cycle])
    return m.cycle_size[cycle]


def index_cycles(m: Memory) -> None:
    """Chain each cycle's edges together in the tour's order, for `_list_cuts_of`."""

    def push(k: Array, following: Array) -> Array:
        m.next_edge[last - k] = following
        m.first_edge[m.cycle[last - k]] = last - k
        return m.first_edge[m.cycle[last - k - 1]]

    last = m.differences[()] - 1
    m.loop(0, last + 1, push, 0)


def _find_subtours(m: Memory, cuts: Array, n: int) -> Array:
    """Count the subtours. Segment s follows cut s, and its ends are 2s and 2s + 1."""

    def name_ends(s: Array) -> None:
        port, previous = 2 * m.tour[m.cut_at[s]] + 1, jnp.where(s == 0, 2 * cuts, 2 * s) - 1
        m.touched[previous], m.touched[2 * s] = port, m.link[port]
        m.end_at[port], m.end_at[m.link[port]] = previous, 2 * s
        m.subtour_of[s] = -1

    def trace(state: tuple[Array, Array]) -> tuple[Array, Array]:
        first, t = state

        def cross(walk: tuple[Array, ...]) -> tuple[Array, ...]:
            end, size, _ = walk
            m.subtour_of[end >> 1] = t
            following = m.end_at[m.mate[m.touched[end ^ 1]]]
            length = jnp.maximum(m.cut_at[(end >> 1) + 1] - m.cut_at[end >> 1], 1)
            return following, size + length, following == 2 * first

        def skip(s: tuple[Array, Array]) -> tuple[Array, Array]:
            return s[0] + 1, m.subtour_of[s[0] + 1] < 0

        m.subtour_size[t] = m.until(lambda w: w[2] | (w[1] >= n), cross, (2 * first, 0, False))[1]
        m.entry[t], m.merged_into[t] = m.touched[2 * first], t
        return m.until(lambda s: s[1] | (s[0] >= cuts), skip, (first, False))[0], t + 1

    m.cut_at[cuts] = m.cut_at[0] + n
    m.loop(0, cuts, name_ends)
    return m.until(lambda s: s[0] >= cuts, trace, (0, 0))[1]


def _grow(m: Memory, cuts: Array, subtours: Array) -> None:
    """Add each smaller AB-cycle that touches a subtour other than the largest."""
    largest = argmin(m, subtours, lambda t: -m.subtour_size[t])

    def consider(i: Array) -> None:
        cycle, segment = m.cycle[i], jnp.where(m.cuts_before[i] == 0, cuts, m.cuts_before[i]) - 1
        wanted = (m.subtour_of[segment] != largest) & (m.cycle_size[cycle] < cuts)
        m.chosen[cycle] = m.chosen[cycle] | wanted

    m.loop(0, m.differences[()], consider)


def _mark_smallest(m: Memory, subtours: Array, n: int) -> tuple[Array, Array, Array]:
    """List the smallest subtour's cities and stamp them. Returns it, its size and the stamp."""
    smallest = argmin(m, subtours, lambda t: m.subtour_size[t])
    m.clock[0] = m.clock[0] + 1
    stamp, size = m.clock[0], jnp.minimum(m.subtour_size[smallest], n)

    def visit(i: Array, port: Array) -> Array:
        m.member[i], m.stamp_of[port >> 1] = port >> 1, stamp
        return m.child[port ^ 1]

    m.loop(0, size, visit, m.entry[smallest])
    return smallest, size, stamp


def _offers(m: Memory, near: Array, size: Array, stamp: Array) -> Array:
    """List the pairs of a marked city and a near city outside, and count them."""

    def offer(city: Array, other: Array, found: Array) -> Array:
        m.offer_from[found], m.offer_to[found] = city, other
        return found + as_int(m.stamp_of[other] != stamp)

    def offer_near(i: Array, found: Array) -> Array:
        city = m.member[i]
        return m.loop(0, near.shape[1], lambda k, c: offer(city, lookup(near, city, k), c), found)

    def offer_next(i: Array, found: Array) -> Array:  # for a subtour that holds all its neighbours
        return offer(m.member[i], m.link[2 * m.member[i] + 1] >> 1, found)

    found = m.loop(0, size, offer_near, 0)
    return m.loop(0, jnp.where(found == 0, size, 0), offer_next, found)


def _cheapest_exchange(m: Memory, problem: TourProblem, offers: Array) -> tuple[Array, ...]:
    """The two ports, of all the offers' cities, that are best joined, and where they lead now."""

    def ports(i: Array, sides: Any) -> tuple[Array, Array]:
        return 2 * m.offer_from[i] + (sides & 1), 2 * m.offer_to[i] + (sides >> 1)

    def price(p: Array, q: Array) -> Array:
        u, v, after_u, before_v = p >> 1, q >> 1, m.child[p] >> 1, m.child[q] >> 1
        added = problem.edge(u, v) + problem.edge(before_v, after_u)
        return added - problem.edge(u, after_u) - problem.edge(before_v, v)

    def best_price(i: Array) -> Array:
        if not problem.symmetric:
            return price(*ports(i, 1))
        u, v = m.offer_from[i], m.offer_to[i]
        us, vs = ([m.child[2 * city + side] >> 1 for side in (0, 1)] for city in (u, v))
        from_u, from_v = [problem.edge(u, x) for x in us], [problem.edge(v, y) for y in vs]
        prices = [
            problem.edge(x, y) - dx - dy for x, dx in zip(us, from_u) for y, dy in zip(vs, from_v)
        ]
        return problem.edge(u, v) + functools.reduce(lax.min, prices)

    dtype = problem.edge(offers, offers).dtype
    best = argmin(m, offers, best_price, dtype)
    sides = argmin(m, 4, lambda k: price(*ports(best, k)), dtype) if problem.symmetric else 1
    p, q = ports(best, sides)
    return m.read_barrier(lambda: (p, q, m.child[p], m.child[q]))


def _merge_smallest(
    m: Memory, problem: TourProblem, near: Array, split: Split, touched: Array
) -> Array:
    """Join the smallest subtour to another, and return how many ports have now been touched."""
    smallest, size, stamp = _mark_smallest(m, split.subtours, len(near))
    p, q, far_p, far_q = _cheapest_exchange(m, problem, _offers(m, near, size, stamp))

    at = m.place[q >> 1]  # the other subtour is that of q's segment, or the one that absorbed it
    passed = m.loop(0, split.cuts, lambda s, k: k + as_int(m.cut_at[s] < at), 0)
    first = m.subtour_of[jnp.where(passed == 0, split.cuts, passed) - 1]
    joined = m.loop(0, split.subtours - 1, lambda _, t: m.merged_into[t], first)
    m.subtour_size[joined] = m.subtour_size[joined] + size
    m.subtour_size[smallest], m.merged_into[smallest] = 2**30, joined

    for k, (port, other) in enumerate(((p, q), (q, p), (far_p, far_q), (far_q, far_p))):
        m.child[port], m.touched[touched + k] = other, port
    return touched + 4


def split(m: Memory, n: int, grow: Any, only: Array | None = None) -> Split:
    """The subtours that the `chosen` cycles leave, or with `grow` a block around them.

    If `only` one cycle is chosen, naming it saves time.
    """

    def again(number: Array, found: Split) -> Split:
        m.loop(0, number, lambda _: _grow(m, *found))
        cuts = _list_cuts(m)
        return Split(cuts, _find_subtours(m, cuts, n))

    if only is None:
        return m.loop(0, 1 + int(grow), again, Split(0, 0))
    cuts = _list_cuts_of(m, only)
    return m.loop(0, 2 * as_int(grow), again, Split(cuts, _find_subtours(m, cuts, n)))


def assemble(m: Memory, problem: TourProblem, near: Array, split: Split) -> Array:
    """Apply the E-set to `child` and merge its subtours. Returns how many ports are `touched`."""

    def exchange(i: Array) -> None:
        m.child[m.touched[i]] = m.mate[m.touched[i]]

    m.loop(0, 2 * split.cuts, exchange)
    return m.loop(
        1, split.subtours, lambda _, k: _merge_smallest(m, problem, near, split, k), 2 * split.cuts
    )
