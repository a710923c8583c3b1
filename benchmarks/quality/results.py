"""The gap that `jaxperm solve` leaves after a fixed time, with one run of LKH on each tour."""

import tempfile
from pathlib import Path

import jaxperm as jp
from benchmarks import report
from benchmarks.quality import problems, solving, tsp

TOURS, LARGE_TOURS = ("kroA100", "ftv170", "pcb442", "pr1002"), ("pcb3038", "usa13509", "pla85900")
OTHERS = ("nug30", "tai50a", "ta031", "N-be75eec")


def main():
    parser = report.arguments(__doc__, data=True)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--limit", type=int, default=10, help="seconds")
    asked = parser.parse_args()

    def ours(words, best):
        runs = solving.within(asked.limit, words, best, asked.seeds)
        return solving.gaps([run["cost"] for run in runs], best), solving.seconds_to(best, runs)

    optima = solving.known(asked.data / "tsplib" / "optima.csv", "optimum")
    rows = [["Instance", "Problem", f"Gap after {asked.limit} s", "Seconds to the best known"]]
    rows[0] += ["LKH gap", "LKH, s"]
    for name in TOURS + LARGE_TOURS:
        path = next(asked.data.glob(f"*/{name}.*tsp"))
        peer = tsp.lkh(jp.io.read(path), optima[name]) if name in TOURS else ["", ""]
        rows.append([name, "TSP", *ours([path], optima[name]), *peer])
    with tempfile.TemporaryDirectory() as scratch:
        for name, words, best in problems.cases(asked.data, Path(scratch)):
            if name in OTHERS:
                kind = type(jp.io.read(words[0], instance=1 if words[1:] else None)).__name__
                rows.append([name, kind, *ours(words, best), "", ""])
    report.publish("results", rows, report.machine("elkai"))


if __name__ == "__main__":
    main()
