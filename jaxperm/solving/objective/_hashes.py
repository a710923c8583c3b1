"""64-bit hashes, by which the host tells solutions apart."""

import numpy as np
from jax.typing import ArrayLike

from jaxperm._core.base.protocols import Genomes
from jaxperm.spaces._tree import words


def mixed(x: np.ndarray) -> np.ndarray:
    x = (x ^ x >> np.uint64(31)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(29)) * np.uint64(0x94D049BB133111EB)
    return x ^ x >> np.uint64(32)


def hashes(first: ArrayLike, second: ArrayLike) -> np.ndarray:
    """A 64-bit hash of each row's set of pairs of numbers."""
    high, low = (np.asarray(x).astype(np.uint64) for x in (first, second))
    pairs = (high + np.uint64(1) << np.uint64(32)) + low
    return mixed(pairs * np.uint64(0x9E3779B97F4A7C15)).sum(axis=-1, dtype=np.uint64)


def plain_keys(x: Genomes) -> np.ndarray:
    """A hash of each row's genes."""
    genes = words(x).view(np.uint32)
    return hashes(np.arange(genes.shape[1]), genes)
