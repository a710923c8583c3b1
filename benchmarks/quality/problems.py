"""`jaxperm solve` with its default options on assignment, scheduling and ordering."""

import itertools
import tempfile
from pathlib import Path

import numpy as np

from benchmarks import report
from benchmarks.quality import solving

SLACK = {"tai50a": 0.02, "ta041": 0.02, "ta051": 0.02}
SHOPS = {"ta001": "20_5", "ta011": "20_10", "ta031": "50_5", "ta041": "50_10", "ta051": "50_20"}


def ten_jobs(path):
    """Write ten random jobs, and return the least weighted tardiness of all their orders."""
    time, weight, due = np.random.default_rng(0).integers(1, [[100], [10], [300]], (3, 10))
    np.savetxt(
        path,
        np.stack([time, weight, due], axis=1),
        "%d",
        ",",
        header="processing,weight,due",
        comments="",
    )
    orders = np.fromiter(
        itertools.chain.from_iterable(itertools.permutations(range(10))), np.int8
    ).reshape(-1, 10)
    parts = np.array_split(orders, 50)
    return min(
        int((weight[x] * np.maximum(time[x].cumsum(1) - due[x], 0)).sum(1).min()) for x in parts
    )


def cases(data, scratch):
    best = solving.known(data / "qaplib" / "optima.csv", "best_known")
    for name in ("nug30", "bur26a", "tai30b", "tai50a"):
        yield name, [data / "qaplib" / f"{name}.dat"], best[name]
    best = solving.known(data / "flowshop" / "best_known.csv", "best_known")
    for name, size in SHOPS.items():
        yield name, [data / "flowshop" / f"tai{size}.txt", "--instance", 1], best[name]
    best = solving.known(data / "jobshop" / "optima.csv", "optimum")
    for name in ("ft06", "la01", "ft10"):
        yield name, [data / "jobshop" / name], best[name]
    best = solving.known(data / "lolib" / "optima.csv", "best_known")
    for name in ("N-be75eec", "N-stabu70"):
        yield name, [data / "lolib" / name], -best[name]
    yield "10 random jobs", [scratch / "jobs.csv"], ten_jobs(scratch / "jobs.csv")


def main():
    options, rows = (
        report.arguments(__doc__, data=True).parse_args(),
        [["Instance", *solving.HEADER]],
    )
    with tempfile.TemporaryDirectory() as scratch:
        for name, words, best in cases(options.data, Path(scratch)):
            rows.append([name, *solving.row(words, best, SLACK.get(name, 0), 60, 5)])
    report.publish("problems", rows, report.machine())


if __name__ == "__main__":
    main()
