"""Descent by moving one item at a time to its best place."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.loops import while_loop
from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import each_row
from jaxperm._core.primitives.indexing import as_int, lookup, positions
from jaxperm._core.primitives.ranking import argbest
from jaxperm._core.primitives.shuffle import shuffle
from jaxperm.local_search._guard import move_limit, never_worse
from jaxperm.mutation import insertion_at
from jaxperm.problems import Problem


def _descend(x: Array, order: Array, problem: Problem, max_moves: Array) -> Array:
    n = len(x)

    def try_item(state: Any) -> Any:
        turn, idle, moves, x = state
        source = as_int(jnp.argmax(x == lookup(order, turn)))
        costs = problem.insertion_costs(x, source)
        target = argbest(costs)
        better = lookup(costs, target) < lookup(costs, source)
        x = insertion_at(x, source, jnp.where(better, target, source))
        return (turn + 1) % n, jnp.where(better, 1, idle + 1), moves + as_int(better), x

    start = (0, 0, 0, x)
    return while_loop(lambda s: (s[1] < n) & (s[2] < max_moves), try_item, start, problem)[3]


@operator
def insertion(key: Array, x: Array, *, problem: Problem, max_moves: int | None = None) -> Array:
    """Take the items in a random order and move each to its best place, until none moves.

    All places of an item cost O(nm) for a `FlowShop`'s makespan and O(n) for `LinearOrdering`
    and `WeightedTardiness`; any other problem is evaluated n times.

    Args:
        key: A JAX random key.
        x: Permutations `[..., n]`, which are searched independently.
        problem: Any problem.
        max_moves: A limit on the moves; by default, it descends to a local optimum.

    Returns:
        Permutations in the shape of `x`, each no worse than its input.

    Examples:
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> x = jp.local_search.insertion(jax.random.key(0), range(6), problem=tsp)
        >>> tsp.exact(x) <= tsp.exact(range(6))
        True
    """
    order = shuffle(positions(x), draw.rows(key, x))
    found = each_row(_descend, x, order, shared=(problem, move_limit(max_moves, x)))
    return never_worse(problem, found, x)
