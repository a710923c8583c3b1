"""The search that `solve` runs for each kind of problem, with a module for each family."""

import inspect
import math
from collections.abc import Callable
from typing import Any

from jaxperm._core.base import checks
from jaxperm.algorithms import GA
from jaxperm.problems import Problem
from jaxperm.recipes import _assignment, _general, _ordering, _routing, _shop, _tour
from jaxperm.recipes._batch import Budget
from jaxperm.recipes._recipe import Recipe

__all__ = ["TABLE", "Budget", "Recipe", "recipe"]

# Those of the built-in recipes.
OPTIONS = inspect.signature(GA).parameters.keys() - {"cost", "constraint"}

# Add a `function(problem, **options) -> Recipe`, and return its name from `Problem.recipe`.
TABLE: dict[str, Callable[..., Recipe]] = {
    "tour": _tour.tour,
    "swaps": _assignment.swaps,
    "insertions": _ordering.insertions,
    "job shop": _shop.job_shop,
    "flow shop": _shop.flow_shop,
    "routes": _routing.routes,
    "precedences": _ordering.precedences,
    "hill climbing": _general.hill_climbing,
    "general": _general.general,
    "plain": _general.plain,
}


def recipe(problem: Problem, *, time_limit: float | None = None, **options: Any) -> Recipe:
    """The search that `solve` runs for a problem.

    Args:
        problem: A problem. Its `recipe` method returns a name in `TABLE`, or a `Recipe`.
        time_limit: Seconds on a CPU. A large instance gets a smaller population or a shorter
            local search, so that it makes several generations in that time.
        **options: Arguments of the recipe's `GA`. With any, a `TSP` gets a `GA` instead of `EAX`.

    Returns:
        A `Recipe`.

    Examples:
        >>> shop, key = jp.problems.FlowShop([[3, 1], [1, 3], [2, 2]]), jax.random.key(0)
        >>> recipe = jp.recipe(shop)
        >>> int(recipe.algorithm.init(key, recipe.population(key)).best_cost)
        7
    """
    found = problem.recipe() if hasattr(problem, "recipe") else "plain"
    if not isinstance(found, Recipe):
        found = TABLE[checks.choice("the recipe", found, *TABLE)](problem, **options)
    elif options:
        raise ValueError(f"{problem!r} has a recipe of its own, which takes no {min(options)}")
    return found if time_limit in (None, math.inf) else found.within(time_limit)
