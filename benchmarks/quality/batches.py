"""`solve_batch` on the standard random sets, beside LKH, PyVRP and CP-SAT on the same cores."""

import multiprocessing
import os
import resource
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import jax
import numpy as np

import jaxperm as jp
from benchmarks import report
from benchmarks.quality import shops, uniform

COUNTS = {"TSP-100": 128, "CVRP-100": 64, "job shop 10 x 10": 100}
CORES, SCALE = len(os.sched_getaffinity(0)), 10**6


def whole_distances(points):
    return np.rint(np.linalg.norm(points[:, None] - points[None], axis=2) * SCALE).astype(int)


def lkh(points):
    import elkai

    tour = elkai.DistanceMatrix(whole_distances(points).tolist()).solve_tsp(runs=1)
    return uniform.tour_length(np.array(tour[:-1]), points)


def pyvrp_for(seconds, points, demands):
    import pyvrp
    from pyvrp.stop import MaxRuntime

    clients = [pyvrp.Client(i, delivery=[int(demand)]) for i, demand in enumerate(demands, 1)]
    matrix, fleet = whole_distances(points) // 100, pyvrp.VehicleType(len(demands), [50])
    places = [pyvrp.Location(*xy) for xy in points * SCALE / 100]
    data = pyvrp.ProblemData(places, clients, [pyvrp.Depot(0)], [fleet], [matrix], [0 * matrix])
    best = pyvrp.solve(data, MaxRuntime(seconds), collect_stats=False, display=False).best
    order = [visit.idx for route in best.routes() for visit in route if visit.is_client()]
    return uniform.routes_length(np.array(order), points, demands)


def cp_sat(machines, times):
    return shops.cp_sat(np.stack([machines, times], axis=2).tolist(), workers=1)


def peer(function, name, count):
    """The peer's costs, and its seconds per instance and core, with a process on each core."""
    arrays = uniform.SETS[name][0](count)
    with ProcessPoolExecutor(CORES, multiprocessing.get_context("spawn")) as pool:
        list(pool.map(function, *(x[:CORES] for x in arrays)))
        began = time.perf_counter()
        costs = np.array(list(pool.map(function, *arrays)))
        return costs, (time.perf_counter() - began) * CORES / count


def ours(name, count, seed=0, **options):
    """The same for `solve_batch`, once compiled."""
    batch, key = uniform.batch(name, count), jax.random.key(seed)
    few = count if count >= 96 else 1  # a large batch has a program for several at a time
    jp.solve_batch(key, jax.tree.map(lambda x: x[:few], batch), **options)
    began = time.perf_counter()
    found = jp.solve_batch(key, batch, **options)
    seconds = (time.perf_counter() - began) * CORES / count
    return uniform.checked_costs(name, found) if name in COUNTS else np.array(found.cost), seconds


def gap(costs, reference):
    return f"{np.mean(costs / reference[: len(costs)] - 1):.3%}"


def beside_peers(options):
    rows = [["Set", "Instances", "Solver", "Mean gap", "ms per instance and core"]]
    for name, count in COUNTS.items():
        count, reference = 2 if options.quick else count, uniform.references(options.data, name)
        runs = {f"effort {e}": ours(name, count, options.seed, effort=e) for e in options.efforts}
        called, function = {
            "TSP-100": ("LKH, one run", lkh),
            "CVRP-100": ("PyVRP", partial(pyvrp_for, 5 * next(iter(runs.values()))[1])),
            "job shop 10 x 10": ("CP-SAT, to optimality", cp_sat),
        }[name]
        for solver, (costs, seconds) in (runs | {called: peer(function, name, count)}).items():
            rows.append([name, count, solver, gap(costs, reference), report.figure(1e3 * seconds)])
            report.log(*rows[-1])
    report.publish("batches", rows, report.machine("elkai", "pyvrp", "ortools"))


def parallel_forms(options):
    rows = [["Set", "Mean gap", "Against"]]
    for name in uniform.SETS:
        costs, is_known = ours(name, 32, options.seed, form="parallel")[0], name in COUNTS
        reference = uniform.references(options.data, name) if is_known else ours(name, 32)[0]
        rows.append(
            [name, gap(costs, reference), "the reference" if is_known else "the scalar form"]
        )
        report.log(*rows[-1])
    report.publish("parallel batches", rows, "32 instances each, at an effort of 1, run on a CPU.")


def many_tours(options):
    rows = [["Tours", "Mean length", "ms per instance and core", "Peak MB"]]
    for count in (1000, 10_000):
        batch, key = uniform.batch("TSP-100", count), jax.random.key(options.seed)
        if count == 1000:  # this compiles for both
            jp.solve_batch(key, batch)
        began = time.perf_counter()
        found = jp.solve_batch(key, batch)
        each = (time.perf_counter() - began) * CORES / count
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        mean = uniform.checked_costs("TSP-100", found).mean()
        rows.append([f"{count:,}", f"{mean:.4f}", *map(report.figure, (1e3 * each, peak))])
    report.publish(
        "many tours", rows, "The published mean of all 10,000 is 7.765.", report.machine()
    )


def main():
    parts = {"peers": beside_peers, "parallel": parallel_forms, "many": many_tours}
    parser = report.arguments(__doc__, data=True, quick=True)
    parser.add_argument("--part", choices=parts, default="peers")
    parser.add_argument("--efforts", type=int, nargs="+", default=[1, 10])
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
