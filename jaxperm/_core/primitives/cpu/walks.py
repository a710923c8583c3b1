"""Walks and deals as scalar loops over one row at a time."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.fusion import below, blend, index_type, narrowed
from jaxperm._core.backend.memory import Memory, execute, row_program
from jaxperm._core.primitives.indexing import as_int, inverse_permutation, places, take, wrap
from jaxperm._core.primitives.walks import (
    EdgeMap,
    adjacent,
    alternating_walk,
    deal,
    greedy_walk,
    joined_paths,
    least_connected_walk,
)

_VISITED = 64  # a count that stays above 32 after its at most four decrements


@adjacent.on_cpu
def _adjacent(x: Array) -> tuple[Array, Array]:
    n, at = x.shape[-1], inverse_permutation(x)

    def beside(by: int) -> Array:
        place = narrowed(lambda: wrap(at + by, n), n)
        return as_int(narrowed(lambda: take(x, place), n))

    return beside(1), beside(-1)


def _walk(m: Memory, n: int, choose: Callable[[Array, Array], Array]) -> None:
    """From `start`, go where `choose` says, or on n to the first unvisited item of `jumps`."""

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        filled, item = state
        m.child[filled], m.left[item] = item, _VISITED
        return filled + 1, choose(item, filled)

    def scan(state: tuple[Array, Array]) -> tuple[Array, Array]:
        return state[0] + 1, m.left[m.jumps[state[0] + 1]] <= 4

    def stretch(state: tuple[Array, ...]) -> tuple[Array, ...]:
        filled, item, scanned = state
        filled = m.until(lambda s: (s[0] >= n) | (s[1] >= n), step, (filled, item))[0]
        scanned = m.until(lambda s: s[1] | (s[0] >= n), scan, (scanned, filled >= n))[0]
        return filled, m.jumps[scanned], scanned

    m.until(lambda s: (s[0] >= n) | (s[2] >= n), stretch, (0, m.start[()], -1))


@least_connected_walk.on_cpu
def _least_connected_walk(
    ties: Array, start: Array, jumps: Array, edges: EdgeMap, *, prefer_shared: bool
) -> Array:
    n = jumps.shape[1]

    def program(m: Memory) -> None:
        def choose(item: Array, filled: Array) -> Array:
            neighbours, best = [m.near[4 * item + k] for k in range(4)], jnp.int32(2**31 - 1)
            for neighbour in neighbours:
                m.left[neighbour] = m.left[neighbour] + below(neighbour, n)
            for k, neighbour in enumerate(neighbours):
                rank = m.left[neighbour]  # one word orders by (visited, unshared, left, tie)
                if prefer_shared:
                    rank += 8 - 8 * ((m.shared[item] >> k) & 1)
                best = jnp.minimum(best, rank << 4 | ((m.ties[filled] >> 2 * k) & 3) << 2 | k)
            return jnp.where(best < 32 << 4, m.near[4 * item + (best & 3)], n)

        tables = [getattr(m, f"neighbour_{k}").whole for k in range(4)]
        m.near[0] = jnp.stack(tables, axis=1).ravel()
        m.left[0], m.left[n] = sum(as_int(table < n) for table in tables), _VISITED
        _walk(m, n, choose)

    rows = {"jumps": jumps, "start": start, "ties": ties, "shared": edges.shared}
    rows |= {f"neighbour_{k}": table for k, table in enumerate(edges.neighbours)}
    scratch = {"near": (4 * n, index_type(n)), "left": (n + 1, jnp.int8)}
    return row_program(program, rows, ["child"], scratch)[0]


@greedy_walk.on_cpu
def _greedy_walk(
    own: Array, other: Array, prefer_other: Array, start: Array, jumps: Array
) -> Array:
    n = jumps.shape[1]

    def program(m: Memory) -> None:
        def choose(item: Array, _: Array) -> Array:
            cheap, dear = m.cheap[item], m.dear[item]
            return jnp.where(m.left[cheap] == 0, cheap, jnp.where(m.left[dear] == 0, dear, n))

        swap, own, other = m.prefer_other.whole, m.own.whole, m.other.whole
        m.cheap[0], m.dear[0] = jnp.where(swap, other, own), jnp.where(swap, own, other)
        m.left[0] = jnp.zeros(n)
        _walk(m, n, choose)

    rows = {"jumps": jumps, "start": start, "own": own, "other": other}
    scratch = {"cheap": (n, jnp.int32), "dear": (n, jnp.int32), "left": (n, jnp.int8)}
    return row_program(program, rows | {"prefer_other": prefer_other}, ["child"], scratch)[0]


@joined_paths.on_cpu
def _joined_paths(after: Array, is_head: Array, order: Array) -> Array:
    """A first walk along the paths leaves the cycles unseen. They are cut, and all is walked."""
    n = after.shape[1]

    def program(m: Memory) -> None:
        def walk() -> None:
            def enlist(i: Array, k: Array) -> Array:
                m.heads[k] = m.order[i]
                return k + m.starts[m.order[i]]

            def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
                filled, item, path = state
                m.child[filled], m.seen[item] = item, 1
                goes_on = -below(m.next[item], n)
                following = blend(goes_on, m.next[item], m.heads[path + 1])
                return filled + 1, following, path + 1 - goes_on

            paths = m.scan(n, enlist, 0)
            m.stream(lambda s: (s[0] >= n) | (s[2] >= paths), step, (0, m.heads[0], 0))

        def cut(state: tuple[Array, ...]) -> tuple[Array | bool, ...]:
            def visit(state: tuple[Array, Array]) -> tuple[Array, Array]:
                m.seen[state[0]] = 1
                return m.after[state[0]], m.seen[m.after[state[0]]] == 1

            lowest = m.until(lambda s: s[1], lambda s: (s[0] + 1, is_new(s[0] + 1)), state[:2])[0]
            m.starts[lowest] = 1
            m.until(lambda s: s[1], visit, (lowest, lowest >= n))
            return lowest, False, lowest >= n

        def is_new(item: Array) -> Array:
            return (item >= n) | (m.seen[item] == 0)

        m.next[0], m.starts[0], m.seen[0] = m.after.whole, m.is_head.whole, jnp.zeros(n)
        walk()
        m.until(lambda s: s[2], cut, (-1, False, False))
        m.fill(n, m.next, lambda v: blend(m.starts[m.after[v]], jnp.int32(n), m.after[v]))
        walk()

    rows = {"after": after, "is_head": is_head, "order": order}
    scratch = dict.fromkeys(["next", "starts", "seen", "heads"], (n + 2, jnp.int32))
    return row_program(program, rows, ["child"], scratch)[0]


@alternating_walk.on_cpu
def _alternating_walk(own: Array, other: Array, start: Array, jumps: Array) -> Array:
    """Half of the successors are visited, so a step tries one candidate, and has no branch."""
    n = jumps.shape[1]

    def program(m: Memory) -> None:
        def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
            filled, item, scanned = state
            m.child[filled], m.visits[item] = item, m.visits[item] + 1
            is_new = -below(m.visits[item], 2)
            following = blend(is_new, m.successor[item + (n & -(filled & 1))], m.jumps[scanned])
            return filled + is_new, following, scanned + 1 - is_new

        m.successor[0], m.successor[n], m.visits[0] = m.own.whole, m.other.whole, jnp.zeros(n)
        m.until(lambda s: (s[0] >= n) | (s[2] > n), step, (0, m.start[()], 0))

    rows = {"jumps": jumps, "start": start, "own": own, "other": other}
    scratch = {"successor": (2 * n, jnp.int32), "visits": (n, jnp.int32)}
    return row_program(program, rows, ["child"], scratch)[0]


def _child(a: Array, a_in_b: Array, b_in_a: Array, from_a: Array) -> Array:
    n = a.shape[1]

    def program(m: Memory) -> None:
        def turn(filled: Array, i: Array, j: Array) -> tuple[Array, Array, Array]:
            """Turn the chosen deck's top card, and the other's too if that is used already."""
            use_a, a_used, b_used = m.from_a[filled], below(m.a_in_b[i], j), below(m.b_in_a[j], i)
            m.child[filled] = (i & use_a) | (m.b_in_a[j] & ~use_a)
            used = (a_used & use_a) | (b_used & ~use_a)
            return filled + 1 + used, i - (use_a | a_used), j - (~use_a | b_used)

        m.stream(
            lambda s: (s[0] >= n) | (s[1] + s[2] >= 2 * n),
            lambda s: turn(*turn(*turn(*s))),
            (0, 0, 0),
        )

    rows = {"a_in_b": a_in_b, "b_in_a": b_in_a, "from_a": from_a}
    rows["child"] = jnp.zeros((len(a), n + 1), a_in_b.dtype)
    return take(a, execute(program, rows)["child"][:, :n])


@deal.on_cpu
def _deal(a: Array, b: Array, mask: Array) -> tuple[Array, Array]:
    n, all_bits = a.shape[1], -mask.astype(jnp.int8)
    a_in_b, b_in_a = narrowed(lambda: places(a, b), n), narrowed(lambda: places(b, a), n)
    return _child(a, a_in_b, b_in_a, all_bits), _child(b, b_in_a, a_in_b, all_bits)
