"""`solve` and the default GA where rounds are what is scarce, as on a GPU or on many workers."""

from functools import partial

import jax
import numpy as np

import jaxperm as jp
from benchmarks import report
from benchmarks.quality import merging, wide_costs
from benchmarks.quality.annealers import ratio

SHAPES = (1024, 50), (1024, 200), (1024, 1000), (64, 1000)  # the width, and the rounds
GA_SHAPE = 1024, 600


def solved(cost, n, width, rounds, seed):
    return jp.solve(cost, n=n, evaluations=width * rounds, batch=width, seed=seed).cost


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def evolved(cost, n, width, rounds, seed):
    ga, key = jp.GA(cost), jax.random.key(seed)
    return jp.run(ga, key, ga.init(key, jp.random_population(key, width, n)), rounds)[0].best_cost


def rival(cost, n, width, rounds, seed):
    return merging.least_cost(cost, n, width, rounds, jax.random.key(seed))


def _seeds(options, width, rounds):
    return range(max(options.seeds // min(1 + width * rounds // 200_000, 3), 2))


def on_the_suite(options):
    columns = {f"{w:,} x {r:,}": (solved, w, r) for w, r in SHAPES}
    columns["`jp.GA`, {:,} x {}".format(*GA_SHAPE)] = evolved, *GA_SHAPE
    rows, found = [["Cost", *columns]], []
    for name, given in wide_costs.suite(options.data).items():
        found.append([])
        for ours, *shape in columns.values():
            seeds = _seeds(options, *shape)
            costs = [[float(way(*given, *shape, s)) for s in seeds] for way in (ours, rival)]
            found[-1].append(ratio(*costs))
            report.log(name, *shape, *costs)
        rows.append([name, *(f"{x:.3f} ± {error:.3f}" for x, error in found[-1])])
    ratios, errors = np.transpose(found, (2, 1, 0))
    means = zip(np.exp(np.log(ratios).mean(axis=1)), np.linalg.norm(errors, axis=1) / len(found))
    rows.append(["geometric mean", *(f"{x:.3f} ± {error:.3f}" for x, error in means)])
    counts = ", ".join(str(len(_seeds(options, *shape))) for _, *shape in columns.values())
    note = (
        "Our mean cost over the rival's, with standard errors, after so many rounds of so many"
        f" candidates (candidates x rounds). The columns have {counts} seeds."
    )
    report.publish("wide", rows, note)


def on_sparsity(options):
    given, whole, budgets = wide_costs.apex(), wide_costs.APEX_WEIGHTS.sum(), (300, 1000)
    rows = [["Weight kept", *(f"{x:,} rounds" for x in budgets)]]
    for name, way in {"`solve`": solved, "the rival": rival}.items():
        kept = [[whole - way(*given, 1024, x, s) for s in range(options.seeds)] for x in budgets]
        errors = np.std(kept, axis=1, ddof=1) / options.seeds**0.5
        rows.append([name, *(f"{np.mean(x):,.1f} ± {e:.1f}" for x, e in zip(kept, errors))])
    note = f"Means of {options.seeds} seeds, in rounds of 1,024, with standard errors."
    report.publish("sparsity", rows, note)


def main():
    parts = {"suite": on_the_suite, "sparsity": on_sparsity}
    parser = report.arguments(__doc__, data=True)
    parser.add_argument("part", choices=parts)
    parser.add_argument("--seeds", type=int, default=24, help="fewer, for the suite's long runs")
    options = parser.parse_args()
    parts[options.part](options)


if __name__ == "__main__":
    main()
