"""What a search needs to know of each node on a solution's routes, found for all nodes at once.

Route r runs from node `n + r` to node `n + slots + r`, which both stand for the depot.
"""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.loops import unrolled
from jaxperm._core.families.routing.network import Network, Timing
from jaxperm._core.primitives.compaction import prefix_sum
from jaxperm._core.primitives.indexing import (
    as_int,
    inverse_permutation,
    lookup,
    positions,
    shift,
)
from jaxperm._core.primitives.trees import tree_where


class Tables(NamedTuple):
    """An entry for each node. A route's first node precedes itself, and its last follows itself."""

    next: Any
    previous: Any
    route: Any
    place: Any  # it rises by one along a route
    load: Any  # up to and with the node
    turned: Any  # what going backwards adds to the length so far; None if symmetric
    ahead: Any  # [nodes, 4]: the `Timing` up to and with the node; None if time does not matter
    behind: Any  # and from the node on


def timing_at(table: Any, node: Array) -> Timing:
    """One node's entry in `ahead` or `behind`."""
    return Timing(*(table[node, field] for field in range(4)))


def sequence_of(route: Array, place: Array, network: Network) -> Array:
    """All the nodes, route by route, given each customer's `route` and a `place` of 0 or more."""
    slots = jnp.arange(network.slots, dtype=jnp.int32)
    routes = jnp.concatenate([route, slots, slots])
    places = jnp.concatenate([place, jnp.full_like(slots, -1), jnp.full_like(slots, 2**30)])
    return lax.sort((routes, places, positions(routes)), num_keys=2)[2]


def _running(sequence: Array, room: Array, network: Network, way: int) -> Array:
    """By doubling, the timing of each position with the `room` that lie that `way` from it."""
    at = positions(sequence)

    def double(level: Array, own: Timing) -> Timing:
        far = at + way * (1 << level)
        other = jax.tree.map(lambda x: lookup(x, far), own)
        outer, inner = lookup(sequence, far), lookup(sequence, far - way)
        if way < 0:
            joined = other.then(lookup(network.travel, outer, inner), own)
        else:
            joined = own.then(lookup(network.travel, inner, outer), other)
        return tree_where(1 << level <= room, joined, own)

    levels = (network.n + 1).bit_length()
    return jnp.stack(unrolled(levels, double, network.stop(sequence), sequence), axis=-1)


def tables_of(sequence: Array, network: Network) -> Tables:
    """The tables of one solution. Customers after the last route's end are on none."""
    n, slots, at, place = (
        network.n,
        network.slots,
        positions(sequence),
        inverse_permutation(sequence),
    )
    is_end = sequence >= n + slots
    is_start = (sequence >= n) & ~is_end
    route = prefix_sum(as_int(is_start)) - 1
    start, end = lookup(place, n + route), lookup(place, n + slots + route)
    after = jnp.where(is_end, sequence, shift(sequence))
    before = jnp.where(is_start, sequence, shift(sequence, -1))
    load = prefix_sum(lookup(network.demand, sequence))
    turned = ahead = behind = None
    if not network.symmetric:
        back, forth = (
            lookup(network.distance, *e) for e in ((sequence, before), (before, sequence))
        )
        turned = prefix_sum(back - forth)
    if network.is_timed:
        ahead = _running(sequence, at - start, network, -1)
        behind = _running(sequence, end - at, network, 1)
    by_place = Tables(after, before, route, at, load - lookup(load, start), turned, ahead, behind)
    return jax.tree.map(lambda table: lookup(table, place), by_place)
