"""Turn permutations into members of a space, and back, without a search."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import scan
from jaxperm._core.primitives.chains import cycle_labels
from jaxperm._core.primitives.indexing import (
    earliest,
    inverse_permutation,
    lookup,
    places,
    positions,
    scatter,
    shift,
    sort_pairs,
    take,
)


@rowwise
def numbered(x: Array, *, first: Array) -> Array:
    """`x` with the occurrences of each item i numbered in turn, from `first[i]`."""
    at = positions(x)
    items, order = sort_pairs(x, at, max(len(first), x.shape[1]))
    begins = lax.cummax(jnp.where((items != shift(items, -1)) | (at == 0), at, 0), axis=1)
    return scatter(order, lookup(first, items) + at - begins)


@rowwise
def delayed(x: Array, *, pairs: Array, order: Array, ancestors: Array | None) -> Array:
    """`x`, with each item that comes too soon just after the last that must precede it.

    `order` is a topological order of the items, and the `pairs[m, 2]` follow it by their first.
    `ancestors` is their transitive closure, if that is not too large to keep: bit a of row b says
    whether a is b or must precede it. With it, the last of them is one masked maximum.
    """

    def relax(latest: Array, pair: Array) -> Any:
        both = jnp.maximum(lookup(latest, pair[0]), lookup(latest, pair[1]))
        return lax.dynamic_update_index_in_dim(latest, both, pair[1], 0), None

    n, place = x.shape[1], inverse_permutation(x)
    if ancestors is None:
        latest = scan(relax, place.T, pairs, unroll=1)[0][order].T
    else:
        precedes = jnp.unpackbits(ancestors[order], axis=1, count=n) > 0
        latest = jnp.where(precedes[None], place[:, None], 0).max(axis=2)
    return lookup(order, sort_pairs(latest, positions(x), n)[1])


@rowwise
def reverted(child: Array, parent: Array, *, allowed: Array) -> Array:
    """`parent`, changed by the wholly `allowed` cycles of its difference from `child`."""
    n, cycle = child.shape[1], cycle_labels(places(child, parent))
    is_broken = earliest(jnp.where(lookup(allowed, positions(child), child), n, cycle)) < n
    return jnp.where(take(is_broken, cycle), parent, child)
