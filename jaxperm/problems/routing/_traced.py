"""The arrays of a routing search, from traced numbers. It mirrors `_network.py` on the device.

No common unit can be looked for here. Loads and times are counted in the smallest power of two that
fits, so whole numbers stay exact, and the limits are widened by half of the tolerance.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.families.routing.network import HORIZON, NEVER, Network, Timing
from jaxperm.problems import _neighbours
from jaxperm.problems._data import float_type, search_type
from jaxperm.problems.routing._network import NEIGHBOURS, Instance, timed_proximity
from jaxperm.problems.routing._units import TOLERANCE

_TOTAL_LOAD = 2**29


def _scale(largest: Array, room: int) -> Array:
    """The largest power of two at which `largest` fits in `room`."""
    exponent = jnp.frexp(room / jnp.maximum(largest, 1e-20))[1]
    return jnp.ldexp(jnp.ones_like(largest), exponent - 1)


def _units(scaled: Array, most: int = NEVER) -> Array:
    return jnp.clip(jnp.nan_to_num(scaled, nan=most), -most, most).astype(jnp.int32)


def _slack(largest: Array, *data: Array) -> Array:
    """Half of the tolerance on sums up to `largest`; none if the data are whole."""
    is_whole = jnp.stack([(x == jnp.round(x)).all() for x in data]).all()
    return jnp.where(is_whole, 0, largest * TOLERANCE / 2)


def _loads(given: Any) -> dict[str, Any]:
    scale = _scale(given.demand.sum(), _TOTAL_LOAD)
    capacity = jnp.minimum(given.capacity * scale, NEVER)
    capacity = _units(capacity) + _units(_slack(capacity, given.demand, given.capacity))
    return {"demand": jnp.maximum(_units(jnp.round(given.demand * scale)), 0), "capacity": capacity}


def _times(given: Any) -> tuple[dict[str, Any], Array]:
    """The times in whole units, rounded up, and the horizon."""
    ready, due = jnp.maximum(given.ready - given.ready[-1], 0), given.due - given.ready[-1]
    latest_possible = ready.max() + given.service.sum() + given.travel.max(axis=1).sum()
    due, limit = (jnp.where(x < latest_possible, x, jnp.inf) for x in (due, given.max_duration))
    named = jnp.concatenate([ready, due, limit[None]])
    horizon = jnp.max(named, where=jnp.isfinite(named), initial=0)
    scale = _scale(jnp.where(horizon > 0, horizon, latest_possible), HORIZON)
    slack = _slack(horizon * scale, ready, due, limit, given.service, given.travel)
    service, travel = (
        _units(jnp.ceil(x * scale), 2 * HORIZON) for x in (given.service, given.travel)
    )
    latest, limit = (_units(jnp.floor(x * scale + slack)) for x in (due, limit))
    earliest = jnp.minimum(_units(jnp.ceil(ready * scale)), latest)
    stops = Timing(service, 0 * service, earliest, latest)
    return {"travel": travel, "stops": stops, "limit": limit}, _units(horizon * scale)


def _is_valid(given: Any) -> Array:
    """What the checks on the host ask, apart from whether every customer can be served."""
    amounts = given.distance, given.travel, given.demand, given.service
    tests = [(x >= 0) & (x < jnp.inf) for x in amounts] + [given.ready <= given.due]
    tests += [x > 0 for x in (given.capacity, given.max_duration)]
    tests += [given.demand[-1] == 0, given.service[-1] == 0]
    return jnp.stack([test.all() for test in tests]).all()


def _widest(demand: Array, capacity: Array) -> Array:
    """A bound on the customers that fit: those with no demand, and the rest at the least one."""
    least = jnp.min(demand, where=demand > 0, initial=NEVER)
    return capacity // least + jnp.sum(demand <= 0, dtype=jnp.int32)


@partial(jax.jit, static_argnums=(2, 3))
def _fields(given: Any, points: Array | None, dtype: Any, is_timed: bool) -> dict[str, Any]:
    is_missing, n = given.distance.astype(float) == jnp.inf, len(given.demand) - 1
    roads = {
        name: jnp.where(is_missing, 0, getattr(given, name)) for name in ("distance", "travel")
    }
    given = given._replace(**roads)
    distance = given.distance.astype(dtype)
    given = jax.tree.map(lambda x: lax.stop_gradient(jnp.asarray(x, float)), given)
    fields: Any = _loads(given) | dict.fromkeys(("travel", "stops", "limit"))
    lengths = given.distance
    nearest = jnp.where(jnp.eye(n + 1, dtype=bool) | is_missing, jnp.inf, lengths).min(axis=1)
    longest = jnp.minimum(lengths.max(), 32 * jnp.maximum(lengths[n, :n].min(), nearest.max()))
    longest = jnp.where(longest > 0, longest, 1)
    prices = [
        longest / jnp.maximum(fields["demand"].max(), 1).astype(float),
        jnp.ones_like(longest),
    ]
    proximity, horizon = lengths.astype(jnp.float32), jnp.int32(0)
    if is_timed:
        times, horizon = _times(given)
        fields |= times
        slowest = jnp.maximum(times["travel"].max(), times["stops"].duration.max())
        prices[1] = longest / jnp.maximum(slowest, 1).astype(float)
        price = prices[1].astype(jnp.float32)
        proximity = timed_proximity(proximity, times["travel"], times["stops"], price)
    proximity = jnp.where(is_missing, jnp.finfo(jnp.float32).max, proximity)
    proximity = jnp.minimum(proximity, proximity.T)[:n, :n]
    centred = jnp.zeros((n, 2)) if points is None else points - points.mean(axis=0)[None]
    ceiling = lengths[:n].max(axis=1).sum() + lengths[n].sum()
    ceiling = ceiling + 256 if dtype.kind == "i" else jnp.where(ceiling > 0, 1.01 * ceiling, 1)
    return fields | {
        "distance": jnp.where(is_missing, 2 * ceiling.astype(dtype), distance),
        "longest": longest.astype(jnp.float32),
        "ceiling": ceiling.astype(dtype),
        "near": _neighbours.from_matrix(proximity, max(1, min(NEIGHBOURS, n - 1))),
        "points": _units(jnp.round(centred / (jnp.abs(centred).max() + 1e-30) * (2**30 // n))),
        "prices": jnp.stack(prices).astype(jnp.float32),
        "grain": jnp.maximum(jnp.stack([fields["capacity"], horizon]) // 256, 1),
        "widest": jnp.clip(_widest(fields["demand"][:n], fields["capacity"]), 1, n),
        # No route of an invalid instance is feasible.
        "capacity": jnp.where(_is_valid(given), fields["capacity"], -NEVER // 2),
    }


def traced_network(given: Instance, points: Any, dtype: Any, is_timed: bool) -> Network:
    """The search's form of an instance whose customers are at `points[n, 2]`, if known."""
    n, dtype = (
        len(given.demand) - 1,
        search_type(lambda: 0, given.distance, dtype=dtype or float_type()),
    )
    fields = _fields(given, points, dtype, is_timed)
    vehicles = int(given.vehicles) if given.vehicles < n else None
    fields["widest"] = jnp.maximum(fields["widest"], -(-n // (vehicles or n)))
    return Network(**fields, n=n, vehicles=vehicles, width=n, symmetric=False)
