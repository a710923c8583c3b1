"""The permutation flow shop."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import DTypeLike

from jaxperm._core.backend.loops import repeat
from jaxperm._core.base import checks
from jaxperm._core.families.shop.schedules import (
    flow_shop_exits,
    flow_shop_table,
    insertion_makespans,
)
from jaxperm._core.primitives.indexing import as_int, lookup
from jaxperm._core.primitives.ranking import argbest
from jaxperm.mutation import insertion_at
from jaxperm.problems import _frames
from jaxperm.problems._base import Problem
from jaxperm.problems._conditioning import WORTHWHILE, Conditioned
from jaxperm.problems._data import (
    Exact,
    exact_sum,
    is_traced,
    numbers,
    on_device,
    search_type,
    unbounded,
)
from jaxperm.problems._padding import own_size, padding_last, with_zeros

_NEH_LIMIT = 2000  # NEH is quadratic, and runs on the host
_QUICK_NEH = 10**7  # jobs^2 * machines, for which it takes well under a second


def _finish_on_host(times: np.ndarray) -> np.ndarray:
    finish, ready = np.empty_like(times), times[:, 0] * 0
    for k, time in enumerate(times.T):
        total = np.cumsum(time)
        finish[:, k] = ready = total + np.maximum.accumulate(ready - total + time)
    return finish


def _traced_neh(times: Array) -> Array:
    def insert(k: Array, x: Array) -> Array:
        gap = argbest(insertion_makespans(x, k + 1, k[None], times)[:, 0])
        return insertion_at(x, k, jnp.minimum(gap, k))

    return repeat(len(times), insert, as_int(jnp.argsort(-times.sum(axis=1))), times)


class FlowShop(Problem):
    """The permutation flow shop: every job passes all machines, and the jobs go in the order `x`.

    Args:
        times: `[jobs, machines]`, each job's time on each machine. It may be traced.
        objective: `"makespan"`, or `"flowtime"` for the sum of the jobs' finishing times.
        dtype: The search's number type, as for a `TSP`.
        name: The instance's name.
        labels: The jobs' names.

    Examples:
        >>> jp.problems.FlowShop([[3, 1], [1, 3]]).exact([1, 0])
        5
    """

    _data, _static = ("times", "_source", "_size"), ("n", "objective")
    times: Array
    objective: str
    _source: Exact

    def __init__(
        self,
        times: Any,
        *,
        objective: str = "makespan",
        dtype: DTypeLike | None = None,
        name: str = "",
        labels: Iterable[Any] | None = None,
    ) -> None:
        (times,), labels = _frames.rows(labels, times=times)
        exact = numbers("times", times, 2, negative=False)
        super().__init__(len(exact), name=name, labels=labels)
        self._set(objective=checks.choice("objective", objective, "makespan", "flowtime"))
        terms = 1 if objective == "makespan" else self.n
        dtype = search_type(lambda: terms * exact.sum(dtype=np.float64), exact, dtype=dtype)
        self._set(times=on_device(exact, dtype), _source=Exact(exact))

    def repair(self, x: Any) -> Any:
        return x if self._size is None else padding_last(self._checked(x), self._size)

    def _conditioned(self) -> Conditioned | None:
        """Every path of operations to the k-th job's end has k + m - 1 of them."""
        if self.times.dtype != np.float32 or self._size is not None:
            return None
        times = self._source.get()
        if (least := times.min()) <= WORTHWHILE * (times.max() - least):
            return None
        paths = np.arange(self.n) + times.shape[1]
        fixed = float(least) * float(paths[-1] if self.objective == "makespan" else paths.sum())
        smaller = FlowShop(times - least, objective=self.objective)
        return Conditioned(smaller, lambda cost: cost.astype(np.float64) + fixed)

    def _aligned(self, problems: list[Any]) -> list[Any]:
        """Jobs and machines that take no time are added."""
        n, m = (max(shop.times.shape[axis] for shop in problems) for axis in (0, 1))
        is_mixed = any(shop.n != n or shop._size is not None for shop in problems)
        padded = []
        for shop in problems:
            times, source = with_zeros((shop.times, shop._source), n, m)
            size = own_size(shop) if is_mixed else None
            padded.append(shop._replace(n=n, times=times, _source=source, _size=size))
        return padded

    def is_feasible(self, x: Array) -> Array:
        return super().is_feasible(x) & (self.times >= 0).all()

    def cost(self, x: Array) -> Array:
        last = flow_shop_exits(x, times=self.times)
        if self.objective == "makespan":
            return last[..., -1]
        last = last if self._size is None else jnp.where(x < self._size, last, 0)
        return last.sum(-1, dtype=last.dtype)

    def exact_cost(self, x: np.ndarray) -> int | float:
        last = _finish_on_host(unbounded(self._source.get()[x[x < own_size(self)]]))[:, -1]
        return exact_sum(last[-1:] if self.objective == "makespan" else last)

    def _definition(self) -> list[Any]:
        return [self._source.get(), self.objective]

    def schedule(self, x: Any) -> np.ndarray:
        """A row (job, machine, start, finish) for each operation of one permutation."""
        times = self._source.get()[np.asarray(x)]
        finish, machine = _finish_on_host(times), np.arange(times.shape[1])
        columns = np.broadcast_arrays(np.asarray(x)[:, None], machine, finish - times, finish)
        return np.stack(columns, axis=-1).reshape(-1, 4)

    def insertion_costs(self, x: Array, source: Array) -> Array:
        """Every makespan in O(nm), from the other jobs' heads and tails (Taillard 1990)."""
        if self.objective != "makespan" or self.n == 1:
            return super().insertion_costs(x, source)
        at = jnp.arange(self.n - 1, dtype=jnp.int32)
        others, own = lookup(x, at + as_int(at >= source)), self.times[lookup(x, source)]
        heads = jnp.pad(flow_shop_table(others, times=self.times), ((1, 0), (0, 0)))
        backward = flow_shop_table(others[::-1], times=self.times[:, ::-1])
        tails = jnp.pad(backward[::-1, ::-1], ((0, 1), (0, 0)))

        def operate(state: tuple[Array, Array], machine: Any) -> Any:
            head, tail, time = machine
            ready = jnp.maximum(state[0], head) + time
            return (ready, jnp.maximum(state[1], ready + tail)), None

        zero = heads[:, 0] * 0
        return lax.scan(operate, (zero, zero), (heads.T, tails.T, own))[0][1]

    def recipe(self) -> Any:
        return "flow shop" if self.objective == "makespan" else super().recipe()

    def construction(self) -> np.ndarray:
        """NEH's order, or for a large shop Palmer's (1965). For the flow time, short jobs first."""
        times = self._source.get().astype(np.float64)
        if self.objective != "makespan":
            return np.argsort(times.sum(axis=1), kind="stable")
        if self.n * times.size <= _QUICK_NEH:
            return self.neh()
        m = times.shape[1]
        return np.argsort(times @ (m - 1 - 2 * np.arange(m)), kind="stable")

    def starts(self, key: Array, size: int) -> Array:
        """Random orders, after NEH's if that is affordable."""
        x = super().starts(key, size)
        if self.n > _NEH_LIMIT:
            return x
        first = _traced_neh(lax.stop_gradient(self.times)) if is_traced(self) else self.neh()
        return jnp.concatenate([first[None], x[1:]])

    def neh(self) -> np.ndarray:
        """The order that Nawaz, Enscore and Ham (1983) build for the makespan, on the host."""
        times = self._source.get().astype(np.float64)
        order: list[int] = []
        for job in np.argsort(-times.sum(axis=1), kind="stable"):
            heads = np.pad(_finish_on_host(times[order]), ((1, 0), (0, 0)))
            tails = np.pad(_finish_on_host(times[order][::-1, ::-1])[::-1, ::-1], ((0, 1), (0, 0)))
            total = np.cumsum(times[job])
            ready = total + np.maximum.accumulate(heads - total + times[job], axis=1)
            order.insert(int(np.argmin((ready + tails).max(axis=1))), job)
        return np.array(order, np.int32)
