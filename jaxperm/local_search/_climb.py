"""Stochastic hill climbing, for any cost."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.backend.loops import repeat
from jaxperm._core.base import checks
from jaxperm._core.base.protocols import Cost
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.ranking import sortable
from jaxperm.mutation import insertion


def hill_climb(
    key: Array,
    x: Array,
    *,
    problem: Cost,
    mutation: Callable[[Array, Array], Array] = insertion,
    tries: int = 100,
) -> Array:
    """Mutate `tries` times, and keep each mutant that costs no more.

    `problem` may also be a function of one permutation.

    Args:
        key: A JAX random key.
        x: Permutations `[..., n]`, which are searched independently.
        problem: A problem, or a function of one permutation.
        mutation: The move, as a mutation operator.
        tries: The mutants to try for each row.

    Returns:
        Permutations in the shape of `x`, each no worse than its input.

    Examples:
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> x = jp.local_search.hill_climb(jax.random.key(0), range(6), problem=tsp)
        >>> tsp.exact(x) <= tsp.exact(range(6))
        True
    """
    key, x = checks.key(key), checks.permutations("x", x)
    cost = problem if hasattr(problem, "n") else jnp.vectorize(problem, signature="(n)->()")

    def attempt(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        mutant = mutation(draw.fold_in(key, i), state[0])
        rank = sortable(cost(mutant))
        keep = rank <= state[1]
        return jnp.where(keep[..., None], mutant, state[0]), jnp.minimum(rank, state[1])

    times = checks.number("tries", tries, 0, np.inf, whole=True)
    with checks.traceable("the cost or the mutation", "."):
        return repeat(times, attempt, (x, sortable(cost(x))), key)[0]
