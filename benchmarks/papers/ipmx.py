"""Koohestani (2020): the time that a run spends in crossover, against a quadratic textbook PMX."""

import time

import jax
import numpy as np
from numba import njit

import jaxperm as jp
from benchmarks import report

INSTANCES = (
    "eil51 st70 pr76 lin105 d198 pr226 pr264 pr299 lin318 pr439 d493 rat575 d657 u724 rat783 pr1002"
    " d1291 d1655 u1817 pcb3038 xqf131 xqg237 pma343 pka379 bcl380 pbl395 pbk411 pbn423 pbm436"
    " xql662 rbx711 rbu737 dkg813 lim963 pbd984 xit1083"
)
POPULATION, GENERATIONS = 500, 50


@njit
def textbook(a, b, start, stop):
    """The first child: search the segment for each item, again and again along the mapping."""
    child = b.copy()
    for row in range(len(a)):
        own, other = a[row, start[row] : stop[row]], b[row, start[row] : stop[row]]
        for i in range(a.shape[1]):
            if not start[row] <= i < stop[row]:
                item, k = a[row, i], 0
                while k < len(other):
                    item, k = (own[k], 0) if other[k] == item else (item, k + 1)
                child[row, i] = item
    return child


def timed(function, *args):
    began = time.perf_counter()
    return jax.block_until_ready(function(*args)), time.perf_counter() - began


def one_run(tsp, rng):
    """Seconds in each crossover, which get the same parents and cuts and must agree."""
    x = rng.permuted(np.tile(np.arange(tsp.n, dtype=np.int32), (POPULATION, 1)), axis=1)
    matrix, core, seconds = np.asarray(tsp.matrix), jax.jit(jp.crossover.ipmx_at), []
    for _ in range(GENERATIONS + 1):  # the first round only compiles
        cost, entrants = (
            matrix[x, np.roll(x, -1, 1)].sum(axis=1),
            rng.integers(POPULATION, size=(POPULATION, 3)),
        )
        a, b = np.split(x[entrants[np.arange(POPULATION), cost[entrants].argmin(axis=1)]], 2)
        cuts = np.sort(rng.integers(tsp.n + 1, size=(2, len(a)), dtype=np.int32), axis=0)
        ours, fast = timed(core, *jax.block_until_ready(jax.device_put((a, b, *cuts))))
        theirs, slow = timed(
            lambda a, b, cuts: (textbook(a, b, *cuts), textbook(b, a, *cuts)), a, b, cuts
        )
        np.testing.assert_array_equal(np.concatenate(ours), np.concatenate(theirs))
        x = np.concatenate(theirs) if seconds else x
        seconds.append((fast, slow))
    return np.sum(seconds[1:], axis=0)


def main():
    parser = report.arguments(__doc__, data=True, quick=True)
    parser.add_argument("--runs", type=int, default=1, help="(the paper has 30)")
    options, rng = parser.parse_args(), np.random.default_rng(0)
    rows, ratios = [["Instance", "`ipmx`, ms", "Textbook, ms", "Ratio"]], []
    for name in INSTANCES.split()[: 3 if options.quick else None]:
        tsp = jp.io.read(next(options.data.glob(f"*/{name}.tsp")))
        fast, slow = np.mean([one_run(tsp, rng) for _ in range(options.runs)], axis=0)
        ratios.append(slow / fast)
        rows.append([name, *map(report.figure, (1000 * fast, 1000 * slow, slow / fast))])
    note = f"The median ratio is {report.figure(np.median(ratios))}; {options.runs} run(s) each. "
    report.publish("ipmx", rows, note + report.machine("numba"))


if __name__ == "__main__":
    main()
