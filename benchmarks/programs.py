"""The programs that the benchmarks compile and time, by name: a function and its arguments."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np

import jaxperm as jp
from benchmarks.quality import uniform
from benchmarks.speed import spaces
from tests import calls

OPERATORS = {entry.name: entry for entry in calls.DISTINCT}
SELECTIONS = jp.selection.__all__
COSTS = ["TSP", "QAP", "FlowShop", "JobShop", "LinearOrdering", "WeightedTardiness"]
COSTS += ["SOP", "VRP", "VRPTW"]
LOCAL_SEARCHES = {  # the problem of each, and options that keep a call short
    "two_opt": ("TSP", {}),
    "or_opt": ("TSP", {}),
    "chained_or_opt": ("TSP", {}),
    "iterated_or_opt": ("TSP", {}),
    "between_routes": ("VRP", {}),
    "ruin_and_recreate": ("VRP", {"steps": 100}),
    "swap search": ("QAP", {"max_moves": 10}),
    "tabu_swaps": ("QAP", {"steps": 10}),
    "insertion search": ("LinearOrdering", {}),
    "block_exchange": ("SOP", {"max_moves": 100}),
    "critical_blocks": ("JobShop", {"max_moves": 200}),
    "critical_swaps": ("JobShop", {"steps": 10}),
    "iterated_greedy": ("FlowShop", {"kicks": 1}),
    "iterated_insertion": ("FlowShop", {"steps": 10}),
    "hill_climb": ("TSP", {}),
}
DISTANCES = ["cyclic_edge", "kendall_tau", "interchange"]  # the others have no loop of their own
STEPS = {
    "GA step": lambda n: jp.GA(
        calls.random_tsp(n), crossover=jp.crossover.ox, mutation=jp.mutation.inversion
    ),
    "search round": lambda n: jp.Search(jp.LearningAnnealer(n, batch=1024), calls.random_tsp(n)),
    "GA-EAX step": lambda n: jp.EAX(calls.random_tsp(n)),
    "HGS step": lambda n: jp.HGS(calls.random_vrp(n)),
}
IN_SPACES = [
    f"{kind} with {name}" for name in spaces.RESTRICTIONS for kind in ("crossover", "mutation")
]
RECIPES = [f"{name} recipe" for name in COSTS]
BATCH = 4096  # instances


def problem(name, n):
    numbers = np.random.default_rng(0).random((2, n, n))
    machines = max(m for m in range(1, 21) if n % m == 0)
    return {
        "TSP": lambda: calls.random_tsp(n),
        "SOP": lambda: jp.problems.SOP(numbers[0], [(0, n - 1)]),
        "VRP": lambda: calls.random_vrp(n),
        "VRPTW": lambda: calls.random_vrp(n, timed=True),
        "QAP": lambda: jp.problems.QAP(*numbers),
        "FlowShop": lambda: jp.problems.FlowShop(numbers[0, :, :20]),
        "JobShop": lambda: jp.problems.JobShop(
            calls.random_rows(n // machines, machines), numbers[0, : n // machines, :machines]
        ),
        "LinearOrdering": lambda: jp.problems.LinearOrdering(numbers[0]),
        "WeightedTardiness": lambda: jp.problems.WeightedTardiness(
            numbers[0, 0], due=numbers[1, 0]
        ),
    }[name]()


def _bred(rows, key, space):
    """Each kind's sample, crossover and mutation."""
    x = jp.spaces.sample(key, space, rows)
    return jp.spaces.mutation(space)(key, jp.spaces.crossover(space)(key, x, x)[0])


def _searched(key, algorithm, x):
    return jp.run(algorithm, key, algorithm.init(key, x), 2)


def program(name, rows, n, state=jax.eval_shape):
    """A function and its arguments. A step's state is `state(init, key, x)`: by default, shapes."""
    key, x = jax.random.key(0), calls.random_rows(rows, n, 1)
    if name in OPERATORS:
        entry, options = OPERATORS[name], calls.context(OPERATORS[name], n)
        call = calls.uniform(entry, third_differs=True)
        return call, (key, x, calls.random_rows(rows, n, 2), options)
    if name in SELECTIONS:
        cost = np.random.default_rng(0).random(rows, np.float32)
        return lambda key, cost: getattr(jp.selection, name)(key, cost, rows), (key, cost)
    if name in DISTANCES:
        return getattr(jp.distance, name), (x, calls.random_rows(rows, n, 2))
    if name == "fronts":
        return jp.pareto.fronts, (np.random.default_rng(0).random((rows * n // 4, 2), np.float32),)
    if name == "spaces":
        own = [*spaces.spaces(n).values(), jp.spaces.Subset(n, 9), jp.spaces.Integers([3] * n)]
        return partial(_bred, rows), (key, own)
    if name in IN_SPACES:
        kind, space = name.partition(" with ")[0], spaces.restricted(n)[name.partition(" with ")[2]]
        given = [jax.ShapeDtypeStruct((rows, *space.shape), jnp.int32)] * (
            1 + (kind == "crossover")
        )
        return lambda operator, *given: operator(*given), (
            getattr(jp.spaces, kind)(space),
            key,
            *given,
        )
    if name in COSTS:
        return lambda problem, x: problem(x), (problem(name, n), x)
    if name == "100 tabu moves":  # what `solve` gives an accelerator: 256 chains of a QAP-100
        given = key, calls.random_rows(256, 100), problem("QAP", 100)
        return lambda key, x, qap: jp.local_search.tabu_swaps(key, x, problem=qap), given
    if name in LOCAL_SEARCHES:
        kind, options = LOCAL_SEARCHES[name]
        search = partial(getattr(jp.local_search, name.removesuffix(" search")), **options)
        return lambda key, x, problem: search(key, x, problem=problem), (key, x, problem(kind, n))
    if name in RECIPES:
        recipe = jp.recipe(problem(name.removesuffix(" recipe"), n))
        return _searched, (key, recipe.algorithm, calls.random_rows(recipe.size, n))
    if name == "default search":
        return _searched, (key, jp.Search(jp.LearningAnnealer(n), problem("TSP", n)), x[:1])
    ga = STEPS[name](n)
    return lambda ga, key, state: ga.step(key, state), (ga, key, state(ga.init, key, x))


def rows_of(name, rows):
    """Fewer, if a row takes long."""
    is_long = name in ("eax", "scx", "srex", *LOCAL_SEARCHES)
    has_trials = name in OPERATORS and "trial" in OPERATORS[name].cost
    return max(rows // 32, 2) if is_long or has_trials else rows


def runnable(name, rows, n):
    """`program` at a size that runs soon, with its arguments on the default device."""
    n = min(n, 100) if name in RECIPES else n  # their generations are long
    function, arguments = program(name, rows_of(name, rows), n, lambda init, *given: init(*given))
    return function, jax.device_put(arguments)


class Assignment(jp.problems.Problem):
    def __init__(self, table):
        super().__init__(len(table))
        self.table = table

    def cost(self, x):
        return self.table[jnp.arange(self.n), x].sum()


def _tables(count):
    return [np.random.default_rng(0).random((count, 30, 30))]


BATCHES = uniform.SETS | {"own cost, n = 30": (_tables, Assignment)}


def batch_program(name, count=BATCH, effort=1.0):
    """Building and solving a batch of instances, and its arguments."""
    arrays, constructor = BATCHES[name]

    def solved(key, given):
        return jp.solve_batch(key, jax.vmap(constructor)(*given), effort=effort)

    return solved, (jax.random.key(0), list(arrays(count)))
