"""Sequences in which items repeat."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxperm._core.base import checks
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import lookup
from jaxperm._core.primitives.repairs import numbered
from jaxperm.spaces._base import COUNTABLE, Move, is_member
from jaxperm.spaces._changes import changed
from jaxperm.spaces._ordering import Ordering


class Multiset(Ordering):
    """Sequences in which item i appears `counts[i]` times, such as a job for each operation.

    An operator sees each occurrence as an item of its own, numbered from left to right.

    Args:
        counts: How often each item appears.
        k: The genome is only the first `k` of such a sequence.
        n: The sum of the counts, which must be given if they are traced.

    Examples:
        >>> jp.spaces.Multiset([2, 1]).contains([[0, 1, 0], [0, 1, 1]]).tolist()
        [True, False]
    """

    _data, _static = ("_first", "_items"), ("n", "shape")
    _first: Array  # the number of each item's first occurrence, and then n
    _items: Array  # of each number

    def __init__(self, counts: ArrayLike, *, k: int | None = None, n: int | None = None) -> None:
        given, host = checks.array("counts", counts, "iu", "whole numbers"), checks.concrete(counts)
        if given.ndim != 1 or host is not None and (host.min(initial=0) < 0 or not host.any()):
            raise ValueError("counts must be a list of whole numbers of at least 0, and not all 0")
        if host is None and n is None or host is not None and n not in (None, host.sum()):
            raise ValueError("n must be the sum of the counts, and be given if they are traced")
        n = checks.size("n", n if host is None else int(host.sum()), 1)
        if k is not None and checks.size("k", k, 1) > n:
            raise ValueError(f"k must be at most the number of items, {n}: {k}")
        xp: Any = jnp if host is None else np
        first = xp.pad(xp.cumsum(given if host is None else host), (1, 0)).astype(np.int32)
        items = xp.searchsorted(first, np.arange(n, dtype=np.int32), "right").astype(np.int32) - 1
        self._set(n=n, shape=(int(k or n),), _first=jnp.asarray(first), _items=jnp.asarray(items))

    def _shown(self) -> dict[str, Any]:
        chosen = {"k": self.shape[0]} if self.shape[0] < self.n else {}
        return {"counts": jnp.diff(self._first), **chosen}

    def _lifted(self, random: draw.Stream, x: Array) -> Array:
        return self._completed(random, numbered(x, first=self._first))

    def _projected(self, child: Array, parent: Array) -> Array:
        return lookup(self._items, child[:, : self.shape[0]])

    def _repaired(self, key: Array, child: Array, parent: Array) -> Array:
        return jnp.where(is_member(self, child)[:, None], child, parent)

    def _sample(self, key: Array, size: int) -> Array:
        return self._projected(x := self._shuffled(draw.stream(key, (size,))), x)

    def _rules(self, x: Array) -> dict[str, Array]:
        counts = jnp.diff(self._first)
        found = jax.vmap(lambda x: jnp.zeros_like(counts).at[x].add(1))(x)
        return {
            f"position {{}} has no item in 0..{len(counts) - 1}": (x >= 0) & (x < len(counts)),
            "item {} appears too often": found <= counts[None],
        }

    def _item_count(self) -> None:
        return None

    def _moved(self, random: draw.Stream, x: Array, move: Move) -> Array:
        if x.shape[1] < self.n:
            return super()._moved(random, x, move)
        return changed(x, self._change(random, move))

    def _members(self) -> float:
        counts, k = [c for c in np.diff(self._first).tolist() if c], self.shape[0]
        if math.perm(len(counts), min(len(counts), k, 15)) > COUNTABLE or k > 200:
            return math.inf
        ways = [1] + [0] * k  # to fill so many places from the items so far
        for count in counts:
            ways = [
                sum(math.comb(m, j) * ways[m - j] for j in range(min(count, m) + 1))
                for m in range(k + 1)
            ]
        return ways[-1] if ways[-1] <= COUNTABLE else math.inf
