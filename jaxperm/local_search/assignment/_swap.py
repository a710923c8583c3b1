"""Steepest descent and tabu search over all swaps."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.loops import repeat, while_loop
from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import each_row
from jaxperm._core.primitives.indexing import as_int, columns, lookup
from jaxperm._core.primitives.ranking import highest
from jaxperm.local_search._guard import move_limit, never_worse
from jaxperm.mutation import swap_at
from jaxperm.problems import Problem
from jaxperm.problems._base import offers
from jaxperm.problems._padding import own_size


def _tabu(x: Array, random: draw.Stream, problem: Problem) -> tuple[Callable[[Any], Any], Any]:
    """One move as a function of the state, and the first state."""
    n, table = len(x), problem.swap_table(x)
    dtype = jax.eval_shape(problem.swap_deltas, x, table).dtype
    at, barred = jnp.arange(n, dtype=jnp.int32), highest(dtype)

    def move(state: Any) -> Any:
        step, idle, excess, best, x, table, until = state  # `excess` is over the best so far
        delta, back = problem.swap_deltas(x, table), columns(until, x) > step
        allowed = (at[:, None] < at[None, :]) & (~(back & back.T) | (excess + delta < 0))
        delta = jnp.where(allowed, delta, barred)
        r = as_int(jnp.argmin(delta.min(axis=1)))
        s = as_int(jnp.argmin(delta[r]))
        stuck = lookup(delta, r, s) == barred
        excess, s = excess + jnp.where(stuck, 0, lookup(delta, r, s)), jnp.where(stuck, r, s)
        tenure = step + 1 + own_size(problem) // 4 + random.below(step, own_size(problem))
        until = until.at[r, x[r]].set(tenure).at[s, x[s]].set(tenure)
        table, x = problem.swapped_table(x, table, r, s), swap_at(x, r, s)
        idle, best = jnp.where(excess < 0, 0, idle + 1), jnp.where(excess < 0, x, best)
        return step + 1, idle, jnp.maximum(excess, 0), best, x, table, until

    return move, (0, 0, jnp.zeros((), dtype), x, x, table, jnp.zeros((n, n), jnp.int32))


def _until_idle(
    x: Array, random: draw.Stream, problem: Problem, tries: Array, most: Array
) -> Array:
    move, start = _tabu(x, random, problem)
    return while_loop(lambda s: (s[1] <= tries) & (s[0] < most), move, start, random)[3]


def _for_steps(x: Array, random: draw.Stream, problem: Problem, steps: int) -> Array:
    move, start = _tabu(x, random, problem)
    return repeat(steps, lambda _, state: move(state), start, random)[3]


def _searched(
    name: str, search: Any, key: Array, x: Array, problem: Problem, *limits: Any
) -> Array:
    if not offers(problem, "swap_delta", "swap_deltas"):
        kind = type(problem).__name__
        raise TypeError(
            f"{name} needs a QAP or a problem with swap_delta, not {kind}; try hill_climb"
        )
    found = each_row(
        search, as_int(problem.repair(x)), draw.rows(key, x), shared=(problem, *limits)
    )
    return never_worse(problem, found, x)


@operator
def swap(
    key: Array, x: Array, *, problem: Problem, tries: int = 0, max_moves: int | None = None
) -> Array:
    """Steepest descent over all swaps, and then tabu search. O(n^2) a move for a `QAP`.

    A swap is tabu if it sends both items back to positions that they recently left.

    Args:
        key: A JAX random key.
        x: Permutations `[..., n]`, which are searched independently.
        problem: A `QAP`, or any problem with `swap_delta` or `swap_deltas`.
        tries: Stop after so many moves in a row without a new best; 0 is a plain descent.
        max_moves: A limit on all the moves.

    Returns:
        The best permutation that each search met, in the shape of `x`.

    Examples:
        >>> qap = jp.problems.QAP([[0, 3], [1, 0]], [[0, 2], [5, 0]])
        >>> jp.local_search.swap(jax.random.key(0), [1, 0], problem=qap).tolist()
        [0, 1]

    References:
        Taillard (1991).
    """
    return _searched("swap", _until_idle, key, x, problem, tries, move_limit(max_moves, x))


@operator
def tabu_swaps(key: Array, x: Array, *, problem: Problem, steps: int = 100) -> Array:
    """The tabu search of `swap` for a fixed number of moves, with no loop that ends on the data.

    Args:
        key: A JAX random key.
        x: Permutations `[..., n]`, which are searched independently.
        problem: A `QAP`, or any problem with `swap_delta` or `swap_deltas`.
        steps: The number of moves, a Python int.

    Returns:
        The best permutation that each search met, in the shape of `x`.

    Examples:
        >>> qap = jp.problems.QAP([[0, 3], [1, 0]], [[0, 2], [5, 0]])
        >>> jp.local_search.tabu_swaps(jax.random.key(0), [1, 0], problem=qap).tolist()
        [0, 1]

    References:
        Taillard (1991).
    """
    return _searched("tabu_swaps", _for_steps, key, x, problem, steps)
