"""The checkpoint of a recipe's islands."""

from typing import Any

from jaxperm._core.base import rows
from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms import IslandState, Search, State
from jaxperm.problems._function import TracedCost
from jaxperm.recipes import Recipe
from jaxperm.running._checkpoint import require_same, save_state, stored_state
from jaxperm.running._islands import Islands
from jaxperm.running._limits import Progress
from jaxperm.solving._arguments import Request


class RecipeCheckpoint:
    """The stored `state` and `history`, if any. It refuses another instance, seed, setting or size.

    It records `recipe`, which has not been sized for a time limit or placed on a device. So a run
    may go on with another limit, on another machine. `size` is that of an island.
    """

    def __init__(self, request: Request, recipe: Recipe, cost: object) -> None:
        self._cost = cost  # what stands for a traced function
        self.request, self._recipe, self.size = request, recipe, request.population
        self.state = self.history = None
        if (stored := request.stored) is None:
            return
        if not isinstance(state := stored.tree("state"), IslandState):
            raise stored.refusal("it was not made by solve, which runs islands")
        self.size = self.size or (stored.header["notes"] or {}).get("population")
        recorded = self._recorded(state.islands)
        require_same(stored, **recorded)
        state = stored_state(stored, algorithm=Islands(recipe.algorithm))
        self.state, self.history = state.islands, stored.tree("history")
        if request.islands not in (None, rows.length(self.state)):
            raise stored.refusal("it was made with another number of islands")

    def fitted(self, recipe: Recipe, state: PyTree) -> Recipe:
        """The recipe that goes on from `state`."""
        return (
            recipe.resumed(state)
            if isinstance(state, State)
            else recipe._replace(size=self.size or recipe.size)
        )

    def _recorded(self, state: PyTree) -> dict[str, Any]:
        recipe = self.fitted(self._recipe, state)
        notes = {"seed": self.request.seed, "population": self.size or recipe.size}
        algorithm = recipe.algorithm
        if isinstance(algorithm, Search) and isinstance(algorithm.cost, TracedCost):
            algorithm = algorithm._replace(cost=self._cost)
        return {"algorithm": Islands(algorithm, migrants=0), "notes": notes}

    def write(self, progress: Progress, history: PyTree) -> None:
        if (state := progress.state) is not None:
            save_state(
                self.request.checkpoint,
                IslandState(state),
                history=history,
                **self._recorded(state),
            )
