"""The types of the functions and problems that callers pass in."""

from collections.abc import Callable
from typing import Any, Protocol, TypeAlias

from jax import Array

PyTree: TypeAlias = Any  # arrays in any containers that JAX knows
Genomes: TypeAlias = Any  # a pytree of arrays with the same leading axes, such as permutations
Operator = Callable[..., Any]  # a crossover, mutation, selection or local search
Cost = Callable[..., Any]  # a problem, or a function of one genome


class BatchCost(Protocol):
    """A problem, for the layers that come before `jaxperm.problems`."""

    n: int

    def __call__(self, x: Any) -> Array: ...

    def repair(self, x: Any) -> Any: ...
