"""`solve` on genomes of several parts, beside an annealer."""

import io
import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxperm as jp
from benchmarks import report
from benchmarks.quality.annealers import INSERTION, INVERSION, SWAP, annealed, ratio
from examples import flexible_shop, floor_plan


def flexible_jobs(path):
    jobs = []
    for line in path.read_text().strip().splitlines()[1:]:
        words = map(int, line.split())
        jobs.append(
            [{next(words) - 1: next(words) for _ in range(next(words))} for _ in range(next(words))]
        )
    return jobs


def blocks(path):
    lines = [line.split() for line in path.read_text().splitlines()]
    return [
        (int(x[1]), int(x[2])) for x in lines if len(x) == 3 and x[1].isdigit() and ":" not in x[0]
    ]


def thief(path):
    """Rent less profit (Polyakovskiy et al. 2014), with a fine for overloading; and the space."""
    head, cities, items = re.split("NODE_COORD_SECTION.*|ITEMS SECTION.*", path.read_text())
    given = dict(line.split(":") for line in head.splitlines())
    capacity, slowest, fastest, rent = (
        float(given[x]) for x in ("CAPACITY OF KNAPSACK", "MIN SPEED", "MAX SPEED", "RENTING RATIO")
    )
    points, items = np.loadtxt(io.StringIO(cities))[:, 1:], np.loadtxt(io.StringIO(items))
    roads = jnp.ceil(np.linalg.norm(points[:, None] - points, axis=2))
    profit, weight, city = jnp.float32(items[:, 1]), items[:, 2], np.int32(items[:, 3] - 1)

    def cost(x):
        tour = jnp.pad(x["tour"] + 1, (1, 0))
        load = jnp.zeros(len(points)).at[city].add(x["packed"] * weight / capacity)[tour].cumsum()
        speed = fastest - (fastest - slowest) * jnp.minimum(load, 1)
        gain = jnp.where(load[-1] > 1, (1 - load[-1]) * profit.sum(), profit @ x["packed"])
        return rent * (roads[tour, jnp.roll(tour, -1)] / speed).sum() - gain

    space = {"tour": jp.spaces.Permutation(len(points) - 1), "packed": jp.spaces.Bits(len(items))}
    return cost, space


def main():
    parser = report.arguments(__doc__, data=True)
    parser.add_argument("--seeds", type=int, default=15)
    options = parser.parse_args()
    flip = lambda key, x: x ^ (jnp.arange(x.shape[1]) == jax.random.randint(key, (), 0, x.shape[1]))  # noqa: E731
    shop, plan = {"order": INSERTION}, {"first": SWAP, "second": SWAP, "turned": flip}
    cases = {
        k: (*flexible_shop.model(flexible_jobs(options.data / f"flexible/{k}.txt")), shop)
        for k in ("mk02", "mk06", "mk10")
    }
    cases |= {
        k: (*floor_plan.model(blocks(options.data / f"floorplans/{k}.block")), plan)
        for k in ("ami33", "ami49")
    }
    for k in ("uncorr", "bounded-strongly-corr"):
        given = thief(options.data / f"thief/eil51_n50_{k}_01.ttp")
        cases[f"thief, {k}"] = *given, {"tour": INVERSION, "packed": flip}
    rows = [["Instance", "solve", "Annealer", "Ours / its"]]
    keys = jax.random.split(jax.random.key(0), options.seeds)
    for name, (cost, space, moves) in cases.items():

        def start(key, space=space):
            return jax.tree.map(lambda x: x[0], jp.spaces.sample(key, space, 1))

        chain = partial(
            annealed,
            lambda x, f=cost: f(x) * 1.0,
            start,
            jp.spaces.mutation(space, moves),
            evaluations=100_000,
            cooling=30.0,
        )
        chains = jax.jit(jax.vmap(lambda key, heat, f=chain: f(key, heat=heat), (0, None)))
        ours = [
            jp.solve(cost, space=space, evaluations=100_000, seed=seed).cost
            for seed in range(options.seeds)
        ]
        theirs = min((np.asarray(chains(keys, heat)) for heat in (0.1, 0.01)), key=np.mean)
        quotient = "{:.3f} ± {:.3f}".format(*ratio(ours, theirs))
        rows.append([name, f"{np.mean(ours):.4g}", f"{np.mean(theirs):.4g}", quotient])
        report.log(*rows[-1])
    note = f"Means of {options.seeds} seeds at 100,000 evaluations."
    note += " The annealer has the better of two temperatures."
    note += " The thieves' costs are negative, so there a ratio above 1 is better."
    report.publish("spaces annealer", rows, note)


if __name__ == "__main__":
    main()
