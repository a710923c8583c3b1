"""Remember which solutions have been evaluated, in bounded memory."""

from itertools import filterfalse
from typing import Any

import numpy as np

_EXACT = 1 << 19  # hashes that are kept as they are
_BITS, _PROBES = 28, 4  # of the Bloom filter for the rest


def _mixed(x: np.ndarray) -> np.ndarray:
    x = (x ^ x >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(29)) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> np.uint64(32)


def hashes(first: Any, second: Any) -> np.ndarray:
    """A 64-bit hash of each row's set of pairs of numbers."""
    pairs = (np.asarray(first).astype(np.uint64) + np.uint64(1) << np.uint64(32)) + np.asarray(
        second
    ).astype(np.uint64)
    return _mixed(pairs * np.uint64(0x9E3779B97F4A7C15)).sum(axis=-1, dtype=np.uint64)


class Seen:
    """A set of hashes that never forgets one.

    Beyond half a million, they move into a Bloom filter of 32 MB. That may take a new solution for
    an old one, which is then passed over.
    """

    def __init__(self, exact: np.ndarray, bloom: np.ndarray) -> None:
        self.exact, self.bloom = set(exact.tolist()), np.array(bloom, np.uint8)

    @staticmethod
    def _probes(keys: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        bits = _mixed(keys[:, None] + np.arange(_PROBES, dtype=np.uint64)) >> np.uint64(64 - _BITS)
        return bits >> np.uint64(3), np.uint8(1) << (bits & np.uint64(7)).astype(np.uint8)

    def fresh(self, keys: np.ndarray, taken: dict[int, None], most: int) -> list[int]:
        """Where `keys` are neither seen nor `taken`. Those are added to `taken`, up to `most`."""
        rows = np.arange(len(keys))
        if len(self.bloom):
            byte, bit = self._probes(keys)
            rows = rows[~(self.bloom[byte] & bit).all(axis=1)]
        row_of = dict(zip(keys[rows].tolist(), rows.tolist()))
        new = list(filterfalse(taken.__contains__, filterfalse(self.exact.__contains__, row_of)))
        del new[max(most - len(taken), 0) :]
        taken.update(dict.fromkeys(new))
        return list(map(row_of.__getitem__, new))

    def add(self, keys: list[int]) -> None:
        self.exact.update(keys)
        if len(self.exact) > _EXACT:
            self.bloom = self.bloom if len(self.bloom) else np.zeros(1 << _BITS - 3, np.uint8)
            np.bitwise_or.at(self.bloom, *self._probes(np.fromiter(self.exact, np.uint64)))
            self.exact = set()
