"""Total weighted tardiness on one machine."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import DTypeLike

from jaxperm._core.primitives.compaction import prefix_sum
from jaxperm._core.primitives.indexing import lookup, positions, shift
from jaxperm.problems import _frames
from jaxperm.problems._base import Problem
from jaxperm.problems._conditioning import WORTHWHILE, Conditioned
from jaxperm.problems._data import Exact, exact_sum, numbers, on_device, search_type, unbounded
from jaxperm.problems.shop._atcs import ATCS, dispatched


class WeightedTardiness(Problem):
    """One machine: the sum of `weight * max(0, finish - due)` when the jobs run in the order `x`.

    A job starts once the machine has been set up for it and it has been released. The set-up may be
    made before the release. All the data may be traced.

    Args:
        processing: `[n]`, each job's time.
        due: `[n]`, the due dates.
        weight: `[n]`; by default, ones.
        release: `[n]`, the earliest start of each job; by default, 0.
        setup: `[n, n]`, the set-up time from job i to job j. The diagonal has each job's set-up
            time if it is the first.
        dtype: The search's number type, as for a `TSP`.
        name: The instance's name.
        labels: The jobs' names.

    Examples:
        >>> jp.problems.WeightedTardiness([4, 2], due=[4, 3], weight=[1, 5]).exact([1, 0])
        2
        >>> jp.problems.WeightedTardiness([4, 2], due=[4, 3], release=[0, 2]).exact([1, 0])
        5
    """

    _data = ("processing", "due", "weight", "release", "setup", "_source", "_delays")
    _static = ("n",)
    release: Any
    setup: Any
    _delays: list[Exact | None]  # the release dates and set-up times as given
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
        release: Any = None,
        setup: Any = None,
        dtype: DTypeLike | None = None,
        name: str = "",
        labels: Iterable[Any] | None = None,
    ) -> None:
        tables = {"processing": processing, "due": due, "weight": weight, "release": release}
        tables["setup"] = _frames.square("setup", setup)[0]
        (processing, due, weight, release, setup), labels = _frames.rows(labels, **tables)
        setup = _frames.square("setup", setup)[0]
        p, d = numbers("processing", processing, 1, negative=False), numbers("due", due, 1)
        w = np.ones(len(p), np.int64) if weight is None else numbers("weight", weight, 1, False)
        if not len(p) == len(d) == len(w):
            raise ValueError(f"there are {len(p)} jobs, {len(d)} due dates and {len(w)} weights")
        super().__init__(len(p), name=name, labels=labels)
        delays = {}
        for kind, given, ndim in (("release", release, 1), ("setup", setup, 2)):
            if given is not None:
                delays[kind] = numbers(kind, given, ndim, negative=False)
                if delays[kind].shape != (self.n,) * ndim:
                    raise ValueError(
                        f"there are {self.n} jobs, but {kind} has shape {delays[kind].shape}"
                    )

        def highest_cost() -> float:
            horizon = p.sum(dtype=np.float64) + np.abs(d.astype(np.float64)).max()
            horizon += sum(x.max(axis=0).sum(dtype=np.float64) for x in delays.values())
            return max(horizon, 1) * max(w.sum(dtype=np.float64), 1)

        dtype = search_type(highest_cost, p, d, w, *delays.values(), dtype=dtype)
        arrays = [on_device(x, dtype) for x in (p, d, w)]
        self._set(**dict(zip(self._data[:3], arrays)), _source=Exact.stacked(p, d, w))
        self._set(release=None, setup=None)
        self._set(**{kind: on_device(x, dtype) for kind, x in delays.items()})
        self._set(_delays=[Exact(delays[k]) if k in delays else None for k in ("release", "setup")])

    def is_feasible(self, x: Array) -> Array:
        amounts = [a for a in (self.processing, self.weight, self.setup) if a is not None]
        return super().is_feasible(x) & jnp.stack([(a >= 0).all() for a in amounts]).all()

    def _penalty(self, job: Array, finish: Array) -> Array:
        return lookup(self.weight, job) * jnp.maximum(finish - lookup(self.due, job), 0)

    def cost(self, x: Array) -> Array:
        time = own = lookup(self.processing, x)
        if self.setup is not None:
            time += lookup(self.setup, jnp.where(positions(x) == 0, x, shift(x, -1)), x)
        finish = prefix_sum(time)
        if self.release is not None:  # the machine's idle time so far
            idle = jnp.maximum(lookup(self.release, x) + own - finish, 0)
            finish += lax.cummax(idle, axis=x.ndim - 1)
        return jnp.sum(self._penalty(x, finish), axis=-1, dtype=finish.dtype)

    def exact_cost(self, x: np.ndarray) -> int | float:
        processing, due, weight = unbounded(self._source.get()[:, x])
        release, setup = self._delays
        setups = 0 if setup is None else unbounded(setup.take(np.append(x[0], x[:-1]), x))
        finish = np.cumsum(processing + setups)
        if release is not None:
            idle = np.maximum(unbounded(release.take(x)) + processing - finish, 0)
            finish = finish + np.maximum.accumulate(idle)
        lateness = weight * np.maximum(finish - due, 0)
        return exact_sum(lateness)

    def atcs(self) -> ATCS:
        """The ATCS dispatch rule for this instance, as a `heuristic` for `crossover.heurx`."""
        return ATCS.of(self.processing, self.due, self.weight, self.release, self.setup)

    def starts(self, key: Array, size: int) -> Array:
        """Random orders; with release dates or set-ups, after the ATCS rule's."""
        x = super().starts(key, size)
        return x.at[:1].set(dispatched(self.atcs())) if self._has_delays else x

    @property
    def _has_delays(self) -> bool:
        return self.release is not None or self.setup is not None

    def construction(self) -> np.ndarray:
        """The best of earliest due date, most weight for its time, and with delays, ATCS."""
        processing, due, weight = self._source.get().astype(np.float64)
        keys = due, -weight / np.maximum(processing, 1e-30)
        orders = [np.argsort(key, kind="stable") for key in keys]
        if self._has_delays:
            orders.append(self.atcs().dispatched_on_host())
        return min(orders, key=self.exact_cost)

    def _conditioned(self) -> Conditioned | None:
        """The clock starts just before the first release, and no due date lies outside the work."""
        if self.due.dtype != np.float32:
            return None
        p, due, weight = self._source.get()
        release, setup = (None if x is None else x.get() for x in self._delays)
        longest_setup = 0 if setup is None else setup.max()
        origin = 0 if release is None else max(release.min() - longest_setup, 0)
        release = None if release is None else release - origin
        end = p.sum() + self.n * longest_setup + (0 if release is None else release.max())
        if max(origin, np.abs(due).max()) <= WORTHWHILE * end:
            return None
        overdue = float(np.sum(weight * np.maximum(origin - due, 0), dtype=np.float64))
        due = np.clip(due - origin, 0, end)
        smaller = WeightedTardiness(p, due=due, weight=weight, release=release, setup=setup)
        return Conditioned(smaller, lambda cost: cost.astype(np.float64) + overdue)

    def _definition(self) -> list[Any]:
        return [*self._source.get(), *(x.get() for x in self._delays if x is not None)]

    def insertion_costs(self, x: Array, source: Array) -> Array:
        """Without delays, each job passed moves by the moved job's time, which gives O(n)."""
        if self._has_delays:
            return super().insertion_costs(x, source)
        job, left, time = lookup(x, source), positions(x) < source, lookup(self.processing, x)
        finish, own = prefix_sum(time), lookup(self.processing, job)
        change = self._penalty(x, finish + jnp.where(left, own, -own)) - self._penalty(x, finish)
        step = jnp.where(positions(x) == source, 0, jnp.where(left, -change, change))
        moved = self._penalty(job, jnp.where(left, finish - time + own, finish))
        return prefix_sum(step) - jnp.where(left, step, 0) + moved
