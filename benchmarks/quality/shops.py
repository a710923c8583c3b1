"""`jaxperm solve` on job shops and flow shops, beside OR-Tools CP-SAT on the same cores."""

import itertools
import os

from benchmarks import report
from benchmarks.quality import solving

JOB_SHOPS = ("ft10", "la40", "ta21", "ta41", "ta71")
FLOW_SHOPS = {"ta051": "tai50_20.txt", "ta111": "tai500_20.txt"}


def job_shop(path):
    """Each job's (machine, time) steps. Like `makespan`, it shares no code with the library."""
    lines = [line.split() for line in path.read_text().splitlines() if not line.startswith("#")]
    return [list(zip(map(int, row[::2]), map(int, row[1::2]))) for row in lines[1:] if row]


def flow_shop(path):
    _, sizes, _, *rows = (line.split() for line in path.read_text().splitlines())
    return [list(enumerate(map(int, job), 1)) for job in zip(*rows[: int(sizes[1])])]


def makespan(jobs, schedule):
    """That of a schedule in which each job has its steps in turn, and no machine two at once."""
    for number, steps in enumerate(jobs, 1):
        own = [step for step in schedule if step["job"] == number]
        assert [(step["machine"], step["end"] - step["start"]) for step in own] == steps
        assert own[0]["start"] >= 0
        assert all(first["end"] <= second["start"] for first, second in itertools.pairwise(own))
    turns = sorted((step["machine"], step["start"], step["end"]) for step in schedule)
    assert all(a[0] != b[0] or a[2] <= b[1] for a, b in itertools.pairwise(turns))
    return max(step["end"] for step in schedule)


def cp_sat(jobs, workers, limit=60, seed=0):
    from ortools.sat.python import cp_model

    model, horizon = cp_model.CpModel(), sum(time for steps in jobs for _, time in steps)
    end, turns = model.new_int_var(0, horizon, ""), {}
    for steps in jobs:
        ready = 0
        for machine, time in steps:
            start = model.new_int_var(0, horizon, "")
            model.add(start >= ready)
            turns.setdefault(machine, []).append(model.new_fixed_size_interval_var(start, time, ""))
            ready = start + time
        model.add(end >= ready)
    for intervals in turns.values():
        model.add_no_overlap(intervals)
    model.minimize(end)
    solver = cp_model.CpSolver()
    solver.parameters.max_time_in_seconds = limit
    solver.parameters.random_seed = seed
    solver.parameters.num_workers = workers
    solved = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return solver.objective_value if solved else float("inf")


def cases(data, job_shops):
    best = solving.known(data / "jobshop" / "optima.csv", "best_known")
    for name in job_shops:
        yield name, data / "jobshop" / name, job_shop, best[name]
    best = solving.known(data / "flowshop" / "best_known.csv", "best_known")
    for name, file in FLOW_SHOPS.items():
        yield name, data / "flowshop" / file, flow_shop, best[name]


def main():
    parser = report.arguments(__doc__, data=True)
    parser.add_argument("--job-shops", nargs="*", default=JOB_SHOPS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--limit", type=int, default=10, help="seconds")
    asked, cores = parser.parse_args(), len(os.sched_getaffinity(0))
    rows = [["Instance", f"Gap after {asked.limit} s", "CP-SAT"]]
    for name, path, read, best in cases(asked.data, asked.job_shops):
        jobs = read(path)
        runs = solving.within(asked.limit, [path, "--instance", 1], best, asked.seeds)
        costs = [makespan(jobs, run["schedule"]) for run in runs]
        assert costs == [run["cost"] for run in runs]
        peer = [cp_sat(jobs, cores, asked.limit, s) for s in range(asked.seeds) if read is job_shop]
        rows.append([name, solving.gaps(costs, best), solving.gaps(peer, best) if peer else ""])
    report.publish("shops", rows, report.machine("ortools"))


if __name__ == "__main__":
    main()
