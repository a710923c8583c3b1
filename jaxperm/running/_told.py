"""Turn exact scores into the floats that an algorithm is told."""

import math
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxperm.running._ledger import Score, real

_LARGE = 2.0**64  # no feasible solution is told more, if there is a constraint


def _by_objective(scores: list[Score]) -> list[list[Score]]:
    """The scores in each of several objectives; nothing if there is only one."""
    count = next((len(cost) for _, cost in scores if isinstance(cost, tuple)), 0)
    return [
        [(v, cost[k] if isinstance(cost, tuple) else cost) for v, cost in scores]
        for k in range(count)
    ]


def mean_cost(scores: list[Score]) -> Any:
    """The mean of the finite costs, in each objective, leaving out the first score."""
    if isinstance(scores[0][1], tuple):
        return [mean_cost(column) for column in _by_objective(scores)]
    finite = [cost for _, cost in scores[1:] if abs(cost) < 1e300]
    return sum(finite) / len(finite) if finite else math.nan


class Scale(NamedTuple):
    """An algorithm is told `(cost - offset) * factor`: the cost itself, where floats can hold it.

    An infeasible solution is told more than any feasible one, and more for a larger violation.
    With several objectives, both fields have an entry for each.
    """

    offset: Any = 0
    factor: Any = 1.0

    @classmethod
    def fitting(cls, scores: list[Score], is_blurred: bool) -> "Scale":
        """One for the first population; from its best cost, if the costs are known to be close."""
        if columns := _by_objective(scores):
            return cls(*zip(*(cls.fitting(column, is_blurred) for column in columns)))
        finite = [score for score in scores if abs(score[1]) < math.inf]
        if not finite:
            return cls()
        best = min(finite)[1]
        gaps = sorted(real(abs(cost - best)) for _, cost in finite if cost != best)
        gap = gaps[len(gaps) // 2] if gaps else 1.0 if isinstance(best, int) else abs(best) or 1.0
        factor = 1.0 if 2**-40 < gap < 2**40 else 2.0 ** -max(math.frexp(gap)[1], -1000)
        return cls(best if is_blurred or abs(best) > 2**12 * gap else 0, factor)

    def told(self, scores: list[Score], is_constrained: bool) -> np.ndarray:
        if not isinstance(self.factor, float):
            own = zip(map(Scale, *self), _by_objective(scores))
            return np.stack([scale.told(column, is_constrained) for scale, column in own], axis=1)
        offset, dtype = self.offset, jax.dtypes.canonicalize_dtype(np.float64)
        try:
            cost = np.array([cost - offset for _, cost in scores], np.float64)
        except OverflowError:
            cost = np.array([real(c - offset if isinstance(c, int) else c) for _, c in scores])
        if self.factor == 1 and not is_constrained and all(abs(x) < 1e38 for x in cost.tolist()):
            return cost.astype(dtype)  # the usual case, which must be quick
        with np.errstate(over="ignore"):
            cost *= self.factor
            if is_constrained:
                violation = np.array([real(violation) for violation, _ in scores])
                cost = np.where(np.isnan(cost), 2 * _LARGE, np.minimum(cost, _LARGE))
                cost = np.where(
                    violation > 0, _LARGE * np.maximum(2**32 * violation**0.25, 4), cost
                )
            return cost.astype(dtype)


def hides_a_difference(scores: list[Score], told: np.ndarray) -> bool:
    """Whether the first score is told as another is, though more than rounding parts them."""
    violation, best = scores[0]
    if violation or told.ndim > 1 or not abs(best) < math.inf:
        return False
    own = told.tolist()
    costs = [cost for (_, cost), value in zip(scores, own) if value == own[0] and cost != best]
    margin = 0 if isinstance(best, int) else 2**-46 * abs(best)
    return any(margin < abs(cost - best) < math.inf for cost in costs)
