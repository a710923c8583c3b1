"""What `solve` needs to know about a search."""

from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
from jax import Array

from jaxperm._core.base.protocols import Genomes
from jaxperm._core.primitives import draw
from jaxperm.algorithms import GA, Info, Search, State
from jaxperm.algorithms._protocols import problem_of
from jaxperm.permutation import random_population
from jaxperm.problems._base import offers
from jaxperm.problems._padding import in_bucket
from jaxperm.recipes._batch import Budget, evolved, seeded
from jaxperm.recipes._operators import is_parallel

Each = Callable[..., list[Any]]  # `each(function, items)`, which may use several cores


class Recipe(NamedTuple):
    """A search for one problem: an algorithm and all that `solve` needs in order to run it.

    A subclass may override any method. It must keep the three fields.

    Attributes:
        algorithm: A pytree with `init` and `step`, and with its problem as `problem` or `cost`.
        size: The number of individuals on each island.
        patience: The generations without improvement after which `solve` stops, if it was given
            no limit.

    Examples:
        >>> tsp = jp.problems.TSP([[0, 1, 9], [9, 0, 2], [4, 9, 0]])
        >>> recipe = jp.Recipe(jp.GA(tsp), size=16, patience=100)
        >>> recipe.first_answer().tolist(), recipe.suits_accelerator()
        ([0, 1, 2], True)
    """

    algorithm: Any
    size: int
    patience: int

    # How it begins.

    def first_answer(self) -> np.ndarray | None:
        """A permutation that needs no compiling: the problem's `construction`, if it has one."""
        problem = problem_of(self.algorithm)
        return problem.construction() if offers(problem, "construction") else None

    def early_answers(self, key: Array, is_open_ended: bool, has_target: bool) -> Iterator[Genomes]:
        """Permutations from searches that compile sooner than the algorithm; by default, none.

        A run `is_open_ended` if it has no checkpoint and no limit on its generations.
        """
        return iter(())

    def population(self, key: Array, size: int | None = None) -> Array:
        """Starting permutations `[size, n]`; by default, the problem's `starts`."""
        size, problem = self.size if size is None else size, problem_of(self.algorithm)
        if hasattr(problem, "starts"):
            return problem.starts(key, size)
        return random_population(key, size, problem.n)

    # How it fits the run.

    def within(self, seconds: float) -> "Recipe":
        """The recipe with its work sized for a time limit on a CPU; by default, unchanged."""
        return self

    def resumed(self, state: State) -> "Recipe":
        """The recipe that goes on from a checkpoint, whose `state` has an axis for the islands."""
        return self._replace(size=state.population.shape[-2])

    def suits_accelerator(self) -> bool:
        """Whether a GPU or TPU runs it well: by default, unless it has sequential operators."""
        is_search = isinstance(self.algorithm, Search)
        own = self.algorithm.algorithm if is_search else self.algorithm
        return is_parallel(own) if isinstance(own, GA) else is_search

    def on_accelerator(self) -> "Recipe":
        """The recipe as it runs on a GPU or TPU; by default, unchanged."""
        return self

    def within_on_accelerator(self, seconds: float) -> "Recipe":
        """The like of `within`, for the result of `on_accelerator`; by default, unchanged."""
        return self

    def padded(self) -> "Recipe":
        """The recipe on an instance with padding, so that nearby sizes share a CPU's programs.

        Its algorithm must keep the padding at the end of each row. By default it is unchanged.
        """
        return self

    def wants_islands(self) -> bool:
        """Whether each core should have an island, instead of a share in one population."""
        return True

    def shared_step(self, key: Array, state: State, each: Each, cores: int) -> tuple[State, Info]:
        """A generation of a recipe that wants no islands, on several CPU `cores`.

        `each(function, items)` maps a function over items in threads. The result must not depend
        on `cores`.
        """
        return self.stepping().step(key, state)

    def rehearsal(self, state: State) -> State | None:
        """A dummy state on which `shared_step` ends quickly; by default, None.

        `state` holds only shapes and dtypes, which the result must match. `solve` makes one step
        on the result and discards it, to compile while the starting rows are still being made.
        """
        return None

    # How it solves one instance of a batch.

    def search(self, key: Array, budget: Budget) -> Array:
        """The best permutation `[n]` that the `budget` finds, as a pure function.

        By default the algorithm makes a tenth of `patience` generations for each unit of effort.
        """
        keys, problem = draw.split(key), problem_of(self.algorithm)
        population = seeded(problem, self.population(keys[0]), budget.initial)
        return evolved(keys[1], self.algorithm, population, budget.scaled(self.patience / 10))

    # How it restarts, if its algorithm does not do so itself.

    def restart_interval(self) -> int | None:
        """The generations between calls of `restarted`; by default it is never called."""
        return None

    def restarted(self, state: State, fresh: Callable[[], State]) -> State:
        """The islands' stacked NumPy `state`, with stalled islands replaced from `fresh()`."""
        return state

    def stepping(self) -> Any:
        """The algorithm that makes the generations between restarts."""
        return self.algorithm


def in_its_bucket(recipe: Recipe) -> Recipe:
    """The recipe on its algorithm's `problem` as padded by `in_bucket`."""
    algorithm, padded = recipe.algorithm, in_bucket(recipe.algorithm.problem)
    is_same = padded is algorithm.problem
    return recipe if is_same else recipe._replace(algorithm=algorithm._replace(problem=padded))
