"""The solutions that an annealer moves from, each of which merges the moves that a round accepts.

A merged solution is evaluated in the next round, beside its own mutants, so it costs no round. If
its moves turn out not to add up, fewer are merged. If they did harm, the parent goes back to where
its best move alone had led.

There is a fixed number of slots, and row r of a round is a mutant of slot `r % slots`. Slot s is a
copy of slot `s % distinct`, so that the number of parents can change inside a compiled loop.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.primitives.indexing import as_int, count, lookup, positions
from jaxperm._core.primitives.trees import where_rows
from jaxperm.spaces import _merging

_ROWS_A_SLOT, _MOST_SLOTS = 128, 16
FEWEST_ROWS = 4  # in a round that merges, since the merged solution takes one of the next
_FEWER, _MORE = 0.7, 1.2  # the factors by which the limit on merged moves is learnt

Difference = Callable[[PyTree, PyTree], Array]  # the change from one cost to another


def slots_for(batch: int) -> int:
    """The most parents in a round of this width: a power of two."""
    return min(1 << max(batch // _ROWS_A_SLOT, 1).bit_length() - 1, _MOST_SLOTS)


def _shortlisted(batch: int) -> int:
    """How many of each slot's accepted moves may be merged."""
    return min(max(batch // slots_for(batch) // 4, 8), 16, batch)


def _rows_at(tree: PyTree, index: Array) -> PyTree:
    return jax.tree.map(lambda x: lookup(x, index), tree)


class Parents(NamedTuple):
    """All but the last field have a row for each slot."""

    x: Genomes
    safe: Genomes  # the last parent after its best move alone; `x` itself, unless that is merged
    cost: PyTree  # of `safe`
    is_merged: Array
    promised: Array  # the change from `safe` to `x`, if the moves add up
    most: Array  # moves to merge
    rejected: Array  # candidates since the last move
    distinct: Array

    @classmethod
    def copies(cls, x: Genomes, cost: PyTree, row: Array, batch: int) -> "Parents":
        """One parent, which is a `row` of `x`, for rounds of `batch` candidates."""
        slots = slots_for(batch)
        x, cost = _rows_at((x, cost), jnp.full(slots, row))
        none, most = jnp.zeros(slots, jnp.float32), slots * _shortlisted(batch)
        return cls(x, x, cost, none > 0, none, none + most, as_int(none), jnp.int32(1))

    def for_rows(self, tree: PyTree, size: int) -> PyTree:
        """Each slot's entry of `tree`, for each of `size` rows."""
        turns = -(-size // len(self.is_merged))
        return jax.tree.map(lambda x: jnp.tile(x, (turns, *[1] * (x.ndim - 1)))[:size], tree)

    def is_parent(self, size: int) -> Array:
        """Which of a round's rows are no mutants, but merged parents that need evaluating."""
        return jnp.pad(self.is_merged, (0, size - len(self.is_merged)))

    def own_cost(self, cost: PyTree) -> PyTree:
        """The cost of `x`, given those of the round."""
        return where_rows(self.is_merged, rows.at(cost, slice(len(self.is_merged))), self.cost)

    def _after_the_best(
        self, mutants: Genomes, cost: PyTree, offers: Array, size: int
    ) -> "Parents":
        """Each slot after the mutant of its least finite `offers[slots, mutants]`, if any."""
        moves, best = (
            offers.min(axis=1) < jnp.inf,
            _rows_at((mutants, cost), as_int(offers.argmin(axis=1))),
        )
        x, cost = where_rows(moves, best, (self.x, self.cost))
        rejected = jnp.where(moves, 0, self.rejected + size // self.distinct)
        return self._replace(
            x=x, safe=x, cost=cost, is_merged=jnp.zeros_like(moves), rejected=rejected
        )

    def _belongs(self, owner: Array) -> Array:
        """`[slots, mutants]`: whether a slot has the same parent as a mutant's `owner`."""
        return (positions(self.promised)[:, None] - owner[None]) & (self.distinct - 1) == 0

    def moved(self, candidates: Genomes, cost: PyTree, score: Array) -> "Parents":
        """Without merging: after each parent's candidate of the least finite `score`."""
        offers = jnp.where(self._belongs(positions(score)), score[None], jnp.inf)
        return self._after_the_best(candidates, cost, offers, len(score))

    def merged(
        self,
        space: PyTree,
        key: Array,
        candidates: Genomes,
        cost: PyTree,
        score: Array,
        difference: Difference,
        slack: Array,
    ) -> "Parents":
        """After the candidates with a finite `score`, lowest first, as far as they can be merged.

        A merged solution may miss its promise by `slack` before that counts against merging.
        """
        slots, size, own = len(self.is_merged), len(score), self.own_cost(cost)
        by_slot = jnp.pad(score, (0, -size % slots), constant_values=jnp.inf).reshape(-1, slots).T
        negative, turn = lax.top_k(-by_slot, _shortlisted(size))
        index = (as_int(turn) * slots + positions(self.promised)[:, None]).ravel()
        owner, score = jnp.repeat(positions(self.promised), turn.shape[1]), -negative.ravel()
        mutants, found = _rows_at((candidates, cost), index)
        belongs = self._belongs(owner)
        offers = jnp.where(belongs, score[None], jnp.inf)
        new = self._replace(cost=own)._after_the_best(mutants, found, offers, size)
        safe, safe_cost = new.safe, new.cost

        shortfall = difference(self.cost, own) - self.promised
        fell_short = self.is_merged & (shortfall > 0.5 * jnp.maximum(-self.promised, 0) + slack)
        did_harm = fell_short & (difference(self.cost, safe_cost) > slack)
        most = jnp.clip(self.most * jnp.where(fell_short, _FEWER, _MORE), 1, len(score))

        x, made = _merging.merged(
            space, key, self.x, mutants, owner, belongs, score, as_int(most)[owner]
        )
        made = belongs & made[None]
        changes = jnp.where(made, difference(_rows_at(own, owner), found)[None], 0).sum(axis=1)
        promised = changes - difference(own, safe_cost)
        is_merged = (count(made) > 1) & ~did_harm & jnp.isfinite(promised)
        safe, safe_cost = where_rows(did_harm, (self.safe, self.cost), (safe, safe_cost))
        x, promised = where_rows(is_merged, (x, promised), (safe, jnp.zeros_like(promised)))
        return Parents(x, safe, safe_cost, is_merged, promised, most, new.rejected, self.distinct)

    def thinned(self, wanted: Array, difference: Difference) -> "Parents":
        """With at most `wanted` distinct parents, each the best of those that it replaces."""
        if (slots := len(self.is_merged)) == 1:
            return self
        distinct = 1 << 31 - lax.clz(as_int(jnp.clip(wanted, 1, slots)))
        merit, slot = difference(rows.at(self.cost, slice(1)), self.cost), positions(self.promised)
        is_rival = (slot[:, None] - slot[None]) & (distinct - 1) == 0
        kept = as_int(jnp.where(is_rival, jnp.minimum(merit, 1e38)[None], jnp.inf).argmin(axis=1))
        return _rows_at(self._replace(distinct=slot), kept)._replace(distinct=distinct)
