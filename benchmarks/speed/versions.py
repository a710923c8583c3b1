"""Time the operators, costs and searches under this JAX and under another, in turns.

Each JAX runs in a process of its own, on the same cores.
"""

import subprocess
import sys
import time
from functools import partial

import jax
import numpy as np

from benchmarks import programs, report
from benchmarks.report import figure

GROUPS = {
    "crossovers": [name for name, e in programs.OPERATORS.items() if e.kind == "crossover"],
    "mutations": [name for name, e in programs.OPERATORS.items() if e.kind == "mutation"],
    "GA step": ["GA step"],
    "costs": programs.COSTS,
    "local searches": list(programs.LOCAL_SEARCHES),
    "recipes": [*programs.RECIPES, "default search"],
    "distances, fronts and spaces": [*programs.DISTANCES, "fronts", "spaces"],
}
TURNS, SECONDS = 4, 1  # the fewest turns for a program, and their least time


def serve(rows, n):
    """Compile each program that is named on standard input, and time it for each empty line."""
    print(jax.__version__, flush=True)
    for line in sys.stdin:
        if name := line.strip():
            function, arguments = programs.runnable(name, rows, n)
            program, seconds = report.compiled(function, *arguments)
            call = partial(program, *arguments)
        else:
            seconds = report.race({"": call}, rounds=1)[""]
        print(seconds, flush=True)


def ask(workers, line):
    for worker in workers:
        print(line, file=worker.stdin, flush=True)
    return [float(worker.stdout.readline()) for worker in workers]


def compare(workers, name):
    """This JAX's best time over the other's."""
    compiling, times = ask(workers, name), []
    until = time.monotonic() + SECONDS
    while len(times) < TURNS or time.monotonic() < until:
        times.append([ask([worker], "")[0] for worker in workers])
    own, other = np.min(times, axis=0)
    report.log(name, *(figure(x) for x in (own / other, 1e3 * own, 1e3 * other, *compiling)))
    return own / other


def main():
    parser = report.arguments(__doc__)
    parser.add_argument("python", nargs="?", help="the Python that has the other JAX")
    parser.add_argument("--only", help="names of programs or groups, with commas")
    parser.add_argument("--rows", type=int, default=512)
    parser.add_argument("--n", type=int, default=400)
    asked = parser.parse_args()
    if not asked.python:
        return serve(asked.rows, asked.n)
    command = ["-m", "benchmarks.speed.versions", f"--rows={asked.rows}", f"--n={asked.n}"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": report.ROOT}
    workers = [subprocess.Popen([x, *command], **pipes) for x in (sys.executable, asked.python)]
    own, other = (worker.stdout.readline().strip() for worker in workers)
    table = [[f"Time on JAX {own} over {other}", "Programs", "Geometric mean", "Worst"]]
    report.log("name, ratio, milliseconds on each, seconds to compile on each")
    for group in asked.only.split(",") if asked.only else GROUPS:
        ratios = {name: compare(workers, name) for name in GROUPS.get(group, [group])}
        mean, worst = np.exp(np.log(list(ratios.values())).mean()), max(ratios, key=ratios.get)
        table.append([group, str(len(ratios)), figure(mean), f"{figure(ratios[worst])} ({worst})"])
    for worker in workers:
        worker.communicate()
    note = f"At most {asked.rows:,} rows of n = {asked.n:,}. {report.machine()}"
    report.publish("versions", table, note)


if __name__ == "__main__":
    main()
