"""Two experiments with more than two parents: MPPMX on tours, and HeurX on set-ups."""

from functools import partial

import jax
import numpy as np

import jaxperm as jp
from benchmarks import report

PARENTS = (2, 3, 5, 10)
PUBLISHED = {  # Koohestani (2020), Table 4: the mean length and mutation rate of PMX, then MPPMX
    "eil51": [(534, 0.04), (542, 0.06), (527, 0.05), (514, 0.04), (514, 0.06)],
    "st70": [(1016, 0.05), (1040, 0.03), (1002, 0.05), (963, 0.04), (947, 0.04)],
    "pr76": [(162172, 0.03), (163587, 0.03), (161548, 0.03), (154116, 0.04), (153162, 0.04)],
    "lin105": [(28409, 0.02), (28759, 0.02), (27050, 0.01), (25958, 0.005), (24445, 0.005)],
    "d198": [(37276, 0.005), (37839, 0.006), (36049, 0.01), (34220, 0.01), (33365, 0.004)],
}


def final_costs(problem, ga, **sizes):
    return jp.compare(jax.random.key(0), problem, {"": ga}, **sizes).final[""]


def tours(options):
    operators = [(jp.crossover.pmx, 2), *((jp.crossover.mppmx, k) for k in PARENTS)]
    rows = [["Instance", "PMX", *(f"MPPMX, {k} parents" for k in PARENTS)]]
    sizes = {"seeds": options.runs, "generations": options.generations, "population": 100}
    for name, published in PUBLISHED.items():
        tsp, cells = jp.io.read(options.data / "tsplib" / f"{name}.tsp"), []
        for (crossover, k), (length, rate) in zip(operators, published):
            rates = {"crossover_rate": 1.0, "mutation_rate": rate, "elites": 1}
            ga = jp.GA(tsp, crossover=crossover, parents=k, mutation=jp.mutation.swap, **rates)
            cells.append(f"{final_costs(tsp, ga, **sizes).mean():,.0f} ({length:,})")
        rows.append([name, *cells])
        report.log(*rows[-1])
    note = f"The mean of {options.runs} runs of {options.generations:,} generations (published)."
    report.publish("mppmx", rows, note)


def shop(seed, tightness, n=60):
    """After Lee, Bhaskaran and Pinedo (1997), with set-ups a quarter as long as the jobs."""
    rng = np.random.default_rng(seed)
    due = (1 - tightness) * n * 110 * rng.uniform(0.5, 1.5, n)
    tables = {
        "due": due.round(),
        "weight": rng.integers(1, 11, n),
        "setup": rng.integers(0, 51, (n, n)),
    }
    return jp.problems.WeightedTardiness(rng.integers(50, 151, n), **tables)


def setups(options):
    rows = [["Due dates' tightness", "ATCS alone", "NWOX", "HeurX, 4 parents", "HeurX, 16 parents"]]
    sizes = {"seeds": 3, "generations": options.generations // 20, "population": 100}
    for tightness in (0.3, 0.6, 0.9):
        found = []
        for problem in (shop(seed, tightness) for seed in range(5)):
            heurx = partial(jp.crossover.heurx, heuristic=problem.atcs())
            gas = [
                jp.GA(problem, crossover=crossover, parents=k, mutation=jp.mutation.insertion)
                for crossover, k in ((jp.crossover.nwox, 2), (heurx, 4), (heurx, 16))
            ]
            alone = problem.exact(problem.atcs().dispatched_on_host())
            found.append([alone, *(final_costs(problem, ga, **sizes).mean() for ga in gas)])
        rows.append([tightness, *map(report.figure, np.mean(found, axis=0))])
    note = (
        f"The mean cost of 3 runs on 5 instances, after {100 * sizes['generations']:,} evaluations."
    )
    report.publish("heurx", rows, note)


def main():
    parser = report.arguments(__doc__, data=True)
    parser.add_argument("--runs", type=int, default=3, help="(the paper has 30)")
    parser.add_argument("--generations", type=int, default=1000)
    options = parser.parse_args()
    setups(options)
    tours(options)


if __name__ == "__main__":
    main()
