"""Several objectives beside moocore and pymoo: sorting, a generation, and the fronts found."""

import resource
import subprocess
import sys
import time

import jax
import jax.numpy as jnp
import moocore
import numpy as np
from pymoo.algorithms.moo.nsga2 import NSGA2
from pymoo.core.problem import Problem
from pymoo.operators.crossover.ox import OrderCrossover
from pymoo.operators.mutation.inversion import InversionMutation
from pymoo.operators.sampling.rnd import PermutationRandomSampling

import jaxperm as jp
from benchmarks import report
from benchmarks.report import figure
from tests import calls

KEY = jax.random.key(0)


def tours(n, objectives=2, seed=0):
    """The lengths of a tour under several tables of distances, for NumPy's rows or JAX's."""
    tables = np.stack([calls.random_tsp(n, seed + k).matrix for k in range(objectives)], axis=-1)

    def lengths(x):
        xp = np if isinstance(x, np.ndarray) else jnp
        return xp.asarray(tables)[x, xp.roll(x, -1, axis=-1)].sum(axis=-2)

    return lengths


def flow_shop(n, machines=10, seed=0):
    """The makespan and the total tardiness, for NumPy's rows."""
    random = np.random.default_rng(seed)
    times = random.integers(1, 100, (n, machines))
    due = (times.sum(axis=1) * random.uniform(1, 4, n)).astype(int)

    def costs(x):
        ends = np.zeros(x.shape, int)
        for own in times.T[:, x]:
            busy = own.cumsum(axis=-1)
            ends = busy + np.maximum.accumulate(ends - busy + own, axis=-1)
        return np.stack([ends[..., -1], (ends - due[x]).clip(0).sum(axis=-1)], axis=-1)

    return costs


def pymoo_nsga2(cost, n, size, seed=0, is_distinct=True):
    """With the operators of pymoo's page on permutations. `seen` has every cost evaluated."""

    class Own(Problem):
        def _evaluate(self, rows, out, *args, **options):
            algorithm.seen.append(cost(rows.astype(int)))
            out["F"] = algorithm.seen[-1].astype(float)

    operators = {"crossover": OrderCrossover(), "mutation": InversionMutation()}
    algorithm = NSGA2(
        size, PermutationRandomSampling(), eliminate_duplicates=is_distinct, **operators
    )
    algorithm.seen = []
    problem = Own(n_var=n, n_obj=2, xl=0, xu=n - 1, vtype=int)
    algorithm.setup(problem, termination=("n_gen", 10**9), seed=seed)
    algorithm.next()
    return algorithm


def our_generations(size, objectives, count):
    ga = jp.GA(tours(50, objectives), crossover=jp.crossover.ox, mutation=jp.mutation.inversion)
    state = ga.init(KEY, calls.random_rows(size, 50))
    return lambda: jp.run(ga, KEY, state, count)


def sorting(size, objectives):
    cost = np.random.default_rng(0).random((size, objectives), np.float32)
    ours, own, wide = jax.jit(jp.pareto.fronts), jnp.asarray(cost), cost.astype(float)
    took = report.race({"ours": lambda: ours(own), "peer": lambda: moocore.pareto_rank(wide)})
    return f"Fronts of {size:,} points, {objectives} objectives", "moocore", *took.values()


def generation(size):
    theirs = pymoo_nsga2(tours(50), 50, size, is_distinct=False)  # its quicker setting
    took = report.race({"ours": our_generations(size, 2, 10), "peer": theirs.next}, rounds=5)
    return f"A generation of {size:,} tours of 50", "pymoo", took["ours"] / 10, took["peer"]


def large(objectives):
    """Print the seconds of a generation of 100,000, and this process's greatest memory in GB."""
    run = our_generations(100_000, objectives, 3)
    jax.block_until_ready(run())
    began = time.perf_counter()
    jax.block_until_ready(run())
    print((time.perf_counter() - began) / 3, resource.getrusage(0).ru_maxrss / 2**20)


def quality(name, cost, n, budget, seeds):
    """Median hypervolumes, as shares of the box from the best to 1.1 times the fronts' range."""
    fronts = {"ours": [], "peer": []}
    for seed in range(seeds):
        result = jp.solve(
            jp.Cost(cost, batched=True, on_host=True), n=n, evaluations=budget, seed=seed
        )
        fronts["ours"].append(np.array([x.cost for x in result.front], float))
        theirs = pymoo_nsga2(cost, n, 100, seed)
        while theirs.evaluator.n_eval < budget:
            theirs.next()
        fronts["peer"].append(moocore.filter_dominated(np.concatenate(theirs.seen)[:budget]))
    every = np.concatenate([front for found in fronts.values() for front in found])
    low, span = every.min(axis=0), 1.1 * np.ptp(every, axis=0)
    volumes = (
        np.median([moocore.hypervolume((front - low) / span, ref=1) for front in found])
        for found in fronts.values()
    )
    return [name, f"{budget:,}", *(f"{volume:.3f}" for volume in volumes)]


def main():
    asked = report.arguments(__doc__, quick=True).parse_args()
    machine = report.machine("moocore", "pymoo")
    timed = [sorting(10_000, 2)]
    if not asked.quick:
        timed += [sorting(10_000, 3), generation(1000), generation(5000)]
    table = [["ms", "jaxperm", "Peer", "Its time", "Ours / its"]]
    for name, peer, ours, theirs in timed:
        table.append([name, figure(1e3 * ours), peer, figure(1e3 * theirs), figure(ours / theirs)])
    notes = []
    for objectives in () if asked.quick else (2, 3):
        code = f"from benchmarks.quality.fronts import large; large({objectives})"
        seconds, memory = map(float, subprocess.check_output([sys.executable, "-c", code]).split())
        notes.append(f"{seconds:.2f} s and {memory:.2f} GB with {objectives} objectives")
    large_note = f"A generation of 100,000 takes {', and '.join(notes)}." * bool(notes)
    report.publish("fronts", table, f"{large_note} {machine}".strip())

    problems = {"Tour of 50 cities": (tours(50), 50), "Flow shop, 30 x 10": (flow_shop(30), 30)}
    budgets, seeds = ([500], 1) if asked.quick else ([5000, 20_000, 100_000], 10)
    table = [["Hypervolume", "Evaluations", "`solve`", "pymoo's NSGA-II"]]
    table += [quality(name, *own, k, seeds) for name, own in problems.items() for k in budgets]
    report.publish("hypervolumes", table, f"The median of {seeds} seeds. {machine}")


if __name__ == "__main__":
    main()
