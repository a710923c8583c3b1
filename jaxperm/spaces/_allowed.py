"""Permutations that are the perfect matchings of a mask.

Two of them differ by alternating cycles. If each position points to the holder of an item that it
allows, then every cycle of those pointers is such a cycle.
"""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import repeat, steps_in_a_trip, while_loop
from jaxperm._core.base import checks
from jaxperm._core.base.pytree import Module
from jaxperm._core.base.text import listed
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import (
    as_int,
    earliest,
    lookup,
    pick,
    places,
    positions,
    take,
)


def _matching(mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """A member, and the mask less what no member uses. Hall's condition names an empty space."""
    from scipy.sparse import csgraph, csr_matrix

    x = csgraph.maximum_bipartite_matching(csr_matrix(mask), "column")
    if (x < 0).any():
        short = np.arange(len(x)) == np.argmin(x)
        while (more := short | (x >= 0) & mask[short].any(axis=0)[x]).sum() > short.sum():
            short = more
        where, items = (
            listed(np.flatnonzero(a).tolist()) for a in (short, mask[short].any(axis=0))
        )
        allows = f"only items {items}" if items else "no item"
        raise ValueError(f"the space is empty, since positions {where} allow {allows}")
    component = csgraph.connected_components(csr_matrix(mask[:, x]), connection="strong")[1]
    return x.astype(np.int32), mask & (component[:, None] == component[np.argsort(x)][None])


@jax.jit
def _traced_matching(mask: Array) -> Array:
    """By a breadth-first augmenting path for each position in turn."""
    n = len(mask)
    at = jnp.arange(n, dtype=jnp.int32)

    def augment(new: Array, x: Array) -> Array:  # positions from `new` on hold the unused items
        def widen(state: tuple[Array, Array]) -> tuple[Array, Array]:
            source, rim = state  # the position that could take each one's item; the newest of those
            offers = rim[:, None] & mask[:, x]
            is_reached = (source < 0) & offers.any(axis=0)
            return jnp.where(is_reached, as_int(offers.argmax(axis=0)), source), is_reached

        def is_open(state: tuple[Array, Array]) -> Array:
            return state[1].any() & ~((state[0] >= 0) & (at >= new)).any()

        source = while_loop(is_open, widen, (jnp.full(n, -1, jnp.int32), at == new), mask)[0]
        end = as_int(jnp.argmax((source >= 0) & (at >= new)))

        def pass_on(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            y, giver, _ = state
            return y.at[source[giver]].set(x[giver]), source[giver], source[giver] != new

        first = x.at[end].set(x[new]), end, (source[end] >= 0) & (end >= new)
        y = while_loop(lambda state: state[2], pass_on, first, mask)[0]
        return jnp.where(first[2], y, x)

    return repeat(n, augment, at, mask)


@rowwise
def _cycles(pointer: Array) -> tuple[Array, Array]:
    """For each index, one on the cycle that it leads to; and the least index that follows it."""

    def double(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        jump, least = state
        return take(jump, jump), jnp.minimum(least, take(least, jump))

    # Not `unrolled`: it marks a CPU's loop as a scalar one, and XLA then copies both tables twice.
    times, first = pointer.shape[1].bit_length(), (pointer, positions(pointer) + 0 * pointer)
    return lax.fori_loop(0, times, double, first, unroll=steps_in_a_trip(times))


class Allowed(Module):
    """The `mask[n, n]`, one `member`, and each position's `items`, of which the first `degree`."""

    _data = ("mask", "member", "items", "degree")
    mask: Array
    member: Array
    items: Array
    degree: Array

    def __init__(self, given: ArrayLike, pins: Any, n: int, k: int) -> None:
        shape = checks.array("allowed", given, "b", "boolean").shape
        if shape not in ((k, n), (n, n)):
            raise ValueError(f"allowed must have shape [{k}, {n}], not {list(shape)}")
        xp: Any = jnp if checks.is_traced(given, pins) else np
        mask = xp.pad(xp.asarray(given)[:k], ((0, n - k), (0, 0)), constant_values=True)
        if pins is not None:
            mask &= (pins[:, None] < 0) | (pins[:, None] == np.arange(n, dtype=np.int32)[None])
        member, mask = _matching(mask) if xp is np else (_traced_matching(mask), mask)
        items, degree = xp.argsort(~mask, axis=1), mask.sum(axis=1)
        self._set(mask=jnp.asarray(mask), member=jnp.asarray(member))
        self._set(items=jnp.asarray(items, jnp.int32), degree=jnp.asarray(degree, jnp.int32))

    def _offers(self, random: draw.Stream, x: Array, is_other: bool) -> Array:
        """An allowed item for each position; if `is_other`, not its own unless it has no other."""
        at, last = positions(x), self.degree[None] - 1
        item = lookup(
            self.items, at, draw.scale(random.bits(at), self.degree[None] - int(is_other))
        )
        return jnp.where(is_other & (item == x), lookup(self.items, at, last + 0 * at), item)

    def cycled(self, random: draw.Stream, x: Array, k: int) -> Array:
        """Each row after one cycle. It starts among the first `k`, and closes as soon as it can."""
        start, offers = random.fork(0).below(0, k), self._offers(random, x, is_other=True)
        freed = pick(x, start)[:, None]
        closes = lookup(self.mask, positions(x), freed + 0 * x) & (x != freed)
        offers = jnp.where(closes, freed, offers)
        far, least = _cycles(places(offers, x))
        is_own = least == pick(least, pick(far, start))[:, None]
        return jnp.where((earliest(far) < x.shape[1]) & is_own, offers, x)

    def sample(self, random: draw.Stream) -> Array:
        """Walks from the one member, each step of which makes all the cycles of random offers."""
        n = len(self.member)

        def step(turn: Array, x: Array) -> Array:
            offers = self._offers(random.fork(turn), x, is_other=False)
            return jnp.where(earliest(_cycles(places(offers, x))[0]) < n, offers, x)

        first = jnp.broadcast_to(self.member, (*random.low.shape, n))
        return repeat(16 + 6 * math.isqrt(n), step, first, (random, self))
