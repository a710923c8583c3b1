"""Counting sorts and joined chains. Each form is one native program."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.fusion import blend, index_type
from jaxperm._core.backend.memory import Memory, row_program
from jaxperm._core.primitives.indexing import as_int, lookup, positions
from jaxperm._core.primitives.repairs import delayed, numbered, reverted

_LANES = 8


def _side_by_side(x: Array, of_groups: Callable[[Array, int], Array]) -> Array:
    """Apply `of_groups(groups[count, lanes * n], lanes)` to the rows, joined into groups.

    Each row of a group is a lane. One step of a loop handles all the lanes, whose counters are
    independent, so the CPU can update them at the same time.
    """
    rows, n = x.shape
    lanes = max(min(rows, _LANES), 1)
    groups = jnp.pad(x, ((0, -rows % lanes), (0, 0))).reshape(-1, lanes * n)
    return of_groups(groups, lanes).reshape(-1, n)[:rows]


@numbered.on_cpu
def _numbered(x: Array, *, first: Array) -> Array:
    n = x.shape[1]

    def of_groups(groups: Array, lanes: int) -> Array:
        def program(m: Memory, first: Array) -> None:
            def number(i: Array, _: None) -> None:
                for lane in range(lanes):
                    at = lane * n + i
                    m.label[at] = m.next[m.x[at] * lanes + lane]
                    m.next[m.x[at] * lanes + lane] = m.label[at] + 1

            m.next[0] = first
            m.scan(n, number, None, unroll=1)

        scratch = {"next": (len(first) * lanes, jnp.int32)}
        return row_program(program, {"x": groups}, ["label"], scratch, (first.repeat(lanes),))[0]

    return _side_by_side(x, of_groups)


@delayed.on_cpu
def _delayed(x: Array, *, pairs: Array, order: Array, ancestors: Array | None) -> Array:
    """A counting sort by the `latest` position of an item and its ancestors.

    The tables have the lanes as their last axis, and `latest` holds indices into the others.
    """
    n = x.shape[1]

    def of_groups(groups: Array, lanes: int) -> Array:
        def program(m: Memory, earlier: Array, later: Array, order: Array) -> None:
            def note(i: Array) -> None:
                for lane in range(lanes):
                    m.latest[m.x[lane * n + i] * lanes + lane] = i * lanes + lane

            def relax(k: Array, _: None) -> None:
                a, b = lookup(earlier, k), lookup(later, k)
                m.latest[b] = m.read_barrier(
                    lambda: jnp.maximum(m.latest.block(a, lanes), m.latest.block(b, lanes))
                )

            def count(k: Array, _: None) -> None:
                for at in (lookup(order, k) + lane for lane in range(lanes)):
                    m.rank[at] = m.size[m.latest[at]]
                    m.size[m.latest[at]] = m.rank[at] + 1

            def add_up(i: Array, total: Array) -> Array:
                m.start[i * lanes] = total
                return total + m.size.block(i * lanes, lanes)

            def place(item: Array) -> None:
                for at in (item * lanes + lane for lane in range(lanes)):
                    m.out[m.start[m.latest[at]] + m.rank[at]] = item

            m.each(n, note, unroll=2)
            m.scan(len(pairs), relax, None, unroll=2)
            m.size[0] = jnp.zeros(n * lanes)
            m.scan(n, count, None, unroll=1)
            m.scan(n, add_up, m.at.block(0, lanes) * n, unroll=2)
            m.each(n, place, unroll=2)

        scratch = dict.fromkeys(
            ("latest", "rank", "size", "start"), (n * lanes, index_type(n * lanes))
        )
        shared = *(pairs.T * lanes), order * lanes
        return row_program(program, {"x": groups}, ["out"], scratch, shared)[0]

    return _side_by_side(x, of_groups)


@reverted.on_cpu
def _reverted(child: Array, parent: Array, *, allowed: Array) -> Array:
    """Each allowed change links the parent's item to the child's. Chains that close are kept.

    When a link is joined, the link out of its chain's last item is still to come. So a backward
    pass can copy whether the chain closes from that later link.
    """
    n = child.shape[1]

    def program(m: Memory) -> None:
        def gather(i: Array, count: Array) -> Array:
            m.link[count] = i
            return count + m.is_link[i]

        def join(k: Array) -> Array:
            i = m.link[k]
            m.first[k], m.last[k] = m.head[m.parent[i]], m.tail[m.child[i]]
            m.tail[m.first[k]], m.head[m.last[k]] = m.last[k], m.first[k]
            return k + 1

        def keep(k: Array) -> Array:
            i = m.link[k]
            m.closes[m.parent[i]] = m.closes[m.last[k]] | as_int(m.last[k] == m.parent[i])
            m.out[i] = blend(m.closes[m.parent[i]], m.child[i], m.parent[i])
            return k - 1

        count = m.scan(n, gather, 0, unroll=8)
        m.out[...] = m.parent.whole
        m.head[0] = m.tail[0] = m.at.whole
        m.closes[0] = jnp.zeros(n)
        m.stream(lambda k: k >= count, join, 0)
        m.stream(lambda k: k < 0, keep, count - 1)

    is_link = lookup(allowed.ravel(), positions(child) * n + child) & (child != parent)
    rows = {"parent": parent, "child": child, "is_link": is_link.astype(jnp.uint8)}
    names = "link", "head", "tail", "first", "last", "closes"
    return row_program(program, rows, ["out"], dict.fromkeys(names, (n + 1, index_type(n))))[0]
