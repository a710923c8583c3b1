"""Split as Prins wrote it: from each position, extend one route and relax the labels it reaches."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.loops import when
from jaxperm._core.backend.memory import Memory, execute
from jaxperm._core.backend.native import native
from jaxperm._core.families.routing.network import Network, OpenRoutes, Solution
from jaxperm._core.families.routing.split import pricing, split, split_cost
from jaxperm._core.primitives.indexing import count


def _program(network: Network, prices: Array | None, m: Memory) -> None:
    """`label[j, k]` is for the first j customers; under a fleet limit, on at most k routes."""
    n, fleet = network.n, network.vehicles
    (extend, unreached), kinds, added = pricing(network, prices), fleet or 1, int(bool(fleet))
    # Under a capacity alone, every customer fits on a route of its own.
    stops_when_full = prices is None and not fleet and not network.is_timed

    def from_position(i: Array) -> None:
        def relax(state: Any) -> Any:
            j, _, route = state
            place = m.tour[j]
            route = route.visit(network, j == i, m.tour[jnp.maximum(j - 1, 0)], place)
            closed = route.closed(network, place)

            def relaxed() -> tuple[Array, Array]:
                new, old = (
                    extend(m.label.block(i, kinds), closed),
                    m.label.block((j + 1, added), kinds),
                )
                size = jnp.where(new < old, j + 1 - i, m.size.block(j + 1, kinds))
                return jnp.minimum(new, old), size

            m.label[j + 1, added], m.size[j + 1] = m.read_barrier(relaxed)
            return j + 1, (closed.excess > 0) & stops_when_full, route

        last = jnp.minimum(n, i + jnp.minimum(network.widest, network.width))
        m.until(lambda s: (s[0] >= last) | s[1], relax, (i, False, OpenRoutes.at_depot(network)))

    def back(state: tuple[Array, Array]) -> tuple[Array, Array]:
        first = state[0] - m.size[state[0], jnp.maximum(state[1], 0)]
        m.begins[first] = True
        return first, state[1] - 1

    is_start = lax.broadcasted_iota(jnp.int32, (n + 1, kinds + added), 0) == 0
    m.label[...], m.size[...] = jnp.where(is_start, 0, unreached), 1
    m.loop(0, n, from_position)
    m.cost[0] = m.label[n, kinds + added - 1]
    m.until(lambda state: state[0] <= 0, back, (n, kinds - 1))


def _native_cut(tours: Array, network: Network, prices: Array | None) -> tuple[Array, Array]:
    dtype, fleet = pricing(network, prices)[1].dtype, network.vehicles or 0
    rows = {
        "tour": tours,
        "begins": jnp.zeros(tours.shape, bool),
        "cost": jnp.zeros((len(tours), 1), dtype),
    }
    scratch = {"label": jnp.zeros((network.n + 1, fleet + 1), dtype)}
    scratch["size"] = jnp.zeros((network.n + 1, fleet or 1), jnp.int32)
    found = execute(partial(_program, network, prices), rows, scratch)
    return found["cost"][:, 0], found["begins"]


def _cut(tours: Array, network: Network, prices: Array | None) -> tuple[Array, Array]:
    """A fleet limit multiplies the work, and seldom binds: so it is first left out."""
    free = native(_native_cut, tours, network._replace(vehicles=None), prices)
    if network.vehicles is None:
        return free

    def limited(state: Any) -> Any:
        return state[0], native(_native_cut, state[0], network, prices)

    return when((count(free[1]) > network.vehicles).any(), limited, (tours, free), network)[1]


@split_cost.on_cpu
def _split_cost(tours: Array, *, network: Network) -> Array:
    return _cut(tours, network, None)[0]


@split.on_cpu
def _split(tours: Array, *, network: Network, prices: Array | None = None) -> Solution:
    return Solution(tours, _cut(tours, network, prices)[1])
