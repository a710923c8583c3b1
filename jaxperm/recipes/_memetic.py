"""Memetic algorithms, and how to fit their generations into a time limit."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.base.protocols import Operator
from jaxperm._core.base.pytree import bind
from jaxperm.recipes._recipe import Recipe

MEMETIC: dict[str, Any] = {
    "replacement": "mu+lambda",
    "eliminate_duplicates": True,
    "crossover_rate": 1.0,
}
_LEAST_GENERATIONS = 6  # that a full population must be able to make in the time
_POLISHING_SHARE = 1 / 30  # of the time, for one generation of `Polishing`
_LONGEST = 2.0  # seconds for such a generation


class Polishing(Recipe):
    """A search that has no time to build solutions: every row starts from the first answer."""

    def population(self, key: Array, size: int | None = None) -> Array:
        first, size = self.first_answer(), self.size if size is None else size
        return super().population(key, size) if first is None else jnp.tile(first[None], (size, 1))


def fitted(
    recipe: Recipe, seconds: float, search: Operator, moves: float, move_time: float
) -> Recipe:
    """`recipe` if its generations are short enough, or else `Polishing` of two rows.

    Args:
        search: The library's local search that the estimates are for.
        moves: The typical number of moves that it makes on a child.
        move_time: An estimate of the seconds that one move takes on a CPU core.
    """
    ga = recipe.algorithm
    if ga.local_search is None or _LEAST_GENERATIONS * recipe.size * moves * move_time <= seconds:
        return recipe
    function, _, options = ga.local_search.parts()
    if function != search:
        return recipe
    most = int(min(_POLISHING_SHARE * seconds, _LONGEST) / (2 * move_time))
    bounded = bind("local_search", partial(search, **options | {"max_moves": max(most, 10)}))
    return Polishing(ga._replace(local_search=bounded), 2, recipe.patience)
