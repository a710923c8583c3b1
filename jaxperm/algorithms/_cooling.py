"""A temperature that sets itself, which the annealers share."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.primitives.ranking import sortable

_FADING = 0.005  # of the typical change, with each one that is seen
_HUGE = 2.0**63  # a cost that stands for a broken constraint
_LONGEST = 2**30


class Cooling(NamedTuple):
    """Where a cycle of cooling stands, and how large a change of cost typically is."""

    made: Array  # generations of this cycle
    total: Array
    logs: Array  # the sum of the changes' logarithms, fading
    number: Array

    @classmethod
    def planned(cls, generations: Array) -> "Cooling":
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
        number = counts.sum(dtype=jnp.float32)
        logs = jnp.log(jnp.where(counts, abs(change), 1)).sum()
        fading = jnp.exp(-_FADING * number)
        return self._replace(logs=fading * self.logs + logs, number=fading * self.number + number)

    def accepts(
        self, old: Array, new: Array, lots: Array, first: ArrayLike, last: ArrayLike
    ) -> Array:
        """Metropolis's rule, as the heat falls from `first` to `last` times the scale."""
        heat = jnp.where(self.number > 3, self.scale * first * (last / first) ** self.progress, 0)
        is_huge = old.astype(jnp.float32) > _HUGE
        heat = jnp.where(is_huge, 0.01 * old.astype(jnp.float32), heat)
        return (sortable(new) <= sortable(old)) | (
            _difference(old, new) <= -heat * jnp.log1p(-lots)
        )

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


def _difference(old: Array, new: Array) -> Array:
    if old.dtype.kind == "f":
        return (new - old).astype(jnp.float32)
    rough = new.astype(jnp.float32) - old.astype(jnp.float32)
    exact = (jnp.maximum(new, old) - jnp.minimum(new, old)).astype(jnp.float32)  # it may wrap
    return jnp.where(abs(rough) < 2**30, jnp.where(new < old, -exact, exact), rough)


def change_of(old: Array, new: Array) -> Array:
    """`new - old` in float32; zero if either is not an ordinary number."""
    is_ordinary = jnp.maximum(abs(old.astype(jnp.float32)), abs(new.astype(jnp.float32))) < _HUGE
    return jnp.where(is_ordinary, _difference(old, new), 0)
