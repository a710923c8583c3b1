"""Each recipe with each crossover that suits it, on generated instances, for a fixed effort."""

import jax
import numpy as np

import jaxperm as jp
from benchmarks import report
from jaxperm.problems import QAP, TSP, FlowShop, JobShop, LinearOrdering, WeightedTardiness
from tests import calls


def job_shop(rng):
    return JobShop(calls.random_rows(15, 15, rng.integers(99)), rng.integers(1, 100, (15, 15)))


def jobs(rng):
    time = rng.integers(1, 100, 100)
    due = rng.integers(0.2 * time.sum(), 0.6 * time.sum(), 100)
    return WeightedTardiness(time, due=due, weight=rng.integers(1, 11, 100))


ORDERS = "ox2 one_point sjox sbox"
RECIPES = {  # an instance, the crossovers, and the generations
    "job shop": (job_shop, "uppx pox gox ox2", 3),
    "flow shop": (lambda rng: FlowShop(rng.integers(1, 100, (50, 20))), ORDERS, 3),
    "QAP": (
        lambda rng: QAP(*rng.integers(100, size=(2, 40, 40))),
        "upmx ulx cx path_relinking",
        20,
    ),
    "ordering": (lambda rng: LinearOrdering(rng.integers(100, size=(100, 100))), ORDERS, 10),
    "tardiness": (jobs, ORDERS, 4),
}


def final_cost(problem, name, generations, seed):
    plan = jp.recipe(problem, crossover=jp.catalogue.get(name).function)
    first, second, third = jax.random.split(jax.random.key(seed), 3)
    state = plan.algorithm.init(first, plan.population(second))
    return float(jp.run(plan.algorithm, third, state, generations)[0].best_cost)


def long_tour(seed, copies, rounds=8, n=10_000):
    """A chained search; or copies of one, as on a core each, that `gpx` merges after each round."""
    tsp = TSP.from_coordinates(np.random.default_rng(seed).random((n, 2)))
    tour = tsp.greedy_tour()[None]
    for key in jax.random.split(jax.random.key(seed), rounds):
        tours = jp.local_search.chained_or_opt(
            key, tour.repeat(copies, 0), problem=tsp, kicks=n // 4
        )
        tour = jp.crossover.gpx(key, tours[:1], tours[-1:], problem=tsp)[0]
    return tsp.exact(tour[0])


def contenders(kind, seeds):
    """The final costs by crossover."""
    if kind == "long tour":
        copies = {"none": 1, "gpx on a second core": 2}
        return {name: [long_tour(seed, copies[name]) for seed in seeds] for name in copies}
    make, names, generations = RECIPES[kind]
    problems = [make(np.random.default_rng(seed)) for seed in seeds]
    return {
        name: [final_cost(p, name, generations, seed) for seed, p in enumerate(problems)]
        for name in names.split()
    }


def main():
    parser = report.arguments(__doc__)
    parser.add_argument("recipes", nargs="*", help="rows of the table (default: all)")
    parser.add_argument("--instances", type=int, default=6)
    options = parser.parse_args()
    rows = [["Recipe", "Mean excess over the best of them, ± its standard error"]]
    for kind in options.recipes or [*RECIPES, "long tour"]:
        found = contenders(kind, range(options.instances))
        costs = np.array(list(found.values()))
        excess = (costs - costs.min(axis=0)) / np.abs(costs.min(axis=0))
        errors = excess.std(axis=1, ddof=1) / np.sqrt(options.instances)
        cells = zip(found, excess.mean(axis=1), errors)
        rows.append(
            [kind, ", ".join(f"{name} {mean:.2%} ± {error:.2%}" for name, mean, error in cells)]
        )
        report.log(*rows[-1])
    report.publish("recipes", rows, report.machine())


if __name__ == "__main__":
    main()
