"""Survival by cost and by contribution to diversity (Vidal et al. 2012)."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.backend.loops import repeat
from jaxperm._core.primitives.indexing import as_int, count, positions
from jaxperm._core.primitives.ranking import order_by, rank_by, sortable

_ELITE = 4  # about so many of the cheapest survive, however alike they are
_CLOSEST = 5  # rows to which a row's distance is averaged
_ROUNDS = 32  # a larger population loses several rows in each
_FAR = 2**31 - 1


def _fitness(merit: Array, distance: Array, peers: Array) -> Array:
    """The biased fitness among each row's `peers`, itself included: lower is better.

    It is the rank by cost, plus nearly the rank by the distance to the closest peers. The
    cheapest always comes first, and the copy of a better row last.
    """
    size, at = len(merit), positions(distance)
    cheaper, group = peers & (merit[None] < merit[:, None]), count(peers).astype(jnp.float32)
    keys = jnp.where(peers & (at != at.T), distance * size + at, _FAR)
    nearest, spread = jnp.full_like(merit, -1), jnp.zeros_like(merit)
    for _ in range(_CLOSEST):
        nearest = jnp.where(keys > nearest[:, None], keys, _FAR).min(axis=1)
        spread += jnp.where(nearest < _FAR, nearest // size, 0)
    freer = jnp.where(
        spread[None] == spread[:, None], cheaper, peers & (spread[None] > spread[:, None])
    )
    by_cost, by_spread = (count(x).astype(jnp.float32) for x in (cheaper, freer))
    weight = jnp.maximum(1 - _ELITE / jnp.maximum(group, 1), 0)
    fitness = (by_cost + weight * by_spread) / jnp.maximum(group - 1, 1)
    is_copy = (cheaper & (distance == 0)).any(axis=1)
    return jnp.where(by_cost == 0, 0, jnp.where(is_copy, fitness + 4, fitness))


def survivors(
    cost: Array, distance: Array, size: int, *, kind: Array | None = None, spare: ArrayLike = False
) -> tuple[Array, Array]:
    """The `size` rows that are left when the least fit are removed in turn, and their fitness.

    Rows compete within their boolean `kind`, and the more numerous kind loses them; but those that
    are `spare` go first. Of two with one cost, the later is the better.
    """
    if distance.dtype.kind == "f":
        distance = jnp.ceil(distance * (2**16 / jnp.maximum(distance.max(), 1e-30)))
    kind, distance = jnp.zeros(len(cost), bool) if kind is None else kind, as_int(distance)
    merit = rank_by(sortable(cost), -positions(cost))
    alike, surplus = kind[None] == kind[:, None], len(cost) - size
    rounds = min(surplus, _ROUNDS)

    def remove(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        is_alive = state[0]
        peers = alike & is_alive[None]
        fitness = _fitness(merit, distance, peers)
        is_crowded = 2 * count(peers) >= count(is_alive)
        danger = jnp.where(
            is_alive, jnp.where(spare, 9, jnp.where(is_crowded, fitness + 2, fitness)), -1
        )
        worse = jnp.where(
            danger[None] == danger[:, None],
            merit[None] > merit[:, None],
            danger[None] > danger[:, None],
        )
        losses = (turn + 1) * surplus // rounds - turn * surplus // rounds
        return is_alive & (count(worse) >= losses), fitness

    first = jnp.ones(len(cost), bool), jnp.zeros(len(cost), jnp.float32)
    is_alive, fitness = repeat(rounds, remove, first, (cost, distance))
    kept = order_by(as_int(~is_alive), merit)[:size]
    return kept, fitness[kept]
