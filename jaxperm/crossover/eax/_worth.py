"""What a child is worth to the population: the length saved for the edge entropy lost."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._core.families.tour.cycles import TourProblem, edge_features
from jaxperm._core.primitives.indexing import lookup

_SLOTS = 256  # edges of one city share a counter if their other ends agree modulo this


def _counter(u: Array, v: Array) -> Array:
    return u * _SLOTS + (v & (_SLOTS - 1))


class EdgeFrequencies(NamedTuple):
    """How many tours hold each edge, and the entropy gained as a count goes from f - 1 to f."""

    held: Array
    gained: Array

    @classmethod
    def of(cls, tours: Array, symmetric: bool) -> "EdgeFrequencies":
        size, n = tours.shape
        edges = _counter(*edge_features(tours, symmetric))
        held = jnp.zeros(n * _SLOTS, jnp.int32).at[edges].add(1, mode="drop")
        share = jnp.maximum(jnp.arange(size + 2, dtype=jnp.float32) / size, 1e-30)
        return cls(held, jnp.diff(jax.scipy.special.entr(share), prepend=jnp.float32(0)))

    def terms(
        self, problem: TourProblem, port: Array, far: Array, changed: Array, added: bool
    ) -> tuple[Array, Array]:
        """The length and the entropy of a `changed` edge, counted at just one of its two ports."""
        counted = changed & (port < far if problem.symmetric else port & 1 == 1)
        entropy = lookup(self.gained, lookup(self.held, _counter(port >> 1, far >> 1)) + int(added))
        return jnp.where(counted, problem.edge(port >> 1, far >> 1), 0), jnp.where(
            counted, entropy, 0
        )


def worth(removed: tuple[Array, Array], added: tuple[Array, Array]) -> Array:
    """From the total `terms` of the edges that a child drops and gains. Not positive if longer."""
    saved, dtype = (removed[0] - added[0]).astype(jnp.float32), added[0].dtype
    if jnp.issubdtype(dtype, jnp.floating):
        saved -= (8 * jnp.finfo(dtype).eps * jnp.abs(removed[0])).astype(jnp.float32)
    return saved / jnp.maximum(removed[1] - added[1], 1e-8)
