"""The 2-opt and Or-opt moves that join a city to a near neighbour, and what they gain."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._core.primitives.indexing import wrap
from jaxperm.problems import TSP

Edges = list[tuple[Array, Array]]  # by the positions of their ends


class Move(NamedTuple):
    """Two adjacent blocks, from position `start` around the ring, trade places."""

    start: Array
    first: Array  # the blocks' sizes
    second: Array
    reverse_first: Array
    reverse_second: Array


class Neighbourhood(NamedTuple):
    """`propose(u, v, variant, n, symmetric)` joins the cities at positions u and v.

    It gives the move, whether that is legal, and its edges out and in.
    """

    propose: Callable[..., tuple[Move, Array, Edges, Edges]]
    variants: int
    long_reversals: bool  # if so, an asymmetric problem needs the running totals of `skew`


def _two_opt(u: Array, v: Array, variant: Array, n: int, symmetric: bool) -> Any:
    i, j = wrap(u - variant, n), wrap(v - variant, n)
    after_i, after_j, size = wrap(i + 1, n), wrap(j + 1, n), wrap(j - i, n)
    rest = (2 * size > n) & symmetric  # reversing the rest of the ring gives the same tour
    start, first = jnp.where(rest, after_j, after_i), jnp.where(rest, n - size, size)
    move = Move(start, first, 0 * i, i == i, i != i)
    return move, size >= 2, [(i, after_i), (j, after_j)], [(i, j), (after_i, after_j)]


def _or_opt(u: Array, v: Array, variant: Array, n: int, symmetric: bool) -> Any:
    size, reverse, leads = 1 + (variant >> 2), variant & 2 != 0, variant & 1
    if not symmetric:  # the new edge must run from u to v
        u, v = jnp.where(leads == 1, v, u), jnp.where(leads == 1, u, v)
    first = wrap(jnp.where(reverse == (leads == 1), u + 1 - size, u), n)
    last, left = wrap(first + size - 1, n), wrap(v + leads - 1, n)
    before, after, right = wrap(first - 1, n), wrap(last + 1, n), wrap(left + 1, n)
    head, tail = jnp.where(reverse, last, first), jnp.where(reverse, first, last)
    removed = [(before, first), (last, after), (left, right)]
    added = [(before, after), (left, head), (tail, right)]
    if not symmetric:  # the block's own edges; a city's edge to itself costs nothing
        middle = wrap(first + (size >> 1), n)
        removed += [(first, middle), (middle, last)]
        added += [(head, middle), (middle, tail)]
    ahead = wrap(left - last, n)
    behind, never = n - size - ahead, reverse & False
    ways = Move(right, behind, size, never, reverse), Move(first, size, ahead, reverse, never)
    move = Move(*(jnp.where(behind < ahead, back, on) for back, on in zip(*ways)))
    return move, (ahead > 0) & (behind > 0), removed, added


TWO_OPT, OR_OPT = Neighbourhood(_two_opt, 2, True), Neighbourhood(_or_opt, 12, False)


def skew(problem: TSP, city: Array, following: Array) -> Array:
    """What reversing an edge adds."""
    return problem.edge(following, city) - problem.edge(city, following)


def beyond_rounding(gain: Any, scale: Array) -> Array:
    """Whether a gain on lengths of this `scale` is real."""
    if jnp.issubdtype(gain.dtype, jnp.integer):
        return gain > 0
    return gain > 8 * jnp.finfo(gain.dtype).eps * scale


def appraise(
    proposal: tuple[Move, Array, Edges, Edges], n: int, problem: TSP, city_at: Any, skew_before: Any
) -> Array:
    """What a proposed move gains; 0 if it is illegal or no improvement."""
    move, legal, removed, added = proposal
    old, new = (sum(problem.edge(city_at(i), city_at(j)) for i, j in e) for e in (removed, added))
    gain, scale = old - new, jnp.abs(old)
    if skew_before is not None:
        last = move.start + move.first - 1
        low, high = skew_before(move.start), skew_before(wrap(last, n))
        gain -= high - low + jnp.where(last >= n, skew_before(0 * last + n), 0)
        scale += abs(low) + abs(high)
    return jnp.where(legal & beyond_rounding(gain, scale), gain, 0)
