"""The exact costs of the solutions that have been evaluated, in bounded memory."""

from typing import Any

import numpy as np

from jaxperm.solving._answers import FORGOTTEN, Score
from jaxperm.solving.objective._hashes import mixed

_EXACT = 1 << 19  # solutions whose costs are kept
_BITS, _PROBES = 28, 4  # of the Bloom filter for earlier ones


def _probes(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    bits = mixed(keys[:, None] + np.arange(_PROBES, dtype=np.uint64)) >> np.uint64(64 - _BITS)
    return bits >> np.uint64(3), np.uint8(1) << (bits & np.uint64(7)).astype(np.uint8)


class Ledger:
    """The `scores` of solutions by their hashes.

    Beyond half a million, the older half move into a Bloom filter of 32 MB, and their scores are
    forgotten. That may take a new solution for an old one, which is then passed over.

    Attributes:
        doubted: The keys whose scores come from a checkpoint, and may be those of other data.
    """

    def __init__(self) -> None:
        self.scores, self.doubted = dict[int, Score](), set[int]()
        self.bloom, self.filtered = np.zeros(0, np.uint8), 0

    def __len__(self) -> int:
        return len(self.scores) + self.filtered

    def fresh(self, keys: np.ndarray) -> list[int]:
        """Where each of the `keys` that have not been seen stands first."""
        if len(self.scores) > _EXACT:
            entries = list(self.scores.items())
            old = np.array([key for key, _ in entries[: _EXACT // 2]], np.uint64)
            bloom = self.bloom.copy() if len(self.bloom) else np.zeros(1 << _BITS - 3, np.uint8)
            np.bitwise_or.at(bloom, *_probes(old))
            self.filtered += len(old)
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

    def forget_the_doubted(self) -> None:
        """Have them evaluated again when they next come."""
        self.scores = {key: x for key, x in self.scores.items() if key not in self.doubted}
        self.doubted, self.bloom, self.filtered = set(), self.bloom[:0], 0
