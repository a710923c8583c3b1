"""`jaxperm compare`."""

import itertools
import json
import math
from argparse import Namespace

import jax

from jaxperm import catalogue, plot
from jaxperm._core.base.text import plain
from jaxperm.algorithms import GA
from jaxperm.cli import _common
from jaxperm.comparison import Comparison, compare
from jaxperm.io.write._general import describe
from jaxperm.recipes._operators import named_operator, usual_mutation
from jaxperm.solving._arguments import check_size
from jaxperm.solving.driving._driver import progress_bar


def main(arguments: Namespace) -> int:
    problem, _ = _common.load(arguments)
    _common.check_outputs(arguments, "plot")
    check_size(arguments.seeds * arguments.population, problem.n)
    crossovers = arguments.crossover or ["pmx", "cx", "ox", "ox2", "eer"]
    of_several = [entry.name for entry in catalogue.find() if entry.needs == "parents"]
    contenders = {
        f"{c} + {m}": GA(
            problem,
            crossover=named_operator(c, problem),
            mutation=named_operator(m, problem),
            parents=arguments.parents if c in of_several else None,
        )
        for c, m in itertools.product(crossovers, arguments.mutation or [usual_mutation(problem)])
    }
    sizes = {name: getattr(arguments, name) for name in ("seeds", "generations", "population")}
    result, status = Comparison({}, {}), 0
    with progress_bar(None) as bar:
        try:
            for name, ga in contenders.items():
                bar.n = len(result.final) / len(contenders)
                bar.set_description_str(name)
                one = compare(jax.random.key(arguments.seed), problem, {name: ga}, **sizes)
                result = Comparison(result.curves | one.curves, result.final | one.final)
        except KeyboardInterrupt:
            if not result.final:
                raise
            status = 130
    rows = result.summary()
    best = min(row["best"] for row in rows)
    if arguments.json:
        rows = [{k: None if v == math.inf else v for k, v in row.items()} for row in rows]
        print(json.dumps(describe(problem, best) | sizes | {"results": rows}))
    else:
        settings = "{seeds} seeds, {generations} generations, population {population}".format(
            **sizes
        )
        print(f"{plain(problem.name)}: {settings}\n\n{result}")
    if arguments.plot:
        plot.save(plot.comparison(result), arguments.plot)
    return status
