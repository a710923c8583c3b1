"""Multi-parent partially mapped crossover."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.base import checks
from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import (
    as_int,
    positions,
    wrap,
)
from jaxperm._core.primitives.mapping_ring import mapping_ring, repaired_on_ring
from jaxperm._core.primitives.shuffle import swapped, targets
from jaxperm.crossover._mapped import parent_count


@operator
def _children(parents: Array, cuts: Array, ring: Array, visits: Array) -> Array:
    """The parents' axis goes behind the rows, so that sharded rows stay on their devices."""
    passed: Any = sum(as_int(cuts[..., m, None] <= positions(ring)) for m in range(len(parents)))
    piece = jnp.where(passed == len(parents), 0, passed)  # the two outer parts are piece 0
    by_row = (jnp.moveaxis(x, 0, -2) for x in (parents, visits))
    return jnp.moveaxis(repaired_on_ring(ring, piece, *by_row), -2, 0)


def _visits(key: Array, parents: Array, cuts: Array) -> Array:
    """Each child's positions `[..., k, n]`, piece by piece, and in a random order within a piece.

    An inner piece comes first, and the others follow in a random order.
    """
    (k, n), at, random = parents.shape[-2:], positions(parents), draw.rows(key, parents)
    piece = random.along(k)
    lots = as_int(random.bits(piece) >> 2) // k * k + piece  # all different
    lots = jnp.where(piece == 1 + random.below(k, k - 1)[..., None], -1, lots)
    first = jnp.roll(cuts, 1, axis=-1)[..., None, :]
    size = cuts[..., None, :] - first + n * as_int(piece == 0)
    is_earlier = lots[..., None, :] < lots[..., None]
    begin = jnp.where(is_earlier, size[..., None, :], 0).sum(axis=-1, dtype=jnp.int32)

    def by_visit(values: Array) -> Any:
        ends = ((begin[..., m, None], (begin + size)[..., m, None]) for m in range(k))
        inside = [(low <= at) & (at < high) for low, high in ends]
        return sum(jnp.where(inside[m], values[..., m, None], 0) for m in range(k))

    target = targets(random.fork(0), at, by_visit(begin + size))
    in_order = wrap(at + by_visit(first - begin), n)
    return swapped(in_order, target)


def mppmx_at(parents: Array, cuts: Array, ring: Array, visits: Array) -> Array:
    """`mppmx` with rising `cuts[..., k]`, the `ring[..., n]` of items, and the order in which each
    child's positions are repaired, `visits[k, ..., n]`.
    """
    parents = checks.permutations("parents", parents)
    cuts, k = checks.array("cuts", cuts, "iu", "whole numbers"), parent_count(parents)
    if cuts.shape[-1:] != (k,):
        raise ValueError(f"{k} parents need cuts of shape [..., {k}], not {cuts.shape}")
    ring, visits = (
        checks.per_row(name, as_int(checks.permutations(name, x)), shape)
        for name, x, shape in (("ring", ring, parents.shape[1:]), ("visits", visits, parents.shape))
    )
    return _children(
        parents, checks.per_row("cuts", as_int(cuts), (*ring.shape[:-1], k)), ring, visits
    )


@operator
def mppmx(key: Array, parents: Array) -> Array:
    """Multi-parent partially mapped crossover (MPPMX). It mainly preserves positions.

    k cuts give k pieces, the two outer parts being one. Child c takes piece m from parent
    `(c + m) % k`. One ring of all items is built by following the parents' mappings. Each child's
    positions are then visited piece by piece, and a duplicate is replaced by the next item on the
    ring that no visited position holds. With k = 2 it is not `pmx`. O(kn), sequential.

    Args:
        key: A JAX random key.
        parents: k parents, `[k, ..., n]`.

    Returns:
        k children, `[k, ..., n]`.

    Examples:
        >>> parents = jp.random_population(jax.random.key(0), 3, 9)
        >>> jp.is_permutation(jp.crossover.mppmx(jax.random.key(1), parents)).tolist()
        [True, True, True]

    References:
        Ting, Su and Lee (2010).
    """
    k, n, keys = parent_count(parents), parents.shape[-1], draw.split(key, 3)
    if k == 1:
        return parents
    cuts = jnp.minimum(jnp.stack(draw.distinct(keys[0], parents[0], k, max(n - 1, k)), -1) + 1, n)
    lots = as_int(draw.rows(keys[1], parents[0]).bits(positions(parents[0])) >> 2)
    by_row = jnp.moveaxis(parents, 0, -2)
    visits = jnp.moveaxis(_visits(keys[2], by_row, cuts), -2, 0)
    return _children(parents, cuts, mapping_ring(lots, by_row), visits)
