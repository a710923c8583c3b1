"""Generations per second of four islands, on one device pinned to a core and on two on two."""

import os
import subprocess
import sys

import jax

import jaxperm as jp
from benchmarks import report
from tests import calls


def throughput(kind):
    tsp, key = calls.random_tsp(200), jax.random.key(0)
    algorithm, size, generations = (
        (jp.EAX(tsp), 100, 5)
        if kind == "EAX"
        else (jp.GA(tsp, mutation=jp.mutation.inversion), 512, 100)
    )
    islands = jp.Islands(algorithm)
    state = islands.init(key, calls.random_rows(4 * size, 200).reshape(4, size, 200))
    return (
        generations / report.race({kind: lambda: jp.run(islands, key, state, generations)}, 9)[kind]
    )


def pinned(kind, devices):
    code = (
        f"import os; os.sched_setaffinity(0, {sorted(os.sched_getaffinity(0))[:devices]}); "
        f"from benchmarks.speed.islands import throughput; print(throughput({kind!r}))"
    )
    environment = os.environ | {"JAX_NUM_CPU_DEVICES": str(devices), "JAX_PLATFORMS": "cpu"}
    return float(
        subprocess.check_output([sys.executable, "-c", code], env=environment, cwd=report.ROOT)
    )


def main():
    report.arguments(__doc__).parse_args()
    rows = [["Four islands, n = 200", "One device", "Two devices", "Ratio"]]
    for kind, label in (("GA", "GA, 512 tours each"), ("EAX", "EAX, 100 tours each")):
        turns = [(pinned(kind, 1), pinned(kind, 2)) for _ in range(3)]
        one, two = map(max, zip(*turns))
        rows.append([label, report.figure(one), report.figure(two), f"{two / one:.2f}"])
    report.publish(
        "islands",
        rows,
        "Generations per second, with migration; the best of three turns each. " + report.machine(),
    )


if __name__ == "__main__":
    main()
