"""What tour operators need of a problem, without knowing the class."""

from collections.abc import Callable
from typing import Any, Protocol

import jax.numpy as jnp
from jax import Array

from jaxperm._core.base.protocols import BatchCost
from jaxperm._core.primitives.indexing import positions, shift


class TourProblem(BatchCost, Protocol):
    """A cost that is a sum over the edges of a closed cycle. `TSP` documents the methods."""

    symmetric: bool

    def edge(self, i: Array, j: Array) -> Array: ...

    def cycle_neighbours(self) -> Array: ...

    def cycle_size(self) -> Any: ...

    def to_cycle(self, x: Array) -> Array: ...

    def from_cycle(self, cycle: Array) -> Array: ...


def require_tour(problem: TourProblem, symmetric: bool = False) -> None:
    """Refuse a problem whose cost is not a sum over edges, `symmetric` ones if so asked."""
    if not hasattr(problem, "edge"):
        raise TypeError(f"this needs a jaxperm.problems.TSP, not {type(problem).__name__}")
    if symmetric and not problem.symmetric:
        raise ValueError("this needs symmetric costs, and this TSP's differ by direction")


def on_cycle(problem: TourProblem, function: Callable[..., Any], *tours: Array) -> Any:
    """Apply a function of closed tours to `problem`'s tours, which may be open paths."""
    require_tour(problem)
    out = function(*map(problem.to_cycle, tours))
    if isinstance(out, tuple):
        return (*map(problem.from_cycle, out[: len(tours)]), *out[len(tours) :])
    return problem.from_cycle(out)


def is_whole(problem: TourProblem) -> bool:
    """Whether the problem's cycles have no padding at their end."""
    return isinstance(problem.cycle_size(), int)


def closed_early(cycle: Array, problem: TourProblem) -> Array:
    """The cycle with its first city in place of any padding, so that it has only real edges."""
    if is_whole(problem):
        return cycle
    return jnp.where(positions(cycle) < problem.cycle_size(), cycle, cycle[..., :1])


def edge_features(tour: Array, symmetric: bool) -> tuple[Array, Array]:
    """The two ends of each edge of a closed tour; in rising order if direction does not count."""
    after = shift(tour)
    return (jnp.minimum(tour, after), jnp.maximum(tour, after)) if symmetric else (tour, after)
