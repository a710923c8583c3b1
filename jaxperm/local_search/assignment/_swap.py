"""Steepest descent and tabu search over all swaps."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._backend.loops import while_loop
from jaxperm._base.operator import operator
from jaxperm._primitives import draw
from jaxperm._primitives.batches import each_row
from jaxperm._primitives.indexing import as_int, lookup
from jaxperm._primitives.ranking import highest
from jaxperm.local_search._guard import move_limit, never_worse
from jaxperm.mutation import swap_at
from jaxperm.problems import Problem
from jaxperm.problems._base import offers


def _search(
    x: Array, random: draw.Stream, problem: Problem, tries: Array, max_moves: Array
) -> Array:
    n, table = len(x), problem.swap_table(x)
    dtype = jax.eval_shape(problem.swap_deltas, x, table).dtype
    at, barred = jnp.arange(n, dtype=jnp.int32), highest(dtype)

    def move(state: Any) -> Any:
        step, idle, excess, best, x, table, until = state  # `excess` is over the best so far
        delta, back = problem.swap_deltas(x, table), until[:, x] > step
        allowed = (at[:, None] < at[None, :]) & (~(back & back.T) | (excess + delta < 0))
        delta = jnp.where(allowed, delta, barred)
        r = as_int(jnp.argmin(delta.min(axis=1)))
        s = as_int(jnp.argmin(delta[r]))
        stuck = lookup(delta, r, s) == barred
        excess, s = excess + jnp.where(stuck, 0, lookup(delta, r, s)), jnp.where(stuck, r, s)
        tenure = step + 1 + n // 4 + random.below(step, n)
        until = until.at[r, x[r]].set(tenure).at[s, x[s]].set(tenure)
        table, x = problem.swapped_table(x, table, r, s), swap_at(x, r, s)
        idle, best = jnp.where(excess < 0, 0, idle + 1), jnp.where(excess < 0, x, best)
        return step + 1, idle, jnp.maximum(excess, 0), best, x, table, until

    start = (0, 0, jnp.zeros((), dtype), x, x, table, jnp.zeros((n, n), jnp.int32))
    return while_loop(lambda s: (s[1] <= tries) & (s[0] < max_moves), move, start, random)[3]


@operator
def swap(
    key: Array, x: Array, *, problem: Problem, tries: int = 0, max_moves: int | None = None
) -> Array:
    """Make the best swap while one helps, by the problem's deltas. O(n^2) a move for a `QAP`.

    With `tries`, go on by tabu search (Taillard 1991) until that many moves in a row have found
    nothing better: a swap is barred if it sends both items back to where they lately were.
    """
    if not (isinstance(problem, Problem) and offers(problem, "swap_delta", "swap_deltas")):
        name = type(problem).__name__
        raise TypeError(
            f"swap needs a QAP or a problem with swap_delta, not {name}; try hill_climb"
        )
    shared = (problem, tries, move_limit(max_moves, x))
    found = each_row(_search, as_int(problem.repair(x)), draw.rows(key, x), shared=shared)
    return never_worse(problem, found, x)
