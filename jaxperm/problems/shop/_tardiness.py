"""Total weighted tardiness on one machine."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._primitives.compaction import prefix_sum
from jaxperm._primitives.indexing import lookup, positions
from jaxperm.problems import _frames
from jaxperm.problems._base import Problem
from jaxperm.problems._data import Exact, exact_sum, numbers, on_device, search_type, unbounded


class WeightedTardiness(Problem):
    """The sum of `weight * max(0, finish - due)` when the jobs run one after another.

    >>> jp.problems.WeightedTardiness(processing=[4, 2], due=[4, 3], weight=[1, 5]).exact([1, 0])
    2
    """

    _data, _static = ("processing", "due", "weight", "_source"), ("n",)
    processing: Array
    due: Array
    weight: Array
    _source: Exact

    def __init__(
        self,
        processing: Any,
        *,
        due: Any,
        weight: Any = None,
        dtype: Any = None,
        name: str = "",
        labels: Iterable[Any] | None = None,
    ) -> None:
        tables = {"processing": processing, "due": due, "weight": weight}
        (processing, due, weight), labels = _frames.rows(labels, **tables)
        p, d = numbers("processing", processing, 1, negative=False), numbers("due", due, 1)
        w = np.ones(len(p), np.int64) if weight is None else numbers("weight", weight, 1, False)
        if not len(p) == len(d) == len(w):
            raise ValueError(f"there are {len(p)} jobs, {len(d)} due dates and {len(w)} weights")
        super().__init__(len(p), name=name, labels=labels)

        def highest_cost() -> float:
            horizon = p.sum(dtype=np.float64) + np.abs(d.astype(np.float64)).max()
            return max(horizon, 1) * max(w.sum(dtype=np.float64), 1)

        dtype = search_type(highest_cost, p, d, w, dtype=dtype)
        arrays = [on_device(x, dtype) for x in (p, d, w)]
        self._set(**dict(zip(self._data, arrays)), _source=Exact.stacked(p, d, w))

    def is_feasible(self, x: Array) -> Array:
        return super().is_feasible(x) & (jnp.minimum(self.processing, self.weight) >= 0).all()

    def _penalty(self, job: Array, finish: Array) -> Array:
        return lookup(self.weight, job) * jnp.maximum(finish - lookup(self.due, job), 0)

    def cost(self, x: Array) -> Array:
        finish = prefix_sum(lookup(self.processing, x))
        return jnp.sum(self._penalty(x, finish), axis=-1, dtype=finish.dtype)

    def exact_cost(self, x: np.ndarray) -> int | float:
        processing, due, weight = unbounded(self._source.get()[:, x])
        return exact_sum(weight * np.maximum(np.cumsum(processing) - due, 0))

    def construction(self) -> np.ndarray:
        """The better of two rules: earliest due date, and most weight for its time first."""
        processing, due, weight = self._source.get().astype(np.float64)
        keys = due, -weight / np.maximum(processing, 1e-30)
        return min((np.argsort(key, kind="stable") for key in keys), key=self.exact_cost)

    def _definition(self) -> list[Any]:
        return list(self._source.get())

    def insertion_costs(self, x: Array, source: Array) -> Array:
        """Each job passed finishes earlier or later by the moved job's time. O(n)."""
        job, left, time = lookup(x, source), positions(x) < source, lookup(self.processing, x)
        finish, own = prefix_sum(time), lookup(self.processing, job)
        change = self._penalty(x, finish + jnp.where(left, own, -own)) - self._penalty(x, finish)
        step = jnp.where(positions(x) == source, 0, jnp.where(left, -change, change))
        moved = self._penalty(job, jnp.where(left, finish - time + own, finish))
        return prefix_sum(step) - jnp.where(left, step, 0) + moved
