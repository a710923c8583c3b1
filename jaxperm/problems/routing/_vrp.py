"""The vehicle routing problem."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, Self

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from jaxperm._core.base import checks, sharding
from jaxperm._core.base.text import clock_time, plain
from jaxperm._core.families.routing.network import Network, Solution
from jaxperm._core.families.routing.split import split, split_cost
from jaxperm.distance import acyclic_edge, rtype
from jaxperm.labels import Labels
from jaxperm.problems import _frames, _metrics
from jaxperm.problems._base import Problem
from jaxperm.problems._conditioning import Conditioned, shrunk, tamed_matrix
from jaxperm.problems._data import (
    Exact,
    array_module,
    checked_symmetry,
    exact_sum,
    is_traced,
    numbers,
    square,
)
from jaxperm.problems._padding import own_size, padding_last, with_copies, with_zeros
from jaxperm.problems.routing import _journeys
from jaxperm.problems.routing._network import (
    NEIGHBOURS,
    Instance,
    ceiling_of,
    network,
    slack_of,
    timeless,
)
from jaxperm.problems.routing._savings import savings_tour
from jaxperm.problems.routing._traced import traced_network
from jaxperm.problems.tour._roads import without_missing

MAX_PLACES = 6000
_NAMED = 5  # customers that one error lists


@sharding.jit
def _split(tour: Array, network: Network) -> Solution:
    return split(tour, network=network)


def _limit(name: str, value: Any) -> Any:
    if value is None:
        return math.inf
    checks.number(name, value, 0, math.inf, above=True)
    return value if is_traced(value) else float(value)


def _per_place(name: str, value: Any, places: int, depot: int, fill: Any = 0) -> np.ndarray:
    """A row for each place, from one for each place or each customer, or one for all customers."""
    xp = array_module(value)
    if value.ndim == np.ndim(fill):
        value = xp.broadcast_to(value, (places - 1, *value.shape))
    if len(value) not in (places - 1, places):
        raise ValueError(f"there are {places} places, the depot included, but {len(value)} {name}")
    return value if len(value) == places else xp.insert(value, depot, fill, axis=0)


def _amounts(name: str, value: Any, places: int, depot: int) -> np.ndarray:
    value = 0 if value is None else value
    is_one = array_module(value).ndim(array_module(value).asarray(value)) == 0
    found = numbers(name, [value] if is_one else value, 1, negative=False).astype(float)
    return _per_place(name, found[0] if is_one else found, places, depot)


def _windows(value: Any, places: int, depot: int) -> np.ndarray:
    xp = array_module(value)
    try:
        windows = xp.array(_frames.values([0, math.inf] if value is None else value), float)
    except (TypeError, ValueError):
        raise ValueError("windows must be pairs of numbers") from None
    if windows.shape[-1:] != (2,) or windows.ndim > 2:
        raise ValueError(f"windows must have shape [places, 2], not {list(windows.shape)}")
    if xp is np and (not np.isfinite(windows[..., 0]).all() or np.isnan(windows).any()):
        raise ValueError("a window must open at a finite time; for no deadline, close it at inf")
    always = xp.array([xp.minimum(0, windows[..., 0].min()), math.inf])
    return _per_place("windows", windows, places, depot, always)


def _adjusted(given: Instance, closed: bool, missing: np.ndarray | None) -> Instance:
    """The instance with loading, open routes and missing roads written into its matrices."""
    xp, (distance, travel), service = array_module(given), given[:2], given.service
    is_depot = np.arange(len(distance)) == len(distance) - 1
    if is_traced(service) or service[-1]:  # each route begins with the depot's service
        loading = xp.where(is_depot[:, None] & ~is_depot[None], service[-1], 0)
        travel, service = travel.astype(float) + loading, xp.where(is_depot, 0, service)
    if not closed:
        distance, travel = (xp.where(is_depot[None], 0, x) for x in (distance, travel))
    if missing is not None:
        no_road = math.ceil(2 * ceiling_of(distance))
        distance = np.where(missing & (closed | ~is_depot[None]), no_road, distance)
        given = given._replace(no_road=float(no_road))
    return given._replace(distance=distance, travel=travel, service=service)


class VRP(Problem):
    """The vehicle routing problem: the total length of routes from one depot.

    The items are the customers: the places in their order, without the depot. A permutation is a
    giant tour of them, and its cost is that of the best way to cut it into `routes`. A tour that
    cannot be cut feasibly costs more than any that can, and its `exact` cost is infinite.

    Loads and times in whole numbers are compared exactly. Otherwise a load may exceed the capacity
    by a millionth of it, and a time its limit by a millionth of the latest time that is named.

    Args:
        matrix: `[places, places]`, the cost from each place to each other. It may be traced, as may
            the demands, capacity, times and windows. Infinity is a missing road.
        demands: One for each place, or for each customer, or one number for all customers.
        capacity: What a vehicle holds; by default, unlimited.
        depot: The place at which routes start and end.
        vehicles: The most routes; by default, unlimited.
        max_duration: A limit on a route's travel, service and waiting.
        service: Service times, given like the demands. The depot's is each route's loading time.
        windows: Pairs `[ready, due]`, given like the demands. Service must start within its window,
            and an early vehicle waits. The depot's window bounds every route.
        travel_times: A matrix, or the time that a unit of distance takes.
        closed: Whether the vehicles return to the depot.
        clock: Whether the times are minutes from midnight, to be shown as on a clock.
        symmetric: As for a `TSP`.
        longest_route: The most customers on one route; by default, unlimited. With windows or a
            fleet limit, it makes the cost cheaper on an accelerator.
        dtype: The search's number type, as for a `TSP`.
        coordinates: Points `[places, 2]`, for drawing and for sorting routes by angle.
        name: The instance's name.
        labels: The places' names, the depot included.

    Examples:
        >>> points = [[0, 0], [0, 3], [4, 3], [-1, 0]]
        >>> vrp = jp.problems.VRP.from_coordinates(points, demands=[0, 1, 1, 2], capacity=2)
        >>> vrp.routes([2, 0, 1]), vrp.exact([2, 0, 1])
        ([[2], [0, 1]], 14.0)
    """

    _data, _static = ("network", "_source", "_size"), ("n",)
    network: Network
    _source: list[Exact | None]
    coordinates: np.ndarray | None = None  # of the customers and then the depot; on the host
    metric: str | None = None
    closed: bool = True
    clock: bool = False
    depot_label: Any = "depot"

    def __init__(
        self,
        matrix: Any,
        *,
        demands: Any = None,
        capacity: float | None = None,
        depot: int = 0,
        vehicles: int | None = None,
        max_duration: float | None = None,
        service: Any = None,
        windows: Any = None,
        travel_times: Any = 1,
        closed: bool = True,
        clock: bool = False,
        symmetric: bool | None = None,
        longest_route: int | None = None,
        dtype: DTypeLike | None = None,
        coordinates: Any = None,
        name: str = "",
        labels: Iterable[Any] | None = None,
    ) -> None:
        matrix, labels = _frames.square("matrix", matrix, labels)
        travel_times = _frames.like_columns(_frames.square("travel_times", travel_times)[0], matrix)
        tables = {"demands": demands, "service": service, "windows": windows}
        tables |= {"travel_times": travel_times, "coordinates": coordinates}
        aligned, labels = _frames.rows(labels, matrix=matrix, **tables)
        matrix, demands, service, windows, travel_times, coordinates = aligned
        matrix, missing = without_missing(matrix)
        distance = numbers("matrix", square("matrix", matrix, diagonal=False), 2, negative=False)
        places = len(distance)
        if not 2 <= places <= MAX_PLACES:
            raise ValueError(f"routes need a depot and 1 to {MAX_PLACES - 1:,} customers")
        if checks.size("depot", depot) >= places:
            raise ValueError(f"depot must be a place in 0..{places - 1}: {depot}")
        order = np.append(np.delete(np.arange(places), depot), depot)
        if labels is not None:
            names = (labels if isinstance(labels, Labels) else Labels(labels)).items
            if len(names) != places:
                raise ValueError(f"there are {len(names)} labels for {places} places")
            labels = [names[place] for place in order[:-1]]
            self._set(depot_label=names[depot])
        Problem.__init__(self, places - 1, name=name, labels=labels)
        self._set(closed=checks.choice("closed", closed, False, True))
        self._set(clock=checks.choice("clock", clock, False, True))
        if coordinates is not None:
            points = numbers("coordinates", coordinates, 2).astype(float)
            if len(points) != places:
                raise ValueError(f"there are {len(points)} coordinates for {places} places")
            self._set(coordinates=None if is_traced(points) else points[order])
        distance = distance[np.ix_(order, order)]
        if is_traced(travel_times) and np.ndim(travel_times) == 0:
            travel = jnp.asarray(distance, float) * travel_times.astype(float)
        elif not is_traced(travel_times) and np.ndim(travel_times) == 0:
            checks.number("travel_times", travel_times, 0, 1e30)
            travel = distance if travel_times == 1 else distance.astype(float) * float(travel_times)
        else:
            if missing is not None and np.shape(travel_times) == missing.shape:
                travel_times = np.where(missing, 0, travel_times)
            travel = numbers("travel_times", square("travel_times", travel_times, False), 2, False)
            if len(travel) != places:
                raise ValueError(f"there are {places} places, but travel_times has {len(travel)}")
            travel = travel[np.ix_(order, order)]
        ready, due = _windows(windows, places, depot)[order].T
        given = Instance(
            distance,
            travel,
            _amounts("demands", demands, places, depot)[order],
            _amounts("service times", service, places, depot)[order],
            ready,
            due,
            _limit("capacity", capacity),
            _limit("max_duration", max_duration),
            math.inf if vehicles is None else checks.size("vehicles", vehicles, 1),
        )
        given = _adjusted(given, closed, None if missing is None else missing[np.ix_(order, order)])
        distance, travel = given[:2]
        xp, flat = array_module(given, coordinates), None
        if coordinates is not None:
            flat = xp.pad(points[order[:-1]], ((0, 0), (0, 1)))[:, :2]
        if xp is np:
            self._check(given)
            built = network(given, flat, dtype)
        else:
            is_timed = windows is not None or max_duration is not None
            built = traced_network(given, flat, dtype, is_timed)
        width = (
            built.width if longest_route is None else checks.size("longest_route", longest_route, 1)
        )
        options = {"symmetric": checked_symmetry(symmetric, distance), "width": min(width, self.n)}
        stored = given._replace(travel=None) if travel is distance else given  # type: ignore[arg-type]
        source = [x if x is None else Exact(array_module(x).atleast_1d(x)) for x in stored]
        self._set(network=built._replace(**options), _source=source)

    @classmethod
    def from_matrix(cls, matrix: Any, **options: Any) -> Self:
        """The same as `VRP(matrix, **options)`."""
        return cls(matrix, **options)

    @classmethod
    def from_coordinates(
        cls, coordinates: Any, *, metric: str = "euclidean", **options: Any
    ) -> Self:
        """Routes between points `[places, d]`, with a `metric` as for a `TSP`."""
        tables = {k: options[k] for k in ("demands", "service", "windows") if k in options}
        labels = options.pop("labels", None)
        (coordinates, *aligned), labels = _frames.rows(labels, coordinates=coordinates, **tables)
        points = _metrics.checked_points(metric, coordinates)
        if len(points) > MAX_PLACES:
            raise ValueError(f"routes need a depot and 1 to {MAX_PLACES - 1:,} customers")
        options |= dict(zip(tables, map(_frames.values, aligned)))
        options = {"symmetric": is_traced(points) and options.get("closed", True) or None} | options
        self = cls(_metrics.matrix(metric, points), coordinates=points, labels=labels, **options)
        self._set(metric=None if is_traced(points) else metric, unit=_metrics.UNITS.get(metric, ""))
        return self

    def _check(self, given: Instance) -> None:
        if demand := given.demand[-1]:
            raise ValueError(f"the depot has a demand of {demand:g}; is it the right place?")
        for place in np.flatnonzero(given.ready > given.due)[:1]:
            opens, closes = self._time(given.ready[place]), self._time(given.due[place])
            raise ValueError(f"{self._called(place)} opens at {opens}, after it closes at {closes}")
        if causes := _journeys.unservable(given, self._called, self._time):
            rest = [f"nor can {len(causes) - _NAMED:,} more"] * (len(causes) > _NAMED)
            raise ValueError("; ".join(causes[:_NAMED] + rest))

    def _called(self, place: int) -> str:
        if place in (-1, self.n):
            return "the depot"
        return f"customer {plain(place + 1 if self.labels is None else self.labels.items[place])}"

    def _time(self, time: float) -> str:
        return clock_time(time) if self.clock else f"{time:.12g}"

    def cost(self, x: Array) -> Array:
        return split_cost(x, network=self.network)

    def repair(self, x: Any) -> Any:
        return x if self._size is None else padding_last(self._checked(x), self._size)

    def is_feasible(self, x: Array) -> Array:
        cost = self.cost(x)
        return (self.network.capacity >= 0) & (cost <= self.network.ceiling) & jnp.isfinite(cost)

    def _tamed(self) -> Problem:
        old = self.network
        if old.distance.dtype.kind != "f":
            return self
        is_missing = old.distance > old.ceiling
        distance = tamed_matrix(jnp.where(is_missing, 0, old.distance), 2 * self.n)
        ceiling = jnp.minimum(
            old.ceiling, 1.01 * (distance.max(axis=1).sum() + distance[-1].sum()) + 1e-30
        )
        distance = jnp.where(is_missing, 2 * ceiling, distance)
        return self._replace(network=old._replace(distance=distance, ceiling=ceiling))

    def _aligned(self, problems: list[Any]) -> list[Any]:
        changed = []
        for vrp in problems:
            network = vrp.network
            if network.width < vrp.n and not is_traced(network) and network.widest <= network.width:
                network = network._replace(width=vrp.n)  # that bound was detected, and cannot bind
            changed.append(vrp._replace(network=network))
        if all(vrp.n == self.n and vrp._size is None for vrp in problems):
            return changed
        n, neighbours = (max(vrp.network.near.shape[axis] for vrp in problems) for axis in (0, 1))
        return [vrp._padded(n, neighbours) for vrp in changed]

    def _unified(self, problems: list[Any]) -> list[Any]:
        """If one is asymmetric, or has a limit on its fleet or its times that binds, all have."""
        networks, changed = [vrp.network for vrp in problems], []
        fleet, is_timed = max(x.vehicles or 0 for x in networks), any(x.is_timed for x in networks)
        has_travel = any(vrp._source[1] is not None for vrp in problems)
        for vrp, old in zip(problems, networks):  # a limit of n vehicles or more was dropped
            is_ample = not is_traced(vrp._size) and own_size(vrp) <= fleet
            fields = {"vehicles": old.vehicles or (fleet if is_ample else None)}
            fields |= timeless(old.n) if is_timed and not old.is_timed else {}
            distance, travel, *rest = vrp._source
            source = [distance, distance if has_travel and travel is None else travel, *rest]
            network = old._replace(symmetric=all(x.symmetric for x in networks), **fields)
            changed.append(vrp._replace(network=network, _source=source))
        return changed

    def _padded(self, n: int, neighbours: int) -> "VRP":
        """The padding customers are copies of the depot, which the last route takes for nothing."""
        old, more, size = self.network, n - self.n, own_size(self)
        if old.width < old.n:
            raise ValueError(
                "a VRP with longest_route cannot be stacked with others of another size"
            )
        distance, travel = with_copies((old.distance, old.travel), n + 1, n + 1)
        demand, stops = with_copies((old.demand, old.stops), n + 1)
        tables = {"distance": distance, "travel": travel, "demand": demand, "stops": stops}
        tables |= {
            "near": with_copies(old.near, n, neighbours),
            "points": with_zeros(old.points, n),
        }
        network = old._replace(n=n, width=n, widest=old.widest + more, size=size, **tables)
        matrices, columns, limits = self._source[:2], self._source[2:6], self._source[6:]
        source = with_copies(matrices, n + 1, n + 1) + with_copies(columns, n + 1) + limits
        return self._replace(n=n, network=network, _source=source, _size=size)

    def _in_bucket(self, n: int) -> Problem:
        is_plain = self.network.vehicles is None and self.network.width == self.n
        return self._padded(n, NEIGHBOURS) if is_plain and type(self) is VRP else self

    def routes(self, x: Any) -> list[list[int]]:
        """The best routes of one tour, as lists of its items; or else the least infeasible."""
        tour = self._checked(x)
        if tour.ndim != 1:
            raise ValueError(f"give one permutation, not shape {tour.shape}")
        checks.every_item("x", np.asarray(tour))
        solution = _split(np.asarray(self.repair(tour), np.int32), self.network)
        parts = np.split(np.asarray(solution.tour), np.flatnonzero(np.asarray(solution.begins))[1:])
        return [part.tolist() for part in parts]

    def evaluate(self, routes: Sequence[Sequence[int]]) -> tuple[int | float, list[str]]:
        """The exact length of routes as they are given, and each limit that they break."""
        routes = [list(route) for route in routes if len(route)]
        self._checked([customer for route in routes for customer in route])
        given, path = instance_of(self), [x for route in routes for x in (self.n, *route)]
        length = exact_sum(given.distance[path, np.roll(path, -1)])
        length = length if isinstance(length, int) else float(_journeys.tidy(length))
        return length, _journeys.faults(given, slack_of(given), routes, self._called, self._time)

    def stops(self, x: Any) -> list[dict[str, Any]]:
        """For each position of a tour: its `vehicle` from 1, `arrival`, `start` and `load`.

        Service starts after any wait. The load is the sum of the route's demands so far.
        """
        given, tidy = instance_of(self), _journeys.tidy
        trips = [_journeys.journey(given, route) for route in self.routes(x)]
        for trip in trips if self.clock else ():  # none leaves at midnight, only to wait
            trip.arrival[0] = trip.start[0]
        return [
            {"vehicle": number, "arrival": tidy(arrival), "start": tidy(start), "load": tidy(load)}
            for number, trip in enumerate(trips, 1)
            for arrival, start, load in zip(trip.arrival[:-1], trip.start, trip.load)
        ]

    def exact_cost(self, x: np.ndarray) -> int | float:
        length, faults = self.evaluate(self.routes(x))
        return math.inf if faults else length

    def faults(self, x: np.ndarray) -> list[str]:
        given, found = instance_of(self), self.evaluate(self.routes(x))[1]
        total, room = given.demand.sum(), given.vehicles * given.capacity
        if found and _journeys.exceeds(total, room, given.vehicles * slack_of(given).load):
            found.insert(0, f"the demands sum to {total:.12g}, and the fleet carries {room:.12g}")
        return found

    def difference(self, a: Array, b: Array) -> Array:
        """The number of `a`'s edges that `b` lacks."""
        return (acyclic_edge if self.network.is_reversible else rtype)(a, b)

    def construction(self) -> np.ndarray:
        """The giant tour of Clarke and Wright's (1964) savings."""
        return savings_tour(instance_of(self), np.asarray(self.network.near))

    def _negative(self, cost: Array) -> Array:
        return jnp.where(cost > self.network.ceiling, cost, -cost)  # infeasible stays worst

    def _conditioned(self) -> Conditioned | None:
        given, is_rounded = instance_of(self), self.network.distance.dtype == np.float32
        found = shrunk(given.distance, 2 * self.n, subtract=False) if is_rounded else None
        if found is None or given.no_road < math.inf:
            return None
        smaller = network(given._replace(distance=found.matrix), np.asarray(self.network.points))
        smaller = smaller._replace(symmetric=self.network.symmetric, width=self.network.width)
        return Conditioned(self._replace(network=smaller), found.restorer(0))

    def recipe(self) -> Any:
        return "routes"

    def _definition(self) -> list[Any]:
        *always, no_road = instance_of(self)
        return [*always, *[no_road] * (no_road < math.inf)]


def instance_of(vrp: VRP) -> Instance:
    """The problem's numbers as they were given, on the host."""
    distance, travel, *rest = (None if x is None else x.get() for x in vrp._source)
    fields: Any = distance, distance if travel is None else travel, *rest[:4]
    return Instance(*fields, *(x.item() for x in rest[4:]))  # type: ignore[union-attr]
