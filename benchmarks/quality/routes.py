"""`jaxperm solve` on vehicle routing beside PyVRP, which also checks our routes; and on SOPs."""

import csv
import multiprocessing
import os
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np

from benchmarks import report
from benchmarks.quality import solving

SAMPLE = "X-n101-k25,X-n200-k36,X-n351-k40,X-n502-k39,R112,RC208"
FOLDERS = {"cvrplib": ".vrp", "solomon": ".txt", "sop": ".sop"}


def peer_data(path):
    """The instance as `vrplib` reads it, in PyVRP's whole numbers; and how many make a unit."""
    import pyvrp
    import vrplib

    given = vrplib.read_instance(path, "solomon" if path.suffix == ".txt" else "vrplib")
    lengths, n = given["edge_weight"], len(given["demand"])
    scale, rounded = (10, np.floor) if "time_window" in given else (1, np.round)
    scale = 10_000 if "distance" in given else scale
    matrix = rounded(scale * lengths).astype(int)
    service = np.broadcast_to(scale * given.get("service_time", 0), n).astype(int)
    windows = [
        {"tw_early": int(opens), "tw_late": int(closes)}
        for opens, closes in scale * given.get("time_window", np.zeros((0, 2)))
    ] or [{}] * n
    clients = [
        pyvrp.Client(
            i, delivery=[int(given["demand"][i])], service_duration=service[i], **windows[i]
        )
        for i in range(1, n)
    ]
    limit = {"shift_duration": int(scale * given["distance"])} if "distance" in given else {}
    fleet = pyvrp.VehicleType(
        given.get("vehicles", n - 1), [given["capacity"]], **windows[0], **limit
    )
    places = [pyvrp.Location(*xy) for xy in given.get("node_coord", np.zeros((n, 2)))]
    depot = pyvrp.Depot(0, **windows[0])
    return pyvrp.ProblemData(places, clients, [depot], [fleet], [matrix], [matrix]), scale


def check(data, scale, run):
    import pyvrp

    solution = pyvrp.Solution(data, [[c - 1 for c in route] for route in run["routes"]])
    assert solution.is_complete() and solution.is_feasible()
    assert abs(solution.distance() / scale - run["cost"]) < 0.01


def peer_cost(path, limit, best, seed):
    import pyvrp
    from pyvrp.stop import MaxRuntime, MultipleCriteria

    data, scale = peer_data(path)
    stop = MultipleCriteria([MaxRuntime(limit), lambda cost: cost / scale <= best + 0.005])
    return pyvrp.solve(data, stop, seed=seed, collect_stats=False, display=False).cost() / scale


def peer_on_all_cores(path, limit, best, seed):
    """PyVRP uses one core, so it gets a process on each, and the best of their answers."""
    cores = len(os.sched_getaffinity(0))
    with ProcessPoolExecutor(cores, multiprocessing.get_context("spawn")) as pool:
        seeds = range(cores * seed, cores * (seed + 1))
        return min(pool.map(partial(peer_cost, path, limit, best), seeds))


def cases(data):
    for folder, suffix in FOLDERS.items():
        table = data / folder / ("optima.csv" if folder == "sop" else "best_known.csv")
        for row in csv.DictReader(table.read_text().splitlines()):
            best = float(row.get("optimum") or row["best_known"])
            yield row["name"], (data / folder / (row["name"] + suffix), best)


def main():
    parser = report.arguments(__doc__, data=True)
    parser.add_argument("--only", default=SAMPLE, help="instances, with commas; or all")
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--limit", type=int, default=20, help="seconds")
    asked = parser.parse_args()
    known = dict(cases(asked.data))
    rows = [["Instance", f"Gap after {asked.limit} s", "PyVRP"]]
    for name in known if asked.only == "all" else asked.only.split(","):
        (path, best), peer = known[name], ""
        runs = solving.within(asked.limit, [path], best + 0.005, asked.seeds)
        if path.suffix != ".sop":
            data = peer_data(path)
            for run in runs:
                check(*data, run)
            costs = [peer_on_all_cores(path, asked.limit, best, s) for s in range(asked.seeds)]
            peer = solving.gaps(costs, best)
        rows.append([name, solving.gaps([run["cost"] for run in runs], best), peer])
        report.log(*rows[-1])
    report.publish("routes", rows, report.machine("pyvrp"))


if __name__ == "__main__":
    main()
