"""Descent in rounds: score every move, and make many that do not interfere."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.loops import while_loop
from jaxperm._core.primitives.compaction import prefix_sum
from jaxperm._core.primitives.indexing import (
    as_int,
    count,
    inverse_permutation,
    lookup,
    positions,
    shift,
    wrap,
)
from jaxperm.local_search.tour._moves import Move, Neighbourhood, appraise, skew
from jaxperm.problems import TSP

_CONTENDERS = 24  # the stretches of a tour, each of which puts forward its best move


def _contenders(
    order: Array, place: Array, moves: Neighbourhood, problem: TSP
) -> tuple[Move, Array]:
    """The best move from each stretch of one tour, and its gain."""
    near, n = problem.cycle_neighbours(), len(order)
    offers, stretches = near.shape[1] * moves.variants, min(_CONTENDERS, n)
    skew_before = None
    if moves.long_reversals and not problem.symmetric:
        totals = jnp.pad(prefix_sum(skew(problem, order, shift(order))), (1, 0))
        skew_before = lambda at: lookup(totals, at)  # noqa: E731

    def proposal(number: Array) -> Any:
        at, offer = jnp.minimum(number // offers, n - 1), number % offers
        other = lookup(near, lookup(order, at), offer // moves.variants)
        return moves.propose(at, lookup(place, other), offer % moves.variants, n, problem.symmetric)

    width = -(-n // stretches) * offers
    numbers = jnp.arange(stretches * width, dtype=jnp.int32).reshape(stretches, width)
    gains = appraise(proposal(numbers), n, problem, lambda at: lookup(order, at), skew_before)
    return proposal(numbers[:, 0] + as_int(jnp.argmax(gains, axis=1)))[0], gains.max(axis=1)


def _compatible(move: Move, n: int, symmetric: bool) -> Array:
    """Whether the edges that each move cuts lie on one piece that each other leaves whole."""
    outer, inner = (Move(*(x[:, None] for x in move)), Move(*(x[None, :] for x in move)))
    low = wrap(inner.start - 1 - outer.start, n)
    high, span = low + inner.first + inner.second + 1, outer.first + outer.second
    in_first = (high < outer.first) & (symmetric | ~outer.reverse_first)
    in_second = (low >= outer.first) & (high < span) & (symmetric | ~outer.reverse_second)
    within = in_first | in_second | (low >= span) & (high < n)
    return within | within.T


def _origins(move: Move, n: int) -> Array:
    """Where each position's city comes from. An inner move is given as before the outer one."""
    origin, by_span = jnp.arange(n, dtype=jnp.int32), jnp.argsort(-(move.first + move.second))
    for start, first, second, reverse_first, reverse_second in zip(*(x[by_span] for x in move)):
        k, last = wrap(origin - start, n), first + second - 1
        from_second = jnp.where(reverse_second, last - k, k + first)
        source = jnp.where(k < second, from_second, jnp.where(reverse_first, last - k, k - second))
        origin = jnp.where(k <= last, wrap(start + source, n), origin)
    return origin


def descend(order: Array, moves: Neighbourhood, problem: TSP, max_moves: Array) -> Array:
    """Each tour, once no move helps."""
    n = order.shape[1]

    def one_round(order: Array, place: Array, allowed: Array) -> tuple[Array, Array]:
        move, gain = _contenders(order, place, moves, problem)
        rank = inverse_permutation(as_int(jnp.argsort(-gain)))
        beaten = (rank[None, :] < rank[:, None]) & ~_compatible(move, n, problem.symmetric)
        made = (gain > 0) & ~beaten.any(axis=1) & (rank < allowed)
        move = move._replace(first=move.first * as_int(made), second=move.second * as_int(made))
        return lookup(order, _origins(move, n)), count(made)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        order, allowed, _ = state
        order, made = jax.vmap(one_round)(order, inverse_permutation(order), allowed)
        return order, allowed - made, jnp.any((made > 0) & (allowed > made))

    start = (order, 0 * positions(order)[:, 0] + max_moves, max_moves > 0)
    return while_loop(lambda state: state[2], step, start, problem)[0]
