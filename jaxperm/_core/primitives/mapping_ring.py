"""MPPMX's ring of all items: build it from the parents' mappings, and repair children along it."""

from itertools import accumulate
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import scan
from jaxperm._core.backend.memory import Memory, execute
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import (
    as_int,
    inverse_permutation,
    places,
    positions,
    scatter,
    take,
    wrap,
)


def ring_draws(lots: Array, k: int) -> dict[str, Array]:
    """Each step's random choices, from its 30 bits.

    The low 15 choose the parent r, and the next 15 the parent s. At a dead end, all of them choose
    among the unlisted items, which are kept at the end of the ring, and the item's source.
    """
    at, word = positions(lots), lots.astype(jnp.uint32)
    return {
        "r": (lots & 0x7FFF) * (k - 1) >> 15,
        "s": lots >> 15,
        "unlisted": at + draw.scale(word << 2, lots.shape[-1] - at),
        "source": draw.Stream(word, word).below(0, k),
    }


def ring_step(m: Memory, i: Array, last: Array, k: int, n: int) -> Array:
    """List the item that was chosen last at place `i - 1`, and choose the one for place `i`.

    A choice is one word, with the item above the bits of its source.
    """
    bits = (k - 1).bit_length()
    item, source = last >> bits, last & (1 << bits) - 1
    previous = jnp.maximum(i - 1, 0)  # at first this lists item 0 where it is already
    slot, other = m.read_barrier(lambda: (m.slot[item], m.ring[previous]))
    m.ring[slot], m.slot[other] = other, slot
    m.ring[previous], m.slot[item] = item, previous

    at = m.position[(m.r[i] + as_int(m.r[i] >= source)) * n + item]
    offers = [m.item_at[s * n + at] for s in range(k)]
    is_open = [as_int((m.slot[offer] >= i) & (i > 0)) for offer in offers]
    *open_before, open_offers = accumulate([jnp.int32(0), *is_open])
    chosen = m.s[i] * open_offers >> 15
    at_dead_end = m.ring[m.unlisted[i]] << bits | m.source[i]
    return as_int(open_offers == 0) * at_dead_end + sum(
        (is_open[s] & as_int(open_before[s] == chosen)) * (offers[s] << bits | s) for s in range(k)
    )


@rowwise
def mapping_ring(lots: Array, parents: Array) -> Array:
    """The ring of all items, for `parents[rows, k, n]` and 30 random bits for each step."""
    rows, k, n = parents.shape

    def program(m: Memory) -> None:
        m.steps(n, lambda i, last: ring_step(m, i, last, k, n), 0)  # the last item is in place

    tables = {"item_at": parents, "position": inverse_permutation(parents)}
    tables = {name: table.reshape(rows, k * n) for name, table in tables.items()}
    tables |= ring_draws(lots, k) | {"ring": positions(lots), "slot": positions(lots)}
    return execute(program, tables, lockstep=True)["ring"]


@rowwise
def repaired_on_ring(ring: Array, piece: Array, parents: Array, visits: Array) -> Array:
    """The children `[rows, k, n]`. Child c takes piece m from parent `(c + m) % k`.

    Each visited position in turn then takes the first free item on the ring, from its own onward.
    """
    k, n = parents.shape[1:]
    ring, at = jnp.broadcast_to(ring[:, None], parents.shape), positions(parents)

    def claim(is_free: Array, place: Array) -> tuple[Array, Array]:
        distance = jnp.where(is_free, wrap(at - place[..., None], n), n).min(axis=-1)
        found = wrap(place + distance, n)
        return is_free & (at != found[..., None]), found

    pieced: Any = sum(jnp.where(piece[:, None] == m, jnp.roll(parents, -m, 1), 0) for m in range(k))
    wanted = jnp.moveaxis(take(places(pieced, ring), visits), -1, 0)
    return scatter(visits, take(ring, jnp.moveaxis(scan(claim, at >= 0, wanted)[1], 0, -1)))
