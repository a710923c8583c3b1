"""Crossovers for assignments."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm import blocks
from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import unrolled
from jaxperm._core.backend.memory import Memory, execute
from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import both
from jaxperm._core.primitives.chains import chain_ends
from jaxperm._core.primitives.indexing import (
    count,
    inverse_permutation,
    lookup,
    positions,
    take,
)
from jaxperm._core.primitives.ordering import complete
from jaxperm._core.primitives.ranking import sortable
from jaxperm._core.primitives.shuffle import shuffle
from jaxperm.crossover._cycle import exchange


@rowwise
def _first_unused(first: Array, second: Array, places: tuple[Array, Array]) -> Array:
    """From left to right, the first of two offers that is unused, or n.

    An item is offered at two `places`. It is gone at the later one if it was the first offer at the
    earlier, or if the first offer there was gone. That is a chain, which doubling follows.
    """
    n, at = first.shape[1], positions(first)

    def earlier(item: Array) -> tuple[Array, Array]:
        """Where the item is first offered, and whether it is surely taken there."""
        place = jnp.minimum(*(take(x, item) for x in places))
        return place, (place < at) & (take(first, place) == item)

    place, is_taken = earlier(first)
    is_gone = take(is_taken, chain_ends(jnp.where(is_taken, at, place)))
    place, is_taken = earlier(second)
    are_both_gone = is_taken | (place < at) & take(is_gone, place)
    return jnp.where(is_gone, jnp.where(are_both_gone, n, second), first)


@_first_unused.on_cpu
def _first_unused_in_turn(first: Array, second: Array, _: Any) -> Array:
    n = first.shape[1]

    def program(s: Memory) -> None:
        def place(i: Array, _: Any) -> Any:
            fallback = jnp.where(s.used[s.second[i]] == 0, s.second[i], n)
            s.child[i] = jnp.where(s.used[s.first[i]] == 0, s.first[i], fallback)
            s.used[s.child[i]] = 1
            return ()

        s.steps(n, place, ())

    used = jnp.pad(first * 0, ((0, 0), (0, 1)))
    arrays = {"first": first, "second": second, "child": first * 0, "used": used}
    return execute(program, arrays)["child"]


def _uniform_like(first: Array, second: Array, places: tuple[Array, Array], order: Array) -> Array:
    child = _first_unused(first, second, places)
    return complete(child, order, child < child.shape[-1])


@operator
def ulx_at(a: Array, b: Array, mask: Array, order: Array) -> tuple[Array, Array]:
    """`ulx` whose `c1` tries `a` first where `mask` is true, and fills its gaps in `order`."""
    (first, second), places = exchange(b, a, mask), both(inverse_permutation, (a,), (b,))
    return both(_uniform_like, (first, second), (second, first), places, order)


@operator
def ulx(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Uniform-like crossover, after Tate and Smith (1995). Keeps positions; O(n).

    From left to right, a coin picks a parent. Its item is taken if it is unused, else the other
    parent's if that is. The items left over are shuffled into the gaps.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.ulx(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([2, 0, 5, 3, 1, 4], [0, 1, 5, 3, 4, 2])

    References:
        After Tate and Smith (1995).
    """
    random = draw.rows(key, a)
    return ulx_at(a, b, random.fork(0).chance(positions(a), 0.5), shuffle(positions(a), random))


def _up_to_median(distance: Array) -> Array:
    """Which entries of each row are at most its median. That is found bit by bit, with no sort."""
    rank = sortable(distance)
    bits, most = 8 * rank.dtype.itemsize, (rank.shape[-1] - 1) // 2

    def refined(k: Array, median: Array) -> Array:  # the first step wraps around to zero
        higher = median + (jnp.ones_like(median) << (bits - 1 - k).astype(rank.dtype))
        return jnp.where(count(rank < higher[..., None]) <= most, higher, median)

    least = jnp.full(rank.shape[:-1], jnp.iinfo(rank.dtype).min, rank.dtype)
    return rank <= unrolled(bits, refined, least, rank)[..., None]


def _around(x: Array, other: Array, is_near: Array) -> Array:
    is_unused = ~blocks.take(blocks.by_item(x, is_near), other)
    return blocks.complete(jnp.where(is_near, x, other), other, is_near | is_unused)


@operator
def cohesive_at(
    a: Array, b: Array, index: Array, *, problem: Any, sites: str = "positions"
) -> tuple[Array, Array]:
    """`cohesive` around the pivot `index`."""
    if not hasattr(problem, "flow"):
        raise TypeError(f"cohesive needs a QAP, not a {type(problem).__name__}")
    if sites == "positions":
        return blocks.both(_around, (a, b), (b, a), _up_to_median(lookup(problem.flow, index)))
    a, b = blocks.both(blocks.inverse, (a,), (b,))
    c1, c2 = blocks.both(_around, (a, b), (b, a), _up_to_median(lookup(problem.distance, index)))
    return blocks.both(blocks.inverse, (c1,), (c2,))


@operator
def cohesive(
    key: Array, a: Array, b: Array, *, problem: Any, sites: str = "positions"
) -> tuple[Array, Array]:
    """Cohesive crossover for the QAP, after Drezner (2003). Keeps positions; O(n).

    A pivot site is drawn. In `c1`, the sites no farther from it than the median distance keep `a`'s
    facilities. Each other site takes `b`'s if that is unused, and the rest fill the gaps in `b`'s
    order (our choice).

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        problem: A `QAP`.
        sites: With `"positions"`, as in the paper and in QAPLIB's grids, the QAP's first matrix has
            the distances. Give `"items"` if its second has them, so that `x[i]` is a site.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key, a, b = jax.random.key(0), [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> line = [[abs(i - j) for i in a] for j in a]
        >>> qap = jp.problems.QAP(line, line)
        >>> [c.tolist() for c in jp.crossover.cohesive(key, a, b, problem=qap)]
        [[2, 0, 1, 3, 4, 5], [0, 5, 2, 3, 1, 4]]

    References:
        After Drezner (2003). The use of the median is unconfirmed.
    """
    return cohesive_at(a, b, blocks.index(key, a, a.shape[-1]), problem=problem, sites=sites)
