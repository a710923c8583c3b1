"""Recipes and algorithms for a cost function, and for `solve(algorithm=...)`."""

import math
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxperm import spaces
from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.base.pytree import bind, needs
from jaxperm.algorithms import GA, AskTell, Info, LearningAnnealer, Search, SearchState, State
from jaxperm.algorithms._protocols import only_steps, problem_of, space_of
from jaxperm.algorithms._search import Tracked
from jaxperm.problems import Problem
from jaxperm.recipes._general import general_settings
from jaxperm.recipes._recipe import Recipe
from jaxperm.running._limits import Limits
from jaxperm.selection import tournament
from jaxperm.spaces._tree import example, gene_count

SIZE, PATIENCE = 64, 2000  # for an algorithm of the user's, and for any on the host
_EVALUATIONS_A_GENE = 30  # for each row of a GA's population
_FRONT = 32  # the fewest rows for several objectives
_OPERATORS = ("crossover", "mutation", "local_search")
_MODELLED = 2_000_000  # evaluations of a compiled cost, up to which models are worth their time
_GENERATIONS = 200_000  # into which a larger budget is cut
_WIDE, _WIDEST = 32, 1024  # the batches that fill a CPU core, and an accelerator
# Estimates: a CPU core's rates and its seconds for a move, and a GPU's for a generation's launches.
_CPU_FLOPS, _CPU_BYTES, _CPU_MOVE, _GPU_GENERATION = 5e10, 2e10, 1e-6, 3e-4
_WORTH_SAVING = 2  # seconds, for which a wide search's poorer use of its evaluations is accepted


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
    narrow, wide = (1, _WIDE) if is_on_cpu else (min(_WIDE, limits.evaluations**0.5), _WIDEST)
    most = wide * (1 + (limits.seconds == math.inf))
    batch = batch or int(min(max(limits.evaluations / _GENERATIONS, narrow), most))
    longest = _longest_cycle(limits, batch)
    models = limits.evaluations <= _MODELLED if models is None else models
    return LearningAnnealer(space, batch=batch, models=models, longest=longest)


@jax.jit
def _evaluated(cost: Any, x: Genomes) -> Array:
    return cost(x)


def _seconds_on_cpu(cost: Any, space: PyTree, batch: int) -> float:
    """An estimate for one evaluation in a batch, from the operations and bytes that XLA counts."""
    x = jax.tree.map(lambda x: jax.ShapeDtypeStruct((batch, *x.shape), x.dtype), example(space))
    with jax.default_device("cpu"):
        counts: Any = _evaluated.lower(rows.types(cost), x).cost_analysis()
    work = counts.get("flops", 0) / _CPU_FLOPS + counts.get("bytes accessed", 0) / _CPU_BYTES
    return _CPU_MOVE + work / batch


def is_quicker_on_cpu(cost: Any, space: PyTree, batch: int) -> bool:
    """Whether a CPU evaluates a batch sooner than an accelerator would answer."""
    return batch * _seconds_on_cpu(cost, space, batch) < _GPU_GENERATION


def repays_accelerator(recipe: Recipe, limits: Limits) -> bool:
    """Whether an annealer that was sized for an accelerator ends seconds sooner than on a CPU.

    A generation there takes about as long at any width. So a narrow one must have a slow cost, and
    a single candidate never repays it. Any other algorithm is left to `Recipe.suits_accelerator`.
    """
    search = recipe.algorithm
    if not (isinstance(search, Search) and isinstance(search.algorithm, LearningAnnealer)):
        return True
    batch = search.algorithm.batch
    saved = _seconds_on_cpu(search.cost, search.algorithm.space, batch) - _GPU_GENERATION / batch
    return batch > 1 and saved * min(limits.evaluations, limits.generations * batch) > _WORTH_SAVING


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
