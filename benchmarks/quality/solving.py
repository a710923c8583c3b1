"""Run the real `jaxperm solve` over several seeds, for the tables of results."""

import csv
import json
import os
import statistics
import subprocess
import sys
import tempfile

from benchmarks import report

HEADER = [
    "Goal",
    "Limit, s",
    "Seeds at goal",
    "Median gap",
    "First run, s",
    "Later runs, s",
    "Peak MB",
]


def known(path, column):
    with open(path) as file:
        return {row["name"]: int(row[column]) for row in csv.DictReader(file) if row[column]}


def solve(cache, *words):
    """The JSON result, with the peak memory in megabytes."""
    command = [sys.executable, "-m", "jaxperm", "solve", "--json", *map(str, words)]
    process = subprocess.Popen(
        command, stdout=subprocess.PIPE, env=os.environ | {"XDG_CACHE_HOME": cache}
    )
    result = json.load(process.stdout)
    return result | {"megabytes": os.wait4(process.pid, 0)[2].ru_maxrss / 1024}


def row(words, best, slack, limit, seeds):
    """Each run stops within `slack` of the cost `best`. The first has no compilation cache."""
    goal = best + int(abs(best) * slack)
    with tempfile.TemporaryDirectory() as cache:
        runs = [
            solve(cache, *words, f"--target={goal}", "--time-limit", limit, "--seed", s)
            for s in range(seeds)
        ]
    report.log(*words, [(run["cost"], run["seconds"]) for run in runs])
    later = statistics.median(run["seconds"] for run in runs[1:]) if seeds > 1 else None
    return [
        f"{slack:.1%}" if slack else "best known",
        limit,
        f"{sum(run['cost'] <= goal for run in runs)} of {seeds}",
        f"{(statistics.median(run['cost'] for run in runs) - best) / abs(best):.3%}",
        *map(report.figure, (runs[0]["seconds"], later, max(run["megabytes"] for run in runs))),
    ]


def within(limit, words, best, seeds):
    """Runs of `limit` seconds with a filled compilation cache, which stop early at `best`."""
    with tempfile.TemporaryDirectory() as cache:
        stops = f"--target={best}", "--time-limit", limit
        for _ in range(3):  # compiling may take more than one limit
            first = solve(cache, *words, *stops, "--stagnation", 1)
            if first["generations"] or first["stopped"] == "target":
                break
        runs = [solve(cache, *words, *stops, "--seed", seed) for seed in range(seeds)]
    report.log(*words, [(run["cost"], run["seconds"]) for run in runs])
    return runs


def gaps(costs, best):
    """The median gap, and the least and the greatest."""
    low, median, high = ((f(costs) - best) / abs(best) for f in (min, statistics.median, max))
    return f"{median:z.2%}" + (f" ({low:z.2%} to {high:z.2%})" if high - low > 5e-5 else "")


def seconds_to(best, runs):
    """The median time of the runs, if most of them reached the best known cost."""
    reached = statistics.median(run["cost"] for run in runs) <= best
    return report.figure(statistics.median(run["seconds"] for run in runs)) if reached else ""
