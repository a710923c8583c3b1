"""The flow shop with its rows side by side, and the job shop as a scalar loop."""

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.loops import repeat
from jaxperm._core.backend.memory import Memory, execute
from jaxperm._core.backend.native import native
from jaxperm._core.families.shop.schedules import (
    flow_shop_exits,
    flow_shop_table,
    job_shop_makespan,
    operations,
    wavefront,
)
from jaxperm._core.primitives.indexing import lookup


@flow_shop_table.on_cpu
def _flow_shop_table(x: Array, *, times: Array) -> Array:
    return wavefront(x, times, unroll=1)


@flow_shop_exits.on_cpu
def _flow_shop_exits(x: Array, *, times: Array) -> Array:
    """A machine at a time, and a job at a time in all rows at once. Row 0 of `ready` stays zero."""

    def exits(jobs: Array, times: Array) -> Array:
        def machine(k: Array, ready: Array) -> Array:
            def job(i: Array, ready: Array) -> Array:
                start = jnp.maximum(_row(ready, i), _row(ready, i + 1))
                finish = start + lookup(_row(times, k), _row(jobs, i))
                return lax.dynamic_update_index_in_dim(ready, finish, i + 1, 0)

            return repeat(len(jobs), job, ready)

        ready = jnp.zeros((len(jobs) + 1, jobs.shape[1]), times.dtype)
        return repeat(len(times), machine, ready, (jobs, times))

    return native(exits, x.T, times.T)[1:].T


def _row(table: Array, i: Array) -> Array:
    return lax.dynamic_index_in_dim(table, i.astype(jnp.uint32), keepdims=False)


@operations.on_cpu
def _operations(job: Array, *, steps: int) -> Array:
    rows, n = job.shape

    def program(s: Memory) -> None:
        def count(i: Array) -> None:
            s.operation[i] = s.started[s.job[i]]
            s.started[s.job[i]] = s.operation[i] + 1

        s.loop(0, n, count)

    started = jnp.broadcast_to(jnp.arange(0, n, steps, dtype=jnp.int32), (rows, n // steps))
    return execute(program, {"job": job, "operation": job * 0, "started": started})["operation"]


@job_shop_makespan.on_cpu
def _job_shop_makespan(job: Array, *, machines: Array, times: Array) -> Array:
    (rows, n), (jobs, m) = job.shape, times.shape
    machines, times = machines.ravel(), times.ravel()

    def program(s: Memory) -> None:
        def dispatch(i: Array) -> None:  # `free` holds the jobs, then the machines
            job, machine = s.job[i], jobs + lookup(machines, s.operation[i])
            time = lookup(times, s.operation[i])
            finish = s.read_barrier(lambda: jnp.maximum(s.free[job], s.free[machine]) + time)
            s.free[job], s.free[machine] = finish, finish

        s.loop(0, n, dispatch)

    free = jnp.zeros((rows, jobs + m), times.dtype)
    arrays = {"job": job, "operation": _operations(job, steps=m), "free": free}
    return execute(program, arrays)["free"].max(axis=1)
