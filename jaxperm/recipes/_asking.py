"""Recipes and algorithms for a cost function, and for `solve(algorithm=...)`."""

import math
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxperm import spaces
from jaxperm._base.protocols import Genomes, PyTree
from jaxperm._base.pytree import bind, needs
from jaxperm.algorithms import GA, AskTell, Info, LearningAnnealer, Search, SearchState, State
from jaxperm.algorithms._protocols import only_steps, problem_of, space_of
from jaxperm.algorithms._search import Tracked
from jaxperm.problems import Problem
from jaxperm.recipes._general import general_settings
from jaxperm.recipes._recipe import Recipe
from jaxperm.running._limits import Limits
from jaxperm.selection import tournament
from jaxperm.spaces._tree import gene_count

SIZE, PATIENCE = 64, 2000  # for an algorithm of the user's, and for any on the host
_EVALUATIONS_A_GENE = 30  # for each row of a GA's population
_FRONT = 32  # the fewest rows for several objectives
_OPERATORS = ("crossover", "mutation", "local_search")
_MODELLED = 2_000_000  # evaluations of a compiled cost, up to which models are worth their time
_GENERATIONS = 200_000  # into which a larger budget is cut
_WIDE, _WIDEST = 32, 1024  # the batches that fill a CPU core, and an accelerator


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


def _longest_cycle(limits: Limits, batch: int) -> int | None:
    """In evaluations: two cycles of cooling must fit before the search counts as stagnant."""
    return None if limits.stagnation == math.inf else int(limits.stagnation * batch // 2 + 1)


def learning_on_host(
    space: PyTree, limits: Limits, batch: int | None, workers: int
) -> tuple[AskTell, int]:
    """One candidate at a time for a small budget, and more as our own time starts to count.

    It starts from the best of a batch. At most one move of a batch is made, so a wide batch loses
    little only if most moves fail, as they do when the budget is several times n squared.
    """
    usual, budget = 8.0, limits.evaluations
    if budget < math.inf:
        is_ample = budget >= max(20_000, 5 * gene_count(space) ** 2)
        usual = _WIDE if is_ample else min(max((budget / 5000) ** 2 // 1, 1), 16)
    is_counted = limits.generations < math.inf or limits.stagnation < math.inf
    batch = batch or int(max(_WIDE if is_counted else usual, workers))
    longest = _longest_cycle(limits, batch)
    first = (
        None
        if limits.evaluations == math.inf or limits.target is None
        else min(int(limits.evaluations), 4000)
    )
    return LearningAnnealer(space, evaluations=first, batch=batch, longest=longest), batch


def learning_compiled(
    space: PyTree, limits: Limits, batch: int | None, is_on_cpu: bool, models: bool | None
) -> AskTell:
    """Models and narrow batches where evaluations are scarce, and wide ones where time is."""
    wide = _WIDE if is_on_cpu else _WIDEST
    batch = batch or int(
        min(max(limits.evaluations / _GENERATIONS, 1), wide * (1 + (limits.seconds == math.inf)))
    )
    longest = _longest_cycle(limits, batch)
    models = limits.evaluations <= _MODELLED if models is None else models
    return LearningAnnealer(space, batch=batch, models=models, longest=longest)


def for_algorithm(
    cost: Any, algorithm: Any, space: PyTree, size: int = SIZE, patience: int = PATIENCE
) -> Recipe:
    """The recipe of an algorithm, which may have only `init` and `step`. `space` repairs."""
    if only_steps(algorithm):
        return Recipe(Tracked(algorithm, cost), size, patience)
    search = Search(algorithm, cost, space=space)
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
