"""A temperature that sets itself, which the annealers share."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.primitives.ranking import sortable

_FADING = 0.005  # of the typical change, with each one that is seen
HUGE = 2.0**63  # a cost that stands for a broken constraint
_PENALTY = 10  # the factor by which a change must exceed a cost to count as a penalty
_LONGEST = 2**30


class Cooling(NamedTuple):
    """Where a cycle of cooling stands, and how large a change of cost typically is."""

    made: Array  # generations of this cycle
    total: Array
    logs: Array  # the sum of the changes' logarithms, fading
    number: Array

    @classmethod
    def planned(cls, generations: ArrayLike) -> "Cooling":
        return cls(jnp.int32(0), jnp.int32(generations), jnp.float32(0), jnp.float32(0))

    @property
    def progress(self) -> Array:
        return jnp.minimum(self.made.astype(jnp.float32) / self.total.astype(jnp.float32), 1)

    @property
    def scale(self) -> Array:
        """The geometric mean of the changes, which a few penalties do not upset."""
        return jnp.exp(self.logs / jnp.maximum(self.number, 1e-9))

    def seen(self, change: Array, counts: ArrayLike) -> "Cooling":
        """With those of some changes that are not zero, and that `counts` marks."""
        counts = counts & (change != 0)
        logs = jnp.log(jnp.where(counts, abs(change), 1))
        logs, number = jnp.stack([logs, counts.astype(jnp.float32)]).sum(axis=1)
        fading = jnp.exp(-_FADING * number)
        return self._replace(logs=fading * self.logs + logs, number=fading * self.number + number)

    def heat(self, first: ArrayLike, last: ArrayLike, share: Array) -> Array:
        """The temperature, a `share` of the way from `first` to `last` times the scale."""
        return jnp.where(self.number > 3, self.scale * first * (last / first) ** share, 0)

    def later(self, longest: ArrayLike) -> tuple["Cooling", Array]:
        """A generation on, and whether that begins a cycle: twice as long, up to `longest`."""
        is_over = self.made + 1 >= self.total
        total = jnp.maximum(jnp.minimum(2 * jnp.minimum(self.total, _LONGEST - 1), longest), 1)
        made = jnp.where(is_over, 0, self.made + 1)
        return self._replace(made=made, total=jnp.where(is_over, total, self.total)), is_over

    def paced(self, made: ArrayLike, left: ArrayLike) -> "Cooling":
        """One cycle over the whole budget, with a little to spare."""
        xp: Any = jnp if isinstance(made, Array) else np
        total = 1.01 * (made + left) + 1
        shrinking = xp.minimum(_LONGEST / total, 1)
        made, total = (xp.asarray(x * shrinking).astype(np.int32) for x in (made, total))
        return self._replace(made=made, total=total)


def difference(old: Array, new: Array) -> Array:
    """`new - old` in float32. It is never NaN: a cost of NaN is worse than any by infinity."""
    if old.dtype.kind == "f":
        change, was, now = (new - old).astype(jnp.float32), sortable(old), sortable(new)
        by_rank = jnp.where(now > was, jnp.inf, jnp.where(now < was, -jnp.inf, jnp.float32(0)))
        return jnp.where(jnp.isnan(change), by_rank, change)
    rough = new.astype(jnp.float32) - old.astype(jnp.float32)
    exact = (jnp.maximum(new, old) - jnp.minimum(new, old)).astype(jnp.float32)  # it may wrap
    return jnp.where(abs(rough) < 2**30, jnp.where(new < old, -exact, exact), rough)


def ordinary(change: Array, old: Array, cooling: Cooling) -> Array:
    """The changes from the `old` costs, with zero for those that say nothing of the scale.

    Those are rounding errors on a plateau; and penalties, which dwarf the cost before or after.
    """
    size, before = abs(change), old.astype(jnp.float32)
    noise = 8 * jnp.finfo(old.dtype).eps * abs(before) if old.dtype.kind == "f" else 0
    is_penalty = size > _PENALTY * jnp.minimum(abs(before), abs(before + change))
    is_penalty &= (size > 2 * cooling.scale) & (cooling.number > 0)
    is_huge = jnp.maximum(abs(before), size) > HUGE
    return jnp.where((size > noise) & ~is_penalty & ~is_huge, change, 0)


def widened(heat: Array, old: Array) -> Array:
    """The temperature for each of the `old` costs. Among huge ones it is a share of their size."""
    size = old.astype(jnp.float32)
    return jnp.where((size > HUGE) & (size < jnp.inf), 0.01 * size, heat)


def excess(change: Array, heat: Array, lots: Array) -> Array:
    """Metropolis's rule accepts a change if this is at most 0. The `lots` are uniform."""
    return change + heat * jnp.log1p(-lots)
