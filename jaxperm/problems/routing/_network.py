"""Turn a routing instance's exact numbers into the arrays of its search."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxperm._families.routing.network import HORIZON, NEVER, Network, Timing
from jaxperm._families.routing.split import WORST
from jaxperm.problems import _neighbours
from jaxperm.problems._data import search_type

NEIGHBOURS = 20
_NOISE = 1e-6  # of a unit: what decimal fractions lose in binary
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


def _scale(largest: float, room: int, *data: np.ndarray) -> float:
    """The least power of ten that makes the data whole; or the highest at which `largest` fits."""
    highest = math.floor(math.log10(room / largest)) if largest > 0 else 6
    for power in range(min(0, highest), highest):
        scaled = (x[np.isfinite(x)] * 10.0**power for x in data)
        if all(np.all(np.abs(x - x.round()) <= _NOISE * (x >= 0.5)) for x in scaled):
            return 10.0**power
    return 10.0**highest


def _up(values: np.ndarray, most: int) -> np.ndarray:
    return np.minimum(np.ceil(values - _NOISE), most).astype(np.int32)


def _down(values: np.ndarray | float) -> np.ndarray:
    return np.minimum(np.floor(values + _NOISE), NEVER).astype(np.int32)


def _loads(given: Instance) -> tuple[np.ndarray, np.ndarray]:
    """The demands and the capacity. Any rounding is against the route, here and in `_times`."""
    scale = _scale(given.demand.sum(), 2**28, given.demand)
    return _up(given.demand * scale, NEVER), _down(np.float64(given.capacity) * scale)


def _times(given: Instance) -> tuple[np.ndarray, Timing, np.ndarray, int]:
    """The travel times, the stops, the limit on a route's duration, and the horizon."""
    ready, due = np.maximum(given.ready - given.ready[-1], 0), given.due - given.ready[-1]
    limit = np.array(given.max_duration, np.float64)
    named = np.concatenate([ready, due, limit[None]])
    horizon = named[np.isfinite(named)].max()
    scale = _scale(horizon, HORIZON, named, given.service, given.travel)
    service, travel = (_up(x * scale, 2 * HORIZON) for x in (given.service, given.travel))
    latest = _down(due * scale)
    stops = Timing(service, 0 * service, np.minimum(_up(ready * scale, NEVER), latest), latest)  # type: ignore[arg-type]
    return travel, stops, _down(limit * scale), int(horizon * scale)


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


def _proximity(distance: np.ndarray, travel: np.ndarray, stops: Timing, price: float) -> np.ndarray:
    """How badly j follows i: the distance, the least wait, and the least lateness."""
    service, _, ready, due = (np.asarray(x, np.float32) for x in stops)
    lead = travel.astype(np.float32) + service[:, None]
    wait, late = ready[None] - lead - due[:, None], ready[:, None] + lead - due[None]
    return distance + price * (_WAITING * np.maximum(wait, 0) + np.maximum(late, 0))


def network(given: Instance, points: np.ndarray | None) -> Network:
    """The search's form of an instance whose customers are at `points[n, 2]`, if known."""
    given, n, distance = _binding(given), len(given.demand) - 1, given.distance
    demand, capacity = _loads(given)
    vehicles = int(given.vehicles) if given.vehicles < n else None
    longest = float(distance.max()) or 1.0
    ceiling = float(
        distance[:n].max(axis=1).sum(dtype=np.float64) + distance[n].sum(dtype=np.float64)
    )
    ceiling = ceiling + 256 if distance.dtype.kind == "i" else 1.01 * ceiling or 1.0
    dtype = search_type((WORST + 3) * ceiling, distance)
    fields: Any = {"distance": distance.astype(dtype), "demand": demand, "capacity": capacity}
    fields |= {"longest": np.float32(longest), "ceiling": np.array(ceiling, dtype)}
    prices, proximity, horizon = [longest / max(demand.max(), 1), 1.0], distance, 0
    fields |= {"travel": None, "stops": None, "limit": None}
    if given.is_timed:
        travel, stops, limit, horizon = _times(given)
        fields |= {"travel": travel, "stops": stops, "limit": limit}
        prices[1] = longest / max(int(travel.max()), int(stops.duration.max()), 1)
        proximity = _proximity(distance, travel, stops, prices[1])
    proximity = np.minimum(proximity, proximity.T)[:n, :n]
    centred = np.zeros((n, 2)) if points is None else points - points.mean(axis=0)
    fields |= {
        "near": _neighbours.from_matrix(proximity, max(1, min(NEIGHBOURS, n - 1))).astype(np.int32),
        "points": np.int32(np.round(centred / (np.abs(centred).max() or 1) * (2**30 // n))),
        "prices": np.array(prices, np.float32),
        "grain": np.maximum(np.array([capacity, horizon], np.int32) // 256, 1),
    }
    return Network(
        **jax.device_put(fields),
        n=n,
        vehicles=vehicles,
        widest=_widest(fields, fields["stops"], vehicles),
        symmetric=bool(np.array_equal(distance, distance.T)),
    )
