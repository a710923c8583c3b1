"""DEAP, pymoo and the compiled loop, each as a function of no arguments and its number of genes."""

import random

import numpy as np

DEAP_GENES, PYMOO_GENES = 100_000, 10_000  # they are timed on a sample of the rows


def deap(name, a, b):
    """In place on lists, which spares DEAP the copies that its own algorithms make."""
    from deap import tools

    function = {
        "pmx": tools.cxPartialyMatched,
        "upmx": lambda x, y: tools.cxUniformPartialyMatched(x, y, 1 / 3),
        "ox": tools.cxOrdered,
    }.get(name)
    rows = max(DEAP_GENES // a.shape[1], 20)
    pairs = list(zip(a[:rows].tolist(), b[:rows].tolist()))
    return function and (lambda: [function(x, y) for x, y in pairs] and None, 2 * a[:rows].size)


def pymoo(name, a, b):
    from pymoo.core.problem import Problem
    from pymoo.operators.crossover.erx import EdgeRecombinationCrossover
    from pymoo.operators.crossover.ox import OrderCrossover

    operator = {"ox": OrderCrossover, "er": EdgeRecombinationCrossover}.get(name)
    if operator is None:
        return None
    rows, operator = max(PYMOO_GENES // a.shape[1] * (10 if name == "ox" else 1), 1), operator()
    parents, problem, rng = (
        np.stack([a[:rows], b[:rows]]),
        Problem(n_var=a.shape[1]),
        np.random.default_rng(0),
    )
    return lambda: operator._do(problem, parents, random_state=rng), operator.n_offsprings * a[
        :rows
    ].size


def loop(name, a, b):
    from benchmarks.speed.loops import LOOPS

    arguments = np.uint64(88172645463325252), a.astype(np.uint32), b.astype(np.uint32)
    return (lambda: LOOPS[name](*arguments), 2 * a.size) if name in LOOPS else None


def deap_generations(matrix, population, generations):
    """eaSimple with OX, inversion and tournaments of two, at the rates of our GA."""
    import array

    from deap import algorithms, base, creator, tools

    if not hasattr(creator, "Tour"):
        creator.create("Length", base.Fitness, weights=(-1.0,))
        creator.create("Tour", array.array, typecode="i", fitness=creator.Length)
    matrix, toolbox = matrix.tolist(), base.Toolbox()
    toolbox.register("evaluate", lambda x: (sum(matrix[i][j] for i, j in zip(x, x[1:] + x[:1])),))
    toolbox.register("mate", tools.cxOrdered)
    toolbox.register("mutate", tools.mutInversion)
    toolbox.register("select", tools.selTournament, tournsize=2)
    tours = [creator.Tour(x) for x in population.tolist()]
    for tour in tours:
        tour.fitness.values = toolbox.evaluate(tour)
    random.seed(0)
    return lambda: (
        algorithms.eaSimple(list(tours), toolbox, 0.9, 0.2, generations, verbose=False) and None
    )
