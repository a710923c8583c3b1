"""The greedy subtour mutation, which knows the lengths of the edges."""

import math

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.backend.loops import repeat, scan
from jaxperm._core.base import checks
from jaxperm._core.base.operator import operator, whole_numbers
from jaxperm._core.families.tour.cycles import TourProblem, on_cycle, require_tour
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.blocks import rearrange
from jaxperm._core.primitives.compaction import prefix_sum
from jaxperm._core.primitives.indexing import (
    as_int,
    count,
    first_true,
    pick,
    positions,
    rotate,
    shift,
    take,
    wrap,
)
from jaxperm._core.primitives.ranking import argbest, highest

RECONNECT, DISTORT, APPROACH = range(3)


def _reconnected(x: Array, length: Array, problem: TourProblem) -> Array:
    """The first `length` items, moved to their cheapest place among the others."""
    n, at = x.shape[-1], positions(x)
    first, last = x[..., :1], pick(x, length - 1)[..., None]
    following = jnp.where(at == n - 1, pick(x, length)[..., None], shift(x))
    ways = [
        problem.edge(x, p) + problem.edge(q, following) for p, q in ((first, last), (last, first))
    ]
    added = jnp.minimum(*ways) - problem.edge(x, following)
    stop = 1 + argbest(jnp.where(at < length[..., None], highest(added.dtype), added), -1)
    backward, zero = pick(ways[1] < ways[0], stop - 1), stop * 0
    return rearrange(x, zero, [(length, stop, False), (zero, length, backward)])


def _distorted(x: Array, length: Array, picks: Array) -> Array:
    """The first `length` items, each place taking the remaining one `picks` from their end."""
    size, at = picks.shape[-1], positions(picks)

    def unskip(turn: Array, rank: Array) -> Array:  # later picks did not count this one
        k = size - 1 - turn
        return rank + as_int((at > k) & (rank >= pick(picks, at[..., 0] + k)[..., None]))

    origin = length[..., None] - 1 - repeat(size, unskip, picks)
    head = take(x, jnp.where(at < length[..., None], origin, at))
    return jnp.concatenate([head, x[..., size:]], axis=-1)


def _approached(x: Array, ends: Array, near: Array, problem: TourProblem) -> Array:
    """The cheaper of two 2-opt moves, each of which joins the item at an end to a near one."""
    n = x.shape[-1]
    there = jnp.stack([first_true(x == near[..., k, None]) for k in (0, 1)], axis=-1)
    end, after_end, after_near = (take(x, wrap(at, n)) for at in (ends, ends + 1, there + 1))
    made = problem.edge(end, near) + problem.edge(after_end, after_near)
    change = made - problem.edge(end, after_end) - problem.edge(near, after_near)
    second = as_int(change[..., 1] <= change[..., 0])
    low, high = pick(ends, second)[..., None], pick(there, second)[..., None]
    offset, size = wrap(positions(x) - low - 1, n), wrap(high - low, n)
    return take(x, jnp.where(offset < size, wrap(high - offset, n), positions(x)))


def _ends(x: Array, start: Array, length: Array) -> Array:
    return wrap(jnp.stack([start, start + length - 1], axis=-1), x.shape[-1])


def _mutated(
    x: Array,
    start: Array,
    length: Array,
    move: Array,
    picks: Array,
    near: Array,
    problem: TourProblem,
) -> Array:
    if x.shape[-1] < 4:
        return x
    segment_first, move = rotate(x, start), move[..., None]
    distorted = rotate(_distorted(segment_first, length, picks), -start)
    other = jnp.where(
        move == DISTORT, distorted, _approached(x, _ends(x, start, length), near, problem)
    )
    return jnp.where(move == RECONNECT, _reconnected(segment_first, length, problem), other)


def _drawn_near(x: Array, ends: Array, k: int, bits: Array, problem: TourProblem) -> Array:
    """For each end, one of its `k` nearest items that is not beside it."""
    n = x.shape[-1]
    end, before, after = (take(x, wrap(ends + by, n))[..., None] for by in (0, -1, 1))
    item = positions(jnp.empty((*ends.shape, n)))
    length = problem.edge(end, item)

    def nearest(is_open: Array, _: Array) -> tuple[Array, Array]:
        least = jnp.where(is_open, length, highest(length.dtype)).min(axis=-1, keepdims=True)
        found = first_true(is_open & (length == least))
        return is_open & (item != found[..., None]), found

    near = jnp.moveaxis(scan(nearest, item != end, jnp.arange(k), length, unroll=1)[1], 0, -1)
    allowed = (near != before) & (near != after)
    drawn = draw.scale(bits, count(allowed))[..., None]
    return pick(near, count(prefix_sum(as_int(allowed)) <= drawn))


@operator
def greedy_subtour_at(
    x: Array,
    start: Array,
    length: Array,
    move: Array,
    picks: Array,
    near: Array,
    *,
    problem: TourProblem,
) -> Array:
    """`greedy_subtour` on `length` items from position `start`, wrapping, by `move` 0, 1 or 2.

    In move 1, place k takes the remaining item `picks[..., k]` from their end; there is a pick for
    each place at least. In move 2, `near[..., 2]` are the items that the two ends are joined to.
    """
    require_tour(problem, symmetric=True)
    rows, move = x.shape[:-1], whole_numbers("move", move, x, 0, 2)
    picks, near = (
        as_int(checks.array(k, v, "iu", "whole numbers"))
        for k, v in (("picks", picks), ("near", near))
    )
    picks = checks.per_row("picks", picks, (*rows, *picks.shape[-1:]))[..., : x.shape[-1]]
    near = checks.per_row("near", near, (*rows, 2))
    return on_cycle(problem, lambda x: _mutated(x, start, length, move, picks, near, problem), x)


@operator
def greedy_subtour(
    key: Array,
    x: Array,
    *,
    problem: TourProblem,
    reconnect: ArrayLike = 0.5,
    distort: ArrayLike = 0.8,
    mix: ArrayLike = 0.2,
    neighbours: int = 5,
) -> Array:
    """Greedy subtour mutation, after Albayrak and Allahverdi (2011), for a symmetric `TSP`. O(n).

    A wrapping segment has 3 to sqrt(n) + 1 items. With probability `reconnect` it moves to its
    cheapest place, either way round. Else, with probability `distort`, it is reversed, each place
    taking a random remaining item with probability `mix`. Else a 2-opt move joins one of its ends
    to one of that end's nearest `neighbours`, whichever end is cheaper.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.
        problem: A symmetric `TSP`.
        reconnect: The probability of moving the segment to its cheapest place.
            It may differ by row.
        distort: Otherwise, the probability of reversing it. It may differ by row.
        mix: The probability that a reversed position takes a random item. It may differ by row.
        neighbours: The near neighbours that the 2-opt move tries.

    Returns:
        The mutants, with the shape and dtype of `x`.

    Examples:
        >>> key = jax.random.key(0)
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> jp.mutation.greedy_subtour(key, [0, 1, 2, 3, 4, 5], problem=tsp).tolist()
        [5, 1, 2, 3, 4, 0]

    References:
        After Albayrak and Allahverdi (2011).
    """
    require_tour(problem, symmetric=True)

    def mutated(x: Array) -> Array:
        n, longest = x.shape[-1], math.isqrt(x.shape[-1]) + 1
        if n < 4:
            return x
        (start, length), random = draw.arc(key, x, 3, longest), draw.rows(key, x).fork(0)
        move = jnp.where(random.chance(1, distort), DISTORT, APPROACH)
        move = jnp.where(random.chance(0, reconnect), RECONNECT, move)
        place = random.along(longest)
        picks = random.fork(0).below(place, length[..., None] - place)
        picks = jnp.where(random.fork(1).chance(place, mix), picks, 0)
        bits, k = random.fork(2).bits(random.along(2)), min(neighbours, n - 1)
        near = _drawn_near(x, _ends(x, start, length), k, bits, problem)
        return _mutated(x, start, length, move, picks, near, problem)

    return on_cycle(problem, mutated, x)
