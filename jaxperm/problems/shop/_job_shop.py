"""The job shop, on permutations of operation ids."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from jaxperm._core.families.shop.schedules import job_shop_makespan, operations
from jaxperm._core.primitives.indexing import (
    as_int,
    count,
    inverse_permutation,
    lookup,
    positions,
    sort_pairs,
    take,
)
from jaxperm.labels import Labels
from jaxperm.problems import _frames
from jaxperm.problems._base import Problem
from jaxperm.problems._data import Exact, array_module, is_traced, numbers, on_device, search_type
from jaxperm.problems._padding import own_size, padding_last, with_copies, with_zeros


class JobShop(Problem):
    """The job shop: the makespan when each job visits the machines in an order of its own.

    A permutation holds all `jobs * m` operation ids. Id i stands for job `i // m`, and a job's
    k-th appearance starts its step k as early as it can, so every permutation is feasible. Pad a
    short job with steps that take no time on its last machine.

    Args:
        machines: Integers `[jobs, m]`, the machine of each job's each step. It may be traced.
        times: `[jobs, m]`, the time of each step. It may be traced.
        dtype: The search's number type, as for a `TSP`.
        name: The instance's name.
        labels: The jobs' names.
        machine_labels: The machines' names.

    Examples:
        >>> shop = jp.problems.JobShop(machines=[[0, 1], [1, 0]], times=[[3, 2], [4, 1]])
        >>> shop.exact([0, 2, 1, 3])
        6
    """

    _data, _static = ("machines", "times", "_source", "_size", "_cells"), ("n",)
    _host = (*Problem._host, "machine_labels")
    machine_labels: tuple[Any, ...] = ()
    machines: Array
    times: Array
    _source: Exact
    _cells: Any = None  # after padding, each id's place in the flattened tables

    def __init__(
        self,
        machines: Any,
        times: Any,
        *,
        dtype: DTypeLike | None = None,
        name: str = "",
        labels: Iterable[Any] | None = None,
        machine_labels: Iterable[Any] = (),
    ) -> None:
        (machines, times), labels = _frames.rows(labels, machines=machines, times=times)
        times = _frames.like_columns(times, machines)
        route, exact = numbers("machines", machines, 2, False), numbers("times", times, 2, False)
        if route.shape != exact.shape:
            raise ValueError(f"machines has shape {route.shape}, but times has {exact.shape}")
        jobs, m = exact.shape
        if route.dtype.kind != "i" or not is_traced(route) and route.max() >= m:
            raise ValueError(f"machines must be whole numbers in 0..{m - 1}")
        self._set(machine_labels=tuple(machine_labels))
        if self.machine_labels and not is_traced(route) and len(self.machine_labels) <= route.max():
            raise ValueError(f"machine {route.max()} is not among the machine_labels")
        super().__init__(jobs, name=name, labels=labels)
        names = range(jobs) if self.labels is None else self.labels.items
        self._set(n=jobs * m, labels=Labels(job for job in names for _ in range(m)))
        dtype = search_type(lambda: exact.sum(dtype=np.float64), exact, dtype=dtype)
        self._set(machines=on_device(route, np.int32), times=on_device(exact, dtype))
        self._set(_source=Exact(exact))

    def _cells_of(self, x: Any, xp: Any = jnp) -> Any:
        return x if self._cells is None else xp.asarray(self._cells)[x]

    def cost(self, x: Array) -> Array:
        job = self._cells_of(x) // self.times.shape[1]
        return job_shop_makespan(job, machines=self.machines, times=self.times)

    def operations(self, x: Array) -> Array:
        """The operation `job * m + step` that each position of the permutations `x` starts."""
        m = self.times.shape[1]
        return operations(self._cells_of(as_int(x)) // m, steps=m)

    def from_operations(self, order: Array) -> Array:
        """The permutations that start the operations in this order."""
        return order if self._cells is None else lookup(inverse_permutation(self._cells), order)

    def repair(self, x: Any) -> Any:
        return x if self._size is None else padding_last(self._checked(x), self._size)

    def is_feasible(self, x: Array) -> Array:
        is_valid = (self.times >= 0) & (self.machines >= 0) & (self.machines < self.times.shape[1])
        return super().is_feasible(x) & is_valid.all()

    def _aligned(self, problems: list[Any]) -> list[Any]:
        shape = [max(shop.times.shape[axis] for shop in problems) for axis in (0, 1)]
        if all(list(shop.times.shape) == shape and shop._size is None for shop in problems):
            return problems
        return [shop._padded(*shape) for shop in problems]

    def _padded(self, jobs: int, m: int) -> "JobShop":
        """More jobs and steps, which take no time. The real operations keep their ids."""
        cells = np.arange(jobs * m, dtype=np.int32).reshape(jobs, m)
        real = cells[: self.times.shape[0], : self.times.shape[1]].ravel()
        own = real if self._cells is None else array_module(self).asarray(real)[self._cells]
        ids = array_module(own).concatenate([own, np.setdiff1d(cells, real)])
        times, source = with_zeros((self.times, self._source), jobs, m)
        fields = {"machines": with_copies(self.machines, jobs, m), "times": times, "_cells": ids}
        return self._replace(n=jobs * m, _source=source, _size=own_size(self), **fields)

    def occupied(self) -> Array:
        """Each operation's machine. One that only pads a short job has a machine of its own."""
        own = self.times.shape[1] + jnp.arange(self.n, dtype=jnp.int32)
        return jnp.where(padding(self, jnp).ravel(), own, self.machines.ravel())

    def _ranks(self, x: Array) -> Array:
        """Each operation's place when they are listed machine by machine."""
        order = self.operations(x)
        listed = sort_pairs(lookup(self.occupied(), order), positions(x), 2 * self.n)[1]
        return inverse_permutation(take(order, listed))

    def features(self, x: Array) -> tuple[Array, Array]:
        """The order on each machine, which is all that a schedule depends on."""
        return positions(x), self._ranks(x)

    def difference(self, a: Array, b: Array) -> Array:
        """The number of operations that have another place on their machine."""
        return count(self._ranks(a) != self._ranks(b))

    def construction(self) -> np.ndarray:
        """A dispatch rule: of the operations that can start first, most work remaining wins."""
        machines, times = np.asarray(self.machines), self._source.get().astype(np.float64)
        (jobs, m), work, order = times.shape, times.sum(axis=1), []
        step, job_free, machine_free = np.zeros(jobs, int), np.zeros(jobs), np.zeros(m)
        wanted = machines[:, 0].copy()  # the machine of each job's next operation
        for _ in range(self.n):
            start = np.maximum(job_free, machine_free[wanted])
            job = np.argmax(np.where(start == start.min(), work, -np.inf))
            order.append(job * m + step[job])
            machine_free[wanted[job]] = end = start[job] + times[job, step[job]]
            work[job] -= times[job, step[job]]
            step[job] += 1
            job_free[job] = end if step[job] < m else np.inf
            wanted[job] = machines[job, step[job] % m]
        return np.array(order, np.int32)

    def recipe(self) -> Any:
        return "job shop"

    def _operations(self, x: Any) -> list[tuple[int, int, Any, Any]]:
        machines, times = np.asarray(self.machines).tolist(), self._source.get().tolist()
        m, rows = len(times[0]), []
        step, job_free, machine_free = [0] * len(times), [0] * len(times), [0] * m
        for job in (self._cells_of(np.asarray(x), np) // m).tolist():
            machine = machines[job][step[job]]
            start = max(job_free[job], machine_free[machine])
            job_free[job] = machine_free[machine] = start + times[job][step[job]]
            step[job] += 1
            rows.append((job, machine, start, job_free[job]))
        return rows

    def schedule(self, x: Any) -> np.ndarray:
        """A row (job, machine, start, finish) for each operation of one permutation."""
        return np.array(self._operations(x))

    def exact_cost(self, x: np.ndarray) -> int | float:
        return max(finish for *_, finish in self._operations(x))

    def _definition(self) -> list[Any]:
        return [self.machines, self._source.get()]


def padding(shop: JobShop, xp: Any = np) -> Any:
    """Whether each step `[jobs, m]` only pads a short job; `xp` is NumPy or `jax.numpy`."""
    machines, times = xp.asarray(shop.machines), xp.asarray(shop.times)
    is_idle = (times == 0) & (machines == machines[:, -1:])
    is_trailing = xp.cumsum((~is_idle[:, ::-1]).astype(xp.int32), axis=1)[:, ::-1] == 0
    return is_trailing & xp.pad(machines[:, 1:] == machines[:, :-1], ((0, 0), (1, 0)))
