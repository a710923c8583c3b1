"""Tabu search for job shops in steps that all do the same work.

A step finds all heads and tails in one scan over the operations, forwards and backwards at once. It
then scores every swap at the end of a critical block (N5, Nowicki and Smutnicki 1996) by Taillard's
(1994) estimate, and makes the best that is not tabu.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.loops import repeat, scan
from jaxperm._core.base.operator import operator
from jaxperm._core.families.shop.schedules import job_shop_size
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import all_rows
from jaxperm._core.primitives.indexing import lookup, positions
from jaxperm._core.primitives.ranking import argbest, highest
from jaxperm._core.primitives.trees import tree_where
from jaxperm.local_search._guard import never_worse
from jaxperm.problems import JobShop

_TENURE = 6  # the fewest steps for which a swap may not be undone; at most twice as many


class _Paths(NamedTuple):
    """For each position: the longest paths that end before it, and that start after it."""

    job_head: Array
    machine_head: Array
    job_tail: Array
    machine_tail: Array


def _paths(job: Array, machine: Array, time: Array, jobs: int, m: int) -> _Paths:
    def dispatch(free: Array, step: Any) -> tuple[Array, Array]:
        used, time = step  # `free[2, jobs + m]` holds the jobs and then the machines, for each way
        is_used = used[..., None] == lax.broadcasted_iota(jnp.int32, (1, 1, jobs + m), 2)
        ready = jnp.take_along_axis(free, used, axis=1, mode="fill", fill_value=0)
        finish = jnp.maximum(ready[:, 0], ready[:, 1]) + time
        return jnp.where(is_used[:, 0] | is_used[:, 1], finish[:, None], free), ready

    both_ways = [jnp.stack([x, x[::-1]], 1) for x in (jnp.stack([job, jobs + machine], 1), time)]
    ready = scan(dispatch, jnp.zeros((2, jobs + m), time.dtype), both_ways)[1]
    return _Paths(*ready[:, 0].T, *ready[::-1, 1].T)


def _search(order: Array, random: draw.Stream, machines: Array, times: Array, steps: int) -> Array:
    (jobs, m), at = times.shape, positions(order)

    def step(now: Array, state: Any) -> Any:
        order, tabu, best = state
        job, machine, time = order // m, lookup(machines, order), lookup(times.ravel(), order)
        v = _paths(job, machine, time, jobs, m)
        head, tail = jnp.maximum(*v[:2]), jnp.maximum(*v[2:]) + time
        makespan = (head + time).max()
        best = tree_where(makespan < best[0], (makespan, order), best)

        # Each operation v may swap with u, the one before it on its machine.
        earlier = (machine[None] == machine[:, None]) & (at[None] < at[:, None])
        before = jnp.where(earlier, at[None], -1).max(axis=1)
        u, (u_time, u_job, u_head) = (
            _Paths(*(x[before] for x in v)),
            (x[before] for x in (time, job, head)),
        )
        rounding = 1e-6 * makespan if makespan.dtype.kind == "f" else 0
        is_critical = (before >= 0) & (u_head + u_time + tail >= makespan - rounding)
        is_inside = (u.machine_head > u.job_head) & (v.machine_tail > v.job_tail)
        v_head = jnp.maximum(v.job_head, u.machine_head)
        u_tail = jnp.maximum(u.job_tail, v.machine_tail) + u_time
        through_v = v_head + time + jnp.maximum(v.job_tail, u_tail)
        estimate = jnp.maximum(through_v, u.job_head + u_tail)

        is_free = (lookup(tabu, order, u_job) <= now) | (estimate < best[0])
        lots, may_swap = random.fork(now).uniform(at), is_critical & (u_job != job)
        rank = estimate.astype(jnp.float32) * (1 + lots * 1e-5)
        rank = jnp.where(
            may_swap & is_free & ~is_inside, rank, jnp.where(may_swap, 1e30 * (1 + lots), jnp.inf)
        )
        j = argbest(rank)
        i = jnp.where(may_swap[j], before[j], j)

        until = now + _TENURE + jobs // m + random.below(now, _TENURE)
        is_undoing = (at[:, None] == order[i]) & (positions(tabu) == job[j])
        # Sort by head, with u just after v. Operations of no length keep their side of both.
        is_early = (time == 0) & (at < jnp.where(job == job[i], i, j))
        side = jnp.where(at == j, 1, jnp.where(at == i, 2, jnp.where(is_early, 0, 3)))
        keys = jnp.where(at == i, head[j], head), side * len(at) + at  # no two are equal
        order = lax.sort((*keys, order), num_keys=2, is_stable=False)[2]
        return order, jnp.where(is_undoing, until, tabu), best

    first = order, jnp.zeros((len(order), jobs), jnp.int32), (highest(times.dtype), order)
    return repeat(steps, step, first, (random, machines, times))[2][1]


@operator
def critical_swaps(key: Array, x: Array, *, problem: JobShop, steps: int = 100) -> Array:
    """Tabu search for a `JobShop` in a fixed number of steps, for accelerators.

    A step swaps two operations at the end of a block of a critical path. It has no branch and no
    loop that ends on the data, and takes O(n^2) work. On a CPU, `critical_blocks` is much faster.

    Args:
        key: A JAX random key.
        x: Permutations `[..., n]` of operation ids, which are searched independently.
        problem: A `JobShop`.
        steps: The number of steps, a Python int.

    Returns:
        The best permutation that each search met, in the shape of `x`.

    Examples:
        >>> shop = jp.problems.JobShop(machines=[[0, 1], [1, 0]], times=[[3, 2], [4, 1]])
        >>> shop.exact(jp.local_search.critical_swaps(jax.random.key(0), range(4), problem=shop))
        6

    References:
        Nowicki and Smutnicki (1996); Taillard (1994).
    """
    job_shop_size(problem)
    order, shared = (
        problem.operations(problem.repair(x)),
        (problem.occupied(), problem.times, steps),
    )
    found = all_rows(_search, order, draw.rows(key, x), shared=shared)
    return never_worse(problem, problem.from_operations(found), x)
