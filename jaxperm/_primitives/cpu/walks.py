"""Each row's walk as a scalar loop over narrow tables."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._backend.fusion import below, fence, index_type, narrowed
from jaxperm._backend.memory import Memory, execute
from jaxperm._primitives.indexing import as_int, inverse_permutation, places, take, wrap
from jaxperm._primitives.walks import (
    EdgeMap,
    adjacent,
    alternating_walk,
    deal,
    greedy_walk,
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


def _walk(
    leave: Callable[[Memory, Array], None],
    choose: Callable[[Memory, Array, Array], Array],
    rows: dict[str, Array],
) -> Array:
    """From `start`, go where `choose` says, or on n to the first unvisited item of `jumps`."""
    n = rows["jumps"].shape[1]

    def program(m: Memory) -> None:
        def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
            filled, item = state
            m.child[filled] = item
            m.left[item] = _VISITED
            leave(m, item)
            return filled + 1, choose(m, item, filled)

        def scan(state: tuple[Array, Array]) -> tuple[Array, Array]:
            return state[0] + 1, m.left[m.jumps[state[0] + 1]] <= 4

        def stretch(state: tuple[Array, ...]) -> tuple[Array, ...]:
            filled, item, scanned = state
            filled = m.until(lambda s: (s[0] >= n) | (s[1] >= n), step, (filled, item))[0]
            scanned = m.until(lambda s: s[1] | (s[0] >= n), scan, (scanned, filled >= n))[0]
            return filled, m.jumps[scanned], scanned

        m.until(lambda s: (s[0] >= n) | (s[2] >= n), stretch, (0, m.start[()], -1))

    return execute(program, rows | {"child": jnp.zeros_like(rows["jumps"])})["child"]


@least_connected_walk.on_cpu
def _least_connected_walk(
    ties: Array, start: Array, jumps: Array, edges: EdgeMap, *, prefer_shared: bool
) -> Array:
    n = jumps.shape[1]

    def leave(m: Memory, item: Array) -> None:
        for k in range(4):
            neighbour = m.neighbours[item, k]
            m.left[neighbour] = m.left[neighbour] - as_int(neighbour < n)

    def choose(m: Memory, item: Array, filled: Array) -> Array:
        best = jnp.int32(2**31 - 1)
        for k in range(4):  # one word orders by (visited, unshared, neighbours left, tie)
            neighbour = m.neighbours[item, k]
            rank = m.left[neighbour]
            if prefer_shared:
                rank += 8 - 8 * ((m.shared[item] >> k) & 1)
            best = jnp.minimum(best, rank << 4 | ((m.ties[filled] >> 2 * k) & 3) << 2 | k)
        return jnp.where(best < 32 << 4, m.neighbours[item, best & 3], n)

    def padded(x: Any, value: int, dtype: Any) -> Array:  # with an entry for the sentinel
        return jnp.concatenate([x, jnp.full_like(x[:, :1], value)], axis=1).astype(dtype)

    tables = {
        "neighbours": jnp.stack([padded(x, n, index_type(n)) for x in edges.neighbours], axis=2),
        "left": padded(sum(as_int(x < n) for x in edges.neighbours), _VISITED, jnp.int8),
        "shared": padded(edges.shared, 0, jnp.uint8),
    }
    return _walk(leave, choose, {"jumps": jumps, "start": start, "ties": ties} | tables)


@greedy_walk.on_cpu
def _greedy_walk(
    own: Array, other: Array, prefer_other: Array, start: Array, jumps: Array
) -> Array:
    n, swap = jumps.shape[1], fence(lambda: prefer_other)

    def choose(m: Memory, item: Array, _: Array) -> Array:
        cheap, dear = m.cheap[item], m.dear[item]
        return jnp.where(m.left[cheap] == 0, cheap, jnp.where(m.left[dear] == 0, dear, n))

    rows = {"jumps": jumps, "start": start, "left": jnp.zeros((len(jumps), n + 1), jnp.int8)}
    rows |= {"cheap": jnp.where(swap, other, own), "dear": jnp.where(swap, own, other)}
    return _walk(lambda m, item: None, choose, rows)


@alternating_walk.on_cpu
def _alternating_walk(own: Array, other: Array, start: Array, jumps: Array) -> Array:
    n = jumps.shape[1]

    def choose(m: Memory, item: Array, filled: Array) -> Array:
        following = m.successors[filled & 1, item]
        return jnp.where(m.left[following] == 0, following, n)

    rows = {"jumps": jumps, "start": start, "left": jnp.zeros((len(jumps), n + 1), jnp.int8)}
    return _walk(lambda m, item: None, choose, rows | {"successors": jnp.stack([own, other], 1)})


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
