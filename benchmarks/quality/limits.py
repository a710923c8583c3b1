"""Does `jaxperm solve` keep a time limit from a cold cache, and what has it found by then?"""

import tempfile
import time
from pathlib import Path

import numpy as np

import jaxperm as jp
from benchmarks import report
from benchmarks.quality import solving


def generated(folder):
    """A random 200 x 50 job shop and a random QAP of 500 facilities, as files."""
    random = np.random.default_rng(0)
    machines = random.permuted(np.tile(np.arange(50), (200, 1)), axis=1)
    operations = np.stack([machines, random.integers(1, 100, (200, 50))], axis=-1)
    shop, qap = folder / "shop-200x50.txt", folder / "qap-500.dat"
    np.savetxt(shop, operations.reshape(200, 100), "%d", header="200 50", comments="")
    np.savetxt(qap, random.integers(0, 100, (1000, 500)), "%d", header="500", comments="")
    return [shop, qap]


def cell(path, limit):
    with tempfile.TemporaryDirectory() as cache:
        began = time.monotonic()
        result = solving.solve(cache, path, "--time-limit", limit)
        late = time.monotonic() - began - limit
    report.log(path.name, limit, result["cost"], result["generations"], f"{late:+.2f} s")
    return f"{result['cost']:,}", late


def islands_ratio(path, generations=6):
    """The time of two islands over that of one, in this process, once compiled."""
    shop = jp.io.read(path)
    runs = {k: lambda k=k: jp.solve(shop, generations=generations, islands=k).cost for k in (1, 2)}
    best = report.race(runs, rounds=3)
    return best[2] / best[1]


def main():
    parser = report.arguments(__doc__, data=True)
    parser.add_argument("--limits", type=float, nargs="+", default=[2, 5, 20])
    options = parser.parse_args()
    published = ["tsplib/pr1002.tsp", "jobshop/ta21", "**/X-n502-k39.vrp", "qaplib/tai256c.dat"]
    paths = [next(options.data.glob(pattern)) for pattern in published]
    rows = [["Instance", "Construction", *(f"{x:g} s" for x in options.limits), "Latest end, s"]]
    with tempfile.TemporaryDirectory() as folder:
        for path in paths + generated(Path(folder)):
            problem = jp.io.read(path)
            costs, late = zip(*(cell(path, limit) for limit in options.limits))
            first = problem.exact(problem.construction())
            rows.append([path.stem, f"{first:,}", *costs, f"{max(late):+.1f}"])
    note = (
        "The cost at each limit, from a new process with no compilation cache. The last column is"
        " how long after its limit a process ended, at worst. In a plain Python process, two"
        f" islands of ta21 take {islands_ratio(paths[1]):.2f} times as long as one."
    )
    report.publish("limits", rows, note, report.machine())


if __name__ == "__main__":
    main()
