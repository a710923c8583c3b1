"""Build a child one item at a time. All rows go in lock-step, for a fixed number of steps."""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import rounds, scan
from jaxperm._core.primitives.batches import both
from jaxperm._core.primitives.chains import cycle_labels
from jaxperm._core.primitives.compaction import compact, expand, prefix_sum
from jaxperm._core.primitives.indexing import (
    as_int,
    earliest,
    first_true,
    inverse_permutation,
    pick,
    places,
    positions,
    shift,
    take,
    write,
)

_WINDOW = 32  # the entries of `jumps` that one step looks at


class EdgeMap(NamedTuple):
    """Each item's neighbours in two tours."""

    neighbours: list[Array]  # four tables `[..., n]`, with n in place of a repeat
    shared: Array  # bit k is set if both tours have the edge to neighbour k


@rowwise
def adjacent(x: Array) -> tuple[Array, Array]:
    """For each item, the next one around the tour and the previous one."""
    at = inverse_permutation(x)
    return take(shift(x), at), take(shift(x, -1), at)


def _walk(jumps: Array, start: Array, choose: Callable[[Array, Array, Array], Array]) -> Array:
    """From `start`, go where `choose` says, or on n to the first unvisited item of `jumps`.

    `choose(place, item, filled)` sees each item's position in the child, n if it has none yet.
    A walk stalls (at the sentinel n) only while it passes a whole window of visited jumps.
    """
    rows, n = jumps.shape
    ahead = positions(jnp.empty((rows, _WINDOW)))

    def step(state: tuple[Array, ...], _: Array) -> tuple[tuple[Array, ...], None]:
        place, filled, item, scanned = state
        place = write(place, item, filled)
        passed = first_true(take(place, take(jumps, scanned[:, None] + ahead)) == n)
        jump = jnp.where(passed < _WINDOW, pick(jumps, scanned + passed), n)
        best = jnp.where(item < n, choose(place, item, filled), n)
        following = jnp.where(best < n, best, jump)
        return (place, filled + as_int(item < n), following, scanned + passed), None

    zero, steps = jnp.zeros_like(start), jnp.arange(n + n // _WINDOW)
    return inverse_permutation(
        scan(step, (jnp.full_like(jumps, n), zero, start, zero), steps, jumps)[0][0]
    )


@rowwise
def least_connected_walk(
    ties: Array, start: Array, jumps: Array, edges: EdgeMap, *, prefer_shared: bool
) -> Array:
    """Go to the unvisited neighbour with the fewest unvisited neighbours, or else jump.

    Bits 2k and 2k + 1 of `ties[i]` rank neighbour k in a tie after position i.
    """
    n = jumps.shape[1]

    def choose(place: Array, item: Array, filled: Array) -> Array:
        def unvisited(item: Array) -> Array:
            return (item < n) & (pick(place, item) == n)

        best, least = jnp.full_like(item, n), jnp.full_like(item, 64)
        for k, table in enumerate(edges.neighbours):
            near = pick(table, item)
            left = sum(as_int(unvisited(pick(beyond, near))) for beyond in edges.neighbours)
            if prefer_shared:
                left += 8 - 8 * (pick(edges.shared, item) >> k & 1)
            rank = 4 * left + (as_int(pick(ties, filled)) >> 2 * k & 3)
            better = unvisited(near) & (rank < least)
            best, least = jnp.where(better, near, best), jnp.where(better, rank, least)
        return best

    return _walk(jumps, start, choose)


@rowwise
def greedy_walk(own: Array, other: Array, prefer_other: Array, start: Array, jumps: Array) -> Array:
    """Go to the preferred one of two successors if it is unvisited, else the other, else jump."""
    n = jumps.shape[1]
    cheap, dear = jnp.where(prefer_other, other, own), jnp.where(prefer_other, own, other)

    def choose(place: Array, item: Array, _: Array) -> Array:
        first, second = pick(cheap, item), pick(dear, item)
        fallback = jnp.where(pick(place, second) == n, second, n)
        return jnp.where(pick(place, first) == n, first, fallback)

    return _walk(jumps, start, choose)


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

    def choose(place: Array, item: Array, filled: Array) -> Array:
        following = jnp.where(filled & 1 == 0, pick(own, item), pick(other, item))
        return jnp.where(pick(place, following) == n, following, n)

    return _walk(jumps, start, choose)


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
