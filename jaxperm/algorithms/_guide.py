"""Choose each move of one free permutation by the model that has predicted best."""

from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import rows
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import as_int, lookup, positions
from jaxperm.algorithms._models import Models, applying
from jaxperm.spaces._base import Move
from jaxperm.spaces._changes import Change, drawn_change

DRAWN = 16  # moves for the model to choose from
_RIVALS = 8  # items of which the stillest moves
_UNGUIDED = 0.12  # the share of candidates that no model chooses, and that measure the scale
_RESTED = 2**20


def least_of_each(score: Array, group: int) -> Array:
    """The index of the least score in each `group` of neighbours."""
    first = np.arange(0, len(score), group, dtype=np.int32)
    return as_int(score.reshape(-1, group).argmin(axis=1)) + first


class Guide(NamedTuple):
    """The models, and the changes that they chose for the candidates that are out."""

    models: Models
    rested: Array  # for each item, the evaluations since it last moved
    change: Change
    is_guided: Array

    @classmethod
    def blank(cls, n: int, batch: int) -> "Guide":
        change, rested = Change(*jnp.zeros((4, batch), jnp.int32)), jnp.full(n, _RESTED, jnp.int32)
        return cls(Models.blank(n), rested, change, jnp.zeros(batch, bool))

    def chosen(
        self, random: draw.Stream, x: Array, move: Move, breadth: Array, scale: Array
    ) -> "Guide":
        """With a change of `x[n]` for each candidate: the best of `DRAWN` moves of its kind.

        Items that have not moved lately move first, as in FAT-RLS (Santucci and Baioletti 2022).
        """
        n, rivals = len(x), random.below(random.along(_RIVALS) + 64, len(x))
        rested = lookup(self.rested, lookup(x, rivals)) * n + rivals
        is_rival = positions(rivals) < as_int(_RIVALS * (1 + (1 - breadth) ** 4) / 2 + 0.5)
        rested = jnp.where(is_rival, rested, 0).max(axis=1)
        change = draw.choose(drawn_change, random, move._replace(start=rested % n), n, n)
        skill = jnp.where(applying(move.kind[::DRAWN]), self.models.skill[None], -1)
        is_unguided = rows.at(random, slice(None, None, DRAWN)).fork(9).chance(1, _UNGUIDED)
        width = jnp.where(is_unguided, 1, as_int(1 + 60 * jnp.maximum(skill.max(axis=1), 0)))
        score = self.models.predicted(jnp.repeat(as_int(skill.argmax(axis=1)), DRAWN), x, change)
        score += 2.5 * scale * jnp.exp(-rested.astype(jnp.float32) / n**2)
        score = jnp.where(positions(score) % DRAWN < jnp.repeat(width, DRAWN), score, jnp.inf)
        change = rows.at(change, least_of_each(score, DRAWN))
        return self._replace(change=change, is_guided=width > 1)

    def taught(self, x: Array, kind: Array, found: Array, counts: Array, scale: Array) -> "Guide":
        """After the changes were `found` to cost so much. The models learn those that `counts`."""
        _, low, middle, high = self.change
        movers = lookup(x, jnp.where(2 * middle <= low + high + 1, low, high))
        has_moved = (positions(x)[None] == movers[:, None]).any(axis=0)
        rested = jnp.where(has_moved, 0, jnp.minimum(self.rested + len(found), _RESTED))
        models = self.models.taught(x, self.change, found, scale, applying(kind).T & counts[None])
        return self._replace(models=models, rested=rested)
