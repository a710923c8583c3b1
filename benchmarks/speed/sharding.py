"""Operators under plain jit, on one CPU device and on rows that the caller shards over two."""

import re
import statistics

import jax
from jax.sharding import AxisType, NamedSharding, PartitionSpec

import jaxperm as jp
from benchmarks import report
from benchmarks.speed import peers
from benchmarks.speed.loops import LOOPS
from tests import calls

ROWS, N = 1024, 700


def measure(name):
    """Milliseconds on one device, on Auto and Explicit axes, and of the loop; and collectives."""
    key, parents = jax.random.key(0), (calls.random_rows(ROWS, N, 1), calls.random_rows(ROWS, N, 2))
    places = [jax.devices()[0]] + [
        NamedSharding(jax.make_mesh((2,), ("rows",), (kind,)), PartitionSpec("rows"))
        for kind in (AxisType.Auto, AxisType.Explicit)
    ]
    timed, collectives = {}, 0
    for place in places:
        a, b = jax.device_put(parents, place)
        program = jax.jit(getattr(jp.crossover, name)).lower(key, a, b).compile()
        collectives += len(re.findall(r" (all-[a-z-]+|collective-[a-z-]+)\(", program.as_text()))
        timed[place] = lambda program=program, a=a, b=b: program(key, a, b)
    timed["loop"] = peers.loop(name, *parents)[0]
    return [1e3 * seconds for seconds in report.race(timed, 30).values()], collectives


def main():
    report.arguments(__doc__).parse_args()
    jax.config.update("jax_num_cpu_devices", 2)
    table = [
        ["Operator", "One device, ms", "Gain, Auto", "Gain, Explicit", "Auto / loop", "Collectives"]
    ]
    gains = []
    for name in LOOPS:
        (one, *two, loop), collectives = measure(name)
        gains.append([one / time for time in two] + [two[0] / loop])
        table.append([name, report.figure(one), *(f"{g:.2f}" for g in gains[-1]), collectives])
    means = [f"{statistics.geometric_mean(column):.2f}" for column in zip(*gains)]
    note = f"{ROWS:,} pairs of n = {N}; the best time of each, in turns. {report.machine('numba')}"
    report.publish("sharding", [*table, ["geometric mean", "", *means, ""]], note)


if __name__ == "__main__":
    main()
