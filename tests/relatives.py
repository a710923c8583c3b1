"""Related parents, and children that only repeat one, as in Merlevede and Troein (2020)."""

import numpy as np

import jaxperm as jp
from tests import calls


def relatives(rng, rows, n, swaps):
    """Random parents `a`, and `b` after that many swaps; unrelated if None."""
    a, b = (calls.random_rows(rows, n, rng.integers(2**31)) for _ in range(2))
    if swaps is not None:
        b, every = a.copy(), np.arange(rows)
        for _ in range(swaps):
            i = rng.integers(n, size=rows)
            j = (i + rng.integers(1, n, size=rows)) % n
            b[every, i], b[every, j] = b[every, j], b[every, i]
    return a, b


def trivial(child, a, b, directed):
    """Whether each child is the same tour as a parent."""
    distance = jp.distance.cyclic_rtype if directed else jp.distance.cyclic_edge
    return np.minimum(distance(child, a), distance(child, b)) == 0
