"""Cicirello (2023), section 5: five landscapes, twelve crossovers and mutation alone."""

from functools import partial

import jax
import numpy as np

import jaxperm as jp
from benchmarks import report
from benchmarks.papers import studies

LANDSCAPES = ("exact_match", "cyclic_edge", "cyclic_rtype", "kendall_tau", "lee")
NAMES = (
    "Swap",
    "CX",
    "ER",
    "EER",
    "OX",
    "NWOX",
    "UOBX",
    "OX2",
    "PPX",
    "UPPX",
    "PMX",
    "UPMX",
    "PBX",
)


def published(path):
    """The means and the standard deviations, each by generation and then by operator."""
    tables = [
        [line.split() for line in part.strip().splitlines()[1:]]
        for part in path.read_text().split("\n\n")[:2]
    ]
    return [
        {int(row[0]): dict(zip(head[1:], map(float, row[1:]))) for row in rows}
        for head, *rows in tables
    ]


def cost(landscape, target, x):
    """The landscape is data, so that one program serves all five."""
    return jax.lax.switch(landscape, [jp.problems.Haystack(target, name) for name in LANDSCAPES], x)


def prepare(name, key, landscape):
    crossover = None if name == "Swap" else getattr(jp.crossover, name.lower())
    crossover = partial(crossover, u=0.33) if name == "UPMX" else crossover
    x = jp.random_population(key, 101, 100)
    needle = jax.tree_util.Partial(cost, landscape, x[0])
    return jp.GA(needle, crossover=crossover, mutation=jp.mutation.swap, adaptive=True), x[1:]


def main():
    parser = report.arguments(__doc__, data=True, quick=True)
    parser.add_argument("--runs", type=int, default=20, help="(the survey has 100)")
    parser.add_argument("--generations", type=int, choices=(1, 10, 100, 1000, 10_000), default=1000)
    options = parser.parse_args()
    studies.use_every_core()
    runs, last = (4, 10) if options.quick else (options.runs, options.generations)
    marks = [g for g in (1, 10, 100, 1000, 10_000) if g <= last]
    cells, within = {(landscape, g): [] for landscape in LANDSCAPES for g in marks}, []
    for k, name in enumerate(NAMES):
        build, keys = partial(prepare, name), jax.random.split(jax.random.key(k), runs)
        for index, landscape in enumerate(LANDSCAPES):
            curve = np.asarray(studies.study(build, keys, index, last)[1]).mean(axis=0)
            means, deviations = published(options.data / "haystack" / f"{landscape}.txt")
            for g in marks:
                within.append(abs(curve[g - 1] - means[g][name]) <= max(deviations[g][name], 1))
                text = f"{curve[g - 1]:.0f} ({means[g][name]:.0f})"
                cells[landscape, g].append(text if within[-1] else f"**{text}**")
        report.log(name, sum(within), "of", len(within))
    rows = [["Landscape", "Generations", *NAMES], *([*where, *row] for where, row in cells.items())]
    note = f"{sum(within)} of {len(within)} cells agree ({np.mean(within):.1%}); {runs} runs each."
    report.publish("haystack", rows, note)


if __name__ == "__main__":
    main()
