"""The flow shop by its whole table, and the job shop as a scalar loop."""

import jax.numpy as jnp
from jax import Array

from jaxperm._backend.memory import Memory, execute
from jaxperm._families.shop.schedules import (
    flow_shop_exits,
    flow_shop_table,
    job_shop_makespan,
    operations,
    wavefront,
)
from jaxperm._primitives.indexing import lookup


@flow_shop_table.on_cpu
def _flow_shop_table(x: Array, *, times: Array) -> Array:
    return wavefront(x, times, unroll=1)


@flow_shop_exits.on_cpu
def _flow_shop_exits(x: Array, *, times: Array) -> Array:
    return _flow_shop_table(x, times=times)[..., -1]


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
