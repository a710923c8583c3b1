"""Crossovers in which items compete for their parents' positions."""

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import checks
from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import positions
from jaxperm._core.primitives.ordering import claim, complete
from jaxperm._core.primitives.shuffle import shuffle
from jaxperm.crossover._mapped import parent_count


@operator
def pbx_at(a: Array, b: Array, order: Array, mask: Array) -> tuple[Array, Array]:
    """`pbx` with the items in `order`; in `c1`, item v tries `b`'s position first if `mask[v]`."""
    return claim(a, b, order, mask)


@operator
def pbx(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Position-based crossover (Barecke and Detyniecki 2007). Keeps positions; O(n).

    In a random order, each item tries its position in one parent, chosen by a coin (`c2` tries
    the other). The losers then try their other position, and the rest fill the gaps.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.pbx(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([2, 1, 5, 3, 4, 0], [4, 0, 2, 3, 1, 5])

    References:
        Barecke and Detyniecki (2007).
    """
    random = draw.rows(key, a)
    order = shuffle(positions(a), random)
    return pbx_at(a, b, order, random.fork(0).chance(positions(a), 0.5))


def _majority(parents: Array, threshold: int | None) -> Array:
    k = parent_count(parents)
    if threshold is None:
        return jnp.int32(k // 2 + 1)
    return checks.number(f"threshold (a majority of {k})", threshold, k // 2 + 1, k, whole=True)


@operator
def _vote(parents: Array, threshold: Array, ranking: Array) -> Array:
    item, votes = parents[0], jnp.zeros_like(parents[0])
    for parent in parents:
        agreeing = jnp.sum(parents == parent[None], axis=0, dtype=jnp.int32)
        item, votes = jnp.where(agreeing > votes, parent, item), jnp.maximum(agreeing, votes)
    return complete(item, checks.per_row("order", ranking, item.shape), votes >= threshold)


def voting_at(parents: Array, order: Array, threshold: int | None = None) -> Array:
    """`voting` that fills the gaps left to right with the remaining items in `order`."""
    parents = checks.permutations("parents", parents)
    order = checks.permutations("order", order).astype(np.int32)
    return _vote(parents, _majority(parents, threshold), order)


def voting(key: Array, parents: Array, threshold: int | None = None) -> Array:
    """Voting recombination (Mühlenbein 1989): one child `[..., n]` of parents `[k, ..., n]`.

    An item stays where at least `threshold` parents agree; the rest are placed at random.
    `threshold` must be a majority and is by default the smallest one. O(k^2 n).

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        parents: k parents, `[k, ..., n]`.
        threshold: How many parents must agree; by default, the smallest majority.

    Returns:
        One child `[..., n]`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> jp.crossover.voting(key, [a, b, a]).tolist()
        [0, 1, 2, 3, 4, 5]

    References:
        Mühlenbein (1989).
    """
    parents = checks.permutations("parents", parents)
    parent_count(parents)
    return voting_at(parents, _random_order(key, parents[0].astype(np.int32)), threshold)


@operator
def _random_order(key: Array, x: Array) -> Array:
    return shuffle(positions(x), draw.rows(key, x))
