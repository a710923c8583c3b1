"""Vehicle routes: an instance's arrays, and the time that a run of stops takes.

The customers are `0..n-1`. Any higher number is the depot, since `lookup` clamps. Loads and times
are whole numbers of small units, so that feasibility never depends on how a sum was rounded.
"""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.loops import scan
from jaxperm._core.base.protocols import BatchCost
from jaxperm._core.base.pytree import Module
from jaxperm._core.primitives.compaction import group_sums, prefix_sum
from jaxperm._core.primitives.indexing import as_int, lookup, positions, shift
from jaxperm._core.primitives.trees import tree_where

HORIZON = 2**25  # the latest time that an instance may name
NEVER = 2**30  # a limit that is not set
_SATURATED = 2**28  # the sums of a hopeless route stop here, and so do not wrap


class Timing(NamedTuple):
    """A run of stops in time (Vidal et al. 2013). A late vehicle is set back, and pays `warp`."""

    duration: Array  # the least, waiting included
    warp: Array
    earliest: Array  # the starts that give that duration and warp
    latest: Array

    def then(self, travel: Array, later: "Timing") -> "Timing":
        """This run, a journey, and another run."""
        lead = self.duration - self.warp + travel
        wait = jnp.maximum(later.earliest - lead - self.latest, 0)
        warp = jnp.maximum(self.earliest + lead - later.latest, 0)
        return Timing(
            jnp.minimum(self.duration + travel + wait + later.duration, _SATURATED),
            jnp.minimum(self.warp + warp + later.warp, _SATURATED),
            jnp.maximum(later.earliest - lead, self.earliest) - wait,
            jnp.minimum(later.latest - lead, self.latest) + warp,
        )


class Solution(NamedTuple):
    """Routes, as a giant tour `[n]` and whether each of its positions begins one."""

    tour: Array
    begins: Array


class Score(NamedTuple):
    """The length of routes, and by how much they exceed their capacity and their times."""

    length: Array
    excess: Array
    lateness: Array

    def penalised(self, prices: Array) -> Array:
        """The length, plus `prices[2]` for each unit of excess and of lateness."""
        length, excess, lateness = (x.astype(jnp.float32) for x in self)
        return length + prices[0] * excess + prices[1] * lateness

    @property
    def is_feasible(self) -> Array:
        return (self.excess == 0) & (self.lateness == 0)


class Network(Module):
    """What the operators know of a `VRP`."""

    _data = ("distance", "demand", "capacity", "travel", "stops", "limit")
    _data += ("points", "near", "prices", "longest", "ceiling", "grain", "widest", "size")  # type: ignore[assignment]
    _static = ("n", "vehicles", "width", "symmetric")
    distance: Array  # [n + 1, n + 1]
    demand: Array
    capacity: Array
    travel: Any  # times, like `distance`; None if time does not matter
    stops: Timing  # of each place alone
    limit: Array  # on a route's duration
    points: Array  # [n, 2] whole coordinates about their centroid; zeros if there are none
    near: Array  # [n, k]: the customers that best precede or follow each
    prices: Array  # [2]: the length that a unit of load, and of time, is typically worth
    longest: Array  # the longest distance, closed roads apart
    ceiling: Array  # a length that no solution exceeds
    grain: Array  # [2]: a 256th of the capacity, and of the horizon
    widest: Array  # no feasible route has more customers
    size: Any = None  # the number of real customers; None if there is no padding
    n: int
    vehicles: int | None
    width: int  # the most customers that a route may have
    symmetric: bool

    def __init__(self, **fields: Any) -> None:
        self._set(**fields)

    @property
    def is_timed(self) -> bool:
        return self.travel is not None

    @property
    def is_reversible(self) -> bool:
        """Whether a route is the same in either direction."""
        return self.symmetric and not self.is_timed

    @property
    def slots(self) -> int:
        """The most routes that a solution can have."""
        return self.vehicles or self.n

    @property
    def is_real(self) -> Any:
        """For each item, whether it is a customer and not padding."""
        return True if self.size is None else jnp.arange(self.n, dtype=jnp.int32) < self.size

    def stop(self, place: Any) -> Timing:
        return Timing(*(lookup(table, place) for table in self.stops))

    def excess(self, load: Array) -> Array:
        return jnp.maximum(load - self.capacity, 0)

    def lateness(self, route: Timing) -> Array:
        return route.warp + jnp.maximum(route.duration - self.limit, 0)


class RoutingProblem(BatchCost, Protocol):
    """A `VRP`, as the operators see it."""

    network: Network


def routing_network(problem: RoutingProblem) -> Network:
    """The `Network` of a problem that must be a `VRP`."""
    if not isinstance(getattr(problem, "network", None), Network):
        raise TypeError(f"this operator needs a VRP, not a {type(problem).__name__}")
    return problem.network


class OpenRoutes(NamedTuple):
    """Routes that have yet to return to the depot."""

    length: Array
    load: Array
    timing: Timing | None

    @classmethod
    def at_depot(cls, network: Network, shape: tuple[int, ...] = ()) -> "OpenRoutes":
        timing = network.stop(jnp.full(shape, network.n, jnp.int32)) if network.is_timed else None
        return cls(jnp.zeros(shape, network.distance.dtype), jnp.zeros(shape, jnp.int32), timing)

    def visit(self, network: Network, anew: Array, last: Array, place: Array) -> "OpenRoutes":
        """The routes after going from `last` to `place`; those that are `anew` leave the depot."""

        def leg(table: Array) -> Array:
            return jnp.where(anew, lookup(table, network.n, place), lookup(table, last, place))

        length, load, timing = tree_where(anew, OpenRoutes.at_depot(network), self)
        timing = timing and timing.then(leg(network.travel), network.stop(place))
        return OpenRoutes(
            length + leg(network.distance), load + lookup(network.demand, place), timing
        )

    def closed(self, network: Network, last: Array) -> Score:
        """The score of each route, if it returns from `last`."""
        depot, lateness = network.n, jnp.zeros_like(self.load)
        if self.timing is not None:
            home = self.timing.then(lookup(network.travel, last, depot), network.stop(depot))
            lateness = network.lateness(home)
        length = self.length + lookup(network.distance, last, depot)
        return Score(length, network.excess(self.load), lateness)


def _lateness(solution: Solution, network: Network) -> Array:
    """That of each position's route, if it returned from there."""

    def step(route: OpenRoutes, stop: Any) -> tuple[OpenRoutes, Array]:
        route = route.visit(network, *stop)
        return route, route.closed(network, stop[-1]).lateness

    stops = solution.begins, shift(solution.tour, -1), solution.tour
    return scan(step, OpenRoutes.at_depot(network), stops, network, unroll=1)[1]


def score(solution: Solution, network: Network) -> Score:
    """The sums over the routes of one solution."""
    (tour, begins), ends, depot = solution, shift(solution.begins), network.n
    inward = lookup(network.distance, jnp.where(begins, depot, shift(tour, -1)), tour)
    length = inward + jnp.where(ends, lookup(network.distance, tour, depot), 0)
    loads = group_sums(lookup(network.demand, tour), route_numbers(solution))
    lateness = jnp.where(ends, _lateness(solution, network), 0) if network.is_timed else 0 * loads
    return Score(*(x.astype(jnp.float32).sum() for x in (length, network.excess(loads), lateness)))


def route_numbers(solution: Solution) -> Array:
    """The route of each position, from 0."""
    return prefix_sum(as_int(solution.begins)) - 1


def around_the_centre(route: Array, place: Array, network: Network) -> Solution:
    """The solution in which each customer has this `route` and a `place` that rises along it.

    Its routes are in the order of their centroids' angles, and then of their numbers. The last
    one takes any padding.
    """
    centroid = jnp.zeros_like(network.points).at[route].add(network.points).astype(jnp.float32)
    angle = lookup(jnp.arctan2(centroid[:, 1], centroid[:, 0]), route)
    keys = angle, route, place
    if network.size is not None:
        keys = tree_where(network.is_real, keys, (jnp.inf, -1, positions(route)))
    _, route, _, tour = lax.sort((*keys, positions(route)), num_keys=3)
    return Solution(tour, (route != shift(route, -1)) & (route >= 0) | (positions(tour) == 0))
