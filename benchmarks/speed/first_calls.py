"""The first call of `solve` on eight small problems, in one process with no disk cache."""

import json
import os
import subprocess
import sys
from statistics import median

from benchmarks import report

PROGRAM = """
import json, time, numpy as np, jax.numpy as jnp, jaxperm as jp
from jaxperm.problems import JobShop, QAP, TSP, VRP
rng, took = np.random.default_rng(0), {}
table = jnp.asarray(rng.random((30, 30)))
def vrp(n):
    return VRP.from_coordinates(rng.random((n + 1, 2)), demands=rng.integers(1, 9, n), capacity=30)
for name, problem in {
    "own cost, n = 30": lambda x: table[jnp.arange(30), x].sum(),
    "another lambda": lambda x: table[x, jnp.roll(x, 1)].sum(),
    "TSP-50": TSP.from_coordinates(rng.random((50, 2))),
    "TSP-51": TSP.from_coordinates(rng.random((51, 2))),
    "CVRP-30": vrp(30),
    "CVRP-31": vrp(31),
    "job shop 6 x 6": JobShop(rng.random((6, 6)).argsort(1), rng.integers(1, 99, (6, 6))),
    "QAP-20": QAP(*rng.integers(0, 9, (2, 20, 20))),
}.items():
    began = time.perf_counter()
    jp.solve(problem, n=getattr(problem, "n", 30), generations=2)
    took[name] = time.perf_counter() - began
print(json.dumps(took | {"all": sum(took.values())}))
"""


def seconds(checkout):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    command = [sys.executable, "-c", PROGRAM]
    return json.loads(subprocess.check_output(command, cwd=checkout, env=environment))


def main():
    parser = report.arguments(__doc__)
    parser.add_argument("--against", help="another checkout, to time in the same run")
    parser.add_argument("--turns", type=int, default=3, help="processes for each checkout")
    given = parser.parse_args()
    checkouts = {"Seconds": report.ROOT, "Other checkout": given.against}
    checkouts = {title: path for title, path in checkouts.items() if path}
    turns = [list(map(seconds, checkouts.values())) for _ in range(given.turns)]
    rows = [
        [name, *(report.figure(median(run[name] for run in runs)) for runs in zip(*turns))]
        for name in turns[0][0]
    ]
    note = f"The median of {given.turns} processes. {report.machine()}"
    report.publish("first calls", [["First call", *checkouts], *rows], note)


if __name__ == "__main__":
    main()
