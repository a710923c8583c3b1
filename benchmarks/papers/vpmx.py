"""Deep and Mebrahtu (2012): PMX and VPMX, with inversion and with inverted displacement."""

import jax
import jax.numpy as jnp
import numpy as np
from jax.tree_util import Partial

import jaxperm as jp
from benchmarks import report
from benchmarks.papers import studies
from benchmarks.quality import solving

INSTANCES = (
    "gr24",
    "swiss42",
    "eil51",
    "eil76",
    "kroA100",
    "eil101",
    "lin105",
    "kroB150",
    "rat195",
    "gil262",
)
CROSSOVERS = (jp.crossover.pmx, jp.crossover.vpmx)
MUTATIONS = (jp.mutation.inversion, jp.mutation.inverted_displacement)
POPULATION = 20


def prepare(key, shared):
    """The operators are chosen by data, so that one program serves all four pairings."""
    tsp, c, m = shared
    crossover = Partial(lambda c, *args: jax.lax.switch(c, CROSSOVERS, *args), c)
    mutation = Partial(lambda m, *args: jax.lax.switch(m, MUTATIONS, *args), m)
    ga = jp.GA(
        tsp,
        crossover=crossover,
        mutation=mutation,
        crossover_rate=0.9,
        mutation_rate=0.01,
        elites=1,
    )
    return ga, tsp.nearest_neighbour_tours(key, POPULATION)


def p_value(differences):
    """Two-sided, for a mean of zero, by flipping the signs of the paired differences at random."""
    flipped = np.random.default_rng(0).choice([-1, 1], (20_000, len(differences))) @ differences
    return (1 + np.sum(np.abs(flipped) >= abs(differences.sum()) - 1e-9)) / 20_001


def main():
    options = report.arguments(__doc__, data=True, quick=True).parse_args()
    studies.use_every_core()
    names, runs, generations = (INSTANCES[:2], 4, 200) if options.quick else (INSTANCES, 20, 30_000)
    optima, gaps = solving.known(options.data / "tsplib" / "optima.csv", "optimum"), {}
    for k, name in enumerate(names):
        tsp = jp.io.read(options.data / "tsplib" / f"{name}.tsp")
        tsp = jp.problems.TSP.from_coordinates(tsp.coordinates) if tsp.metric else tsp
        keys = jax.random.split(jax.random.key(k), runs)
        tours = [
            studies.study(prepare, keys, (tsp, jnp.int32(c), jnp.int32(m)), generations)[0]
            for m in (0, 1)
            for c in (0, 1)
        ]
        gaps[name] = 100 * (tsp.exact(np.array(tours)) / optima[name] - 1)
        report.log(name, gaps[name].mean(axis=1))
    gaps["all"] = np.concatenate(list(gaps.values()), axis=1)
    rows = [["Instance", "Inversion: PMX", "VPMX", "p", "Inverted displacement: PMX", "VPMX", "p"]]
    for name, gap in gaps.items():
        rows.append([name])
        for pmx, vpmx in gap.reshape(2, 2, -1):
            rows[-1] += [f"{pmx.mean():.1f}", f"{vpmx.mean():.1f}", f"{p_value(pmx - vpmx):.2g}"]
    report.publish(
        "vpmx", rows, f"Mean percent above the optimum; {runs} runs of {generations:,} generations."
    )


if __name__ == "__main__":
    main()
