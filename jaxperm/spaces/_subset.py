"""Sets of items, in no order."""

import math
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import checks
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import as_int, count, inverse_permutation
from jaxperm.spaces._base import COUNTABLE, Move
from jaxperm.spaces._companions import Bits


def _any_of(random: draw.Stream, counter: int, mask: Array) -> Array:
    """One of each row's true entries, if it has any."""
    return mask & (
        jnp.cumsum(as_int(mask), axis=1) == 1 + random.below(counter, count(mask))[:, None]
    )


class Subset(Bits):
    """`bool[n]`, true for `k` of the items.

    A child with too many or too few drops or adds items at random, first those in which it differs
    from its parent. The default mutation exchanges an item, or adds or drops one.

    Args:
        n: The number of items.
        k: How many are chosen, or a pair `(least, most)`.

    Examples:
        >>> jp.spaces.Subset(5, 2).sample(jax.random.key(0), 3).sum(axis=1).tolist()
        [2, 2, 2]
    """

    _data = ("least", "most")
    least: Array
    most: Array

    def __init__(self, n: int, k: Any) -> None:
        super().__init__(n)
        sizes, host = checks.array("k", k, "iu", "a whole number or a pair"), checks.concrete(k)
        if sizes.shape not in ((), (2,)):
            raise ValueError(f"k must be a whole number or a pair, not shape {list(sizes.shape)}")
        if host is not None and not 0 <= host.flat[0] <= host.flat[-1] <= n:
            raise ValueError(
                f"the space is empty, unless 0 <= least <= most <= {n}: {host.tolist()}"
            )
        least, most = jnp.broadcast_to(as_int(sizes), 2)
        self._set(least=least, most=most)

    def _shown(self) -> dict[str, Any]:
        return super()._shown() | {"k": (self.least, self.most)}

    def _first(self, random: draw.Stream, priority: Array, size: Array) -> Array:
        """The `size` items of highest `priority`, with ties broken at random."""
        lots = as_int(random.bits(1 + random.along(self.shape[0])) >> 4)
        order = as_int(jnp.argsort(-(priority << 28) - lots, axis=1))
        return inverse_permutation(order) < size[:, None]

    def _sample(self, key: Array, size: int) -> Array:
        random = draw.stream(key, (size,))
        sizes = self.least + random.below(0, self.most - self.least + 1)
        return self._first(random, jnp.zeros((size, *self.shape), jnp.int32), sizes)

    def _rules(self, x: Array) -> dict[str, Array]:
        size = count(x)[:, None]
        return {
            "it has too few items": size >= self.least,
            "it has too many items": size <= self.most,
        }

    def _repaired(self, key: Array, child: Array, parent: Array) -> Array:
        size = jnp.clip(count(child), self.least, self.most)
        return self._first(draw.rows(key, child), 2 * as_int(child) + as_int(parent), size)

    def _crossover(self, key: Array, a: Array, b: Array) -> list[Array]:
        keys = draw.split(key, 3)
        return list(map(self._repaired, keys[1:], super()._crossover(keys[0], a, b), (a, b)))

    def _members(self) -> float:
        sizes = range(int(np.asarray(self.least)), int(np.asarray(self.most)) + 1)
        n, total = self.shape[0], 0
        for k in sizes:
            total += math.comb(n, min(k, n - k, 40))  # beyond 40, it is too many anyway
            if total > COUNTABLE:
                return math.inf
        return total

    def _moves(self) -> tuple[str, ...]:
        return "exchange", "addition or removal"

    def _moved(self, random: draw.Stream, x: Array, move: Move) -> Array:
        size, goes, comes = count(x), _any_of(random, 0, x), _any_of(random, 1, ~x)
        is_resized = (self.least < self.most) & (
            (move.kind == 1) | (size == 0) | (size == x.shape[1])
        )
        grows = (size == self.least) | (size < self.most) & random.chance(2, 0.5)
        is_exchanged = ~is_resized & (size > 0) & (size < x.shape[1])
        adds, drops = (is_exchanged | is_resized & way for way in (grows, ~grows))
        return x & ~(goes & drops[:, None]) | comes & adds[:, None]
