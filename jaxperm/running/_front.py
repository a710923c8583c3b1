"""The non-dominated solutions among all that have been evaluated, by their exact costs."""

import bisect
import math
from typing import Any

import numpy as np

from jaxperm.running._ledger import Answer, Score, Top


def _exactly(cost: tuple[float, ...]) -> np.ndarray:
    """A column that NumPy compares without rounding."""
    is_large = any(isinstance(value, int) and abs(value) > 2**53 for value in cost)
    return np.array(cost, object if is_large else np.float64)[:, None]


def _flaw(score: Score) -> tuple[float, bool]:
    return score[0], any(value != value for value in score[1])


class Front(Top):
    """A `Top` for costs that are tuples: one answer for each point of the front, in rising order.

    Only those with the least violation count, and a cost with a NaN only while there is no other.
    """

    def __init__(self) -> None:
        super().__init__(0)
        self._flaw, self._points = (math.inf, True), np.zeros((1, 0))

    def admits(self, score: Score) -> bool:
        if not self.answers or (flaw := _flaw(score)) < self._flaw:
            return True
        is_rival = flaw == self._flaw and not flaw[1]
        return is_rival and not (self._points <= _exactly(score[1])).all(axis=0).any()

    def offer(self, key: int, answer: Answer) -> None:
        if key in self._keys or not self.admits(score := (answer.faults, answer.cost)):
            return
        point = _exactly(answer.cost)
        if self.answers and _flaw(score) == self._flaw:
            stays = np.asarray((point > self._points).any(axis=0))
            points, order = self._points[:, stays], [k for k, s in zip(self._keys, stays) if s]
        else:
            points, order = point[:, :0], []
        at = bisect.bisect(order, answer.cost, key=lambda k: self._keys[k].cost)
        self._points = np.concatenate([points[:, :at], point, points[:, at:]], axis=1)
        self._keys = {k: self._keys.get(k, answer) for k in (*order[:at], key, *order[at:])}
        self._flaw, self.answers = _flaw(score), list(self._keys.values())

    def meets(self, target: Any, answers: list[Answer]) -> bool:
        if target is None or not answers or self._flaw[0]:
            return False
        return bool((self._points <= _exactly(target)).all(axis=0).any())

    def mark(self) -> Score:
        return 0, sum(self._keys)

    def is_beyond(self, mark: Score) -> bool:
        return self.mark()[1] != mark[1]
