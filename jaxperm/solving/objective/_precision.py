"""How `solve` deals with 32-bit numbers.

An algorithm is told 32-bit costs, but an answer is judged by the user's own function in 64 bits.
Where the two disagree, the search goes on from the host. There each cost is exact, and the
algorithm is told its difference from a good one: see `Scale`. If the function itself blurs its
costs in float32, nothing can put that right, and `solve` refuses.
"""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxperm._core.base import checks
from jaxperm.algorithms._constraints import Costs
from jaxperm.solving._answers import Score, real

_SHARE = 1e-3  # of the range of the costs, which rounding may hide
_NEAR_ROUNDING = 2**22  # for whole numbers in float32


def spread(values: Sequence[float]) -> float:
    """The range of the finite values."""
    finite = [x for x in values if abs(x) < math.inf] or [0]
    return real(max(finite) - min(finite))


def is_blurred(values: Sequence[float], size: float | None = None) -> bool:
    """Whether float32 sees little of the range of these costs, at their `size`."""
    if size is None:
        size = min((abs(real(x)) for x in values if x == x), default=0)
    is_exact = size < 2**24 and all(x % 1 == 0 for x in values if abs(x) < math.inf)
    return (
        2**20 <= size < 1e38
        and not is_exact
        and np.spacing(np.float32(size)) > _SHARE * spread(values)
    )


def disagreement(compiled: float, own: float, costs_range: float, headroom: float) -> str:
    """What is wrong with a `compiled` value beside the function's `own`, if anything is.

    A whole number beyond the `headroom` shows that others may have wrapped.
    """
    if isinstance(own, int) and not checks.x64():
        if isinstance(compiled, float) and abs(own) > _NEAR_ROUNDING:
            return f"float32 might round its integers, such as {own!r}"
        if abs(own) > headroom:
            return f"its values, such as {own!r}, might not fit 32 bits"
    if compiled == own or compiled != compiled and own != own:
        return ""
    margin = _SHARE * costs_range + 1e-6 * abs(real(own))
    if isinstance(compiled, float) and abs(compiled - real(own)) <= margin < math.inf:
        return ""
    return f"compiled in 32 bits it gives {compiled!r} where 64 bits give {own!r}"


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

    With several objectives, both fields have an entry for each.
    """

    offset: Any = 0
    factor: Any = 1.0

    @classmethod
    def fitting(cls, scores: list[Score], are_close: bool) -> "Scale":
        """One for the first population; from its best cost, if the costs are known to be close."""
        if columns := _by_objective(scores):
            return cls(*zip(*(cls.fitting(column, are_close) for column in columns)))
        finite = [score for score in scores if abs(score[1]) < math.inf]
        if not finite:
            return cls()
        best = min(finite)[1]
        gaps = sorted(real(abs(cost - best)) for _, cost in finite if cost != best)
        gap = gaps[len(gaps) // 2] if gaps else 1.0 if isinstance(best, int) else abs(best) or 1.0
        factor = 1.0 if 2**-40 < gap < 2**40 else 2.0 ** -max(math.frexp(gap)[1], -1000)
        return cls(best if are_close or abs(best) > 2**12 * gap else 0, factor)

    def told(self, scores: list[Score], is_constrained: bool) -> Costs:
        """Floats of JAX's width. A violation that is not zero stays so."""
        cost = self._costs(scores)
        if not is_constrained:
            return Costs(cost)
        violation, limits = np.array([real(x) for x, _ in scores]), np.finfo(cost.dtype)
        kept = np.where(np.isfinite(violation), violation.clip(limits.tiny, limits.max), violation)
        return Costs(cost, np.where(violation > 0, kept, 0).astype(cost.dtype))

    def _costs(self, scores: list[Score]) -> np.ndarray:
        if not isinstance(self.factor, float):
            own = zip(map(Scale, *self), _by_objective(scores))
            return np.stack([scale._costs(column) for scale, column in own], axis=1)
        offset, dtype = self.offset, jax.dtypes.canonicalize_dtype(np.float64)
        try:
            cost = np.array([cost - offset for _, cost in scores], np.float64)
        except OverflowError:
            cost = np.array([real(c - offset if isinstance(c, int) else c) for _, c in scores])
        if self.factor == 1 and all(abs(x) < 1e38 for x in cost.tolist()):
            return cost.astype(dtype)  # the usual case, which must be quick
        with np.errstate(over="ignore"):
            return (cost * self.factor).astype(dtype)


def hides_a_difference(scores: list[Score], told: np.ndarray) -> bool:
    """Whether the first score is told as another is, though more than rounding parts them."""
    violation, best = scores[0]
    if violation or told.ndim > 1 or not abs(best) < math.inf:
        return False
    own = told.tolist()
    costs = [cost for (v, cost), value in zip(scores, own) if value == own[0] and not v]
    margin = 0 if isinstance(best, int) else 2**-46 * abs(best)
    return any(margin < abs(cost - best) < math.inf for cost in costs)
