"""Count loads and times in whole units, within one tolerance.

Whole numbers are exact. Otherwise a load may exceed the capacity by `TOLERANCE` times the
capacity, and a time its limit by `TOLERANCE` times the horizon. The search counts in a common
unit if the data have one, so that thirds or `float32(0.2)` add up as their author meant. If they
have none, it rounds amounts up. It uses half of the tolerance, and rounding may take the rest, so
a route that it accepts is always feasible.
"""

import math
from fractions import Fraction

import numpy as np

from jaxperm._core.families.routing.network import NEVER

TOLERANCE = 1e-6
_NOISE = 2e-7  # relative: a few roundings in float32


def _finite(*data: np.ndarray | float) -> np.ndarray:
    values = np.concatenate([np.ravel(x) for x in data]).astype(np.float64)
    return values[np.isfinite(values)]


def tolerance(*data: np.ndarray | float) -> float:
    """The relative tolerance for sums of these numbers."""
    values = _finite(*data)
    return 0.0 if np.all(values == values.round()) else TOLERANCE


def _is_whole(values: np.ndarray) -> np.ndarray:
    return np.abs(values - values.round()) <= _NOISE * np.abs(values)


def _denominator(value: float) -> int:
    """The first denominator in the continued fraction of `value` that makes it whole."""
    rest, before, denominator = Fraction(value) % 1, 0, 1
    while not _is_whole(np.array(value * denominator)):
        term, rest = divmod(1 / rest, 1)
        before, denominator = denominator, term * denominator + before
    return denominator


def units_per_one(largest: float, room: int, *data: np.ndarray | float) -> float:
    """The least whole scale that makes the data whole, or else the most at which `largest` fits."""
    values, scale, most = _finite(*data), 1, room / largest if largest > 0 else 1e6
    while scale <= most:
        others = values[~_is_whole(values * scale)]
        if not len(others):
            return scale
        scale *= _denominator(others[np.argmin(np.abs(others))] * scale)
    return most if most > 1 else 10.0 ** math.floor(math.log10(most))


def amounts(scaled: np.ndarray, most: int, slack: float) -> np.ndarray:
    """Loads or durations in whole units, rounded up beyond noise."""
    is_noise = _is_whole(scaled) if slack else np.abs(scaled - scaled.round()) <= 1e-6
    return np.minimum(np.where(is_noise, scaled.round(), np.ceil(scaled)), most).astype(np.int32)


def limits(scaled: np.ndarray | float, slack: float) -> np.ndarray:
    """Capacities or deadlines in whole units: widened by half the scaled `slack`, rounded down."""
    return np.minimum(np.floor(scaled + slack / 2 + 1e-6), NEVER).astype(np.int32)
