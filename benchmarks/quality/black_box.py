"""The same Python costs and budget for `solve`, DEAP and pymoo."""

import random
import statistics
import time

import numpy as np

import jaxperm as jp
from benchmarks import report

BUDGET = 20_000


def costs(seed):
    """Each cost's size and function."""
    rng = np.random.default_rng(seed)
    points, (flow, far) = rng.random((50, 2)), rng.integers(1, 100, (2, 30, 30))
    roads = np.linalg.norm(points[:, None] - points[None], axis=2)
    times, gains = rng.integers(1, 100, (10, 30)), rng.integers(0, 100, (40, 40))

    def makespan(x):
        ready = np.zeros(30, int)
        for own in times[:, x]:
            total = own.cumsum()
            ready = total + np.maximum.accumulate(ready - total + own)
        return ready[-1]

    return {
        "tour, 50": (50, lambda x: roads[x, np.roll(x, 1)].sum()),
        "QAP, 30": (30, lambda x: (flow * far[x][:, x]).sum()),
        "flow shop, 30 x 10": (30, makespan),
        "ordering, 40": (40, lambda x: np.tril(gains[x][:, x], -1).sum()),
    }


def ours(n, cost, seed):
    return jp.solve(jp.Cost(cost, on_host=True), n=n, evaluations=BUDGET, seed=seed).cost


def with_deap(n, cost, seed):
    """The settings of DEAP's TSP example, for as many generations as the budget allows."""
    from deap import algorithms, base, creator, tools

    if not hasattr(creator, "Order"):
        creator.create("Least", base.Fitness, weights=(-1.0,))
        creator.create("Order", list, fitness=creator.Least)
    random.seed(seed)
    toolbox, found = base.Toolbox(), []
    toolbox.register("mate", tools.cxPartialyMatched)
    toolbox.register("mutate", tools.mutShuffleIndexes, indpb=0.05)
    population = [creator.Order(random.sample(range(n), n)) for _ in range(300)]
    while True:
        for order in (order for order in population if not order.fitness.valid):
            found.append(cost(np.array(order)))
            order.fitness.values = (found[-1],)
        if len(found) >= BUDGET:
            return min(found[:BUDGET])
        population = algorithms.varAnd(tools.selTournament(population, 300, 3), toolbox, 0.7, 0.2)


def with_pymoo(n, cost, seed):
    """The settings of pymoo's page on permutations."""
    from pymoo.algorithms.soo.nonconvex.ga import GA
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.ox import OrderCrossover
    from pymoo.operators.mutation.inversion import InversionMutation
    from pymoo.operators.sampling.rnd import PermutationRandomSampling
    from pymoo.optimize import minimize

    class Own(Problem):
        def _evaluate(self, rows, out, *args, **options):
            out["F"] = np.array([cost(x) for x in rows.astype(int)], float)

    operators = {"crossover": OrderCrossover(), "mutation": InversionMutation()}
    ga = GA(20, PermutationRandomSampling(), eliminate_duplicates=True, **operators)
    problem = Own(n_var=n, n_obj=1, xl=0, xu=n - 1, vtype=int)
    return minimize(problem, ga, ("n_eval", BUDGET), seed=seed).F[0]


def overhead(budget):
    """Microseconds for each evaluation at n = 50, without the cost's own."""
    cost = jp.Cost(lambda x: x.item(0) * x.item(20) - x.item(49), on_host=True)
    rows = np.zeros((budget, 50), int)
    runs = {
        "solve": lambda: jp.solve(cost, n=50, evaluations=budget).cost,
        "the cost alone": lambda: max(map(cost.given, rows)),
    }
    best = report.race(runs, rounds=5)
    return (best["solve"] - best["the cost alone"]) / budget * 1e6


def busy(x):
    end = time.process_time() + 0.02
    while time.process_time() < end:
        pass
    return x[0]


def gain_from_two_workers(evaluations=1000):
    for batch in (1, 2):  # compile the search for one worker, and for two
        jp.solve(jp.Cost(lambda x: x[0], on_host=True), n=30, evaluations=evaluations, batch=batch)
    cost = jp.Cost(lambda x, f=busy: f(x), on_host=True)
    took = [jp.solve(cost, n=30, evaluations=evaluations, workers=k).seconds for k in (1, 2)]
    return took[0] / took[1]


def main():
    parser = report.arguments(__doc__)
    parser.add_argument("--seeds", type=int, default=10)
    parser.add_argument("--instances", type=int, default=2026, help="the seed of the instances")
    options, solvers = (
        parser.parse_args(),
        {"jaxperm": ours, "DEAP": with_deap, "pymoo": with_pymoo},
    )
    rows = [["Cost", *solvers]]
    for name, given in costs(options.instances).items():
        found = (
            [solver(*given, seed) for seed in range(options.seeds)] for solver in solvers.values()
        )
        rows.append([name, *(f"{statistics.median(x):,.7g}" for x in found)])
        report.log(*rows[-1])
    own = [f"{overhead(budget):.0f}" for budget in (1000, 5000, BUDGET)]
    note = (
        f"The median over {options.seeds} seeds of the best cost in {BUDGET:,} evaluations. Our own"
        f" work takes {own[0]}, {own[1]} and {own[2]} microseconds an evaluation at n = 50, for"
        f" budgets of 1,000, 5,000 and {BUDGET:,}, once compiled. With a cost that takes"
        f" 20 ms, two workers give {gain_from_two_workers():.2f} times the throughput of one."
    )
    report.publish("black box", rows, note, report.machine("deap", "pymoo"))


if __name__ == "__main__":
    main()
