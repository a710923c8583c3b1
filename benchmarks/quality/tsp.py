"""`jaxperm solve` on TSPLIB with its default options, beside one run of LKH."""

import time

import numpy as np

import jaxperm as jp
from benchmarks import report
from benchmarks.quality import solving

SMALL = "gr24 swiss42 eil51 eil76 kroA100 eil101 lin105 kroB150 rat195 gil262 ry48p kro124p ftv170"
GROUPS = {  # the instance, the gap at which to stop, the time limit, the seeds, any other options
    "small": [(name, 0, 60, 5) for name in SMALL.split()],
    "medium": [("pcb442", 0, 60, 5), ("rat783", 0, 60, 5), ("pr1002", 0, 60, 5)],
    "large": [("pcb3038", 0.0001, 60, 5), ("fnl4461", 0.001, 120, 5)],
    "huge": [("usa13509", 0.02, 120, 5), ("pla85900", 0.05, 300, 5)],
    "degenerate": [(name, 0, 30, 1) for name in ("a280", "brg180", "lu980")],
    "plain": [(name, 0.05, 30, 5, "--crossover", "ox") for name in ("berlin52", "kroA100")],
}


def lkh(tsp, optimum):
    import elkai

    matrix, began = elkai.DistanceMatrix(np.asarray(tsp.matrix).tolist()), time.perf_counter()
    tour = matrix.solve_tsp(runs=1)[:-1]
    return [f"{tsp.exact(tour) / optimum - 1:.3%}", report.figure(time.perf_counter() - began)]


def main():
    parser = report.arguments(__doc__, data=True)
    parser.add_argument("groups", nargs="*", help=f"some of {', '.join(GROUPS)} (default: all)")
    options = parser.parse_args()
    optima = {}
    for folder in ("tsplib", "vlsi"):
        optima |= solving.known(options.data / folder / "optima.csv", "optimum")
    rows = [["Instance", *solving.HEADER, "LKH gap", "LKH, s"]]
    for group in options.groups or GROUPS:
        for name, slack, limit, seeds, *more in GROUPS[group]:
            path = next(options.data.glob(f"*/{name}.*tsp"))
            ours = solving.row([path, *more], optima[name], slack, limit, seeds)
            peer = lkh(jp.io.read(path), optima[name]) if group in ("small", "medium") else ["", ""]
            rows.append([" ".join([name, *more]), *ours, *peer])
    report.publish("tsp", rows, report.machine("elkai"))


if __name__ == "__main__":
    main()
