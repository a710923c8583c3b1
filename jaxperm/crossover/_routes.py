"""Selective route exchange, for vehicle routing."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.loops import at_most_times, until
from jaxperm._core.base.operator import operator
from jaxperm._core.families.routing.network import (
    Network,
    RoutingProblem,
    Score,
    Solution,
    around_the_centre,
    route_numbers,
    routing_network,
    score,
)
from jaxperm._core.families.routing.split import split
from jaxperm._core.families.routing.tables import sequence_of, tables_of, timing_at
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import all_rows, each_row
from jaxperm._core.primitives.indexing import (
    as_int,
    count,
    first_true,
    inverse_permutation,
    lookup,
    positions,
    scatter,
)
from jaxperm._core.primitives.trees import tree_where

_SHIFTS = (-1, 0), (1, 0), (0, -1), (0, 1)  # of the starts in a and in b, in the order of ties


class Routes(NamedTuple):
    """Each customer's route and its place in the giant tour, and the number of routes."""

    route: Array
    place: Array
    size: Array

    @classmethod
    def of(cls, solution: Solution) -> "Routes":
        return cls(
            scatter(solution.tour, route_numbers(solution)),
            inverse_permutation(solution.tour),
            count(solution.begins),
        )

    def since(self, start: Array) -> Array:
        """How many routes after `start` each customer's comes, wrapping."""
        return (self.route - start) % self.size


def _sorted_routes(solution: Solution, network: Network) -> Routes:
    """The routes in the order of their angles around the centre."""
    route, place, _ = Routes.of(solution)
    return Routes.of(around_the_centre(route, place, network))


def _aligned(a: Routes, b: Routes, length: Array, start: Array, is_real: Any, loop: Any) -> Array:
    """The first route to exchange in each parent, shifted to share the most customers."""
    shifts = jnp.array([(0, 0), *_SHIFTS], jnp.int32)

    def left_out(starts: Array) -> Array:
        return count((a.since(starts[0]) < length) & (b.since(starts[1]) >= length) & is_real)

    def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
        options = state[0][None] + shifts
        best = lax.argmin(jax.vmap(left_out)(options), 0, jnp.int32)
        return options[best], best == 0

    first = jnp.stack([start, jnp.where(start < b.size, start, 0)]), jnp.bool_(False)
    return loop(len(a.route), lambda state: state[1], step, first, (a, b, length))[0]


def candidates(
    a: Routes, b: Routes, length: Array, start: Array, is_real: Any = True, loop: Any = until
) -> tuple[list[Routes], Array]:
    """`a` with some of b's routes in place of its own, in two ways; and the customers left out."""
    in_a, in_b = _aligned(a, b, length, start, is_real, loop)
    leaves, arrives = a.since(in_a) < length, b.since(in_b) < length
    incoming = Routes((in_a + b.since(in_b)) % a.size, b.place, a.size)
    found = [
        tree_where(taken, incoming, a)._replace(size=a.size)
        for taken in (arrives, arrives & leaves)
    ]
    return found, leaves & ~arrives


def _cheapest_gap(sequence: Array, customer: Array, size: Array, network: Network) -> Array:
    """The position after which a customer adds least to the penalised length."""
    tables, n, distance = tables_of(sequence, network), network.n, network.distance
    after, route = tables.next[sequence], tables.route[sequence]
    end = n + network.slots + route
    length = lookup(distance, sequence, customer) + lookup(distance, customer, after)
    load, lateness = tables.load[end], jnp.zeros_like(route)
    if network.is_timed:
        timing = timing_at(tables.ahead, sequence)
        timing = timing.then(lookup(network.travel, sequence, customer), network.stop(customer))
        timing = timing.then(
            lookup(network.travel, customer, after), timing_at(tables.behind, after)
        )
        lateness = network.lateness(timing) - network.lateness(timing_at(tables.ahead, end))
    excess = network.excess(load + lookup(network.demand, customer)) - network.excess(load)
    added = Score(length - lookup(distance, sequence, after), excess, lateness)
    is_gap = (route < size) & (positions(sequence) < tables.place[end])
    return lax.argmin(jnp.where(is_gap, added.penalised(network.prices), jnp.inf), 0, jnp.int32)


def _completed(routes: Routes, is_missing: Array, network: Network) -> Solution:
    """Insert each missing customer at its cheapest place. They wait after the last route."""
    n, at = network.n, jnp.arange(network.n + 2 * network.slots, dtype=jnp.int32)

    def insert(state: tuple[Array, Array]) -> tuple[Array, Array]:
        sequence, source = state
        gap = _cheapest_gap(sequence, lookup(sequence, source), routes.size, network)
        origin = jnp.where(at == gap + 1, source, at - as_int((gap < at) & (at <= source)))
        return lookup(sequence, origin), source + 1

    route, place = tree_where(is_missing, (network.slots, at[:n]), routes[:2])
    first = sequence_of(route, place, network), len(at) - count(is_missing)
    sequence = until(n, lambda state: state[1] >= len(at), insert, first)[0]
    kept = lax.sort((as_int(sequence >= n), at), num_keys=2)[1][:n]
    return Solution(lookup(sequence, kept), lookup(sequence, kept - 1) >= n)


def exchange(a: Routes, b: Routes, length: Array, start: Array, network: Network) -> Solution:
    """The cheaper of the completed candidates; on a tie, the second."""
    length = jnp.clip(length, 1, jnp.minimum(a.size, b.size))
    both, is_missing = candidates(a, b, length, jnp.where(start < a.size, start, 0))

    def finished(routes: Routes) -> tuple[Solution, Array]:
        solution = _completed(routes, is_missing, network)
        return solution, score(solution, network).penalised(network.prices)

    solutions, costs = lax.map(finished, jax.tree.map(lambda *x: jnp.stack(x), *both))
    return Solution(*(jnp.where(costs[0] < costs[1], x[0], x[1]) for x in solutions))


def rough_exchange(a: Solution, b: Solution, random: draw.Stream, network: Network) -> Solution:
    """A route exchange on sorted solutions, for a local search to finish.

    A coin picks the candidate, and each missing customer goes beside its nearest neighbour there.
    """
    first, second = Routes.of(a), Routes.of(b)
    length = 1 + random.below(0, jnp.minimum(first.size, second.size) // 2)
    both, is_missing = candidates(
        first, second, length, random.below(1, first.size), network.is_real, at_most_times
    )
    route, place, _ = tree_where(random.chance(2, 0.5), *both)
    own = positions(route)
    anchor = lookup(network.near, own, first_true(~lookup(is_missing, network.near)))
    side: Any = 1
    if network.is_timed:
        side = jnp.where(network.stop(own).latest < network.stop(anchor).latest, -1, 1)
    beside = route[anchor], 2 * place[anchor] + side
    route, place = tree_where(is_missing, beside, (route, 2 * place))
    return around_the_centre(route, place, network)


def _children(a: Routes, b: Routes, length: Array, starts: Any, network: Network) -> Array:
    def child(pair: Any) -> Array:
        own, other, start = pair
        return exchange(own, other, length, start, network).tour

    return lax.map(
        child, jax.tree.map(lambda *x: jnp.stack(x), (a, b, starts[0]), (b, a, starts[1]))
    )


def _parents(a: Array, b: Array, network: Network) -> list[Routes]:
    """The sorted routes of each. One Split serves both, since it takes a step for each stop."""
    solutions = split(jnp.stack([a, b], axis=-2), network=network)
    both = all_rows(_sorted_routes, solutions, shared=(network,))
    return [Routes(*(jnp.take(x, k, axis=a.ndim - 1) for x in both)) for k in range(2)]


def _crossed(parents: list[Routes], length: Array, starts: Any, network: Network) -> Any:
    return tuple(
        jnp.unstack(each_row(_children, *parents, length, starts, shared=(network,)), axis=-2)
    )


@operator
def srex_at(
    a: Array, b: Array, length: Array, start: Array, *, problem: RoutingProblem
) -> tuple[Array, Array]:
    """`srex` on `length` routes, or as many as both have, from number `start`, or else from 0."""
    network = routing_network(problem)
    return _crossed(_parents(a, b, network), length, (start, start), network)


@operator
def srex(key: Array, a: Array, b: Array, *, problem: RoutingProblem) -> tuple[Array, Array]:
    """Selective route exchange, after Nagata and Kobayashi (2010), for a `VRP`. O(n^2), sequential.

    Both tours are split, and their routes sorted by angle. Some consecutive routes of `b` replace
    those of `a` that serve most nearly the same customers, and the customers left out are inserted
    where they add least to the penalised length. `c1` is the giant tour of the result.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        problem: A `VRP`.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> points = [[0, 0], [0, 3], [1, 3], [4, 3], [-1, 0], [-2, 0], [0, -2]]
        >>> vrp = jp.problems.VRP.from_coordinates(points, demands=1, capacity=2)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.srex(key, a, b, problem=vrp)
        >>> c1.tolist(), c2.tolist()
        ([0, 4, 1, 2, 5, 3], [1, 2, 3, 4, 0, 5])

    References:
        After Nagata and Kobayashi (2010).
    """
    network, random = routing_network(problem), draw.rows(key, a)
    parents = _parents(a, b, network)
    length = 1 + random.below(0, jnp.minimum(parents[0].size, parents[1].size))
    starts = [random.below(1 + k, parent.size) for k, parent in enumerate(parents)]
    return _crossed(parents, length, starts, network)
