"""Descent with don't-look bits: each city in the queue makes its best move."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.memory import Memory, execute
from jaxperm._core.primitives.indexing import as_int, lookup, wrap
from jaxperm.local_search.tour import _ring
from jaxperm.local_search.tour._moves import Move, Neighbourhood, appraise, skew
from jaxperm.local_search.tour._ring import Queue
from jaxperm.problems import TSP
from jaxperm.problems._padding import own_size


class _Cursor(NamedTuple):
    """The queue's head, its next move to appraise, and its best move so far with the gain."""

    head: Any
    offer: Any
    best: Any
    gain: Any


def _make(m: Memory, move: Move, n: int) -> None:
    """Reversing each block and then both trades their places; a block left out ends reversed."""
    _ring.reverse(m, move.start, jnp.where(move.reverse_first, 0, move.first), n)
    _ring.reverse(
        m, wrap(move.start + move.first, n), jnp.where(move.reverse_second, 0, move.second), n
    )
    _ring.reverse(m, move.start, move.first + move.second, n)


def descend(order: Array, moves: Neighbourhood, problem: TSP, max_moves: Array) -> Array:
    """Each tour, once no move helps. A move costs the length of the shorter way round."""
    near = problem.cycle_neighbours()
    n, offers = problem.cycle_size(), near.shape[1] * moves.variants
    real = own_size(problem)  # the next city on the cycle, if any, is the depot
    is_skewed = moves.long_reversals and not problem.symmetric

    def program(m: Memory) -> None:
        def proposal(head: Array, offer: Array) -> Any:
            city, variants = m.waiting[head], jnp.int32(moves.variants)
            other = lookup(near, city, lax.div(offer, variants))
            return moves.propose(
                m.place[city], m.place[other], lax.rem(offer, variants), n, problem.symmetric
            )

        def total_skew(i: Array, total: Array) -> Array:
            m.skew_before[i] = total
            return total + skew(problem, m.order[i], m.order[wrap(i + 1, n)])

        def look(at: _Cursor) -> _Cursor:
            skew_before = m.skew_before.__getitem__ if is_skewed else None
            gain = m.read_barrier(
                lambda: appraise(
                    proposal(at.head, at.offer), n, problem, m.order.__getitem__, skew_before
                )
            )
            best, gain = jnp.where(gain > at.gain, at.offer, at.best), jnp.maximum(gain, at.gain)
            done = (at.offer == offers - 1) & (gain <= 0)
            return _Cursor(
                _ring.dismiss_if(m, at.head, done, n), jnp.where(done, 0, at.offer + 1), best, gain
            )

        def improve(state: tuple[Array, Queue]) -> tuple[Array, Queue]:
            made, (head, tail) = state
            if is_skewed:
                m.loop(0, n + 1, total_skew, zero)
            start = _Cursor(head, 0, 0, zero)
            head, _, offer, gain = m.until(
                lambda at: (at.offer == offers) | (at.head == tail), look, start
            )
            found = gain > 0

            def chosen() -> tuple[Move, Array]:
                move, _, removed, _ = proposal(head, offer)
                ends = jnp.stack([m.order[at] for edge in removed[:3] for at in edge])
                return move._replace(
                    first=move.first * as_int(found), second=move.second * as_int(found)
                ), ends

            move, ends = m.read_barrier(chosen)
            _make(m, move, n)
            woken = as_int(found) * len(ends)
            return made + as_int(found), _ring.wake(
                m, Queue(head, tail), lambda k: lookup(ends, k), woken, n
            )

        def sweep(state: tuple[Any, ...]) -> tuple[Any, ...]:
            """A move can open one at a city that it did not touch, so all look until none finds."""
            _, before, queue = state
            queue = _ring.wake(m, queue, lambda k: jnp.where(k < real, k, problem.n), n, n)
            empty_or_spent = lambda s: (s[1].head == s[1].tail) | (s[0] >= max_moves)  # noqa: E731
            return before, *m.until(empty_or_spent, improve, (before, queue))

        m.until(lambda s: (s[0] == s[1]) | (s[1] >= max_moves), sweep, (-1, 0, Queue(0, n)))

    zero = problem.edge(jnp.int32(0), jnp.int32(0))
    spare = {"skew_before": jnp.zeros(len(near) + 1, zero.dtype)} if is_skewed else {}
    return execute(program, _ring.tables(order), spare)["order"]
