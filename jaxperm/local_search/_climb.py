"""Stochastic hill climbing, for any cost."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.backend.loops import repeat
from jaxperm._core.base import checks
from jaxperm._core.base.genomes import as_genomes
from jaxperm._core.base.protocols import Cost, Genomes, Operator, PyTree
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.ranking import sortable
from jaxperm._core.primitives.trees import where_rows
from jaxperm.mutation import insertion
from jaxperm.spaces._operators import USUAL, in_space


def hill_climb(
    key: Array,
    x: Genomes,
    *,
    problem: Cost,
    mutation: Operator | None = None,
    tries: int = 100,
    space: PyTree = None,
) -> Genomes:
    """Mutate `tries` times, and keep each mutant that costs no more.

    Args:
        key: A JAX random key.
        x: Permutations `[..., n]` or any other genomes, which are searched independently.
        problem: A problem, or a function of one genome.
        mutation: The move, as a mutation operator; by default, an insertion, or the space's.
        tries: The mutants to try for each row.
        space: What a genome is: see `jaxperm.spaces`. A `GA` gives its own.

    Returns:
        Genomes in the shape of `x`, each no worse than its input.

    Examples:
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> x = jp.local_search.hill_climb(jax.random.key(0), range(6), problem=tsp)
        >>> tsp.exact(x) <= tsp.exact(range(6))
        True
    """
    if space is not None:
        mutation = in_space("mutation", space, USUAL if mutation is None else mutation)
    move = insertion if mutation is None else mutation
    key, (x, lead) = checks.key(key), as_genomes("x", x, move)
    cost: Any = problem
    for _ in () if hasattr(problem, "n") else lead:
        cost = jax.vmap(cost)

    def attempt(i: Array, state: tuple[Genomes, Array]) -> tuple[Genomes, Array]:
        mutant = move(draw.fold_in(key, i), state[0])
        rank = sortable(cost(mutant))
        return where_rows(rank <= state[1], mutant, state[0]), jnp.minimum(rank, state[1])

    times = checks.number("tries", tries, 0, np.inf, whole=True)
    with checks.traceable("the cost or the mutation", "."):
        return repeat(times, attempt, (x, sortable(cost(x))), key)[0]
