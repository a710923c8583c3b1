"""A model for any space: how the cost has changed, on average, when a gene was given a value.

It learns, say, which machines suit an operation. Only a gene's new value is credited: the rest of a
solution is adapted to the old value, so crediting that too would favour whatever is current.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._core.primitives.indexing import count, lookup, positions
from jaxperm._core.primitives.totals import added_at

_ENTRIES, _MOST_VALUES = 2**15, 128  # of the table, and of one gene; further values share entries
_FEW = 10  # changed genes, beyond which a move says too little about any of them
_PRIOR = 10  # trials with the usual change, which each mean starts from
_LARGEST = 2  # the change, over the scale, beyond which all count alike
_FADING = 0.02  # of the usual change, with each candidate


def _credited(x: Array, y: Array) -> Array:
    return (x != y) & (count(x != y) <= _FEW)[:, None]


class GeneValues(NamedTuple):
    """The mean change of cost for each value of each gene.

    Its methods take `words`: the current genome `x[1, genes]`, and the candidates `y[rows, genes]`.
    """

    tally: Array  # [genes * values, 2]: the sum of the changes beyond the usual, and the trials
    usual: Array  # [kinds of move]: the mean change, fading

    @classmethod
    def blank(cls, genes: int, kinds: int) -> "GeneValues":
        values = min(max(_ENTRIES // genes, 2), _MOST_VALUES)
        return cls(jnp.zeros((genes * values, 2), jnp.float32), jnp.zeros(kinds, jnp.float32))

    def _entries(self, x: Array) -> Array:
        values = len(self.tally) // x.shape[1]
        return positions(x) * values + x % values

    def predicted(self, x: Array, y: Array) -> Array:
        """How much worse each row's new values have been than the old, over the scale."""
        old, new = (lookup(self.tally, self._entries(z)) for z in (x, y))
        harm = new[..., 0] / (new[..., 1] + _PRIOR) - old[..., 0] / (old[..., 1] + _PRIOR)
        return jnp.where(_credited(x, y), harm, 0).sum(axis=1)

    def taught(self, x: Array, y: Array, kind: Array, change: Array) -> "GeneValues":
        """After moves of these kinds were found to `change` the cost by so much, over the scale."""
        beyond = jnp.clip(change, -_LARGEST, _LARGEST) - lookup(self.usual, kind)
        found = jnp.stack([beyond, jnp.ones_like(beyond)], axis=1)
        found = jnp.where(_credited(x, y)[..., None], found[:, None], 0)
        is_kind = positions(self.usual)[:, None] == kind[None]
        step = jnp.where(is_kind, beyond[None], 0).sum(axis=1)
        step *= jnp.minimum(_FADING, 1 / jnp.maximum(count(is_kind), 1).astype(jnp.float32))
        tally = added_at(self.tally, self._entries(y).ravel(), found.reshape(-1, 2))
        return GeneValues(tally, self.usual + step)
