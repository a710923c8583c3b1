"""Each row's ring, and its children, as native programs."""

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxperm._core.backend.fusion import blend, index_type
from jaxperm._core.backend.memory import Memory, row_program
from jaxperm._core.primitives.indexing import as_int, wrap
from jaxperm._core.primitives.mapping_ring import (
    mapping_ring,
    repaired_on_ring,
    ring_draws,
    ring_step,
)


@mapping_ring.on_cpu
def _mapping_ring(lots: Array, parents: Array) -> Array:
    k, n = parents.shape[1:]

    def program(m: Memory) -> None:
        def invert(parent: Array) -> None:
            def write(i: Array) -> None:
                m.position[parent * n + m.item_at[parent * n + i]] = i

            m.each(n, write)

        m.item_at[0], m.ring[0], m.slot[0] = m.parents.whole.ravel(), m.at.whole, m.at.whole
        for name, values in ring_draws(m.lots.whole, k).items():
            getattr(m, name)[0] = values
        m.loop(0, k, invert)
        m.loop(0, n, lambda i, last: ring_step(m, i, last, k, n), 0)
        m.listed[...] = m.ring.block(0, n)

    scratch = dict.fromkeys(["item_at", "position"], (k * n, index_type(n)))
    scratch |= dict.fromkeys(["ring", "slot", "r", "s", "unlisted", "source"], (n, index_type(n)))
    return row_program(program, {"lots": lots, "parents": parents}, ["listed"], scratch)[0]


@repaired_on_ring.on_cpu
def _by_words(ring: Array, piece: Array, parents: Array, visits: Array) -> Array:
    """The free places on the ring are the bits of words, so a probe passes 32 at a time."""
    k, n = parents.shape[1:]
    words = -(-n // 32)

    all_free = np.packbits(np.arange(32 * words) < n, bitorder="little").view("<i4")

    def program(m: Memory) -> None:
        def repair(c: Array) -> None:
            def free_from(place: Array) -> tuple[Array, Array]:
                return place & -32, m.free[place >> 5] & -1 << (place & 31)

            def probe(state: tuple[Array, ...]) -> tuple[Array, ...]:
                """Take the lowest of these free places, or if there is none, go a word further."""
                i, start, bits = state
                m.free[start >> 5] = m.free[start >> 5] & ~(bits & -bits)
                m.found[i] = start + lax.population_count(~bits & (bits - 1))
                is_taken = as_int(bits != 0)
                place = blend(is_taken, m.wanted[i + 1], wrap(start + 32, 32 * words))
                return i + is_taken, *free_from(place)

            m.free[0] = all_free
            m.visit[0], giver = m.visits.block((c, 0), n), wrap(c + m.piece.whole, k)
            m.child[0] = sum(jnp.where(giver == s, m.parents.whole[s], 0) for s in range(k))
            m.fill(n, m.wanted, lambda i: m.place[m.child[m.visit[i]]])
            m.until(lambda state: state[0] >= n, probe, (0, *free_from(m.wanted[0])))
            m.scatter(n, m.child, m.visit, lambda i: m.ring[m.found[i]])
            m.children[c] = m.child.block(0, n)

        m.scatter(n, m.place, m.ring, lambda i: i)
        m.loop(0, k, repair)

    scratch = dict.fromkeys(["place", "child", "visit", "wanted", "found"], (n, index_type(n)))
    rows = {
        "parents": parents,
        "ring": ring,
        "piece": piece,
        "visits": visits.astype(index_type(n)),
    }
    return row_program(program, rows, ["children"], scratch | {"free": (words, jnp.int32)})[0]
