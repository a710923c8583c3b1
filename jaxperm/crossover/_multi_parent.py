"""Multi-parent partially mapped crossover."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._backend.forms import rowwise
from jaxperm._backend.fusion import blend, index_type
from jaxperm._backend.loops import scan
from jaxperm._backend.memory import Memory, execute, row_program
from jaxperm._base import checks
from jaxperm._base.operator import operator
from jaxperm._primitives import draw
from jaxperm._primitives.indexing import (
    as_int,
    inverse_permutation,
    places,
    positions,
    scatter,
    take,
    wrap,
)
from jaxperm._primitives.shuffle import swapped, targets
from jaxperm.crossover._mapped import parent_count


def _draws(lots: Array, k: int) -> dict[str, Array]:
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


def _ring_step(m: Memory, i: Array, last: Array, k: int, n: int) -> Array:
    """List the item that was chosen last at place `i - 1`, and choose the one for place `i`.

    A choice is one word, `item * k + source`.
    """
    item, source = (as_int(x) for x in divmod(last.astype(jnp.uint32), jnp.uint32(k)))
    previous = jnp.maximum(i - 1, 0)  # at first this lists item 0 where it is already
    slot, other = m.read_barrier(lambda: (m.slot[item], m.ring[previous]))
    m.ring[slot], m.slot[other] = other, slot
    m.ring[previous], m.slot[item] = item, previous

    at = m.position[(m.r[i] + as_int(m.r[i] >= source)) * n + item]
    offers = [m.item_at[s * n + at] for s in range(k)]
    is_open = [as_int((m.slot[offer] >= i) & (i > 0)) for offer in offers]
    left = m.s[i] * sum(is_open) >> 15  # the open offers to pass over
    choice = m.ring[m.unlisted[i]] * k + m.source[i]
    for s in range(k):
        choice = blend(is_open[s] & as_int(left == 0), offers[s] * k + s, choice)
        left -= is_open[s]
    return choice


@rowwise
def mapping_ring(lots: Array, parents: Array) -> Array:
    """The ring of all items, for `parents[rows, k, n]` and 30 random bits for each step."""
    rows, k, n = parents.shape

    def program(m: Memory) -> None:
        m.steps(n, lambda i, last: _ring_step(m, i, last, k, n), 0)  # the last item is in place

    tables = {"item_at": parents, "position": inverse_permutation(parents)}
    tables = {name: table.reshape(rows, k * n) for name, table in tables.items()}
    tables |= _draws(lots, k) | {"ring": positions(lots), "slot": positions(lots)}
    return execute(program, tables, lockstep=True)["ring"]


@mapping_ring.on_cpu
def _mapping_ring(lots: Array, parents: Array) -> Array:
    k, n = parents.shape[1:]

    def program(m: Memory) -> None:
        def invert(parent: Array) -> None:
            def write(i: Array) -> None:
                m.position[parent * n + m.item_at[parent * n + i]] = i

            m.each(n, write)

        m.item_at[0], m.ring[0], m.slot[0] = m.parents.whole.ravel(), m.at.whole, m.at.whole
        m.r[0], m.s[0], m.unlisted[0], m.source[0] = _draws(m.lots.whole, k).values()
        m.loop(0, k, invert)
        m.loop(0, n, lambda i, last: _ring_step(m, i, last, k, n), 0)
        m.listed[...] = m.ring.block(0, n)

    scratch = dict.fromkeys(["item_at", "position"], (k * n, index_type(n)))
    scratch |= dict.fromkeys(["ring", "slot", "r", "s", "unlisted", "source"], (n, index_type(n)))
    return row_program(program, {"lots": lots, "parents": parents}, ["listed"], scratch)[0]


@rowwise
def _repaired(ring: Array, piece: Array, parents: Array, visits: Array) -> Array:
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


@_repaired.on_cpu
def _by_words(ring: Array, piece: Array, parents: Array, visits: Array) -> Array:
    """The free places on the ring are the bits of words, so a probe passes 32 at a time."""
    k, n = parents.shape[1:]
    words = -(-n // 32)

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

            m.free[0], m.free[words - 1] = jnp.full(words, -1), (1 << n % 32) - 1 or -1
            m.visit[0], giver = m.visits.block((c, 0), n), wrap(c + m.piece.whole, k)
            m.child[0] = sum(jnp.where(giver == s, m.parents.whole[s], 0) for s in range(k))
            m.fill(n, m.wanted, lambda i: m.place[m.child[m.visit[i]]])
            m.until(lambda state: state[0] >= n, probe, (0, *free_from(m.wanted[0])))
            m.scatter(n, m.child, m.visit, lambda i: m.ring[m.found[i]])
            m.children[c] = m.child.block(0, n)

        m.scatter(n, m.place, m.ring, lambda i: i)
        m.loop(0, k, repair)

    scratch = dict.fromkeys(["place", "child", "visit", "wanted", "found"], (n, index_type(n)))
    rows = {"parents": parents, "ring": ring, "piece": piece, "visits": visits}
    return row_program(program, rows, ["children"], scratch | {"free": (words, jnp.int32)})[0]


@operator
def _children(parents: Array, cuts: Array, ring: Array, visits: Array) -> Array:
    """The parents' axis goes behind the rows, so that sharded rows stay on their devices."""
    passed: Any = sum(as_int(cuts[..., m, None] <= positions(ring)) for m in range(len(parents)))
    piece = jnp.where(passed == len(parents), 0, passed)  # the two outer parts are piece 0
    by_row = (jnp.moveaxis(x, 0, -2) for x in (parents, visits))
    return jnp.moveaxis(_repaired(ring, piece, *by_row), -2, 0)


def _visits(key: Array, parents: Array, cuts: Array) -> Array:
    """Each child's positions `[..., k, n]`, piece by piece, and in a random order within a piece.

    An inner piece comes first, and the others follow in a random order.
    """
    (k, n), at, random = parents.shape[-2:], positions(parents), draw.rows(key, parents)
    piece = random.along(k)
    lots = as_int(random.bits(piece) >> 2) // k * k + piece  # all different
    lots = jnp.where(piece == 1 + random.below(k, k - 1)[..., None], -1, lots)
    first = jnp.roll(cuts, 1, axis=-1)[..., None, :]
    size = cuts[..., None, :] - first + n * as_int(piece == 0)
    is_earlier = lots[..., None, :] < lots[..., None]
    begin = jnp.where(is_earlier, size[..., None, :], 0).sum(axis=-1, dtype=jnp.int32)

    def by_visit(values: Array) -> Any:
        ends = ((begin[..., m, None], (begin + size)[..., m, None]) for m in range(k))
        inside = [(low <= at) & (at < high) for low, high in ends]
        return sum(jnp.where(inside[m], values[..., m, None], 0) for m in range(k))

    target = targets(random.fork(0), at, by_visit(begin + size))
    in_order = wrap(at + by_visit(first - begin), n)
    return swapped(in_order.astype(index_type(n)), target.astype(index_type(n)))


def mppmx_at(parents: Array, cuts: Array, ring: Array, visits: Array) -> Array:
    """`mppmx` with rising `cuts[..., k]`, the `ring[..., n]` of items, and the order in which each
    child's positions are repaired, `visits[k, ..., n]`.
    """
    parents = checks.permutations("parents", parents)
    cuts, k = checks.array("cuts", cuts, "iu", "whole numbers"), parent_count(parents)
    if cuts.shape[-1:] != (k,):
        raise ValueError(f"{k} parents need cuts of shape [..., {k}], not {cuts.shape}")
    ring, visits = (
        checks.per_row(name, as_int(checks.permutations(name, x)), shape)
        for name, x, shape in (("ring", ring, parents.shape[1:]), ("visits", visits, parents.shape))
    )
    return _children(
        parents, checks.per_row("cuts", as_int(cuts), (*ring.shape[:-1], k)), ring, visits
    )


@operator
def mppmx(key: Array, parents: Array) -> Array:
    """Multi-parent partially mapped crossover (MPPMX). It mainly preserves positions.

    k cuts give k pieces, the two outer parts being one. Child c takes piece m from parent
    `(c + m) % k`. One ring of all items is built by following the parents' mappings. Each child's
    positions are then visited piece by piece, and a duplicate is replaced by the next item on the
    ring that no visited position holds. With k = 2 it is not `pmx`. O(kn), sequential.

    Args:
        key: A JAX random key.
        parents: k parents, `[k, ..., n]`.

    Returns:
        k children, `[k, ..., n]`.

    Examples:
        >>> parents = jp.random_population(jax.random.key(0), 3, 9)
        >>> jp.is_permutation(jp.crossover.mppmx(jax.random.key(1), parents)).tolist()
        [True, True, True]

    References:
        Ting, Su and Lee (2010).
    """
    k, n, keys = parent_count(parents), parents.shape[-1], draw.split(key, 3)
    if k == 1:
        return parents
    cuts = jnp.minimum(jnp.stack(draw.distinct(keys[0], parents[0], k, max(n - 1, k)), -1) + 1, n)
    lots = as_int(draw.rows(keys[1], parents[0]).bits(positions(parents[0])) >> 2)
    by_row = jnp.moveaxis(parents, 0, -2)
    visits = jnp.moveaxis(_visits(keys[2], by_row, cuts), -2, 0)
    return _children(parents, cuts, mapping_ring(lots, by_row), visits)
