"""Split under a capacity alone, a block of positions at a time.

The best routes between every two cuts of a block are found for all blocks at once. One min-plus
step per block then joins them to the routes that came before.
Lengths are only added, never subtracted, so a few huge ones cannot hide the rest.
"""

from functools import reduce
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.loops import finished, scan
from jaxperm._core.families.routing.network import Network
from jaxperm._core.primitives.indexing import lookup, shift

_BLOCK = 24
_PARTS = 3  # of the tour, whose blocks are prepared in turn to save memory


def cost_by_blocks(tour: Array, network: Network) -> Array:
    """The least length of feasible routes for one tour, or else twice the ceiling."""
    n, blocked = network.n, 2 * network.ceiling
    tour = jnp.pad(tour, (0, -n % (_BLOCK * _PARTS)), constant_values=n)
    at, k = jnp.arange(len(tour), dtype=jnp.int32), jnp.arange(_BLOCK, dtype=jnp.int32)
    out, back = lookup(network.distance, n, tour), lookup(network.distance, tour, n)
    leg, demand = lookup(network.distance, shift(tour, -1), tour), lookup(network.demand, tour)
    through = jnp.cumsum(demand)
    own = [x.reshape(_PARTS, -1, _BLOCK) for x in (at, out, back, leg, through - demand, through)]

    def fits(first: Array, load_before: Array, last: Array, load: Array) -> Array:
        is_short = (last - first < network.width) & (first <= last)
        return is_short & (load - load_before <= network.capacity)

    def within(own: list[Array]) -> tuple[Array, Array]:
        """`[blocks, i, j]`: the route from i as far as j, and the best routes over i+1 to j."""
        at, out, back, leg, before, through = (x[:, None, :] for x in own)
        legs = jnp.where(k[None, None, :] > k[None, :, None], leg, 0)
        opened = out.mT + jnp.cumsum(legs, axis=2)
        route = jnp.where(fits(at.mT, before.mT, at, through), opened + back, blocked)
        columns: list[Array] = []
        for j in range(_BLOCK):
            ways = (best + route[:, i + 1, j, None] for i, best in enumerate(columns))
            columns.append(
                reduce(jnp.minimum, ways, jnp.where(k == j, 0, blocked)[None] + 0 * leg[:, 0])
            )
        return opened[..., -1], jnp.stack(finished(columns), axis=2)

    def step(state: tuple[Array, Array], block: Any) -> tuple[tuple[Array, Array], Array]:
        """`reached` is each earlier start's label plus its open route; `label` is the last one."""
        (reached, label), (own_at, own_out, own_back, ahead, load, opened, best) = state, block
        is_first = at == own_at[0]
        may_end = fits(at[None], (through - demand)[None], own_at[:, None], load[:, None])
        entering = jnp.where(is_first, label + own_out[0], reached + ahead[0])
        onward = jnp.cumsum(jnp.where(k > 0, ahead, 0))
        ended = jnp.where(may_end, entering[None], blocked).min(axis=1) + onward + own_back
        labels = jnp.minimum((ended[:, None] + best).min(axis=0), blocked)
        started = jnp.concatenate([label[None], labels[:-1]]) + opened
        is_own = (own_at[0] <= at) & (at <= own_at[-1])
        reached = jnp.where(is_own, jnp.tile(started, len(at) // _BLOCK), entering + onward[-1])
        return (jnp.minimum(reached, blocked), labels[-1]), labels

    def part(state: tuple[Array, Array], own: list[Array]) -> Any:
        return scan(step, state, (*own[:4], own[5], *within(own)), network, unroll=1)

    first = jnp.full(len(at), blocked), jnp.zeros_like(blocked)
    labels = scan(part, first, own, network, unroll=1)[1]
    return labels.ravel()[n - 1]
