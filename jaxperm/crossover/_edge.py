"""Crossovers that walk along the parents' edges, one item per step."""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base.operator import operator
from jaxperm._core.families.tour.cycles import TourProblem, on_cycle
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import both
from jaxperm._core.primitives.indexing import (
    as_int,
    lookup,
    positions,
    successors,
)
from jaxperm._core.primitives.shuffle import shuffle
from jaxperm._core.primitives.walks import EdgeMap, adjacent, greedy_walk, least_connected_walk

_SLOT_ORDERS = np.array(
    [
        sum(rank << 2 * slot for slot, rank in enumerate(p))
        for p in itertools.permutations(range(4))
    ],
    np.uint8,
)


def _edge_map(a: Array, b: Array) -> EdgeMap:
    in_a, in_b = both(adjacent, (a,), (b,))
    n, slots = a.shape[-1], [*in_a, *in_b]
    shared = [as_int((slot == in_b[0]) | (slot == in_b[1])) for slot in in_a]
    for k in (3, 2, 1):
        repeated = functools.reduce(jnp.logical_or, [slots[k] == earlier for earlier in slots[:k]])
        slots[k] = jnp.where(repeated, n, slots[k])
    return EdgeMap(slots, shared[0] | shared[1] << 1)


def _recombine(
    a: Array, b: Array, jumps: Array, ties: Array, prefer_shared: bool
) -> tuple[Array, Array]:
    n = a.shape[-1]
    if ties.shape[-2:] != (2, n):
        raise ValueError(f"ties must have shape [..., 2, {n}], not {ties.shape}")
    ties = jnp.broadcast_to(ties, (*a.shape[:-1], 2, n))
    first, second = (lookup(jnp.asarray(_SLOT_ORDERS), ties[..., c, :]) for c in (0, 1))
    own = (first, a[..., 0]), (second, b[..., 0])
    return both(least_connected_walk, *own, jumps, _edge_map(a, b), prefer_shared=prefer_shared)


def _ties(random: draw.Stream, n: int) -> list[Array]:
    return [random.fork(c).below(random.along(n), 24).astype(jnp.uint8) for c in (0, 1)]


def _choices(key: Array, a: Array) -> tuple[Array, Array]:
    random = draw.rows(key, a)
    ties = draw.choose(_ties, random, a.shape[-1])
    return shuffle(positions(a), random), jnp.stack(ties, axis=-2)


@operator
def er_at(a: Array, b: Array, jumps: Array, ties: Array) -> tuple[Array, Array]:
    """`er` that leaves a dead end for the first unvisited item of the permutation `jumps`.

    `ties[..., c, i]`, in 0..23, breaks child c's tie after position i: it numbers the rankings,
    in lexicographic order, of (next in `a`, previous in `a`, next in `b`, previous in `b`).
    """
    return _recombine(a, b, jumps, ties, False)


@operator
def er(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Edge recombination (Whitley, Starkweather and Fuquay 1989). O(n), sequential.

    From `a[0]` (`c2`: `b[0]`), move to the unvisited neighbour in either parent that has the
    fewest unvisited neighbours, ties at random. At a dead end, jump to a random unvisited item.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.er(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 5, 3, 4, 1, 2], [2, 0, 5, 4, 3, 1])

    References:
        Whitley et al. (1989).
    """
    return er_at(a, b, *_choices(key, a))


@operator
def eer_at(a: Array, b: Array, jumps: Array, ties: Array) -> tuple[Array, Array]:
    """`eer` with the choices that `er_at` describes."""
    return _recombine(a, b, jumps, ties, True)


@operator
def eer(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Enhanced edge recombination (Starkweather et al. 1991): `er`, shared edges first.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.eer(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 5, 3, 4, 1, 2], [2, 0, 5, 4, 3, 1])

    References:
        Starkweather et al. (1991).
    """
    return eer_at(a, b, *_choices(key, a))


def _greedy(a: Array, b: Array, jumps: Array, problem: TourProblem) -> tuple[Array, Array]:
    after_a, after_b = both(successors, (a,), (b,))
    by_a, by_b = (problem.edge(positions(a), after) for after in (after_a, after_b))
    first = (after_a, after_b, by_b < by_a, a[..., 0])
    return both(greedy_walk, first, (after_b, after_a, by_a < by_b, b[..., 0]), jumps)


@operator
def hx_at(a: Array, b: Array, jumps: Array, *, problem: TourProblem) -> tuple[Array, Array]:
    """`hx` that leaves a dead end for the first unvisited item of the permutation `jumps`."""
    return on_cycle(problem, lambda a, b: _greedy(a, b, problem.to_cycle(jumps), problem), a, b)


@operator
def hx(key: Array, a: Array, b: Array, *, problem: TourProblem) -> tuple[Array, Array]:
    """Heuristic crossover (Grefenstette 1987) for a `TSP`. O(n), sequential.

    From `a[0]` (`c2`: `b[0]`), follow the cheaper of the parents' outgoing edges that lead to an
    unvisited item, the own parent's on a tie. If there is none, jump to a random unvisited item.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        problem: A `TSP`.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.hx(key, a, b, problem=tsp)
        >>> c1.tolist(), c2.tolist()
        ([0, 5, 3, 1, 4, 2], [2, 0, 5, 3, 1, 4])

    References:
        Grefenstette (1987).
    """
    return hx_at(a, b, shuffle(positions(a), draw.rows(key, a)), problem=problem)
