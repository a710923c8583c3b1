"""Vehicle routes: hybrid genetic search."""

from typing import Any

from jaxperm import crossover, local_search
from jaxperm.ga import GA, HGS
from jaxperm.problems import VRP
from jaxperm.recipes._memetic import MEMETIC, Polishing
from jaxperm.recipes._recipe import Recipe

_FIRST_GENERATION = 1e-6  # seconds for each row, times n^2, to descend from random giant tours
_FEW = 8


class _Routes(Recipe):
    def within(self, seconds: float) -> Recipe:
        """Where descents from random tours would take a third of the time, start from savings."""
        work = _FIRST_GENERATION * self.size * self.algorithm.problem.n**2
        return self if 3 * work <= seconds else Polishing(self.algorithm, _FEW, self.patience)


def routes(problem: VRP, **options: Any) -> Recipe:
    """Hybrid genetic search with any operators; with other options, a GA on feasible routes."""
    if options.keys() <= {"crossover", "mutation", "restart"} and options.get("restart", 1):
        own: Any = {"exchange": 0} if "crossover" in options else {}
        return _Routes(HGS(problem, **own, **options), 48 if problem.n < 400 else 32, 1000)
    settings: Any = {
        "crossover": crossover.ox,
        "replacement": "diversity",
        "local_search": local_search.between_routes,
    }
    return Recipe(GA(problem, **MEMETIC | settings | options), 32, 1000)
