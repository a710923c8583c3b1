"""The volume that a set of points dominates (Zitzler and Thiele 1999)."""

import bisect
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.base import checks, narrowing, sharding
from jaxperm._core.primitives.dominance import area_gains
from jaxperm._core.primitives.ranking import order_by, sortable
from jaxperm.pareto._fronts import require_points


@sharding.jit
def _compiled(cost: Array, reference: Array) -> Array:
    """Along the third objective, each point adds a column over the area that it gains."""
    is_whole = all(jnp.issubdtype(x.dtype, jnp.integer) for x in (cost, reference))
    real = jax.dtypes.canonicalize_dtype(np.float64)
    with jax.numpy_dtype_promotion("standard"):
        is_inside = (cost < reference[None]).all(axis=1, keepdims=True)
        if not is_whole:
            cost, reference = cost.astype(real), reference.astype(real)
        room = jnp.where(is_inside, reference[None], 0) - jnp.where(is_inside, cost, 0)
    if is_whole:  # the difference may have wrapped around
        room = room.astype(f"uint{8 * room.dtype.itemsize}").astype(real)
    points = jnp.pad(jnp.where(jnp.isinf(room), 0, -room), ((0, 1), (0, 0)))  # never empty
    x, y, z = jnp.pad(points, ((0, 0), (0, 3 - len(reference))), constant_values=-1).T
    order = order_by(sortable(z))
    volume = jnp.sum(area_gains(x[order], y[order]) * -z[order])
    return jnp.where(jnp.isinf(room).any(), jnp.inf, volume)


def _by_staircase(points: list[list[float]]) -> float:
    """The same sweep on the host, for sorted points whose reference is the origin."""
    steps, total = [(-np.inf, 0.0), (0.0, -np.inf)], 0.0
    for x, y, z in points:
        first = last = bisect.bisect(steps, (x, y))
        edge, height = x, steps[first - 1][1]
        while height > y:
            total -= z * (steps[last][0] - edge) * (height - y)
            edge, height = steps[last]
            last += height >= y
        if steps[first - 1][1] > y:
            steps[first:last] = [(x, y)]
    return total


def _by_exclusion(points: np.ndarray) -> float:
    """In three or more dimensions, by the WFG algorithm (While, Bradstreet and Barone 2012).

    In the order of the last objective, each point adds the slab that those before it leave free.
    """
    points = points[np.lexsort(points.T)]
    if points.shape[1] == 3:
        return _by_staircase(points.tolist())
    total, earlier = 0.0, points[:0, :-1]
    for corner, depth in zip(points[:, :-1], -points[:, -1]):
        if not (earlier <= corner).all(axis=1).any():
            covered = _by_exclusion(np.maximum(earlier, corner)) if len(earlier) else 0
            total += depth * ((-corner).prod() - covered)
            earlier = np.vstack([earlier[(earlier < corner).any(axis=1)], corner])
    return total


def _on_host(cost: np.ndarray, reference: np.ndarray) -> np.float64:
    if np.isnan(reference).any():
        raise ValueError(f"reference must not have a NaN: {reference}")
    inside = cost[(cost < reference).all(axis=1)]
    points = (inside.astype(object) - reference.astype(object)).astype(np.float64)
    if np.isinf(points).any():
        return np.float64(np.inf)
    missing = max(3 - len(reference), 0)
    return np.float64(_by_exclusion(np.pad(points, ((0, 0), (0, missing)), constant_values=-1)))


def hypervolume(cost: ArrayLike, reference: ArrayLike) -> Array | np.float64:
    """The exact volume of the region that the points dominate, up to a reference point.

    A point adds nothing unless it is below the reference in every objective, so neither does one
    with a NaN. Up to three objectives, it works under `jit` and `vmap`, and takes O(size log size)
    time on a CPU. Outside `jit` it takes any number, in time that grows fast with that number.

    Args:
        cost: `[size, objectives]`. Lower is better.
        reference: `[objectives]`, the far corner of the region.

    Returns:
        The volume. It is a `np.float64`, computed in 64 bits, unless an argument is traced.

    Examples:
        >>> float(jp.pareto.hypervolume([[1, 3], [2, 1], [3, 3]], [4, 4]))
        7.0

    References:
        Zitzler and Thiele (1999); Beume et al. (2009); While, Bradstreet and Barone (2012).
    """
    is_traced = checks.is_traced(cost, reference)

    def checked(name: str, x: Any) -> Any:
        host = None if is_traced else narrowing.on_host(jax.device_get(x))
        is_plain = host is not None and host.dtype.kind in "iuf"
        return host if is_plain else checks.array(name, x, "iuf", "numbers")

    points, corner = checked("cost", cost), checked("reference", reference)
    require_points(points.shape)
    if corner.shape != points.shape[1:]:
        raise ValueError(f"reference must have shape {points.shape[1:]}, not {corner.shape}")
    if not is_traced:
        return _on_host(np.asarray(points), np.asarray(corner))
    if len(corner) > 3:
        raise ValueError(f"under jit, hypervolume takes up to 3 objectives, not {len(corner)}")
    return _compiled(points, corner)
