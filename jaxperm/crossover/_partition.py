"""Partition crossover: take the cheaper parent's edges in each part where the parents differ."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.base.operator import operator
from jaxperm._core.families.tour.cycles import TourProblem, on_cycle, require_tour
from jaxperm._core.primitives.batches import both
from jaxperm._core.primitives.chains import components, follow
from jaxperm._core.primitives.compaction import compact, group_sums, kept_ring
from jaxperm._core.primitives.indexing import (
    as_int,
    count,
    first_true,
    inverse_permutation,
    pick,
    positions,
    take,
    write,
)
from jaxperm._core.primitives.ranking import argbest
from jaxperm._core.primitives.walks import adjacent
from jaxperm.crossover._directed_partition import directed_partition

Neighbours = tuple[Array, Array]


def _unshared(own: Neighbours, other: Neighbours) -> list[Array]:
    """Each item's two neighbours; but the item itself where the other parent has that edge too."""
    return [jnp.where((x == other[0]) | (x == other[1]), positions(x), x) for x in own]


def _pairs(tour: Array, component: Array, differs: Array) -> Array:
    """For each item at which the tour enters or leaves a component, that visit's other end."""
    n, at, inside = tour.shape[1], positions(tour), take(differs, tour)
    item, previous, following = kept_ring(tour, inside)
    own, listed = take(component, item), at < count(inside)[:, None]
    enters, leaves = (listed & (take(component, x) != own) for x in (previous, following))
    end, previous, following = kept_ring(item, enters | leaves)
    is_entry = compact(as_int(enters), enters | leaves) == 1
    end = jnp.where(at < count(enters | leaves)[:, None], end, n)
    return write(at, end, jnp.where(is_entry, following, previous))


def _groups(a: Array, b: Array, component: Array, differs: Array) -> Array:
    """Each item's group, by its lowest item: a free component, or all the others together."""
    in_a, in_b = both(_pairs, (a,), (b,), component, differs)
    is_free = take(group_sums(as_int(in_a != in_b), component), component) == 0
    return jnp.where(is_free, component, first_true(~is_free)[:, None])


def _written(take_b: Array, in_a: Neighbours, in_b: Neighbours, a: Array) -> Array:
    """The tour of these edges, from `a[0]` toward the neighbour that comes first in `a`."""
    n, item = a.shape[1], positions(a)
    left, right = (jnp.where(take_b, y, x) for x, y in zip(in_a, in_b))
    onward = [there + n * as_int(take(left, there) == item) for there in (left, right)]
    first, second = (pick(inverse_permutation(a), pick(side, a[:, 0])) for side in (left, right))
    start = a[:, 0] + n * as_int(second < first)  # item v leaves to the left, v + n to the right
    return follow(jnp.concatenate(onward, axis=1), start, n)[0] % n


def _partition(a: Array, b: Array, problem: TourProblem) -> tuple[Array, Array]:
    shape, n = a.shape, a.shape[-1]
    if n < 4:  # there is only one tour
        return a, a
    a, b = a.reshape(-1, n), b.reshape(-1, n)
    item, (in_a, in_b) = positions(a), both(adjacent, (a,), (b,))
    only_a, only_b = _unshared(in_a, in_b), _unshared(in_b, in_a)
    differs = (only_a[0] != item) | (only_a[1] != item)
    group = _groups(a, b, components([*only_a, *only_b]), differs)
    by_a, by_b = (
        group_sums(jnp.where(after == item, 0, problem.edge(item, after)), group)
        for after in (only_a[0], only_b[0])
    )
    take_b = take(as_int(by_b < by_a), group) == 1
    largest = argbest(-group_sums(as_int(differs), group), axis=1)
    children = both(_written, (take_b,), (take_b ^ (group == largest[:, None]),), in_a, in_b, a)
    return children[0].reshape(shape), children[1].reshape(shape)


@operator
def gapx_at(a: Array, b: Array, *, problem: TourProblem) -> tuple[Array, Array]:
    """`gapx`, which makes no random choice."""
    return on_cycle(problem, lambda a, b: directed_partition(a, b, problem), a, b)


@operator
def gapx(key: Array, a: Array, b: Array, *, problem: TourProblem) -> tuple[Array, Array]:
    """Generalised asymmetric partition crossover (GAPX): `gpx` for directed tours. O(n).

    Each item with four distinct neighbours is split in two. The directed edges that only one parent
    has then fall into components. One is free if both parents enter and leave it in the same pairs,
    and the others form one group.

    Args:
        key: A JAX random key, which is not used.
        a: The first parents, directed tours `[..., n]`.
        b: The second parents, of the same shape.
        problem: A `TSP`, whose costs may be asymmetric.

    Returns:
        Two children that start at `a[0]`. The first has the cheaper parent's edges in each group,
        `a`'s on a tie, so it costs no more than either. The second makes the opposite choice in the
        largest group.

    Examples:
        >>> tsp = jp.problems.TSP([[0, 1, 9], [9, 0, 2], [4, 9, 0]])
        >>> jp.crossover.gapx(jax.random.key(0), [0, 2, 1], [1, 2, 0], problem=tsp)[0].tolist()
        [0, 1, 2]

    References:
        Tinós, Whitley and Ochoa (2014).
    """
    return gapx_at(a, b, problem=problem)


@operator
def gpx_at(a: Array, b: Array, *, problem: TourProblem) -> tuple[Array, Array]:
    """`gpx`, which makes no random choice."""
    require_tour(problem, symmetric=True)
    return on_cycle(problem, lambda a, b: _partition(a, b, problem), a, b)


@operator
def gpx(key: Array, a: Array, b: Array, *, problem: TourProblem) -> tuple[Array, Array]:
    """Generalised partition crossover, after Whitley, Hains and Howe (2010), for a symmetric `TSP`.

    The edges that only one parent has fall into components. One is free if both parents link its
    entry points in the same pairs (Tinós, Whitley and Ochoa 2020); the others form one group.
    `c1` takes the cheaper parent's edges in each, `a`'s on a tie, so it costs no more than either.
    `c2` makes the opposite choice in the largest. O(n). It has neither GPX2's splitting of nodes
    nor its fusion of components.

    Args:
        key: A JAX random key, which is not used.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        problem: A symmetric `TSP`.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.gpx(key, a, b, problem=tsp)
        >>> c1.tolist(), c2.tolist()
        ([0, 2, 4, 1, 3, 5], [0, 1, 2, 3, 4, 5])

    References:
        After Whitley et al. (2010).
    """
    return gpx_at(a, b, problem=problem)
