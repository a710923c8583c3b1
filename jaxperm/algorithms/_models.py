"""Cheap models of how the cost of a permutation changes, learnt from evaluations already paid for.

Each is linear, with a weight for every pair: of neighbours, of an item and its successor, of a
position and its item, or of an item and a later one. A change of cost updates the weights of the
pairs that changed, by normalised least mean squares (Nagumo and Noda 1967).
"""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.primitives.branches import updated_if
from jaxperm._core.primitives.indexing import count, inverse_permutation, lookup, positions, wrap
from jaxperm._core.primitives.totals import added_at
from jaxperm.spaces._changes import REVERSAL, SWAP, TRADE, Change

NAMES = ("adjacency", "succession", "position", "precedence")
_FADING = 0.002
_DRIFT = 6  # how much an item's passing some others says about its passing the rest

# The pairs that each form of change makes (4) and breaks (4), as indices of these positions:
# low - 1, low, low + 1, middle - 1, middle, high - 1, high, high + 1. (0, 0) is no pair.
_EDGES = np.zeros((4, 8, 2), np.int32)
_EDGES[SWAP] = (0, 6), (6, 2), (5, 1), (1, 7), (0, 1), (1, 2), (5, 6), (6, 7)
_EDGES[REVERSAL, [0, 1, 4, 5]] = (0, 6), (1, 7), (0, 1), (6, 7)
_EDGES[TRADE, [0, 1, 2, 4, 5, 6]] = (0, 4), (6, 1), (3, 7), (0, 1), (3, 4), (6, 7)
_EDGES[3, [0, 1, 4, 5]] = (1, 6), (6, 1), (1, 1), (6, 6)  # a swap's positions and their items
_SIGNS = np.float32(_EDGES.any(axis=2) * np.repeat([1, -1], 4))


def _pairs(model: Array, x: Array, change: Change) -> tuple[Array, Array]:
    """For one of the first three models in each row, `[rows, 8]` indices of weights, and signs."""
    n, (form, low, middle, high) = len(x), change
    at = jnp.stack([low - 1, low, low + 1, middle - 1, middle, high - 1, high, high + 1], axis=1)
    form = jnp.where(model == 2, 3, form)
    ends = lookup(jnp.asarray(_EDGES), form).reshape(len(at), 16)
    ends = wrap(jnp.take_along_axis(at, ends, axis=1, mode="clip"), n).reshape(len(at), 8, 2)
    items, model = lookup(x, ends), model[:, None]
    a, b = jnp.where(model == 2, ends[..., 0], items[..., 0]), items[..., 1]
    a, b = jnp.where(model == 0, jnp.minimum(a, b), a), jnp.where(model == 0, jnp.maximum(a, b), b)
    return (model * n + a) * n + b, lookup(jnp.asarray(_SIGNS), form)


def _passed(x: Array, change: Change) -> tuple[Array, Array, Array]:
    """For a swap or an insertion: the items `[2, rows]` at its ends, whom each falls behind (1) or
    overtakes (-1), and how far every item moves."""
    place, (form, low, middle, high) = inverse_permutation(x)[None], (a[:, None] for a in change)
    goes_right = (form == SWAP) | (middle == low + 1)
    behind = goes_right & (low < place) & (place <= high)
    ahead = (
        ((form == SWAP) | ~goes_right)
        & (low + goes_right.astype(jnp.int32) <= place)
        & (place < high)
    )
    passed = jnp.stack([behind.astype(jnp.float32), -ahead.astype(jnp.float32)])
    movers = lookup(x, jnp.stack([change.low, change.high]))
    own = jnp.where(positions(passed) == movers[..., None], passed.sum(axis=2, keepdims=True), 0)
    return movers, passed, (own - passed).sum(axis=0)


class Models(NamedTuple):
    pairs: Array  # [3 n n]: the weights of the first three models
    behind: Array  # [n, n]: what it costs that an item falls behind another
    drift: Array  # [n]: what it costs that an item falls behind any
    errors: Array  # [2, 4]: each model's squared errors, fading; and those of predicting no change

    @classmethod
    def blank(cls, n: int) -> "Models":
        return cls(*(jnp.zeros(shape, jnp.float32) for shape in (3 * n * n, (n, n), n, (2, 4))))

    @property
    def skill(self) -> Array:
        """The share of the changes that each model has foreseen."""
        return (self.errors[1] - self.errors[0]) / (self.errors[1] + 3)

    def _of_precedences(self, movers: Array, passed: Array, shift: Array) -> Array:
        return (lookup(self.behind, movers) * passed).sum(axis=(0, 2)) + (
            shift * self.drift[None]
        ).sum(axis=1)

    def predicted(self, model: Array, x: Array, change: Change) -> Array:
        """What each row's model expects of its change of `x[n]`."""
        index, sign = _pairs(jnp.minimum(model, 2), x, change)
        found = (lookup(self.pairs, index) * sign).sum(axis=1)
        return updated_if((model == 3).any(), _with_precedences, found, self, model, x, change)

    def taught(
        self, x: Array, change: Change, found: Array, scale: Array, applies: Array
    ) -> "Models":
        """After each change was `found` to cost so much. `applies[4, rows]` says which count."""
        n, size = len(x), len(found)
        thrice = Change(*(jnp.tile(a, 3) for a in change))
        index, sign = (
            a.reshape(3, size, 8)
            for a in _pairs(jnp.arange(3 * size, dtype=jnp.int32) // size, x, thrice)
        )
        movers, passed, shift = _passed(x, change)
        expected = (
            (lookup(self.pairs, index) * sign).sum(axis=2),
            self._of_precedences(movers, passed, shift)[None],
        )
        norm = (
            abs(sign).sum(axis=2),
            (abs(passed).sum(axis=0) + _DRIFT / n * shift**2).sum(axis=1)[None],
        )
        miss, crowding = found[None] - jnp.concatenate(expected), 1 + 2 * (size - 1) / n
        step = jnp.where(applies, miss / jnp.maximum(jnp.concatenate(norm), 1) / crowding, 0)
        movers, turned = movers.ravel(), (step[3][None, :, None] * passed).reshape(-1, n)
        errors = jnp.minimum((jnp.stack([miss, miss * 0 + found[None]]) / scale) ** 2 / 4, 16)
        fading = jnp.exp(-_FADING * count(applies).astype(jnp.float32))
        return Models(
            added_at(self.pairs, index.ravel(), (step[:3, :, None] * sign).ravel()),
            added_at(added_at(self.behind, movers, turned), movers, -turned, axis=1),
            self.drift + _DRIFT / n * (step[3][:, None] * shift).sum(axis=0),
            fading[None] * self.errors + jnp.where(applies[None], errors, 0).sum(axis=2),
        )


def _with_precedences(found: Array, own: Models, model: Array, x: Array, change: Change) -> Array:
    return jnp.where(model == 3, own._of_precedences(*_passed(x, change)), found)


def applying(kind: Array) -> Array:
    """Which models describe each of these `MOVES` exactly, in a few terms or in O(n)."""
    table = np.array([[1, 1, 1, 1], [1, 1, 0, 1], [1, 0, 0, 0], [1, 1, 0, 0]], bool)
    return lookup(jnp.asarray(table), kind % 4)
