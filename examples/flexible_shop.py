"""A flexible job shop: choose a machine for each operation, and the order of them all."""

import jax
import jax.numpy as jnp

import jaxperm as jp

# For each job, its operations in order; for each of those, its time on each possible machine.
JOBS = [
    [{0: 3, 1: 5}, {1: 4, 2: 2}, {0: 2, 2: 4}],
    [{0: 4, 2: 3}, {1: 3}, {0: 5, 1: 2, 2: 6}],
    [{1: 2, 2: 4}, {0: 3, 2: 3}],
    [{0: 2, 1: 6}, {2: 5, 1: 7}, {0: 4, 1: 3}],
]


def model(jobs):
    """The cost and the space. The k-th appearance of a job in "order" is its k-th operation."""
    counts, choices = list(map(len, jobs)), [list(op.items()) for job in jobs for op in job]
    most = max(map(len, choices))
    table = jnp.array([own + own[:1] * (most - len(own)) for own in choices], jnp.int32)
    idle = jnp.zeros(len(jobs), jnp.int32), jnp.zeros(int(table[..., 0].max()) + 1, jnp.int32)

    def place(free, step):
        job, machine, time = step
        end = jnp.maximum(free[0][job], free[1][machine]) + time
        return (free[0].at[job].set(end), free[1].at[machine].set(end)), end

    def makespan(x):
        # Looking these up before the loop makes it several times quicker.
        operation = jp.inverse(jnp.argsort(x["order"], stable=True))
        machine, time = table[operation, jnp.asarray(x["machine"])[operation]].T
        end = jax.lax.scan(place, idle, (x["order"], machine, time))[1]
        return end.max(), (x["order"], machine, end - time, end)

    space = {
        "order": jp.spaces.Multiset(counts),
        "machine": jp.spaces.Integers(list(map(len, choices))),
    }
    return jp.Cost(makespan, has_aux=True), space


if __name__ == "__main__":
    cost, space = model(JOBS)
    result = jp.solve(cost, space=space, evaluations=10_000)
    print(result)
    for job, machine, start, end in zip(*result.aux):
        print(f"job {job} on machine {machine} from {start} to {end}")
