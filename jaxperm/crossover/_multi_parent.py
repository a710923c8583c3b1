"""Multi-parent partially mapped crossover."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._backend.forms import rowwise
from jaxperm._backend.loops import scan
from jaxperm._backend.memory import Memory, execute, sequential
from jaxperm._backend.native import native
from jaxperm._base import checks
from jaxperm._base.operator import operator
from jaxperm._primitives import draw
from jaxperm._primitives.compaction import grouped
from jaxperm._primitives.indexing import (
    as_int,
    count,
    inverse_permutation,
    places,
    positions,
    scatter,
    take,
    wrap,
)
from jaxperm._primitives.shuffle import shuffle
from jaxperm.crossover._mapped import parent_count


def mapping_ring(lots: Array, parents: Array, *, lockstep: bool) -> Array:
    """The ring of all items, for `parents[rows, k, n]` and 30 random bits for each step.

    The low 15 bits choose the parent r, and the next 15 the parent s. At a dead end, all of them
    choose among the unlisted items, which are kept at the end of `ring`.
    """
    k, n = parents.shape[1:]

    def program(m: Memory) -> None:
        def extend(i: Array, source: Array) -> Array:
            def chosen() -> tuple[Array, ...]:
                low, high = m.lots[i] & 0x7FFF, m.lots[i] >> 15
                r = low * (k - 1) >> 15
                r += as_int(r >= source)
                at = m.position[r, m.ring[jnp.maximum(i - 1, 0)]]
                offers = [m.parents[s, at] for s in range(k)]
                is_open = [as_int((m.slot[item] >= i) & (i > 0)) for item in offers]
                left = high * sum(is_open) >> 15  # the open offers to pass over
                item = m.ring[i + draw.scale(m.lots[i].astype(jnp.uint32) << 2, n - i)]
                parent = draw.Stream(*[m.lots[i].astype(jnp.uint32)] * 2).below(0, k)
                for s in range(k):
                    is_taken = (is_open[s] == 1) & (left == 0)
                    item, parent = (
                        jnp.where(is_taken, offers[s], item),
                        jnp.where(is_taken, s, parent),
                    )
                    left -= is_open[s]
                return item, parent, m.slot[item], m.ring[i]

            item, parent, slot, other = m.read_barrier(chosen)
            m.ring[slot], m.slot[other] = other, slot
            m.ring[i], m.slot[item] = item, i
            return parent

        m.steps(n, extend, 0)

    def run(rows: dict[str, Array]) -> Array:
        return execute(program, rows, lockstep=lockstep)["ring"]

    rows = {"lots": lots, "parents": parents, "position": inverse_permutation(parents)}
    rows |= {"ring": positions(lots), "slot": positions(lots)}
    return run(rows) if lockstep else native(run, rows)


@rowwise
def _first_free(wanted: Array) -> Array:
    """Each entry in turn takes the first place that is still free, from the one it wants onward."""
    n, at = wanted.shape[1], positions(wanted)

    def claim(is_free: Array, place: Array) -> tuple[Array, Array]:
        found = wrap(place + jnp.where(is_free, wrap(at - place[:, None], n), n).min(axis=1), n)
        return is_free & (at != found[:, None]), found

    return scan(claim, at >= 0, wanted.T)[1].T


@_first_free.on_cpu
def _by_words(wanted: Array) -> Array:
    """The free places are the bits of words, so a probe passes 32 at a time."""
    rows, n = wanted.shape
    words = -(-n // 32)

    def program(m: Memory) -> None:
        def claim(i: Array) -> None:
            def onward(state: Any) -> Any:
                word = wrap(state[0] + 1, words)
                return word, m.free[word], state[2] + 1

            place = m.wanted[i]
            first = place >> 5, m.free[place >> 5] & -1 << (place & 31), 0
            word, bits, _ = m.until(lambda s: (s[1] != 0) | (s[2] > words), onward, first)
            m.free[word] = m.free[word] & ~(bits & -bits)
            m.found[i] = 32 * word + lax.population_count(~bits & (bits - 1))

        m.loop(0, n, claim)

    full = jnp.full((rows, words), -1, jnp.int32).at[:, -1].set((1 << n % 32) - 1 or -1)
    given = {"wanted": wanted, "free": full, "found": 0 * wanted}
    return native(lambda given: execute(program, given)["found"], given)


def _pieces(cuts: Array, x: Array) -> Array:
    """The piece of each position: 1 to k - 1 between the cuts, and 0 outside them."""
    passed = count(cuts[..., None, :] <= positions(x)[..., None])
    return jnp.where(passed == cuts.shape[-1], 0, passed)


@operator
def _children(parents: Array, cuts: Array, ring: Array, visits: Array) -> Array:
    k, piece = len(parents), _pieces(cuts, parents[0])[None]
    pieced: Any = sum(jnp.where(piece == m, jnp.roll(parents, -m, axis=0), 0) for m in range(k))
    wanted = take(places(pieced, jnp.broadcast_to(ring, parents.shape)), visits)
    return scatter(visits, take(jnp.broadcast_to(ring, parents.shape), _first_free(wanted)))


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
    k, n, keys = parent_count(parents), parents.shape[-1], draw.split(key, 4)
    if k == 1:
        return parents
    cuts = jnp.minimum(jnp.stack(draw.distinct(keys[0], parents[0], k, max(n - 1, k)), -1) + 1, n)
    lots = as_int(draw.rows(keys[1], parents[0]).bits(positions(parents[0])) >> 2)
    ring = sequential(mapping_ring, lots, jnp.moveaxis(parents, 0, -2))

    # The turn of each piece: an inner one comes first, and the others follow in a random order.
    random, pieces = draw.rows(keys[2], parents), positions(jnp.empty((*parents.shape[:-1], k)))
    lots = as_int(random.bits(pieces) >> 1)
    lots = jnp.where(pieces == 1 + random.below(k, k - 1)[..., None], -1, lots)
    turns = count(lots[..., None, :] < lots[..., None])
    shuffled = shuffle(positions(parents), draw.rows(keys[3], parents))
    piece = take(jnp.broadcast_to(_pieces(cuts, parents[0]), parents.shape), shuffled)
    return _children(parents, cuts, ring, grouped(shuffled, take(turns, piece), k))
