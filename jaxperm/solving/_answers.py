"""The best answer so far, by its exact cost."""

import math
import warnings
from typing import Any, NamedTuple

import numpy as np

from jaxperm.problems import Problem


class Answer(NamedTuple):
    """A repaired permutation, its exact cost, and how many things make it infeasible."""

    permutation: np.ndarray
    cost: Any
    faults: Any  # or by how much it breaks the user's constraint
    aux: Any = None

    @classmethod
    def of(cls, problem: Problem, x: Any) -> "Answer":
        x = np.asarray(problem.repair(np.asarray(x, np.int32)), np.int32)
        return cls(x, problem.exact(x), len(problem.faults(x)))

    @property
    def rank(self) -> tuple[Any, bool, Any]:
        """Lower is better. NaN is worse than any number."""
        is_nan = math.isnan(self.cost)
        return self.faults, is_nan, 0 if is_nan else self.cost


class Top:
    """The best distinct answers, best first. Any thread may read `answers`."""

    def __init__(self, keep: int) -> None:
        self.keep, self._keys = keep, dict[int, Answer]()
        self.answers: list[Answer] = []

    def offer(self, key: int, answer: Answer) -> None:
        """Take `answer` if it is good enough, and no other has its `key`."""
        if key not in self._keys and (
            len(self.answers) < self.keep or answer.rank < self.answers[-1].rank
        ):
            ranked = sorted([*self._keys.items(), (key, answer)], key=lambda item: item[1].rank)
            self._keys = dict(ranked[: self.keep])
            self.answers = list(self._keys.values())

    def __contains__(self, key: int) -> bool:
        return key in self._keys


def warn_if_rounding_hides_differences(problem: Problem, best: Answer, searched: Any) -> None:
    """Warn if the search's cost `searched` is so large that float32 sees little of its range."""
    if searched.dtype != np.float32 or not 2**20 <= abs(searched) < np.inf or problem.n < 4:
        return
    samples = np.random.default_rng(0).permuted(np.tile(np.arange(problem.n), (3, 1)), axis=1)
    spread = max(abs(problem.exact(x) - best.cost) for x in samples)
    if (step := np.spacing(abs(searched))) > 1e-3 * spread:
        warnings.warn(
            f"float32 cannot tell apart costs near {searched:.3g} that differ by less than"
            f" {step:.3g}, so the search may have missed better answers; subtract a constant from"
            " the costs, or enable x64 (JAX_ENABLE_X64=1)",
            RuntimeWarning,
            stacklevel=4,
        )
