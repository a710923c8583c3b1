"""Ruin and recreate, after slack induction by string removals (Christiaens and Vanden Berghe 2020).

An iteration removes strings of customers from a few neighbouring routes, inserts each again at its
cheapest place, and accepts the result as in simulated annealing. Every table has an entry for each
customer, so each operation is a masked update of a whole table.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.loops import at_most_times, repeat
from jaxperm._core.base.operator import operator
from jaxperm._core.families.routing.network import Network, Solution, route_numbers, routing_network
from jaxperm._core.families.routing.split import split
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import all_rows, walk_rows
from jaxperm._core.primitives.compaction import group_sums
from jaxperm._core.primitives.indexing import as_int, count, lookup, positions, shift
from jaxperm._core.primitives.ranking import cheapest
from jaxperm._core.primitives.trees import tree_where
from jaxperm.local_search._guard import never_worse
from jaxperm.problems import VRP
from jaxperm.problems._padding import own_size

_STRINGS, _LONGEST_STRING, _MOST_REMOVED = 3, 10, 20
_HOTTEST, _COLDEST = 2.0, 0.08  # times the mean distance to a customer's three nearest
_BLINK = 32  # about one place in so many is overlooked
_REMOVED, _PADDING = -1, -2  # in place of a route


class _Routes(NamedTuple):
    """For each customer: the next one, or n for the depot, and facts about its route."""

    after: Array
    leg: Array  # the distance to the next
    route: Array  # any number of 0 or more that no other route has
    place: Array  # on the route, from 0
    size: Array  # of the route
    load: Array  # of the route


def _tables(solution: Solution, network: Network, real: Array) -> _Routes:
    (tour, begins), route, n = solution, route_numbers(solution), network.n
    after = jnp.where(shift(begins) | (shift(tour) >= real), n, shift(tour))
    place = positions(tour) - lax.cummax(jnp.where(begins, positions(tour), 0))
    totals = (as_int(tour < real), lookup(network.demand, tour))
    size, load = (lookup(group_sums(x, route), route) for x in totals)
    route = jnp.where(tour < real, route, _PADDING)
    after, *rest = (jnp.zeros_like(x).at[tour].set(x) for x in (after, route, place, size, load))
    return _Routes(after, lookup(network.distance, positions(tour), after), *rest)


class _Search(NamedTuple):
    """An instance in float32, with its distances both by origin and by destination."""

    leaving: Array
    arriving: Array
    demand: Array
    capacity: Array
    overload_price: Array
    real: Array  # customers, without the padding
    vehicles: int | None

    def cost(self, routes: _Routes) -> Array:
        excess = jnp.maximum(routes.load - self.capacity, 0).astype(jnp.float32)
        opening = jnp.where(
            routes.place == 0, self.leaving[-1, :-1] + self.overload_price * excess, 0
        )
        return jnp.where(routes.route >= 0, routes.leg + opening, 0).sum()

    def without_string(
        self, routes: _Routes, centre: Array, random: draw.Stream, most: Array
    ) -> Any:
        """The routes without a string of up to `most` customers around `centre`, and its length."""
        _, _, route, place, size, _ = (lookup(table, centre) for table in routes)
        length = jnp.minimum(1 + random.below(0, jnp.minimum(size, _LONGEST_STRING)), most)
        first = jnp.clip(place - random.below(1, length), 0, size - length)
        is_own, customer = routes.route == route, positions(routes.route)
        leaves = is_own & (routes.place >= first) & (routes.place < first + length)
        is_before = is_own & (routes.place == first - 1)
        beyond = jnp.where(is_own & (routes.place == first + length), customer, len(customer)).min()
        freed = jnp.where(leaves, self.demand, 0).sum(dtype=jnp.int32)
        return _Routes(
            after=jnp.where(is_before, beyond, routes.after),
            leg=jnp.where(is_before, self.arriving[beyond, :-1], routes.leg),
            route=jnp.where(leaves, _REMOVED, routes.route),
            place=jnp.where(is_own & (routes.place >= first), routes.place - length, routes.place),
            size=jnp.where(is_own, size - length, routes.size),
            load=jnp.where(is_own, routes.load - freed, routes.load),
        ), length

    def ruined(self, routes: _Routes, random: draw.Stream) -> tuple[_Routes, Array]:
        """Strings go from the routes nearest to a random customer. Also returns how many left."""
        from_seed = self.leaving[random.below(0, self.real), :-1]
        strings = 2 + random.below(1, _STRINGS - 1)

        def remove(state: Any) -> Any:
            k, removed, is_intact, routes = state
            centre = cheapest(jnp.where(is_intact, from_seed, jnp.inf))
            most = jnp.where(lookup(is_intact, centre), _MOST_REMOVED - removed, 0)
            is_intact &= routes.route != lookup(routes.route, centre)
            routes, length = self.without_string(routes, centre, random.fork(k), most)
            return k + 1, removed + length, is_intact, routes

        first = jnp.int32(0), jnp.int32(0), routes.route >= 0, routes
        _, removed, _, routes = at_most_times(_STRINGS, lambda s: s[0] >= strings, remove, first)
        return routes, removed

    def with_customer(self, routes: _Routes, new: Array, noise: Array, number: Array) -> _Routes:
        """`new` at its cheapest place: after a customer, first on a route, or on a new route."""
        customer, n, demand = positions(routes.route), len(routes.route), lookup(self.demand, new)
        onward, inward = self.leaving[new], self.arriving[new]
        behind = inward[:-1] + lookup(onward, routes.after) - routes.leg
        ahead = inward[n] + onward[:-1] - self.leaving[n, :-1]
        goes_ahead = (routes.place == 0) & (ahead < behind)
        excess = jnp.clip(routes.load + demand - self.capacity, 0, demand).astype(jnp.float32)
        added = jnp.where(goes_ahead, ahead, behind) + self.overload_price * excess
        is_seen = (customer.astype(jnp.uint32) + noise) * jnp.uint32(0x9E3779B9) > 2**32 // _BLINK
        added = jnp.where(routes.route >= 0, jnp.where(is_seen, added, 1e37), jnp.inf)
        host = cheapest(added)
        is_alone = ~(lookup(added, host) <= inward[n] + onward[n])
        if self.vehicles is not None:
            is_alone &= count((routes.route >= 0) & (routes.place == 0)) < self.vehicles
        is_ahead, old = lookup(goes_ahead, host), _Routes(*(lookup(x, host) for x in routes))
        after = jnp.where(is_alone, n, jnp.where(is_ahead, host, old.after))
        joined = old.route, jnp.where(is_ahead, 0, old.place + 1), old.size + 1, old.load + demand
        own = _Routes(
            after, lookup(onward, after), *tree_where(is_alone, (number, 0, 1, demand), joined)
        )
        is_own, precedes = routes.route == own.route, (customer == host) & ~is_alone & ~is_ahead
        others = routes._replace(
            after=jnp.where(precedes, new, routes.after),
            leg=jnp.where(precedes, inward[:-1], routes.leg),
            place=routes.place + as_int(is_own & (routes.place >= own.place)),
            size=jnp.where(is_own, own.size, routes.size),
            load=jnp.where(is_own, own.load, routes.load),
        )
        return tree_where(customer == new, own, others)

    def recreated(self, routes: _Routes, removed: Array, random: draw.Stream, number: Array) -> Any:
        """The removed customers return at random, or by demand, or from far or near: 4:4:2:1."""
        rule, from_depot = random.below(0, 11), self.leaving[-1, :-1]
        lots = random.uniform(1 + positions(routes.route))
        by_demand = -self.demand.astype(jnp.float32) * (1 + lots / 16)
        by_distance = jnp.where(rule < 10, -from_depot, from_depot)
        priority = jnp.where(rule < 4, lots, jnp.where(rule < 8, by_demand, by_distance))

        def insert(state: tuple[Array, _Routes]) -> tuple[Array, _Routes]:
            k, routes = state
            new = cheapest(jnp.where(routes.route == _REMOVED, priority, jnp.inf))
            return k + 1, self.with_customer(routes, new, random.bits(-1 - k), number + k)

        first = jnp.int32(0), routes
        return at_most_times(_MOST_REMOVED, lambda state: state[0] >= removed, insert, first)[1]


def _anneal(routes: _Routes, random: draw.Stream, search: _Search, scale: Array, steps: int) -> Any:
    def iterate(turn: Array, state: Any) -> Any:
        (cost, routes), best = state
        own, number = random.fork(turn), len(routes.route) + _MOST_REMOVED * (turn % 2**26)
        routes = search.recreated(*search.ruined(routes, own.fork(0)), own.fork(1), number)
        heat = (
            scale * _HOTTEST * jnp.float32(_COLDEST / _HOTTEST) ** (turn.astype("float32") / steps)
        )
        found = search.cost(routes)
        is_accepted = found < cost - heat * jnp.log1p(-own.uniform(0))
        best = tree_where(found < best[0], (found, routes.route, routes.place), best)
        return tree_where(is_accepted, (found, routes), state[0]), best

    cost = search.cost(routes)
    first = (cost, routes), (cost, routes.route, routes.place)
    return repeat(steps, iterate, first, (random, search))[1][1:]


@operator
def ruin_and_recreate(key: Array, x: Array, *, problem: VRP, steps: int = 1000) -> Array:
    """Ruin and recreate for a `VRP` without time limits, in a fixed number of steps.

    A step removes about ten customers, in strings from neighbouring routes, and inserts each at its
    cheapest place. Worse routes are accepted as in simulated annealing, which cools over the steps.
    On an accelerator it has no branch and no loop that ends on the data. O(n) for each insertion.

    Args:
        key: A JAX random key.
        x: Giant tours `[..., n]`, which are searched independently.
        problem: A `VRP` with no windows and no `max_duration`.
        steps: The number of steps, a Python int.

    Returns:
        Giant tours of the same shape, each no worse than its input.

    Examples:
        >>> points = [[0, 0], [0, 3], [-1, 0], [4, 3]]
        >>> vrp = jp.problems.VRP.from_coordinates(points, demands=[0, 1, 2, 1], capacity=2)
        >>> vrp.exact(jp.local_search.ruin_and_recreate(jax.random.key(0), range(3), problem=vrp))
        14.0

    References:
        Christiaens and Vanden Berghe (2020).
    """
    network, real = routing_network(problem), jnp.asarray(own_size(problem))
    if network.is_timed:
        raise ValueError("ruin_and_recreate does not keep time limits; try between_routes")
    distance, customer = network.distance.astype(jnp.float32), positions(network.demand[:-1])
    nearest = lookup(distance, customer[:, None], network.near[:, :3]).mean(axis=1)
    scale = jnp.minimum(nearest, network.longest).mean(where=customer < real)
    prohibitive = 4 * distance.max() + 1e-20  # for one unit too many
    limits = network.demand[:-1], network.capacity, prohibitive, real, network.vehicles
    search = _Search(distance, distance.T, *limits)
    solutions = split(problem.repair(x), network=network)
    routes = all_rows(_tables, solutions, shared=(network._replace(distance=distance), real))
    route, place = walk_rows(_anneal, routes, draw.rows(key, x), shared=(search, scale, steps))
    found = lax.sort((route, place, positions(x)), num_keys=2)[2]
    return never_worse(problem, problem.repair(found), x)
