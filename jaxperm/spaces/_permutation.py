"""Permutations, with pins, precedences, allowed positions, or only their first k items."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxperm import crossover
from jaxperm._core.base import checks
from jaxperm._core.base.checks import is_traced
from jaxperm._core.base.pytree import settings
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import earliest, inverse_permutation, lookup, positions, take
from jaxperm._core.primitives.ordering import complete
from jaxperm._core.primitives.repairs import delayed, reverted
from jaxperm.spaces._allowed import Allowed
from jaxperm.spaces._base import COUNTABLE, Move, exchanged
from jaxperm.spaces._ordering import Ordering
from jaxperm.spaces._precedences import Precedences, refuse_pins_between

_ENUMERATED = 50_000  # permutations, up to which those with restrictions are counted
_ADVICE = "cannot be kept together by a repair; give one of them to solve as constraint="


def _pins(given: Any, n: int, k: int) -> Any:
    """The item of each position, or -1."""
    if not isinstance(given, Mapping):
        pins: Any = checks.array(
            "pinned", given, "iu", "a dict, or an item or -1 for each position"
        )
        if pins.shape != (k,):
            raise ValueError(f"pinned must be a dict, or have shape [{k}], not {list(pins.shape)}")
        pins = jnp.pad(pins.astype(jnp.int32), (0, n - k), constant_values=-1)
    else:
        for place in given:
            if checks.size("a pinned position", place) >= k:
                raise ValueError(f"a pinned position must lie in 0..{k - 1}: {place}")
        items = [x if is_traced(x) else checks.size("a pinned item", x) for x in given.values()]
        own, xp = dict(zip(given, items)), jnp if is_traced(items) else np
        pins = xp.array([own.get(i, -1) for i in range(n)], np.int32)
    if not is_traced(pins):
        pins = np.asarray(pins)
        if pins.max() >= n or pins.min() < -1:
            raise ValueError(f"a pinned item must lie in 0..{n - 1}: {max(pins, key=abs)}")
        for item in np.flatnonzero(np.bincount(pins[pins >= 0]) > 1)[:1]:
            raise ValueError(
                f"item {item} is pinned to positions {np.flatnonzero(pins == item).tolist()}"
            )
    return pins


class Permutation(Ordering):
    """Orders of `n` items: `x[position]` is an item.

    An operator's child is repaired without a search. Pinned items go back to their positions, and
    the others keep their order. An item that comes too soon moves to just after the last that must
    precede it. Of the cycles in which a child differs from its parent, those with a position that
    is not allowed are undone.

    An empty space is refused with its cause. So is `before` with `allowed` or `k`, or with a pin
    between whose two sides an item of a precedence could move. Traced values are not checked.

    Args:
        n: The number of items.
        pinned: A dict `{position: item}`, or an array with the item of each position or -1.
        before: Pairs `(a, b)`: item a comes somewhere before item b. `(-1, -1)` is padding.
        allowed: `bool[positions, items]`, true wherever an item may stand.
        k: The genome is only the first `k` items: an ordered choice.

    Examples:
        >>> space = jp.spaces.Permutation(4, pinned={0: 3}, before=[(2, 1), (1, 0)])
        >>> space.sample(jax.random.key(0), 2).tolist()
        [[3, 2, 1, 0], [3, 2, 1, 0]]
    """

    _data, _static = ("_pins", "_before", "_allowed"), ("n", "shape")
    _pins: Array | None
    _before: Precedences | None
    _allowed: Allowed | None

    def __init__(
        self,
        n: int,
        *,
        pinned: Mapping[int, ArrayLike] | ArrayLike | None = None,
        before: Any = None,
        allowed: ArrayLike | None = None,
        k: int | None = None,
    ) -> None:
        n = checks.size("n", n, 1)
        k = n if k is None else checks.size("k", k, 1)
        if k > n:
            raise ValueError(f"k must be at most the number of items, {n}: {k}")
        pins = None if pinned is None else _pins(pinned, n, k)
        order = None if before is None or not len(before) else Precedences(before, n)
        if order and (allowed is not None or k < n):
            raise ValueError(f"before and {'k' if allowed is None else 'allowed'} {_ADVICE}")
        if order and pins is not None and not is_traced(pins, order):
            refuse_pins_between(order, pins, _ADVICE)
        places = None if allowed is None else Allowed(allowed, pins, n, k)
        pins = None if pins is None or places else jnp.asarray(pins)
        self._set(n=n, shape=(k,), _pins=pins, _before=order, _allowed=places)

    def _shown(self) -> dict[str, Any]:
        own = {
            "n": self.n,
            "pinned": None if self._pins is None else self._pins[: self.shape[0]],
            "before": self._before and self._before.pairs,
            "allowed": self._allowed and self._allowed.mask,
            "k": self.shape[0] if self.shape[0] < self.n else None,
        }
        return {name: value for name, value in own.items() if value is not None}

    def _definition(self) -> list[Any]:
        before = self._before and (self._before.pairs, self._before.order)
        return jax.tree.leaves((self._pins, before, self._allowed))

    def _projected(self, child: Array, parent: Array) -> Array:
        if self._before:
            child = delayed(child, **settings(self._before))
        if self._pins is not None:
            pins = jnp.broadcast_to(self._pins, child.shape)
            child = complete(pins, child, pins >= 0)
        if self._allowed:
            child = reverted(child, parent, allowed=self._allowed.mask)
        return child[:, : self.shape[0]]

    def _repaired(self, key: Array, child: Array, parent: Array) -> Array:
        random, is_distinct = draw.rows(key, child), self._is_first(child).all(axis=1)[:, None]
        whole = [self._lifted(random, x) for x in (jnp.where(is_distinct, child, parent), parent)]
        return self._projected(*whole)

    def _sample(self, key: Array, size: int) -> Array:
        random = draw.stream(key, (size,))
        if self._allowed:
            return self._allowed.sample(random)[:, : self.shape[0]]
        return self._projected(x := self._shuffled(random), x)

    def _is_first(self, x: Array) -> Array:
        whole = jnp.pad(x, ((0, 0), (0, self.n - x.shape[1])), constant_values=self.n)
        return (x >= 0) & (x < self.n) & (take(earliest(whole), x) == positions(x))

    def _rules(self, x: Array) -> dict[str, Array]:
        rules = {
            f"position {{}} repeats an item, or has none in 0..{self.n - 1}": self._is_first(x)
        }
        k = x.shape[1]
        if self._pins is not None:
            rules["position {} lacks its pinned item"] = (self._pins[None, :k] < 0) | (
                x == self._pins[None, :k]
            )
        if self._allowed:
            rules["position {} has an item that is not allowed there"] = lookup(
                self._allowed.mask, positions(x), x
            )
        if self._before:
            place, (a, b) = inverse_permutation(x), self._before.pairs.T
            is_late = jnp.zeros(x.shape, bool).at[:, b].max(place[:, a] > place[:, b])
            rules["item {} comes before one that must precede it"] = ~is_late
        return rules

    def _members(self) -> float:
        if self._before or self._allowed:
            if math.perm(self.n, min(self.shape[0], 9)) > _ENUMERATED:
                return math.inf
            every = np.array(list(itertools.permutations(range(self.n), self.shape[0])), np.int32)
            return int(np.sum(np.asarray(self.contains(every))))
        pinned = 0 if self._pins is None else int((np.asarray(self._pins) >= 0).sum())
        count = math.perm(self.n - pinned, min(self.shape[0] - pinned, 15))
        return count if count <= COUNTABLE else math.inf

    def _crossover(self, key: Array, a: Array, b: Array) -> list[Array]:
        usual = crossover.ucx if self._allowed else crossover.ppx if self._before else crossover.pmx
        return self._applied(usual, key, a, b)

    def _item_count(self) -> int | None:
        return self.n if self.shape[0] == self.n else None

    def _exchanged(self, x: Array, a: Array, b: Array) -> Array:
        return self._projected(exchanged(x, a, b), x)

    def _moves(self) -> tuple[str, ...]:
        return ("cycle",) if self._allowed else super()._moves()

    def _moved(self, random: draw.Stream, x: Array, move: Move) -> Array:
        if not self._allowed:
            return super()._moved(random, x, move)
        whole = self._lifted(random.fork(0), x)
        return self._allowed.cycled(random.fork(1), whole, x.shape[1])[:, : x.shape[1]]
