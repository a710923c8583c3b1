"""Assignments: tabu search over swaps, inside a GA."""

from functools import partial
from typing import Any

from jax import Array

from jaxperm import crossover, local_search, mutation
from jaxperm._core.base.pytree import bind
from jaxperm.algorithms import GA
from jaxperm.problems import QAP, Problem
from jaxperm.recipes._batch import Budget
from jaxperm.recipes._memetic import MEMETIC, fitted
from jaxperm.recipes._operators import is_parallel
from jaxperm.recipes._recipe import Recipe

_PAIR_TIME = 7e-9  # seconds to price one of a move's n^2 swaps
_WIDE_PAIR_TIME, _LAUNCHES_TIME = 1.8e-10, 1e-4  # estimates for a T4: a pair, and a move's kernels
_FEWEST_CHAINS = 16
_WIDE, _CHAINS = range(64, 513), 256  # the sizes that an accelerator takes, and its population


class _Swaps(Recipe):
    def within(self, seconds: float) -> Recipe:
        n = self.algorithm.cost.n
        return fitted(self, seconds, local_search.swap, 5 * n, _PAIR_TIME * n**2)

    def search(self, key: Array, budget: Budget) -> Array:
        """The same GA on a few rows, with tabu searches of one length."""
        n = self.algorithm.cost.n
        ga = self.with_fixed_steps(4 * n)
        return Recipe(ga, 8 if budget.is_parallel else 6, 60).search(key, budget)

    def suits_accelerator(self) -> bool:
        """On a large QAP, hundreds of tabu searches each move about as fast as one on a CPU."""
        problem, search = self.algorithm.cost, self.algorithm.local_search
        is_usual = search is not None and search.parts()[0] is local_search.swap
        is_wide = is_usual and isinstance(problem, QAP) and problem.n in _WIDE
        return is_parallel(
            self.algorithm._replace(local_search=None) if is_wide else self.algorithm
        )

    def on_accelerator(self) -> Recipe:
        if self.algorithm.local_search is None or not self.suits_accelerator():
            return self
        return _Wide(self.with_fixed_steps(4 * self.algorithm.cost.n), _CHAINS, self.patience)

    def with_fixed_steps(self, steps: int) -> GA:
        search = bind("local_search", partial(local_search.tabu_swaps, steps=steps))
        return self.algorithm._replace(local_search=search)


class _Wide(_Swaps):
    def within_on_accelerator(self, seconds: float) -> Recipe:
        """Fewer chains, and then shorter ones, until a generation fits the time."""
        n, allowed = self.algorithm.cost.n, min(seconds / 20, 2.0)
        move = _WIDE_PAIR_TIME * n**2  # for each chain
        chains = int(min(max(allowed / (4 * n * move), _FEWEST_CHAINS), _CHAINS)) // 16 * 16
        steps = int(min(max(allowed / max(chains * move, _LAUNCHES_TIME), 10), 4 * n))
        return Recipe(self.with_fixed_steps(steps), chains, self.patience)


def swaps(problem: Problem, **options: Any) -> Recipe:
    settings: dict[str, Any] = {
        "crossover": crossover.upmx,
        "mutation": mutation.uniform_scramble,
        "local_search": partial(local_search.swap, tries=2 * problem.n),
        "restart": 30,
    }
    return _Swaps(GA(problem, **MEMETIC | settings | options), 24, 300)
