"""The Permutation in a Haystack."""

from collections.abc import Callable
from typing import Any

from jax import Array

from jaxperm import distance as distances
from jaxperm._core.base import checks
from jaxperm._core.primitives.indexing import as_int
from jaxperm.permutation import check_permutation
from jaxperm.problems._base import Problem


class Haystack(Problem):
    """The distance to a hidden `target` (Cicirello 2016): a landscape with one chosen feature.

    `distance` is a function of `jaxperm.distance`, or its name. The target may be traced.

    Args:
        target: The hidden permutation `[n]`.
        distance: A function of `jaxperm.distance`, or its name.
        name: The instance's name.

    Examples:
        >>> int(jp.problems.Haystack([2, 0, 1], "kendall_tau")([0, 1, 2]))
        2
    """

    _data, _static = ("target",), ("n", "distance")
    target: Array
    distance: Callable[[Array, Array], Array]

    def __init__(self, target: Any, distance: Any = "exact_match", *, name: str = "") -> None:
        hidden = checks.permutations("target", target)
        if hidden.ndim != 1:
            raise ValueError(f"target must be one permutation, not shape {hidden.shape}")
        if checks.concrete(target) is not None:
            check_permutation(target)
        if not callable(distance):
            distance = getattr(distances, checks.choice("distance", distance, *distances.__all__))
        super().__init__(len(hidden), name=name)
        self._set(target=as_int(hidden), distance=distance)

    def cost(self, x: Array) -> Array:
        return self.distance(x, self.target)

    def recipe(self) -> Any:
        return "plain"

    def _definition(self) -> list[Any]:
        return [self.target, getattr(self.distance, "__name__", "")]
