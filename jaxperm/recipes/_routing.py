"""Vehicle routes: hybrid genetic search."""

import math
from functools import partial
from typing import Any

from jax import Array

from jaxperm import crossover, local_search
from jaxperm._core.base.pytree import required
from jaxperm.algorithms import GA, HGS
from jaxperm.problems import VRP
from jaxperm.problems._padding import is_padded
from jaxperm.recipes._batch import Budget, best_of_chains
from jaxperm.recipes._general import general
from jaxperm.recipes._memetic import MEMETIC, Polishing
from jaxperm.recipes._recipe import Recipe, in_its_bucket

_FIRST_GENERATION = 1e-6  # seconds for each row, times n^2, to descend from random giant tours
_FEW = 8
_BATCH_ROWS, _BATCH_GENERATIONS = 24, 26
_RUINS, _RUIN_CHAINS = 400, 4  # steps for each customer over all chains, at an effort of 1


class _Routes(Recipe):
    def within(self, seconds: float) -> Recipe:
        """Where descents from random tours would take a third of the time, start from savings."""
        work = _FIRST_GENERATION * self.size * self.algorithm.problem.n**2
        return self if 3 * work <= seconds else Polishing(self.algorithm, _FEW, self.patience)

    def padded(self) -> Recipe:
        """Only with the default operators: the user's own expect the instance's n."""
        is_plain = self.algorithm.exchange and self.algorithm.mutation is None
        return in_its_bucket(self) if is_plain else self

    def search(self, key: Array, budget: Budget) -> Array:
        """A small hybrid genetic search, or ruin and recreate, which never touches padding."""
        vrp, growth = self.algorithm.problem, max(budget.effort, 1)
        if vrp.network.is_timed and budget.is_parallel:
            return general(vrp).search(key, budget)
        if vrp.network.is_timed or not (budget.is_parallel or is_padded(vrp)):
            rows = round(_BATCH_ROWS * growth**0.3)
            patience = round(10 * _BATCH_GENERATIONS * _BATCH_ROWS / rows)
            return Recipe(self.algorithm, rows, patience).search(key, budget)
        chains = math.ceil(_RUIN_CHAINS * growth**0.5)
        steps = budget.scaled(_RUINS * vrp.n / chains)
        search = partial(local_search.ruin_and_recreate, steps=steps)
        return best_of_chains(key, vrp, budget, chains, search)


def routes(problem: VRP, **options: Any) -> Recipe:
    """Hybrid genetic search with any operators; with other options, a GA on feasible routes."""
    fits = options.keys() <= {"crossover", "mutation", "restart"} and options.get("restart", 1)
    if fits and "parents" not in required(options.get("crossover")):
        own: Any = {"exchange": 0} if "crossover" in options else {}
        return _Routes(HGS(problem, **own, **options), 48 if problem.n < 400 else 32, 1000)
    settings: dict[str, Any] = {
        "crossover": crossover.ox,
        "replacement": "diversity",
        "local_search": local_search.between_routes,
    }
    return Recipe(GA(problem, **MEMETIC | settings | options), 32, 1000)
