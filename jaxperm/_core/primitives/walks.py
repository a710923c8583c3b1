"""Build a child one item at a time. All rows go in lock-step, for a fixed number of steps."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import rounds, scan
from jaxperm._core.primitives.batches import both
from jaxperm._core.primitives.chains import cycle_labels
from jaxperm._core.primitives.compaction import compact, expand, prefix_sum
from jaxperm._core.primitives.indexing import (
    as_int,
    earliest,
    inverse_permutation,
    narrow,
    pick,
    places,
    positions,
    shift,
    take,
)

Entries = Callable[[Array], list[Array]]
Test = Callable[[Array], Array]
Choice = Callable[[Entries, Test, Array, Array], Array]


class EdgeMap(NamedTuple):
    """Each item's neighbours in two tours."""

    neighbours: list[Array]  # four tables `[..., n]`, with n in place of a repeat
    shared: Array  # bit k is set if both tours have the edge to neighbour k


@rowwise
def adjacent(x: Array) -> tuple[Array, Array]:
    """For each item, the next one around the tour and the previous one."""
    at = inverse_permutation(x)
    return take(shift(x), at), take(shift(x, -1), at)


def _walk(jumps: Array, start: Array, tables: list[Array], choose: Choice, given: Array) -> Array:
    """Walk from `start` to the items that `choose` returns. If it returns n, jump instead.

    A jump goes to the first unvisited item of `jumps`. Each of the `tables` gives every item one
    neighbour, or n for none. Step i calls `choose(entries, unvisited, item, given[:, i])`, where
    `entries(v)` lists v's neighbours and `unvisited(v)` tests v.

    Items are renumbered by their positions in `jumps`, and the visited set has a bit for each. The
    target of a jump is then the lowest clear bit. An item's neighbours are stored side by side,
    because a GPU's time for a step depends on the number of cache lines that it reads.
    """
    rows, n = jumps.shape
    turn = inverse_permutation(jumps)
    renamed = [take(jnp.where(x < n, take(turn, x), n), jumps) for x in tables]
    table = narrow(jnp.stack(renamed, axis=-1), n).reshape(rows, -1)
    first = 32 * positions(jnp.empty((rows, n // 32 + 1)))  # the item in each word's lowest bit

    def entries(item: Array) -> list[Array]:
        return [as_int(pick(table, len(tables) * item + k)) for k in range(len(tables))]

    def bit(item: Array) -> Array:
        return jnp.uint32(1) << (item & 31).astype(jnp.uint32)

    def step(state: tuple[Array, Array], x: Array) -> tuple[tuple[Array, Array], Array]:
        visited, item = state
        visited |= jnp.where(first == (item & ~31)[:, None], bit(item)[:, None], 0)
        clear = first + as_int(lax.population_count(visited & ~(visited + 1)))
        jump = jnp.where(clear < first + 32, clear, n).min(axis=1)
        best = choose(entries, lambda v: (v < n) & (pick(visited, v >> 5) & bit(v) == 0), item, x)
        return (visited, jnp.where(best < n, best, jump)), item

    walk = scan(step, (jnp.zeros_like(first, jnp.uint32), pick(turn, start)), given.T, jumps)[1]
    return take(jumps, walk.T)


@rowwise
def least_connected_walk(
    ties: Array, start: Array, jumps: Array, edges: EdgeMap, *, prefer_shared: bool
) -> Array:
    """Go to the unvisited neighbour with the fewest unvisited neighbours, or else jump.

    Bits 2k and 2k + 1 of `ties[i]` rank neighbour k in a tie after position i.
    """
    n, shared = jumps.shape[1], narrow(take(edges.shared, jumps), 15)

    def choose(neighbours: Entries, unvisited: Test, item: Array, tie: Array) -> Array:
        best, least = jnp.full_like(item, n), jnp.full_like(item, 64)
        for k, near in enumerate(neighbours(item)):
            left = sum(as_int(unvisited(beyond)) for beyond in neighbours(near))
            if prefer_shared:
                left += 8 - 8 * (as_int(pick(shared, item)) >> k & 1)
            rank = 4 * left + (as_int(tie) >> 2 * k & 3)
            better = unvisited(near) & (rank < least)
            best, least = jnp.where(better, near, best), jnp.where(better, rank, least)
        return best

    return _walk(jumps, start, edges.neighbours, choose, ties)


@rowwise
def greedy_walk(own: Array, other: Array, prefer_other: Array, start: Array, jumps: Array) -> Array:
    """Go to the preferred one of two successors if it is unvisited, else the other, else jump."""
    n = jumps.shape[1]
    cheap, dear = jnp.where(prefer_other, other, own), jnp.where(prefer_other, own, other)

    def choose(successors: Entries, unvisited: Test, item: Array, _: Array) -> Array:
        first, second = successors(item)
        return jnp.where(unvisited(first), first, jnp.where(unvisited(second), second, n))

    return _walk(jumps, start, [cheap, dear], choose, positions(jumps[:1]))


@rowwise
def joined_paths(after: Array, is_head: Array, order: Array) -> Array:
    """Disjoint paths and cycles, one after another as their heads come in `order`.

    `after` has each item's successor, or n. A cycle's head is its lowest item.
    """
    n, items = after.shape[1], positions(after)
    # With the paths closed in any way, the cycles that have no head are those that were given.
    cycle = cycle_labels(expand(after, after == n, compact(items, is_head)))
    is_head |= (cycle == items) & (earliest(jnp.where(is_head, cycle, n)) == n)
    is_last = (after == n) | take(is_head, after)

    def double(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        jump, steps = state
        return take(jump, jump), steps + take(steps, jump)

    # List ranking gives each item the last of its path, and the steps to there.
    first = jnp.where(is_last, items, after), as_int(~is_last)
    last, steps = rounds((n - 1).bit_length(), double, first)
    through = prefix_sum(take(jnp.where(is_head, steps + 1, 0), order))
    head_turn = earliest(take(jnp.where(is_head, last, n), order))
    return inverse_permutation(take(through, take(head_turn, last)) - 1 - steps)


@rowwise
def alternating_walk(own: Array, other: Array, start: Array, jumps: Array) -> Array:
    """Go to the successor in `own`, then in `other`, in turn; if that is visited, jump."""
    n = jumps.shape[1]

    def choose(successors: Entries, unvisited: Test, item: Array, i: Array) -> Array:
        first, second = successors(item)
        following = jnp.where(i & 1 == 0, first, second)
        return jnp.where(unvisited(following), following, n)

    return _walk(jumps, start, [own, other], choose, positions(jumps[:1]))


def _deal(a: Array, a_in_b: Array, b_in_a: Array, mask: Array) -> Array:
    """Turn 2n cards. One is fresh if the other deck has not been turned as far as its twin."""
    n = a.shape[1]

    def turn_card(state: tuple[Array, Array], turn: Array) -> tuple[tuple[Array, Array], Array]:
        filled, i = state  # i cards of a have been turned, and j of b
        j, use_a = turn - i, pick(mask, filled)
        twin = pick(b_in_a, j)
        fresh = jnp.where(use_a, pick(a_in_b, i) >= j, twin >= i)
        card = jnp.where(fresh, jnp.where(use_a, i, twin), n)  # by its position in a
        return (filled + as_int(fresh), i + as_int(use_a)), card

    zero = jnp.zeros_like(a[:, 0])
    cards = scan(turn_card, (zero, zero), jnp.arange(2 * n, dtype=jnp.int32), a)[1].T
    return take(a, compact(cards, cards < n)[:, :n])


@rowwise
def deal(a: Array, b: Array, mask: Array) -> tuple[Array, Array]:
    """The first unused item of `a` where `mask` is true, and of `b` elsewhere; and the reverse."""
    a_in_b, b_in_a = both(places, (a, b), (b, a))
    return both(_deal, (a, a_in_b, b_in_a), (b, b_in_a, a_in_b), mask)
