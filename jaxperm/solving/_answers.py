"""Solutions with their exact costs, and the best of them: the top few, or a front."""

import bisect
import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from jaxperm._core.base.protocols import Genomes, PyTree

Score = tuple[Any, Any]  # the violation, which is 0 if feasible, and the cost: a number or a tuple
FORGOTTEN: Score = math.inf, math.nan


class Answer(NamedTuple):
    """A solution, its exact cost, and how many things make it infeasible."""

    genome: Genomes
    cost: Any
    faults: Any  # or by how much it breaks the user's constraint
    aux: PyTree = None
    standard_error: float = 0

    @property
    def score(self) -> Score:
        return self.faults, self.cost

    @property
    def rank(self) -> tuple[Any, bool, Any]:
        """Lower is better, by Deb's (2000) rules. NaN is worse than any number."""
        is_nan = self.cost != self.cost
        return self.faults, is_nan, 0 if is_nan else self.cost


class Top:
    """The best distinct answers, best first. Any thread may read `answers`."""

    def __init__(self, keep: int) -> None:
        self.keep, self._keys = keep, dict[int, Answer]()
        self.answers: list[Answer] = []
        self._bar = FORGOTTEN  # no worse score can enter

    def admits(self, score: Score) -> bool:
        """Whether a new solution with this score could enter."""
        return not score >= self._bar

    def offer(self, key: int, answer: Answer, wins_a_tie: bool = False) -> None:
        """Take `answer` if it is good enough, and no other has its `key`."""
        others = [item for item in self._keys.items() if item[0] != key]
        if wins_a_tie or key not in self._keys:
            items = [(key, answer), *others] if wins_a_tie else [*others, (key, answer)]
            self._keys = dict(sorted(items, key=lambda item: item[1].rank)[: self.keep])
            self.answers = list(self._keys.values())
            if len(self.answers) == self.keep:
                self._bar = self.answers[-1].score

    def meets(self, target: Any) -> bool:
        """Whether the best answer is feasible, and surely at most `target`."""
        best = self.answers[:1] if target is not None else []
        return any(not x.faults and x.cost + 2 * x.standard_error <= target for x in best)

    def lowest(self) -> Any:
        """`lowest_costs` of the answers."""
        return lowest_costs(self.answers)

    def mark(self) -> Score:
        """Where the search stands, for `is_beyond`."""
        return self.answers[0].score

    def is_beyond(self, mark: Score) -> bool:
        """Whether there has been progress since `mark`."""
        return self.answers[0].rank < Answer(None, *mark[::-1]).rank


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
        self._order, self._mark = list[int](), 0  # the answers' keys, and their sum

    def admits(self, score: Score) -> bool:
        if not self.answers or (flaw := _flaw(score)) < self._flaw:
            return True
        is_rival = flaw == self._flaw and not flaw[1]
        return is_rival and not (self._points <= _exactly(score[1])).all(axis=0).any()

    def offer(self, key: int, answer: Answer, wins_a_tie: bool = False) -> None:
        if key in self._keys or not self.admits(score := answer.score):
            return
        point, points, answers, order = (
            _exactly(answer.cost),
            self._points,
            self.answers,
            self._order,
        )
        if not answers or _flaw(score) != self._flaw:
            points, answers, order, self._keys, self._mark = point[:, :0], [], [], {}, 0
        elif len(beaten := np.flatnonzero((point <= points).all(axis=0))):
            points, answers = np.delete(points, beaten, axis=1), answers.copy()
            for k in beaten[::-1]:
                self._mark -= order[k]
                del answers[k], self._keys[order.pop(k)]
        at = bisect.bisect(answers, answer.cost, key=lambda x: x.cost)
        order.insert(at, key)
        self._points = np.concatenate([points[:, :at], point, points[:, at:]], axis=1)
        self._keys[key], self._order, self._mark = answer, order, self._mark + key
        self._flaw, self.answers = _flaw(score), [*answers[:at], answer, *answers[at:]]

    def lowest(self) -> Any:
        return [real(value) for value in self._points.min(axis=1)]

    def meets(self, target: Any) -> bool:
        if target is None or not self.answers or self._flaw[0]:
            return False
        return bool((self._points <= _exactly(target)).all(axis=0).any())

    def mark(self) -> Score:
        return 0, self._mark

    def is_beyond(self, mark: Score) -> bool:
        return self.mark()[1] != mark[1]


def estimate(draws: list[float]) -> tuple[float, float]:
    """The mean and its standard error."""
    with np.errstate(invalid="ignore"):
        error = np.std(draws, ddof=1) / len(draws) ** 0.5 if len(draws) > 1 else math.inf
        return float(np.mean(draws)), float(error)


def lowest_costs(answers: Sequence[Answer]) -> Any:
    """For a history: the first answer's cost, or the least of each objective on a front."""
    if not isinstance(answers[0].cost, tuple):
        return real(answers[0].cost)
    return [real(min(values)) for values in zip(*(answer.cost for answer in answers))]


def real(number: float) -> float:
    """The nearest float, which may be infinite."""
    try:
        return float(number)
    except OverflowError:
        return math.inf if number > 0 else -math.inf
