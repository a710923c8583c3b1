"""The small changes of a sequence that a search draws."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import as_int, lookup, take_by, wrap
from jaxperm._core.primitives.trees import tree_where
from jaxperm.spaces._base import Aim, Move

MOVES = ("swap", "insertion", "inversion", "block move", "ranged swap", "ranged insertion")
SWAP, REVERSAL, TRADE = range(3)


class Change(NamedTuple):
    """For each row, a change of positions `low..high`.

    Their ends swap, or they are reversed, or the blocks before and from `middle` trade places.
    """

    form: Array
    low: Array
    middle: Array
    high: Array


def _block(random: draw.Stream, kind: Array) -> Array:
    return jnp.where(kind == 3, 2 + random.below(4, 1 << random.below(5, 4)), 1)


def drawn_change(random: draw.Stream, move: Move, n: int, k: int) -> Change:
    """A random one of the `MOVES`. It starts among the first `k`, and may be ranged."""
    i, kind = random.below(0, k) if move.start is None else move.start, move.kind
    near = jnp.minimum(1 + as_int(n * move.reach * jnp.sqrt(random.uniform(2))), n // 2)
    is_left = (random.chance(3, 0.5) & (i >= near)) | (i + near >= n)
    j = jnp.maximum(jnp.where(is_left, i - near, i + near), 0)
    j = jnp.where(kind >= 4, j, wrap(i + 1 + random.below(1, n - 1), n))
    low, high = jnp.minimum(i, j), jnp.maximum(i, j)
    block = jnp.minimum(_block(random, kind), high - low)
    is_swap = ((kind == 0) | (kind == 4)) & (high - low > 1)
    form = jnp.where(is_swap, SWAP, jnp.where(kind == 2, REVERSAL, as_int(0 * kind) + TRADE))
    return Change(form, low, jnp.where(i < j, low + block, high + 1 - block), high)


def aimed_change(random: draw.Stream, move: Move, aim: Aim, place: Array) -> Change:
    """`drawn_change`, but an aimed move copies something from another parent, if there is any.

    A swap gives an item its position there. The other kinds join two items that are neighbours
    there, as the inversions of inver-over do (Tao and Michalewicz 1998). `place` has the position
    of each item in each of the parents.
    """
    n, kind, block = place.shape[1], move.kind, _block(random, move.kind)
    at, moves_second = random.below(6, n), random.chance(7, 0.5)
    a, b = (
        lookup(place, aim.own, lookup(aim.parents, aim.other, i)) for i in (at, wrap(at + 1, n))
    )
    b = jnp.where(kind == 0, at, b)
    low, high = jnp.minimum(a, b), jnp.maximum(a, b)
    # The block that starts at b goes after a, or the one that ends at a goes before b.
    last, first = b + block - 1, a - block + 1
    traded = tree_where(
        moves_second,
        tree_where(a < b, (a + 1, b, jnp.minimum(last, n - 1)), (b, jnp.minimum(last + 1, a), a)),
        tree_where(a < b, (jnp.maximum(first, 0), a + 1, b - 1), (b, jnp.maximum(first, b + 1), a)),
    )
    turned = low + as_int(moves_second), low, high - as_int(~moves_second)
    ends = tree_where(kind == 0, (low, low, high), tree_where(kind == 2, turned, traded))
    form = as_int(jnp.where(kind == 0, SWAP, jnp.where(kind == 2, REVERSAL, TRADE)))
    differs = (ends[0] < ends[2]) & ((form != TRADE) | (b != a + 1))
    return tree_where(aim.is_aimed & differs, Change(form, *ends), drawn_change(random, move, n, n))


def _origin(at: Array, change: Change) -> Array:
    form, low, middle, high = (value[..., None] for value in change)
    traded = at + middle - low
    traded = jnp.where(traded > high, traded - (high - low + 1), traded)
    is_inside = jnp.where(form == SWAP, (at == low) | (at == high), (low <= at) & (at <= high))
    return jnp.where(is_inside, jnp.where(form == TRADE, traded, low + high - at), at)


def changed(x: Array, change: Change) -> Array:
    """Each row after its change."""
    return take_by(x, _origin, change)


def _any_change(random: draw.Stream, n: int) -> Change:
    return drawn_change(random, Move(random.below(6, 4)), n, n)


@operator
def mixed_moves(key: Array, x: Array) -> Array:
    """A GA's default mutation: one of the first four `MOVES` in each row, all in one gather."""
    return changed(x, draw.choose(_any_change, draw.rows(key, x), x.shape[-1]))
