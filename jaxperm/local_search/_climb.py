"""Stochastic hill climbing, for any cost."""

from collections.abc import Callable

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._backend.loops import repeat
from jaxperm._base import checks
from jaxperm._base.protocols import Cost
from jaxperm._primitives import draw
from jaxperm._primitives.ranking import sortable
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
