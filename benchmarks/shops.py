"""`jaxperm solve` on job shops and flow shops, beside OR-Tools CP-SAT on the same cores."""

import itertools
import os
import statistics
import tempfile

from benchmarks import report, solving

LIMIT = 60
JOB_SHOPS = dict.fromkeys(["ft10", "ft20", "orb01", "la21"], 0)  # the gap at which to stop
JOB_SHOPS |= {"la40": 0.005, "ta01": 0.005, "abz7": 0.02, "la29": 0.02, "ta21": 0.02}
JOB_SHOPS |= {"ta41": 0.05, "ta71": 0.005}
FLOW_SHOPS = {"ta051": ("tai50_20.txt", 0.008), "ta111": ("tai500_20.txt", 0.008)}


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


def cp_sat(jobs, workers=None):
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
    solver.parameters.max_time_in_seconds = LIMIT
    solver.parameters.num_workers = workers or os.cpu_count()
    solved = solver.solve(model) in (cp_model.OPTIMAL, cp_model.FEASIBLE)
    return solver.objective_value if solved else float("inf")


def cases(data):
    best = solving.known(data / "jobshop" / "optima.csv", "best_known")
    for name, slack in JOB_SHOPS.items():
        yield name, data / "jobshop" / name, job_shop, best[name], slack
    best = solving.known(data / "flowshop" / "best_known.csv", "best_known")
    for name, (file, slack) in FLOW_SHOPS.items():
        yield name, data / "flowshop" / file, flow_shop, best[name], slack


def main():
    parser = report.arguments(__doc__, data=True)
    parser.add_argument("--only", help="instances, with commas")
    parser.add_argument("--peer", help="the job shops for CP-SAT, with commas (default: all)")
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    rows = [["Instance", "Goal", "Seeds at goal", "Median gap", "Median, s", "CP-SAT gap"]]
    for name, path, read, best, slack in cases(options.data):
        if options.only and name not in options.only.split(","):
            continue
        jobs, goal = read(path), best + int(best * slack)
        words = [path, "--instance", 1, "--target", goal, "--time-limit", LIMIT]
        with tempfile.TemporaryDirectory() as cache:
            runs = [solving.solve(cache, *words, "--seed", s) for s in range(options.seeds)]
        costs = [makespan(jobs, run["schedule"]) for run in runs]
        assert costs == [run["cost"] for run in runs]
        report.log(name, [(run["cost"], run["seconds"]) for run in runs])
        has_peer = read is job_shop and name in (options.peer or name).split(",")
        rows.append(
            [
                name,
                f"{slack:.1%}" if slack else "best known",
                f"{sum(cost <= goal for cost in costs)} of {len(costs)}",
                f"{statistics.median(costs) / best - 1:.2%}",
                report.figure(statistics.median(run["seconds"] for run in runs)),
                f"{cp_sat(jobs) / best - 1:.2%}" if has_peer else "",
            ]
        )
    report.publish("shops", rows, report.machine("ortools"))


if __name__ == "__main__":
    main()
