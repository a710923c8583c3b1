"""Turn a routing instance's exact numbers into the arrays of its search."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np
from numpy.typing import DTypeLike

from jaxperm._core.families.routing.network import HORIZON, NEVER, Network, Timing
from jaxperm._core.families.routing.split import WORST
from jaxperm.problems import _neighbours
from jaxperm.problems._data import array_module, search_type
from jaxperm.problems.routing._units import amounts, limits, tolerance, units_per_one

NEIGHBOURS = 20
_LARGE = 500  # customers, above which a problem's structure may depend on its values
_WAITING = 0.2  # how much waiting counts against a neighbour; lateness counts in full


class Instance(NamedTuple):
    """The numbers as given, with the depot last. A limit that is not set is infinite."""

    distance: np.ndarray
    travel: np.ndarray
    demand: np.ndarray
    service: np.ndarray
    ready: np.ndarray
    due: np.ndarray
    capacity: float
    max_duration: float
    vehicles: float
    no_road: float = math.inf  # what `distance` holds for a missing road: more than any solution

    @property
    def is_timed(self) -> bool:
        return bool(np.isfinite(self.due).any() or self.max_duration < math.inf)


def latest_possible(given: Instance) -> float:
    """A time by which any route is back."""
    return float(
        given.ready.max() + given.service.sum() + given.travel.max(axis=1).sum(dtype=np.float64)
    )


def _binding(given: Instance) -> Instance:
    """The instance without the deadlines that no route can miss, such as 999999 for none."""
    latest = latest_possible(given)
    limit = given.max_duration if given.max_duration < latest - given.ready[-1] else math.inf
    return given._replace(due=np.where(given.due < latest, given.due, np.inf), max_duration=limit)


class Slack(NamedTuple):
    """By how much a load, and a time, may exceed its limit."""

    load: float
    time: float


def _horizon(given: Instance) -> float:
    """The latest time that matters, counted from the depot's opening."""
    named = np.append(np.append(given.ready, given.due) - given.ready[-1], given.max_duration)
    return float(named[np.isfinite(named)].max())


def slack_of(given: Instance) -> Slack:
    """The tolerances in the instance's own units."""
    load = time = 0.0
    if given.capacity < math.inf:
        load = given.capacity * tolerance(given.demand, given.capacity)
    if given.is_timed:
        times = given.ready, given.due, given.max_duration, given.service, given.travel
        time = _horizon(_binding(given)) * tolerance(*times)
    return Slack(load, time)


def _loads(given: Instance, slack: float) -> tuple[np.ndarray, np.ndarray]:
    """The demands and the capacity."""
    scale = units_per_one(given.demand.sum(), 2**28, given.demand)
    return amounts(given.demand * scale, NEVER, slack), limits(
        given.capacity * scale, slack * scale
    )


def _times(given: Instance, slack: float) -> tuple[np.ndarray, Timing, np.ndarray, int]:
    """The travel times, the stops, the limit on a route's duration, and the horizon."""
    ready, due = np.maximum(given.ready - given.ready[-1], 0), given.due - given.ready[-1]
    horizon, durations = _horizon(given), (given.service, given.travel)
    scale = units_per_one(horizon, HORIZON, ready, due, given.max_duration, *durations)
    service, travel = (amounts(x * scale, 2 * HORIZON, slack) for x in durations)
    latest, limit = (limits(x * scale, slack * scale) for x in (due, given.max_duration))
    earliest = np.minimum(amounts(ready * scale, NEVER, slack), latest)
    return travel, Timing(service, 0 * service, earliest, latest), limit, int(horizon * scale)  # type: ignore[arg-type]


def _long_distance(distance: np.ndarray) -> float:
    """The longest distance, unless that is far beyond those that a solution needs.

    A closed road is often written as a huge cost, which must not set the scale of the search.
    """
    nearest = np.partition(distance, 1, axis=1)[:, 1].max()
    needed = max(np.quantile(distance[-1, :-1], 0.25), nearest)
    return float(min(distance.max(), 32 * needed or np.inf)) or 1.0


def ceiling_of(distance: np.ndarray) -> float:
    """A length that no solution reaches."""
    most = float(
        distance[:-1].max(axis=1).sum(dtype=np.float64) + distance[-1].sum(dtype=np.float64)
    )
    return most + 256 if distance.dtype.kind == "i" else 1.01 * most or 1.0


def _fitting(sizes: np.ndarray, room: float) -> int:
    return int(np.searchsorted(np.cumsum(np.sort(sizes), dtype=np.float64), room, "right"))


def _widest(fields: dict[str, np.ndarray], stops: Timing | None, vehicles: int | None) -> int:
    """The most customers that one route can have; but enough for the fleet to take them all."""
    n = len(fields["demand"]) - 1
    most = _fitting(fields["demand"][:n], float(fields["capacity"]))
    if stops is not None:
        room = min(int(fields["limit"]), int(stops.latest[n]))
        way_in = np.where(np.eye(n + 1, dtype=bool), NEVER, fields["travel"]).min(axis=0)
        if room < NEVER:
            most = min(most, _fitting((way_in + np.asarray(stops.duration))[:n], room))
    return max(most, -(-n // (vehicles or n)))


def timed_proximity(distance: Any, travel: Any, stops: Timing, price: Any) -> Any:
    """How badly j follows i: the distance, the least wait, and the least lateness."""
    xp = array_module(distance, travel, stops)
    service, _, ready, due = (xp.asarray(x, np.float32) for x in stops)
    lead = travel.astype(np.float32) + service[:, None]
    wait, late = ready[None] - lead - due[:, None], ready[:, None] + lead - due[None]
    return distance + price * (_WAITING * xp.maximum(wait, 0) + xp.maximum(late, 0))


def network(given: Instance, points: np.ndarray | None, dtype: DTypeLike | None = None) -> Network:
    """The search's form of an instance whose customers are at `points[n, 2]`, if known."""
    slack = slack_of(given)
    given, n, distance = _binding(given), len(given.demand) - 1, given.distance
    demand, capacity = _loads(given, slack.load)
    vehicles = int(given.vehicles) if given.vehicles < n else None
    roads = np.where(distance < given.no_road, distance, 0)
    longest, ceiling = _long_distance(roads), ceiling_of(roads)
    most = WORST + 3 if given.no_road == math.inf else 2 * (n + 64)  # ceilings that a sum may reach
    dtype = search_type(lambda: most * ceiling, distance, dtype=dtype)
    fields: Any = {"distance": distance.astype(dtype), "demand": demand, "capacity": capacity}
    fields |= {"longest": np.float32(longest), "ceiling": np.array(ceiling, dtype)}
    prices, proximity, horizon = [longest / max(demand.max(), 1), 1.0], distance, 0
    fields |= {"travel": None, "stops": None, "limit": None}
    if given.is_timed:
        travel, stops, limit, horizon = _times(given, slack.time)
        fields |= {"travel": travel, "stops": stops, "limit": limit}
        prices[1] = longest / max(int(travel.max()), int(stops.duration.max()), 1)
        proximity = timed_proximity(distance, travel, stops, prices[1])
    proximity = np.minimum(proximity, proximity.T)[:n, :n]
    centred = np.zeros((n, 2)) if points is None else points - points.mean(axis=0)
    fields |= {
        "near": _neighbours.from_matrix(proximity, max(1, min(NEIGHBOURS, n - 1))).astype(np.int32),
        "points": np.int32(np.round(centred / (np.abs(centred).max() or 1) * (2**30 // n))),
        "prices": np.array(prices, np.float32),
        "grain": np.maximum(np.array([capacity, horizon], np.int32) // 256, 1),
    }
    widest, width = _widest(fields, fields["stops"], vehicles), n
    if n > _LARGE and (given.is_timed or vehicles):  # an accelerator keeps `width` open routes
        width = min(1 << (widest - 1).bit_length(), n)
    fields["widest"] = np.int32(widest)
    return Network(**jax.device_put(fields), n=n, vehicles=vehicles, width=width, symmetric=False)


def timeless(n: int) -> dict[str, Any]:
    """The times of a network in which nothing takes any, and nothing is due."""
    zeros: Any = np.zeros(n + 1, np.int32)
    never = zeros + NEVER
    travel = np.zeros((n + 1, n + 1), np.int32)
    return {"travel": travel, "stops": Timing(zeros, zeros, zeros, never), "limit": never[0]}
