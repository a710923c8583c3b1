"""A table from the kind of problem to its search, with settings that depend on n alone."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm import compose, crossover, local_search, mutation
from jaxperm._base import checks
from jaxperm.ga import EAX, GA, HGS
from jaxperm.ga._chain import Chain
from jaxperm.permutation import random_population
from jaxperm.problems.tour._strips import strip_tours
from jaxperm.selection import tournament

__all__ = ["TABLE", "Recipe", "recipe"]

LONG_TOUR = 500  # cities from which the search outweighs compiling, and the meeting of devices
_RANDOM_LIMIT = 6000  # a descent from a random tour is quadratic
_TOURS_A_SECOND = 20  # that GA-EAX brings to convergence at n = 1,000; its time grows as n squared
_FEWEST_TOURS, _MOST_TOURS = 30, 150
_MEMETIC: Any = {"replacement": "mu+lambda", "eliminate_duplicates": True, "crossover_rate": 1.0}


class Recipe(NamedTuple):
    """An algorithm, a population size, and the generations after which waiting is likely futile."""

    algorithm: Any
    size: int
    patience: int

    def population(self, key: Array, size: int | None = None) -> Array:
        """The problem's `starts`; but varied tours for GA-EAX, and a greedy one to be kicked."""
        size, algorithm = self.size if size is None else size, self.algorithm
        problem = algorithm.problem if isinstance(algorithm, EAX | HGS | Chain) else algorithm.cost
        if isinstance(algorithm, Chain) and problem.metric is not None:
            return jnp.tile(problem.greedy_tour()[None], (size, 1))
        if isinstance(algorithm, EAX) and problem.n <= _RANDOM_LIMIT:
            return _varied_tours(key, problem, size)
        starts = getattr(problem, "starts", partial(random_population, n=problem.n))
        return starts(key, size)


def _varied_tours(key: Array, tsp: Any, size: int) -> Array:
    """Nearest-neighbour tours would be too alike. Deep optima halve a long tour's generations."""
    if not (tsp.symmetric and tsp.n >= LONG_TOUR and jax.default_backend() == "cpu"):
        return random_population(key, size, tsp.n)
    if tsp.metric is None or tsp.coordinates.shape[1] != 2:
        x = random_population(key, size, tsp.n)
    else:
        points = tsp.coordinates - tsp.coordinates.mean(axis=0)
        x = strip_tours(key, points.astype("float32"), size=size)
    return local_search.chained_or_opt(key, x, problem=tsp, kicks=0)


def chained(problem: Any) -> Recipe:
    """One tour, kicked again and again."""
    return Recipe(Chain(problem, kicks=max(1000, problem.n // 4)), 1, 200)


def _within(plan: Recipe, seconds: float) -> Recipe:
    """GA-EAX with as many tours as can converge in the time; with too few, a chained search."""
    problem = plan.algorithm.problem
    if problem.n < LONG_TOUR:
        return plan
    tours = 10 * int(seconds * _TOURS_A_SECOND * (1000 / problem.n) ** 2 / 10)
    if tours < _FEWEST_TOURS and problem.symmetric:
        return chained(problem)
    return plan._replace(size=min(max(tours, _FEWEST_TOURS), _MOST_TOURS))


def _tour(problem: Any, **options: Any) -> Recipe:
    if not options:
        return Recipe(EAX(problem), max(10, min(100, 500_000 // problem.n)), 1500)
    move = mutation.inversion if problem.symmetric else mutation.block_move
    settings: Any = {"crossover": crossover.ox, "crossover_rate": 0.5, "replacement": "crowding"}
    return Recipe(
        GA(problem, **settings | {"mutation": move, "mutation_rate": 0.7} | options), 128, 50_000
    )


def _swaps(problem: Any, **options: Any) -> Recipe:
    settings: Any = {
        "crossover": crossover.upmx,
        "mutation": mutation.uniform_scramble,
        "local_search": partial(local_search.swap, tries=2 * problem.n),
        "restart": 30,
    }
    return Recipe(GA(problem, **_MEMETIC | settings | options), 24, 300)


def _insertions(problem: Any, **options: Any) -> Recipe:
    settings: Any = {
        "crossover": crossover.ox2,
        "mutation": compose.sequence(mutation.insertion, mutation.swap),
        "mutation_rate": 0.5,
        "local_search": local_search.insertion,
        "restart": 100,
    }
    return Recipe(GA(problem, **_MEMETIC | settings | options), 32, 1000)


def _job_shop(problem: Any, **options: Any) -> Recipe:
    """Tabu search from between two schedules. A child replaces only the parent nearer to it."""
    tries, size = min(15 * problem.n, 4000), max(6, min(20, 4000 // problem.n))
    settings: Any = {
        "crossover": crossover.uppx,
        "mutation": None,
        "replacement": "crowding",
        "local_search": partial(local_search.critical_blocks, tries=tries, max_moves=4 * tries),
        "restart": 40,
    }
    return Recipe(GA(problem, **_MEMETIC | settings | options), size, 100)


def _flow_shop(problem: Any, **options: Any) -> Recipe:
    """Two long iterated greedy searches. A small shop is soon trapped, so it is searched hotter."""
    kicks = max(1, min(20 * problem.n, 200_000_000 // (problem.n * problem.times.size)))
    heat = 0.7 if problem.n < 100 else 0.4
    settings: Any = {
        "crossover": crossover.sbox,
        "mutation": None,
        "local_search": partial(local_search.iterated_greedy, kicks=kicks, temperature=heat),
        "restart": 4 if problem.n < 100 else 40,
    }
    return Recipe(GA(problem, **_MEMETIC | settings | options), 2, 100)


def _routes(problem: Any, **options: Any) -> Recipe:
    """Hybrid genetic search with any operators; with other options, a GA on feasible routes."""
    if options.keys() <= {"crossover", "mutation", "restart"} and options.get("restart", 1):
        own: Any = {"exchange": 0} if "crossover" in options else {}
        return Recipe(HGS(problem, **own, **options), 48 if problem.n < 400 else 32, 1000)
    settings: Any = {
        "crossover": crossover.ox,
        "replacement": "diversity",
        "local_search": local_search.between_routes,
    }
    return Recipe(GA(problem, **_MEMETIC | settings | options), 32, 1000)


def _precedences(problem: Any, **options: Any) -> Recipe:
    settings: Any = {
        "crossover": crossover.ppx,
        "mutation": mutation.block_swap,
        "mutation_rate": 0.5,
        "replacement": "diversity",
        "local_search": local_search.block_exchange,
        "restart": 300,
    }
    return Recipe(GA(problem, **_MEMETIC | settings | options), 32, 2000)


def _hill_climbing(problem: Any, **options: Any) -> Recipe:
    settings: Any = {
        "crossover": crossover.ox2,
        "mutation": mutation.insertion,
        "replacement": "crowding",
        "local_search": partial(local_search.hill_climb, tries=problem.n // 2),
        "restart": 300,
    }
    return Recipe(GA(problem, **settings | options), 64, 2000)


def _general(problem: Any, **options: Any) -> Recipe:
    """It is not known whether positions, order or edges matter, so there is a move for each."""
    settings: Any = {
        "crossover": crossover.pmx,
        "crossover_rate": 0.5,
        "mutation": compose.choice([mutation.swap, mutation.insertion, mutation.inversion]),
        "mutation_rate": 0.8,
        "restart": 100 + 5 * problem.n,
    }
    return Recipe(GA(problem, **_MEMETIC | settings | options), 128, 2000 + 50 * problem.n)


def _plain(problem: Any, **options: Any) -> Recipe:
    settings: Any = {
        "crossover": crossover.ox2,
        "mutation": mutation.insertion,
        "selection": partial(tournament, size=3),
        "replacement": "generational",
    }
    return Recipe(GA(problem, **settings | options), 128, 5000)


# Add a `function(problem, **options) -> Recipe`, and return its name from `Problem.recipe`.
TABLE: dict[str, Callable[..., Recipe]] = {
    "tour": _tour,
    "swaps": _swaps,
    "insertions": _insertions,
    "job shop": _job_shop,
    "flow shop": _flow_shop,
    "routes": _routes,
    "precedences": _precedences,
    "hill climbing": _hill_climbing,
    "general": _general,
    "plain": _plain,
}


def recipe(problem: Any, *, time_limit: float | None = None, **options: Any) -> Recipe:
    """What `solve` runs for `problem`; `options` replace arguments of its `GA`.

    A `TSP` gets `EAX`, unless there are options. A long tour's population fits `time_limit`, and
    where that is too short for recombination, it gets a chained local search.

    >>> shop, key = jp.problems.FlowShop([[3, 1], [1, 3], [2, 2]]), jax.random.key(0)
    >>> plan = jp.recipe(shop)
    >>> int(plan.algorithm.init(key, plan.population(key)).best_cost)
    7
    """
    kind = problem.recipe() if hasattr(problem, "recipe") else "plain"
    if not isinstance(kind, Recipe):
        plan = TABLE[checks.choice("the recipe", kind, *TABLE)](problem, **options)
        is_timed = (
            time_limit is not None and time_limit < math.inf and isinstance(plan.algorithm, EAX)
        )
        return _within(plan, time_limit or 0) if is_timed else plan
    if options:
        raise ValueError(f"{problem!r} has a recipe of its own, which takes no {min(options)}")
    return kind
