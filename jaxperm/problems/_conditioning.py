"""Replace huge numbers by small ones that rank all solutions in the same order.

float32 has 24 bits. Beside an offset of 1e9, or a closed road that costs 1e9, it cannot see a
difference of 50. So a common offset is subtracted, and a band of huge values is moved down until
one of them only just outweighs everything else.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

WORTHWHILE = 8  # the least factor by which numbers must shrink


class Conditioned(NamedTuple):
    """A problem for the search, and the map from its costs back to the original's."""

    problem: Any
    restore: Callable[[np.ndarray], np.ndarray]


class Shrunk(NamedTuple):
    """A matrix less `offset`, in which the entries from `huge` up were also lowered by `drop`."""

    matrix: np.ndarray
    offset: float
    huge: float
    drop: float

    def restorer(self, terms: float, fixed: float = 0) -> Callable[[np.ndarray], np.ndarray]:
        """The original of a cost whose entries have a total weight of `terms`, plus `fixed`."""

        def restore(cost: np.ndarray) -> np.ndarray:
            cost = cost.astype(np.float64)
            return cost + fixed + terms * self.offset + self.drop * np.floor(cost / self.huge)

        return restore


def shrunk(matrix: np.ndarray, terms: float, subtract: bool = True) -> Shrunk | None:
    """`matrix` in smaller numbers, or None if little is gained. The diagonal is left alone.

    A cost is a sum of entries whose whole-number weights add up to at most `terms`; to `subtract`
    an offset, exactly to that. Infinite entries stay.
    """
    counts = ~np.eye(len(matrix), dtype=bool) & np.isfinite(matrix)
    if not counts.any():
        return None
    values = matrix[counts]
    least, most = values.min(), values.max()
    offset = least if subtract and abs(least) > WORTHWHILE * (most - least) else 0
    values, huge, drop = values - offset, 1, 0
    is_huge = values > (most - offset) / 2
    if values.min() >= 0 and is_huge.any() and not is_huge.all():
        lowest = values[is_huge].min()
        rest = terms * float(max(values[~is_huge].max(), most - offset - lowest))
        if lowest > WORTHWHILE * (rest + 1):
            huge = int(rest) + 1
            drop = lowest - huge
    if not (offset or drop):
        return None
    smaller = matrix.copy()
    smaller[counts] = np.where(is_huge, values - drop, values)
    return Shrunk(smaller, float(offset), huge, float(drop))


def tamed_matrix(matrix: Array, terms: int) -> Array:
    """The like of `shrunk` for traced floats, with no offset. Infinity is one more huge value.

    The ordinary values are found from below: they end where nothing follows for a wide gap.
    """
    matrix = lax.stop_gradient(matrix)
    is_road = ~jnp.eye(len(matrix), dtype=bool) & jnp.isfinite(matrix)
    size = jnp.where(is_road, abs(matrix), 0)
    nearest = jnp.min(size, axis=1, where=size > 0, initial=jnp.inf)
    ordinary = jnp.sort(jnp.where(nearest < jnp.inf, nearest, 0))[len(matrix) // 2]
    for _ in range(3):
        ordinary = jnp.max(size, where=size <= WORTHWHILE * terms * ordinary, initial=0)
    is_huge = is_road & (matrix > WORTHWHILE * terms * ordinary)
    lowest = jnp.min(matrix, where=is_huge, initial=size.max())
    is_band = is_huge.any() & (size.max() - lowest <= ordinary)  # otherwise their order matters
    most = jnp.where(is_band, ordinary, size.max())
    huge = jnp.where(most > 0, 2 * terms * most, 1)
    matrix = jnp.where(is_huge & is_band, matrix - lowest + huge, matrix)
    return jnp.where(matrix == jnp.inf, jnp.where(is_band, terms, 1) * huge, matrix)
