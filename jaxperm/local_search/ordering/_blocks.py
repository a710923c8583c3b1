"""Exchanges of adjacent blocks that keep precedences."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.loops import while_loop
from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import walk_rows
from jaxperm._core.primitives.indexing import as_int, lookup, positions
from jaxperm._core.primitives.trees import tree_where
from jaxperm.local_search._guard import move_limit, never_worse
from jaxperm.problems import SOP


def _best_exchange(x: Array, start: Array, matrix: Array, precedes: Array) -> tuple[Array, ...]:
    """The change of cost, `middle` and `stop` of the best exchange of two blocks from `start`."""
    n = len(x)

    def edge(i: Array, j: Array) -> Array:
        return jnp.where((i < 0) | (j >= n), 0, lookup(matrix, lookup(x, i), lookup(x, j)))

    def lengthen_left(state: Any) -> Any:
        middle, is_barred, best = state
        is_barred |= lookup(precedes, lookup(x, middle - 1))  # what must follow the left block
        opened = edge(start - 1, middle) - edge(start - 1, start) - edge(middle - 1, middle)

        def may_pass(state: Any) -> Array:
            return (state[0] < n) & ~lookup(is_barred, lookup(x, state[0]))

        def lengthen_right(state: Any) -> Any:
            last, best = state
            change = opened + edge(last, start) + edge(middle - 1, last + 1) - edge(last, last + 1)
            return last + 1, tree_where(change < best[0], (change, middle, last + 1), best)

        return middle + 1, is_barred, while_loop(may_pass, lengthen_right, (middle, best))[1]

    first = start + 1, jnp.zeros(n, bool), (jnp.zeros((), matrix.dtype), start, start)
    return while_loop(lambda state: state[0] < n, lengthen_left, first, (x, matrix))[2]


def _descend(x: Array, first: Array, matrix: Array, precedes: Array, limit: Array) -> Array:
    n, at = len(x), positions(x)

    def step(state: tuple[Array, ...]) -> tuple[Array, ...]:
        start, idle, moves, x = state
        change, middle, stop = _best_exchange(x, start, matrix, precedes)
        origin = at + jnp.where(at < start + stop - middle, middle - start, middle - stop)
        x = lookup(x, jnp.where((start <= at) & (at < stop), origin, at))
        return (start + 1) % n, jnp.where(change < 0, 0, idle + 1), moves + as_int(change < 0), x

    return while_loop(lambda s: (s[1] < n) & (s[2] < limit), step, (first, 0, 0, x), matrix)[3]


@operator
def block_exchange(key: Array, x: Array, *, problem: SOP, max_moves: int | None = None) -> Array:
    """SOP-3-exchange (Gambardella and Dorigo 2000): swap adjacent blocks until none gains.

    It needs an `SOP`, and gives orders that keep its precedences. O(n^3) a pass, at most.

    Args:
        key: A JAX random key.
        x: Permutations `[..., n]`, which are searched independently.
        problem: An `SOP`.
        max_moves: A limit on the moves; by default, it descends to a local optimum.

    Returns:
        Permutations in the shape of `x`, each no worse than its input.

    Examples:
        >>> sop = jp.problems.SOP([[0, 9, 1], [9, 0, 9], [9, 1, 0]], [(0, 1)])
        >>> x = jp.local_search.block_exchange(jax.random.key(0), range(3), problem=sop)
        >>> sop.exact(x) <= sop.exact(range(3))
        True
    """
    if not hasattr(problem, "precedes"):
        raise TypeError(f"block_exchange needs an SOP, not a {type(problem).__name__}")
    x, shared = problem.repair(x), (problem.matrix, problem.precedes, move_limit(max_moves, x))
    return never_worse(
        problem, walk_rows(_descend, x, draw.index(key, x, x.shape[-1]), shared=shared), x
    )
