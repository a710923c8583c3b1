"""Non-dominated sorting and crowding distances (Deb et al. 2002)."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.base import checks, narrowing, sharding
from jaxperm._core.primitives.compaction import prefix_sum
from jaxperm._core.primitives.dominance import sorted_fronts
from jaxperm._core.primitives.indexing import as_int, positions, scatter, shift
from jaxperm._core.primitives.ranking import order_by, sortable


def require_points(shape: tuple[int, ...]) -> None:
    """Refuse a `cost` that is not a table."""
    if len(shape) != 2 or not shape[1]:
        raise ValueError(f"cost must have shape [size, objectives], not {shape}")


def _checked(cost: ArrayLike, prepare: Callable[..., Array]) -> Array:
    """`prepare` keeps what matters of an objective, where 32 bits would spoil it."""
    if (host := narrowing.on_host(cost)) is not None and host.ndim == 2 and host.size:
        columns = [prepare(column) for column in host.T]
        is_mixed = len({column.dtype for column in columns}) > 1
        cost = np.stack([prepare(x.astype(float)) if is_mixed else x for x in columns], axis=1)
    cost = checks.array("cost", cost, "iuf", "numbers")
    require_points(cost.shape)
    return cost


@sharding.jit
def fronts_and_copies(cost: Array, is_last: Any = False) -> tuple[Array, Array]:
    """`fronts`, where some rows are put last; and whether each other row equals an earlier one."""
    is_last |= jnp.isnan(cost).any(axis=1)
    columns = [sortable(column) for column in cost.T]
    order = order_by(is_last, *columns)
    columns = [column[order] for column in columns]
    is_copy = jnp.stack([x == shift(x, -1) for x in columns]).all(axis=0) & (positions(order) > 0)
    front = scatter(order, sorted_fronts(prefix_sum(as_int(~is_copy)), *columns[1:]))
    last = jnp.where(is_last, -1, front).max() + 1
    return jnp.where(is_last, last, front), scatter(order, as_int(is_copy)) == 1


def fronts(cost: ArrayLike) -> Array:
    """Sort points into fronts: 0 holds the non-dominated, 1 those that only they dominate, and on.

    Equal points share a front, and points with a NaN share one after all others. It works under
    `jit` and `vmap`, in memory that is linear in `size`. On a CPU, two objectives take
    O(size log size) time, and three a further factor of log(fronts). Otherwise it is O(size^2).

    Args:
        cost: `[size, objectives]`. Lower is better.

    Returns:
        Each point's front, `int32[size]`.

    Examples:
        >>> jp.pareto.fronts([[1, 4], [2, 2], [3, 3], [4, 1]]).tolist()
        [0, 0, 1, 0]

    References:
        Deb et al. (2002); Jensen (2003).
    """
    points = _checked(cost, narrowing.in_order)
    return fronts_and_copies(points)[0] if len(points) else jnp.zeros(0, jnp.int32)


@sharding.jit
def crowding_within(cost: Array, front: Array) -> Array:
    """`crowding`, for fronts that are numbered below `len(cost)`."""
    size, real = len(cost), jnp.float64 if cost.dtype.itemsize == 8 else jnp.float32

    def gaps(value: Array) -> Array:
        order = order_by(front, sortable(value))
        group, ordered = front[order], value[order]
        if jnp.issubdtype(value.dtype, jnp.integer):  # so that large numbers keep their gaps
            ordered = (ordered - value.min()).astype(f"uint{8 * value.dtype.itemsize}")
        ordered = ordered.astype(real) / 2  # no difference of halves overflows
        is_first = (group != shift(group, -1)) | (positions(order) == 0)
        is_finite = jnp.isfinite(ordered)
        high = jax.ops.segment_max(jnp.where(is_finite, ordered, -jnp.inf), group, size)
        low = jax.ops.segment_min(jnp.where(is_finite, ordered, jnp.inf), group, size)
        after, before = shift(ordered), shift(ordered, -1)
        is_apart = after > before
        gap = jnp.where(is_apart, after, 0) - jnp.where(is_apart, before, 0)
        gap /= jnp.where(high > low, high - low, 1)[group]
        return scatter(order, jnp.where(is_first | shift(is_first), jnp.inf, gap))

    return jax.vmap(gaps)(cost.T).mean(axis=0)


def _in_range(column: np.ndarray) -> Any:
    """An objective in numbers that 32 bits hold. A distance depends on neither origin nor scale."""
    size = np.abs(column[np.isfinite(column)].astype(np.float64)).max(initial=0)
    is_extreme = size and not 1e-20 < size < 1e20
    return narrowing.from_least(column / size if is_extreme else column)


def crowding(cost: ArrayLike, front: ArrayLike | None = None) -> Array:
    """How much room each point has on its front: NSGA-II's crowding distance.

    It is the gap between a point's two neighbours in an objective, as a share of the front's finite
    range, averaged over the objectives. The ends of a front get infinity. Of equal values, the
    earlier row counts as the lower.

    Args:
        cost: `[size, objectives]`.
        front: What `fronts(cost)` gave, if you have it already.

    Returns:
        The distances, `[size]`. Larger is less crowded.

    Examples:
        >>> jp.pareto.crowding([[0, 8], [1, 4], [4, 2], [8, 0]]).tolist()
        [inf, 0.625, 0.6875, inf]

    References:
        Deb et al. (2002).
    """
    points = _checked(cost, _in_range)
    front = checks.array("front", fronts(cost) if front is None else front, "iu", "whole numbers")
    if front.shape != points.shape[:1]:
        raise ValueError(f"front must have shape {points.shape[:1]}, not {front.shape}")
    known = checks.concrete(front)
    if known is not None and ((known < 0) | (known >= len(points))).any():
        raise ValueError(f"front must hold numbers from 0 to {len(points) - 1}")
    return crowding_within(points, as_int(front)) if len(points) else jnp.zeros(0, jnp.float32)
