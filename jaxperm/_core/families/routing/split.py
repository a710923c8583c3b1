"""Split (Beasley 1983; Prins 2004): cut one giant tour into the best routes that keep its order.

It is a shortest path over the positions at which a route may end. Under a fleet limit, each
position has a label for each number of routes.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import scan, steps_in_a_trip
from jaxperm._core.families.routing.blocks import cost_by_blocks
from jaxperm._core.families.routing.network import Network, OpenRoutes, Score, Solution
from jaxperm._core.primitives.indexing import as_int, lookup, positions, shift

WORST = 8  # times the ceiling: the highest cost of an infeasible tour
_GRAINS = 256
_BLOCKS_PAY = 32  # customers


def _strictly(network: Network, label: Array, route: Score) -> Array:
    """Up to the ceiling, a label is a length. Above it, it says how infeasible the routes are."""
    ceiling, grain = network.ceiling, network.grain
    grains = -(-route.excess // grain[0]) - (-route.lateness // grain[1])
    step = ceiling // _GRAINS if ceiling.dtype.kind == "i" else ceiling / _GRAINS
    fine = jnp.minimum(grains, _GRAINS).astype(label.dtype) * step
    broken = jnp.minimum(jnp.maximum(label, ceiling) + fine, WORST * ceiling)
    kept = (label > WORST * ceiling) | (label > ceiling) & (grains == 0)
    return jnp.where(kept, label, jnp.where(grains == 0, label + route.length, broken))


def _labels(
    tour: Array, network: Network, extend: Callable[[Array, Score], Array], unreached: Array
) -> tuple[Array, Array]:
    """The last label; and for each position and number of routes, the size of the last route.

    Each of n steps extends the routes that could still be open, and labels its position.
    """
    fleet, width = network.vehicles, network.width
    ring = jnp.arange(width, dtype=jnp.int32)  # the route from position i is kept at i % width

    def step(carry: Any, stop: Any) -> Any:
        (best, before, routes), (slot, last, place) = carry, stop
        anew, size = ring == slot, jnp.where(ring > slot, width, 0) + slot - ring + 1
        before = jnp.where(anew[None], best[:, None], before)
        routes = routes.visit(network, anew, last, place)
        labels = extend(before, Score(*(x[None] for x in routes.closed(network, place))))
        labels = jnp.where(size[None] <= network.widest, labels, unreached)
        label = labels.min(axis=1)
        size = jnp.where((labels == label[:, None]) & (labels < unreached), size[None], 1).max(
            axis=1
        )
        best = jnp.concatenate([unreached[None], label[:-1]]) if fleet else label
        return (best, before, routes), (label[-1], size)

    none_yet = jnp.full((fleet or 1, width), unreached)
    first = jnp.zeros_like(none_yet[:, 0]), none_yet, OpenRoutes.at_depot(network, (width,))
    stops = positions(tour) % width, shift(tour, -1), tour
    labels, sizes = scan(step, first, stops, network, unroll=1)[1]
    return labels[-1], sizes


def pricing(
    network: Network, prices: Array | None
) -> tuple[Callable[[Array, Score], Array], Array]:
    """How a route extends a label, and the label of a position that has not been reached."""
    if prices is None:
        return partial(_strictly, network), (WORST + 1) * network.ceiling
    return lambda x, route: x + route.penalised(prices), jnp.float32(jnp.finfo(jnp.float32).max)


def _labelled(tour: Array, network: Network, prices: Array | None) -> tuple[Array, Array]:
    return _labels(tour, network, *pricing(network, prices))


def _cut(tours: Array, network: Network, prices: Array | None) -> tuple[Array, Array]:
    """The label of each of `tours[rows, n]`, and where its routes begin."""

    def back(carry: Any, sizes: Array) -> Any:
        left, routes = carry
        routes -= as_int(left == 0)
        left = jnp.where(left == 0, lookup(sizes, jnp.maximum(routes, 0)), left) - 1
        return (left, routes), left == 0

    def one(tour: Array) -> tuple[Array, Array]:
        label, sizes = _labelled(tour, network, prices)
        begins = scan(back, (0, sizes.shape[1]), sizes[::-1], unroll=steps_in_a_trip(4))[1][::-1]
        return label, begins | (positions(tour) == 0)

    return jax.vmap(one)(tours)


@rowwise
def split_cost(tours: Array, *, network: Network) -> Array:
    """The least length of feasible routes; if there are none, more than the `ceiling`."""
    if network.vehicles is None and not network.is_timed and network.n >= _BLOCKS_PAY:
        return jax.vmap(cost_by_blocks, (0, None))(tours, network)
    return _stop_by_stop(tours, network=network)


@split_cost.on_tpu
def _stop_by_stop(tours: Array, *, network: Network) -> Array:
    """The blocks save a GPU's launches. A TPU has none to save, and compiles them for minutes."""
    return jax.vmap(lambda tour: _labelled(tour, network, None)[0])(tours)


@rowwise
def split(tours: Array, *, network: Network, prices: Array | None = None) -> Solution:
    """The routes of `split_cost`; or with `prices`, those of the least penalised length."""
    return Solution(tours, _cut(tours, network, prices)[1])
