"""Recipes and algorithms for a cost function, and for `solve(algorithm=...)`."""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxperm import spaces
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.base.pytree import bind, needs
from jaxperm.algorithms import GA, AskTell, Info, Search, SearchState, State
from jaxperm.algorithms._protocols import problem_of, space_of
from jaxperm.algorithms._search import Tracked
from jaxperm.problems import Problem
from jaxperm.recipes._general import general_settings
from jaxperm.recipes._recipe import Recipe
from jaxperm.selection import tournament

SIZE, PATIENCE = 64, 2000  # for an algorithm of the user's, and for any on the host
_EVALUATIONS_A_GENE = 30  # for each row of a GA's population
_FRONT = 32  # the fewest rows for several objectives
_OPERATORS = ("crossover", "mutation", "local_search")


class _FromSpace(Recipe):
    """A `Search` that starts from random members of its space."""

    def population(self, key: Array, size: int | None = None) -> Genomes:
        return spaces.sample(key, space_of(self.algorithm), self.size if size is None else size)


def needs_problem(options: dict[str, Any]) -> bool:
    """Whether an operator among a GA's options must be given the cost, as a problem."""
    given = [bind(name, x) for name in _OPERATORS if callable(x := options.get(name))]
    return any(needs(operator, "problem") for operator in given)


def genetic(
    n: int,
    space: PyTree,
    evaluations: float,
    is_noisy: bool,
    problem: Problem | None,
    **options: Any,
) -> tuple[AskTell, int]:
    """The general GA, and a population that can converge within the `evaluations`.

    For a noisy cost no lucky draw survives, and the copies of a solution are drawn again.
    """
    settings = general_settings(n) | {"space": space}
    if space is not None:
        del settings["crossover"], settings["mutation"]
    size = min(max(evaluations / (_EVALUATIONS_A_GENE * n), 16), 128)
    if is_noisy:
        settings |= {"replacement": "generational", "elites": 0, "eliminate_duplicates": False}
        settings |= {
            "mutation_rate": 0.4,
            "restart": None,
            "selection": partial(tournament, size=3),
        }
        size = max(min(evaluations**0.5, 128, evaluations / 3), 2)
    return GA(problem if needs_problem(options) else None, **settings | options), int(size)


def for_front(
    n: int, space: PyTree, evaluations: float, objectives: int | None, **options: Any
) -> tuple[AskTell, int]:
    """NSGA-II, or NSGA-III for many objectives. The front is kept elsewhere, so it may be small."""
    settings = {"replacement": "nsga2" if objectives in (2, 3) else "nsga3", "restart": None}
    algorithm, size = genetic(n, space, evaluations, False, None, **settings | options)
    return algorithm, max(size, _FRONT)


def for_search(search: Search, size: int, patience: int) -> Recipe:
    """The recipe of any algorithm that asks and tells."""
    return (Recipe if space_of(search) is None else _FromSpace)(search, size, patience)


def tracked(recipe: Recipe, problem: Problem) -> Recipe:
    """The recipe with a state and diagnostics that `solve` knows, if the user's are others."""
    algorithm, key = recipe.algorithm, jax.random.key(0)
    if type(algorithm).__module__.startswith("jaxperm."):
        return recipe
    x = jax.ShapeDtypeStruct((recipe.size, problem.n), np.int32)
    state, info = jax.eval_shape(lambda x: algorithm.step(key, algorithm.init(key, x)), x)
    if isinstance(state, SearchState) or isinstance(state, State) and isinstance(info, Info):
        return recipe
    return recipe._replace(algorithm=Tracked(algorithm, problem_of(algorithm) or problem))
