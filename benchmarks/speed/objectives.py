"""What a constraint, the best few, `aux` or index arithmetic add to a compiled search."""

import time

import jax.numpy as jnp
import numpy as np

import jaxperm as jp
from benchmarks import report

N, BATCH, EVALUATIONS = 50, 64, 4_000_000
TABLE = jnp.asarray(np.random.default_rng(0).random((N, N)), jnp.float32)


def plain(x):
    return TABLE[x[:-1], x[1:]].sum()


CASES = {
    "the plain cost": {},
    "`keep=3`": {"keep": 3},
    "a constraint": {"constraint": lambda x: x[0] - x[-1]},
    "arithmetic on the indices": {"problem": lambda x: TABLE.ravel()[x[:-1] * N + x[1:]].sum()},
    "`aux`": {"problem": jp.Cost(lambda x: (plain(x), x[0]), has_aux=True)},
}


def seconds(options, evaluations):
    began = time.perf_counter()
    jp.solve(**{"problem": plain} | options, n=N, batch=BATCH, evaluations=evaluations)
    return (time.perf_counter() - began) / evaluations


def main():
    report.arguments(__doc__).parse_args()
    rows = [["With", "Models: µs", "Over the plain cost", "No models: µs", "Over the plain cost"]]
    columns = []
    for evaluations in (EVALUATIONS // 20, EVALUATIONS):
        turns = [[seconds(x, evaluations) for x in CASES.values()] for _ in range(4)]
        best = np.min(turns, axis=0)
        columns += [map(report.figure, best * 1e6), (f"{x:.2f}" for x in best / best[0])]
    rows += map(list, zip(CASES, *columns))
    note = (
        f"The time of a warm `solve` for each evaluation, on a path through {N} points at"
        f" `batch={BATCH}`. The annealer fits its models with {EVALUATIONS // 20:,} evaluations,"
        f" and not with {EVALUATIONS:,}. {report.machine()}"
    )
    report.publish("objectives", rows, note)


if __name__ == "__main__":
    main()
