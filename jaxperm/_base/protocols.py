"""The types of the functions and problems that callers pass in."""

from collections.abc import Callable
from typing import Any, Protocol

from jax import Array

Operator = Callable[..., Any]  # a crossover, mutation, selection or local search
Cost = Callable[..., Any]  # a problem, or a function of one permutation


class BatchCost(Protocol):
    """A problem, for the layers that come before `jaxperm.problems`."""

    n: int

    def __call__(self, x: Any) -> Array: ...

    def repair(self, x: Any) -> Any: ...
