"""The partition of two directed tours that `gapx` uses (Tinós, Whitley and Ochoa 2014).

The paper inserts a copy after each item that has four distinct neighbours. Here no copy is made:
an edge belongs to the component of the item that it enters, and an item joins the edges that
leave it to those that enter it only if it would have no copy.

A run is a parent's visit to a component, and its last item is an exit. The path from an exit to the
next run is shared, so both parents have the same exits. A component is free if they have the same
runs in it, that is, if each of its exits follows the same exit in both.
"""

from functools import partial

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.memory import Memory, Table, row_program
from jaxperm._core.families.tour.cycles import TourProblem
from jaxperm._core.primitives.batches import both
from jaxperm._core.primitives.chains import components, follow
from jaxperm._core.primitives.compaction import group_sums, kept_ring
from jaxperm._core.primitives.indexing import (
    as_int,
    count,
    first_true,
    inverse_permutation,
    positions,
    successors,
    take,
    write,
)
from jaxperm._core.primitives.ranking import argbest

Pair = tuple[Array, Array]


def _exits(a: Array, enters: Array, component: Array) -> Array:
    """Whether a run ends at each item."""
    n, at, keep = a.shape[1], positions(a), take(enters, a)
    (heads, _, following), size = kept_ring(a, keep), count(keep)[:, None]
    is_exit = take(component, heads) != take(component, following)
    return write(jnp.zeros_like(enters), jnp.where(at < size, heads, n), is_exit)


def _previous_exits(tour: Array, is_exit: Array) -> Array:
    """For each exit, the one before it round the tour; n for the other items."""
    n, at, keep = tour.shape[1], positions(tour), take(is_exit, tour)
    (exits, previous, _), size = kept_ring(tour, keep), count(keep)[:, None]
    return write(jnp.full_like(tour, n), jnp.where(at < size, exits, n), previous)


def _joins(after_a: Array, after_b: Array, before_a: Array, before_b: Array) -> tuple[Array, Array]:
    """Which items connect the edges that enter them with those that leave, and each item's weight.

    Only items with different successors in the parents count. Such an item connects its edges
    unless it has four distinct neighbours, where the paper would split it in two. The weights in a
    component add up to its size in the paper's graph, copies included.
    """
    leaves, enters = after_a != after_b, before_a != before_b
    joins = leaves & (~enters | (after_a == before_b) | (after_b == before_a))
    return joins, jnp.where(leaves, 2 - as_int(joins & enters), 0)


@rowwise
def _children(a: Array, b: Array, after: Pair, costs: Pair) -> Pair:
    """Both children, given each item's successor in each parent, and the cost of that edge."""
    n, item, (after_a, after_b) = a.shape[1], positions(a), after
    before_a, before_b = both(inverse_permutation, (after_a,), (after_b,))
    leaves, (joins, nodes) = after_a != after_b, _joins(after_a, after_b, before_a, before_b)
    neighbours = [
        take(after_b, before_a),  # where the other edge from the same item goes
        take(after_a, before_b),
        jnp.where(joins, after_a, item),
        jnp.where(take(joins, before_a), before_a, item),
    ]
    component = components(neighbours)
    in_a, in_b = both(_previous_exits, (a,), (b,), _exits(a, before_a != before_b, component))
    is_bound = take(group_sums(as_int(in_a != in_b), component), component) > 0
    group = take(jnp.where(is_bound, first_true(is_bound)[:, None], component), after_a)

    by_a, by_b = both(group_sums, *((jnp.where(leaves, x, 0),) for x in costs), group)
    take_b = take(as_int(by_b < by_a), group) == 1
    opposite = take_b ^ (group == argbest(-group_sums(nodes, group), axis=1)[:, None])
    first, second = ((jnp.where(x, after_b, after_a),) for x in (take_b, opposite))
    found = both(follow, first, second, a[:, 0], length=n)
    return found[0][0], found[1][0]


def _label_components(m: Memory, n: int) -> None:
    """Fill `root`: walk round the cycles of alternating edges, then unite those that are joined."""

    def label_next_cycle(first: Array) -> Array:
        def onward(state: Pair) -> Pair:
            item = state[0] + 1
            return item, (m.root[item] == item) & (m.beside[item] != item)

        def label(state: Pair) -> Pair:
            m.root[state[0]] = jnp.minimum(m.root[state[0]], first)
            return m.beside[state[0]], state[1] + 1

        first = m.until(lambda s: s[1] | (s[0] >= n), onward, (first, False))[0]
        m.until(lambda s: (s[0] == first) | (s[1] >= n), label, (m.beside[first], first))
        return first

    def find(item: Array) -> Array:
        def halve(state: Pair) -> Pair:
            m.root[state[1]] = m.root[m.root[state[1]]]
            return state[1], m.root[state[1]]

        return m.until(lambda s: s[0] == s[1], halve, (-1, item))[0]

    def unite(k: Array) -> None:
        one, other = find(m.listed[k]), find(m.after_a[m.listed[k]])
        m.root[jnp.maximum(one, other)] = jnp.minimum(one, other)

    m.gather(n, m.beside, m.after_b, m.before_a)
    m.root[0] = m.at.whole
    m.until(lambda first: first >= n, label_next_cycle, -1)
    m.loop(0, _list(m, m.at, m.joins, n), unite)
    m.gather(n, m.root, m.root, m.root)  # each item points to a lower one, which is final already


def _list(m: Memory, items: Table, keep: Table, n: int) -> Array:
    """Fill `listed` with the items to keep, then the first again. Returns their number."""

    def step(i: Array, k: Array) -> Array:
        m.listed[k] = items[i]
        return k + keep[items[i]]

    size = m.scan(n, step, 0, 10)
    m.listed[size] = m.listed[0]
    return size


def _mark_bound(m: Memory, n: int) -> None:
    """Fill `is_bound`, for the root of each component that is not free."""

    def find_exit(k: Array) -> None:
        m.is_exit[m.listed[k]] = m.root[m.listed[k]] != m.root[m.listed[k + 1]]

    def link_in(previous: Table, k: Array) -> None:
        previous[m.listed[k + 1]] = m.listed[k]

    m.is_exit[0] = m.is_bound[0] = m.in_a[0] = m.in_b[0] = jnp.zeros(n)
    m.sweep(0, _list(m, m.a, m.enters, n), find_exit, unroll=8, n=n)
    for tour, previous in ((m.a, m.in_a), (m.b, m.in_b)):
        m.sweep(0, _list(m, tour, m.is_exit, n), partial(link_in, previous), unroll=8, n=n)
    m.listed[0] = jnp.where(m.in_a.block(0, n) != m.in_b.block(0, n), m.root.block(0, n), n)
    m.scatter(n, m.is_bound, m.listed, lambda _: 1)


@_children.on_cpu
def _by_walking(a: Array, b: Array, after: Pair, costs: Pair) -> Pair:
    n = a.shape[1]

    def program(m: Memory) -> None:
        def first(mask: Array) -> Array:
            return jnp.where(mask, m.at.whole, n).min()

        def add(item: Array) -> None:
            for total, value in ((m.by_a, m.cost_a), (m.by_b, m.cost_b), (m.size, m.nodes)):
                total[m.group[item]] = total[m.group[item]] + value[item]

        def write(i: Array, items: Pair) -> Pair:
            m.c1[i], m.c2[i] = items
            return m.next_1[items[0]], m.next_2[items[1]]

        after_a, after_b = m.after_a.whole, m.after_b.whole
        m.scatter(n, m.before_a, m.after_a, lambda i: i)
        m.scatter(n, m.before_b, m.after_b, lambda i: i)
        before_a, before_b = m.before_a.block(0, n), m.before_b.block(0, n)
        m.enters[0] = before_a != before_b
        m.joins[0], m.nodes[0] = _joins(after_a, after_b, before_a, before_b)
        _label_components(m, n)
        _mark_bound(m, n)

        is_bound = m.is_bound.block(0, n) == 1
        m.renamed[0] = jnp.where(is_bound, first(is_bound), m.at.whole)
        m.fill(n, m.group, lambda item: m.renamed[m.root[m.after_a[item]]])
        m.group[0] = jnp.where(after_a != after_b, m.group.block(0, n), n)
        m.by_a[0] = m.by_b[0] = m.size[0] = jnp.zeros(n)
        m.loop(0, n, add)

        m.b_is_cheaper[0] = m.by_b.block(0, n) < m.by_a.block(0, n)
        m.gather(n, m.take_b, m.b_is_cheaper, m.group)
        size, take_b = m.size.block(0, n), m.take_b.block(0, n) == 1
        opposite = take_b ^ (m.group.block(0, n) == first(size == size.max()))
        m.next_1[0], m.next_2[0] = (jnp.where(x, after_b, after_a) for x in (take_b, opposite))
        m.scan(n, write, (m.a[0], m.a[0]))

    items = "before_a before_b beside root listed in_a in_b renamed group next_1 next_2"
    flags = "enters joins nodes is_exit is_bound b_is_cheaper take_b"
    dtypes = dict.fromkeys(items.split(), jnp.int32) | dict.fromkeys(flags.split(), jnp.uint8)
    dtypes |= {"by_a": costs[0].dtype, "by_b": costs[0].dtype, "size": jnp.int32}
    scratch = {name: (n + 1, dtype) for name, dtype in dtypes.items()}
    rows = dict(zip(["a", "b", "after_a", "after_b", "cost_a", "cost_b"], (a, b, *after, *costs)))
    c1, c2 = row_program(program, rows, ["c1", "c2"], scratch)
    return c1, c2


def directed_partition(a: Array, b: Array, problem: TourProblem) -> Pair:
    """The two children of `gapx`, for tours `[..., n]`."""
    after = both(successors, (a,), (b,))
    cost_a, cost_b = (problem.edge(positions(a), following) for following in after)
    return _children(a, b, after, (cost_a, cost_b))
