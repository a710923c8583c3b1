"""The exact costs of the solutions that have been evaluated, in bounded memory."""

import math
from typing import Any, NamedTuple

import numpy as np
from jax.typing import ArrayLike

from jaxperm._core.base.protocols import Genomes, PyTree

_EXACT = 1 << 19  # solutions whose costs are kept
_BITS, _PROBES = 28, 4  # of the Bloom filter for earlier ones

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

    def offer(self, key: int, answer: Answer) -> None:
        """Take `answer` if it is good enough, and no other has its `key`."""
        is_full = len(self.answers) == self.keep
        if key not in self._keys and (not is_full or answer.rank < self.answers[-1].rank):
            ranked = sorted([*self._keys.items(), (key, answer)], key=lambda item: item[1].rank)
            self._keys = dict(ranked[: self.keep])
            self.answers = list(self._keys.values())
            if len(self.answers) == self.keep:
                self._bar = self.answers[-1].faults, self.answers[-1].cost

    def meets(self, target: Any, answers: list[Answer]) -> bool:
        """Whether the best of these answers is feasible, and surely at most `target`."""
        best = answers[:1] if target is not None else []
        return any(not x.faults and x.cost + 2 * x.standard_error <= target for x in best)

    def mark(self) -> Score:
        """Where the search stands, for `is_beyond`."""
        return self.answers[0].faults, self.answers[0].cost

    def is_beyond(self, mark: Score) -> bool:
        """Whether there has been progress since `mark`."""
        return self.answers[0].rank < Answer(None, *mark[::-1]).rank

    def __contains__(self, key: int) -> bool:
        return key in self._keys


def _mixed(x: np.ndarray) -> np.ndarray:
    x = (x ^ x >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(29)) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> np.uint64(32)


def hashes(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """A 64-bit hash of each row's set of pairs of numbers."""
    high, low = (np.asarray(x).astype(np.uint64) for x in (first, second))
    pairs = (high + np.uint64(1) << np.uint64(32)) + low
    return _mixed(pairs * np.uint64(0x9E3779B97F4A7C15)).sum(axis=-1, dtype=np.uint64)


def _probes(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bits = _mixed(keys[:, None] + np.arange(_PROBES, dtype=np.uint64)) >> np.uint64(64 - _BITS)
    return bits >> np.uint64(3), np.uint8(1) << (bits & np.uint64(7)).astype(np.uint8)


class Ledger:
    """The `scores` of solutions by their hashes, and the `top` among them.

    Beyond half a million, the older half move into a Bloom filter of 32 MB, and their scores are
    forgotten. That may take a new solution for an old one, which is then passed over.
    """

    def __init__(self, keep: int) -> None:
        self.top, self.scores = Top(keep), dict[int, Score]()
        self.bloom, self.evaluations = np.zeros(0, np.uint8), 0

    def fresh(self, keys: np.ndarray) -> list[int]:
        """Where each of the `keys` that have not been seen stands first."""
        if len(self.scores) > _EXACT:
            entries = list(self.scores.items())
            old = np.array([key for key, _ in entries[: _EXACT // 2]], np.uint64)
            bloom = self.bloom.copy() if len(self.bloom) else np.zeros(1 << _BITS - 3, np.uint8)
            np.bitwise_or.at(bloom, *_probes(old))
            self.bloom, self.scores = bloom, dict(entries[_EXACT // 2 :])
        rows: Any = range(len(keys))
        if len(self.bloom):
            byte, bit = _probes(keys)
            rows = np.flatnonzero(~(self.bloom[byte] & bit).all(axis=1)).tolist()
        own, scores, first = keys.tolist(), self.scores, dict[int, int]()
        return [k for k in rows if own[k] not in scores and first.setdefault(own[k], k) == k]

    def recall(self, keys: np.ndarray) -> list[Score]:
        """The scores of solutions that have been seen."""
        return [self.scores.get(key, FORGOTTEN) for key in keys.tolist()]

    def forget(self) -> None:
        """Drop all scores but the top's."""
        self.scores = {key: score for key, score in self.scores.items() if key in self.top}
        self.bloom = self.bloom[:0]


def lowest_costs(answers: list[Answer]) -> Any:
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
