"""Who survives. Each rule gives indices into a pool of the parents followed by the children."""

from collections.abc import Callable

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.primitives.draw import Stream
from jaxperm._core.primitives.indexing import as_int
from jaxperm._core.primitives.ranking import is_repeated, lowest, order_by, sortable, worst
from jaxperm.algorithms._diversity import survivors

Hashes = tuple[Array, Array]  # the two words of each row's


def _indices(count: int) -> Array:
    return jnp.arange(count, dtype=jnp.int32)


def hashed(features: tuple[Array, Array]) -> Hashes:
    """A 64-bit hash of each row's set of pairs. One reduction makes both words, in one pass."""
    u, v = (x.astype(jnp.uint32) for x in features)
    low = Stream(u, ~u).bits(v)
    words, zeros = (low, Stream(v, low).bits(u)), (jnp.uint32(0),) * 2
    return lax.reduce(words, zeros, lambda p, q: (p[0] + q[0], p[1] + q[1]), (1,))


def repeats(hashes: Hashes) -> Array:
    """Whether a row equals an earlier one."""
    return is_repeated(*hashes, _indices(len(hashes[0])))


def generational(cost: Array, elites: int, hashes: Hashes | None) -> Array:
    """The children, except that the best parents take the places of the worst."""
    size = len(cost) // 2
    elite, children = lowest(cost[:size], elites), size + _indices(size)
    if hashes is None:
        return children.at[worst(cost[size:], elites)].set(elite)
    claim = jnp.where(_indices(2 * size) < size, 2, 1).at[elite].set(0)  # spare parents fill gaps
    return order_by(is_repeated(*hashes, claim), claim, sortable(cost))[:size]


def best_of_both(cost: Array, is_repeat: Array | None) -> Array:
    """The better half of the pool; on a tie, a child."""
    keys = [sortable(cost)] if is_repeat is None else [is_repeat, sortable(cost)]
    return len(cost) - 1 - order_by(*(key[::-1] for key in keys))[: len(cost) // 2]


def diverse(
    pool: Array,
    cost: Array,
    difference: Callable[[Array, Array], Array],
    hashes: Hashes | None,
) -> Array:
    """The half of the pool that is left when the rows that are both dear and alike have gone."""
    distance = lax.map(lambda row: difference(jnp.broadcast_to(row, pool.shape), pool), pool)
    is_repeat = jnp.zeros(len(pool), bool)
    if hashes is not None:
        is_repeat = is_repeated(*hashes, -_indices(len(pool)))
    return survivors(cost, distance, len(pool) // 2, spare=is_repeat)[0]


def crowding(
    pool: Array,
    cost: Array,
    difference: Callable[[Array, Array], Array],
    hashes: Hashes | None,
) -> Array:
    """Each child meets the more similar of its two parents, and wins a tie (Mahfoud 1992).

    Rows i and i + size // 2 are a pair; the last row of an odd population meets its own child.
    """
    size, half = len(cost) // 2, len(cost) // 4
    own = _indices(size)
    mate = jnp.where(own < half, own + half, jnp.where(own < 2 * half, own - half, own))
    parents = jnp.stack([pool[:size]] * 2, axis=1)
    straight, crossed = difference(parents, pool[size + jnp.stack([own, mate], axis=1)]).T
    rival = size + jnp.where(straight + straight[mate] <= crossed + crossed[mate], own, mate)
    wins = sortable(cost)[rival] <= sortable(cost)[:size]
    if hashes is not None:
        wins &= ~repeats(hashes)[rival]
    return as_int(jnp.where(wins, rival, own))
