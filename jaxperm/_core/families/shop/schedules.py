"""When the jobs of a shop finish. All rows go in lock-step, for a fixed number of steps."""

from typing import Protocol

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import repeat, scan
from jaxperm._core.base.protocols import BatchCost
from jaxperm._core.primitives.indexing import (
    columns,
    inverse_permutation,
    lookup,
    pick,
    positions,
    sort_pairs,
)
from jaxperm._core.primitives.ranking import highest

_SCANS_PAY = 3  # jobs for each machine


def _behind(first: Array, front: Array) -> Array:
    """What each machine `[m, rows]` gets from the one before it."""
    return jnp.concatenate([first[None], front[:-1]])


def wavefront(x: Array, times: Array, unroll: int) -> Array:
    """Job j's turn on machine k comes in step j + k, so n + m - 1 steps do every cell."""
    (rows, n), m = x.shape, times.shape[1]
    by_machine = jnp.pad(times[x].transpose(2, 1, 0), ((0, 0), (0, m), (0, 0)))
    skewed = by_machine.reshape(-1, rows)[: m * (n + m - 1)].reshape(m, n + m - 1, rows)

    def step(front: Array, time: Array) -> tuple[Array, Array]:
        front = jnp.maximum(front, jnp.pad(front[:-1], ((1, 0), (0, 0)))) + time
        return front, front

    fronts = scan(step, skewed[:, 0] * 0, skewed.swapaxes(0, 1), unroll=unroll)[1].swapaxes(0, 1)
    straight = jnp.pad(fronts.reshape(-1, rows), ((0, m), (0, 0))).reshape(m, n + m, rows)
    return straight[:, :n].transpose(2, 1, 0)


@rowwise
def flow_shop_table(x: Array, *, times: Array) -> Array:
    """When each position's job leaves each machine: `[..., n, m]`."""
    return wavefront(x, times, unroll=4)


def _exits_by_scans(x: Array, times: Array) -> Array:
    """A step for each machine. With `S = cumsum(p)`, it finishes at `S + cummax(ready - S + p)`."""
    own = columns(times.T, x.ravel()).reshape(-1, *x.shape)

    def machine(ready: Array, column: tuple[Array, Array]) -> tuple[Array, None]:
        time, total = column
        return total + lax.cummax(ready - (total - time), axis=1), None

    return scan(machine, 0 * own[0], (own, jnp.cumsum(own, axis=2)), unroll=32)[0]


@rowwise
def flow_shop_exits(x: Array, *, times: Array) -> Array:
    """When each position's job leaves the last machine: that wavefront, without its table."""
    (rows, n), m = x.shape, times.shape[1]
    if n > _SCANS_PAY * m:
        return _exits_by_scans(x, times)
    times = jnp.pad(times, ((0, 1), (0, 0)))  # an idle machine has job n, which takes no time
    machine = positions(jnp.empty((rows, m))).T

    def step(state: tuple[Array, Array], job: Array) -> tuple[tuple[Array, Array], Array]:
        jobs, ready = _behind(job, state[0]), _behind(jnp.zeros(rows, times.dtype), state[1])
        front = jnp.maximum(state[1], ready) + lookup(times, jobs, machine)
        return (jobs, front), front[-1]

    idle = (jnp.full((m, rows), n, jnp.int32), jnp.zeros((m, rows), times.dtype))
    return scan(step, idle, jnp.pad(x.T, ((0, m - 1), (0, 0)), constant_values=n))[1][m - 1 :].T


def insertion_makespans(x: Array, size: Array, sources: Array, times: Array) -> Array:
    """`[n + 1, sources]` for the first `size` jobs of `x`: with a source's job before each place.

    These are Taillard's (1990) heads and tails, as wavefronts with a lane for each source, in
    which its job takes no time and so is as good as absent.
    """
    n, m = times.shape
    steps, machine = jnp.arange(n + m, dtype=jnp.int32), jnp.arange(m, dtype=jnp.int32)[:, None]
    at = steps[None] - machine
    skewed = jnp.where((at >= 0) & (at < size), lookup(times, lookup(x, at), machine), 0).T
    own, absent = times[lookup(x, sources)].T, sources[None] + machine
    zero = jnp.zeros_like(own)

    def time(step: Array) -> Array:
        return jnp.where(absent == step, 0, skewed[step][:, None])

    def above(front: Array) -> Array:
        return jnp.pad(front[:-1], ((1, 0), (0, 0)))

    def backward(turn: Array, tails: Array) -> Array:
        step = n + m - 1 - turn
        later = jnp.maximum(tails[step + 1], jnp.pad(tails[step + 1, 1:], ((0, 1), (0, 0))))
        return lax.dynamic_update_index_in_dim(tails, later + time(step), step, 0)

    def forward(state: tuple[Array, ...], step: Array) -> tuple[tuple[Array, ...], Array]:
        head, ready, longest = state
        ready = jnp.maximum(above(ready), head) + own
        longest = jnp.maximum(above(longest), ready + tails[step])
        return (jnp.maximum(head, above(head)) + time(step), ready, longest), longest[-1]

    tails = repeat(n + m, backward, jnp.zeros((n + m + 1, *own.shape), own.dtype), (own, skewed))
    found = scan(forward, (zero, zero, zero), steps, (own, skewed), unroll=1)[1][m - 1 :]
    return jnp.where(steps[: n + 1, None] <= size, found, highest(found.dtype))


class JobShopProblem(BatchCost, Protocol):
    """A `JobShop`, as the operators see it."""

    machines: Array
    times: Array


def job_shop_size(problem: JobShopProblem) -> tuple[int, int]:
    """The numbers of jobs and of steps in each; any other problem is refused."""
    if not hasattr(problem, "machines"):
        raise TypeError(f"this needs a jaxperm.problems.JobShop, not {type(problem).__name__}")
    jobs, steps = problem.machines.shape
    return jobs, steps


@rowwise
def operations(job: Array, *, steps: int) -> Array:
    """`job * steps + k` for a job's k-th appearance; each appears `steps` times."""
    return inverse_permutation(sort_pairs(job, positions(job), job.shape[1])[1])


@rowwise
def job_shop_makespan(job: Array, *, machines: Array, times: Array) -> Array:
    """The makespan when a job's k-th appearance starts its step k as early as it can."""
    rows, (jobs, m) = len(job), times.shape
    operation = operations.plain(job, steps=m)
    machine, time = jobs + lookup(machines.ravel(), operation), lookup(times.ravel(), operation)

    def dispatch(free: Array, step: tuple[Array, ...]) -> tuple[Array, None]:
        job, machine, time = step  # `free` holds the jobs, then the machines
        finish = jnp.maximum(pick(free, job), pick(free, machine)) + time
        busy = (positions(free) == job[:, None]) | (positions(free) == machine[:, None])
        return jnp.where(busy, finish[:, None], free), None

    idle = jnp.zeros((rows, jobs + m), times.dtype)
    return scan(dispatch, idle, (job.T, machine.T, time.T))[0].max(axis=1)
