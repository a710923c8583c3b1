"""A good search for each kind of problem, with settings that depend on n alone."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm import compose, crossover, local_search, mutation
from jaxperm.ga import EAX, GA
from jaxperm.permutation import random_population
from jaxperm.problems import QAP, TSP, FlowShop, JobShop, LinearOrdering, WeightedTardiness
from jaxperm.selection import tournament

__all__ = ["Recipe", "recipe"]

_NEH_LIMIT = 2000  # NEH is quadratic, and runs on the host
_RANDOM_LIMIT = 2000  # 2-opt from a random tour is quadratic


class Recipe(NamedTuple):
    """An algorithm, a population size, and the generations after which waiting is likely futile."""

    algorithm: Any
    size: int
    patience: int

    def population(self, key: Array, size: int | None = None) -> Array:
        """Starting permutations: random, nearest-neighbour tours, or random with NEH's order."""
        size, is_eax = self.size if size is None else size, isinstance(self.algorithm, EAX)
        problem = self.algorithm.problem if is_eax else self.algorithm.cost
        if isinstance(problem, TSP) and (not is_eax or problem.n > _RANDOM_LIMIT):
            return problem.nearest_neighbour_tours(key, size)
        x = random_population(key, size, problem.n)
        if isinstance(problem, FlowShop) and problem.n <= _NEH_LIMIT:
            return jnp.concatenate([problem.neh()[None], x[1:]])
        return x


def _settings(problem: Any) -> tuple[dict[str, Any], int, int]:
    memetic = {"replacement": "mu+lambda", "eliminate_duplicates": True, "crossover_rate": 1.0}
    if isinstance(problem, TSP):
        move = mutation.inversion if problem.symmetric else mutation.block_move
        plain = {"crossover": crossover.ox, "crossover_rate": 0.5, "replacement": "crowding"}
        return plain | {"mutation": move, "mutation_rate": 0.7}, 128, 50_000
    if isinstance(problem, QAP):
        search = partial(local_search.swap, tries=2 * problem.n)
        operators = {"crossover": crossover.upmx, "mutation": mutation.uniform_scramble}
        return memetic | operators | {"local_search": search, "restart": 30}, 24, 300
    if isinstance(problem, FlowShop | LinearOrdering | WeightedTardiness):
        kick = compose.sequence(mutation.insertion, mutation.swap)
        operators = {
            "crossover": crossover.ox2,
            "mutation": kick,
            "local_search": local_search.insertion,
        }
        return memetic | operators | {"mutation_rate": 0.5, "restart": 100}, 32, 1000
    operators = {"crossover": crossover.ox2, "mutation": mutation.insertion}
    if isinstance(problem, JobShop):
        search = partial(local_search.hill_climb, tries=problem.n // 2)
        return (
            operators | {"replacement": "crowding", "local_search": search, "restart": 300},
            64,
            2000,
        )
    return operators | {"selection": partial(tournament, size=3)}, 128, 5000


def recipe(problem: Any, **options: Any) -> Recipe:
    """What `jaxperm solve` runs for `problem`; `options` replace arguments of its `GA`.

    A `TSP` gets `EAX`, unless there are options.

    >>> shop, key = jp.problems.FlowShop([[3, 1], [1, 3], [2, 2]]), jax.random.key(0)
    >>> plan = jp.recipe(shop)
    >>> int(plan.algorithm.init(key, plan.population(key)).best_cost)
    7
    """
    if isinstance(problem, TSP) and not options:
        return Recipe(EAX(problem), max(10, min(100, 500_000 // problem.n)), 1500)
    settings, size, patience = _settings(problem)
    return Recipe(GA(problem, **settings | options), size, patience)
