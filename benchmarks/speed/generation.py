"""Time a whole generation on a TSP: `ox` and inversions.

The peers are the same generation in Numba, and DEAP's eaSimple at the smallest sizes.
"""

import tempfile
import time

import jax
import numpy as np

from benchmarks import report
from benchmarks.report import figure
from benchmarks.speed import peers, regression
from tests import calls

SIZES = (512, 100), (512, 1000), (65_536, 100), (262_144, 20)
GENERATIONS = 10
KEY = jax.random.key(0)


def stepping(version, x, **options):
    """A call of `run` by this version of the package, and the seconds of its first."""
    jp = version.jp
    ga = jp.GA(
        version.random_tsp(x.shape[1]),
        crossover=jp.crossover.ox,
        mutation=jp.mutation.inversion,
        **options,
    )
    state, began = jax.block_until_ready(ga.init(KEY, x)), time.perf_counter()
    jax.block_until_ready(jp.run(ga, KEY, state, GENERATIONS))
    return lambda: jp.run(ga, KEY, state, GENERATIONS), time.perf_counter() - began


def parts(x):
    """The crossover, the mutation and the cost, each compiled alone."""
    jp, tsp, x = calls.jp, calls.random_tsp(x.shape[1]), jax.device_put(x)
    a, b, cost = x[::2], x[1::2], jax.jit(lambda tsp, x: tsp(x))
    stages = (jp.crossover.ox, KEY, a, b), (jp.mutation.inversion, KEY, x), (cost, tsp, x)

    def in_turn():
        for function, *arguments in stages * GENERATIONS:
            jax.block_until_ready(function(*arguments))

    return in_turn


def in_numba(x):
    from benchmarks.speed.loops import generations

    matrix = np.asarray(calls.random_tsp(x.shape[1]).matrix)
    cost = matrix[x, np.roll(x, -1, axis=1)].sum(axis=1, dtype=np.int32)
    return lambda: generations(matrix, x.astype(np.uint32), cost, GENERATIONS) and None


def measure(size, n, versions):
    """Nanoseconds per gene of each contender, and the seconds of each first call."""
    x = calls.random_rows(size, n)
    runs, first = {"parts": parts(x), "Numba": in_numba(x)}, {}
    for when, version in versions.items():
        runs[when], first[when] = stepping(version, x)
        runs[f"{when}, distinct"] = stepping(version, x, eliminate_duplicates=True)[0]
    found = {name: t / GENERATIONS for name, t in report.race(runs).items()}
    if size <= 512:
        deap = peers.deap_generations(calls.random_tsp(n).matrix, x, 1)
        found |= report.race({"DEAP": deap}, rounds=2)
    return {name: t / x.size * 1e9 for name, t in found.items()}, first


def main():
    parser = report.arguments(__doc__, quick=True)
    parser.add_argument("--against", help="a commit, whose step is timed too")
    asked = parser.parse_args()
    sizes = SIZES[:1] if asked.quick else SIZES
    with tempfile.TemporaryDirectory() as folder:
        versions = {"now": calls}
        if asked.against:
            versions["then"] = regression.calls_at(asked.against, folder)
        found = [measure(size, n, versions) for size, n in sizes]
    rows = {
        "The step": lambda t, _: t["now"],
        "With `eliminate_duplicates`": lambda t, _: t["now, distinct"],
        "Its parts": lambda t, _: t["parts"],
        "Numba": lambda t, _: t["Numba"],
        "DEAP": lambda t, _: t.get("DEAP"),
        "Step / parts": lambda t, _: t["now"] / t["parts"],
        "Step / Numba": lambda t, _: t["now"] / t["Numba"],
    }
    if asked.against:
        rows["Step, now / then"] = lambda t, _: t["now"] / t["then"]
        rows["Distinct, now / then"] = lambda t, _: t["now, distinct"] / t["then, distinct"]
        rows["First call, now / then"] = lambda _, first: first["now"] / first["then"]
    table = [["ns per gene", *(f"{size:,} x {n:,}" for size, n in sizes)]]
    table += [[name, *(figure(cell(*one)) for one in found)] for name, cell in rows.items()]
    report.publish("generation", table, report.machine("numba", "deap"))


if __name__ == "__main__":
    main()
