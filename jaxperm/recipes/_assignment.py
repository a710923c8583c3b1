"""Assignments: tabu search over swaps, inside a GA."""

from functools import partial
from typing import Any

from jax import Array

from jaxperm import crossover, local_search, mutation
from jaxperm._base.pytree import bind
from jaxperm.ga import GA
from jaxperm.problems import Problem
from jaxperm.recipes._batch import Budget
from jaxperm.recipes._memetic import MEMETIC, fitted
from jaxperm.recipes._recipe import Recipe

_PAIR_TIME = 7e-9  # seconds to price one of a move's n^2 swaps


class _Swaps(Recipe):
    def within(self, seconds: float) -> Recipe:
        n = self.algorithm.cost.n
        return fitted(self, seconds, local_search.swap, 5 * n, _PAIR_TIME * n**2)

    def search(self, key: Array, budget: Budget) -> Array:
        """The same GA on a few rows, with tabu searches of one length."""
        n = self.algorithm.cost.n
        ga = self.with_fixed_steps(4 * n)
        return Recipe(ga, 8 if budget.is_parallel else 6, 60).search(key, budget)

    def with_fixed_steps(self, steps: int) -> GA:
        search = bind("local_search", partial(local_search.tabu_swaps, steps=steps))
        return self.algorithm._replace(local_search=search)


def swaps(problem: Problem, **options: Any) -> Recipe:
    settings: Any = {
        "crossover": crossover.upmx,
        "mutation": mutation.uniform_scramble,
        "local_search": partial(local_search.swap, tries=2 * problem.n),
        "restart": 30,
    }
    return _Swaps(GA(problem, **MEMETIC | settings | options), 24, 300)
