"""2-opt and Or-opt over each city's near neighbours."""

from typing import Any

from jax import Array

from jaxperm._core.backend.forms import either_search
from jaxperm._core.base.operator import operator
from jaxperm._core.families.tour.cycles import on_cycle
from jaxperm.local_search._guard import move_limit, never_worse
from jaxperm.local_search.tour import _parallel, _scalar
from jaxperm.local_search.tour._moves import OR_OPT, TWO_OPT, Neighbourhood
from jaxperm.problems import TSP


def _search(moves: Neighbourhood, x: Array, problem: TSP, limit: Any, form: str) -> Array:
    def cycles(order: Array) -> Array:
        shared = (moves, problem, move_limit(limit, x))
        return either_search(_scalar.descend, _parallel.descend, form, order, shared=shared)

    return never_worse(problem, on_cycle(problem, cycles, x), x)


@operator
def two_opt(
    key: Array, x: Array, *, problem: TSP, max_moves: int | None = None, form: str = "auto"
) -> Array:
    """Reverse stretches of a `TSP` tour while one that joins near neighbours shortens it.

    On an asymmetric problem the reversed edges are priced too. The `"scalar"` form makes one move
    at a time, and the `"parallel"` one many at once. The key is not used.

    Args:
        key: A JAX random key.
        x: Permutations `[..., n]`, which are searched independently.
        problem: A `TSP`.
        max_moves: A limit on the moves; by default, it descends to a local optimum.
        form: `"scalar"`, `"parallel"`, or `"auto"` to go by the device.

    Returns:
        Permutations in the shape of `x`, each no worse than its input.

    Examples:
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> x = jp.local_search.two_opt(jax.random.key(0), range(6), problem=tsp)
        >>> tsp.exact(x) <= tsp.exact(range(6))
        True
    """
    return _search(TWO_OPT, x, problem, max_moves, form)


@operator
def or_opt(
    key: Array, x: Array, *, problem: TSP, max_moves: int | None = None, form: str = "auto"
) -> Array:
    """Move one to three cities, either way round, next to a near neighbour while that helps.

    This is Or's (1976) neighbourhood, for a `TSP`. `form` is as for `two_opt`. The key is not used.

    Args:
        key: A JAX random key.
        x: Permutations `[..., n]`, which are searched independently.
        problem: A `TSP`.
        max_moves: A limit on the moves; by default, it descends to a local optimum.
        form: `"scalar"`, `"parallel"`, or `"auto"` to go by the device.

    Returns:
        Permutations in the shape of `x`, each no worse than its input.

    Examples:
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> x = jp.local_search.or_opt(jax.random.key(0), range(6), problem=tsp)
        >>> tsp.exact(x) <= tsp.exact(range(6))
        True
    """
    return _search(OR_OPT, x, problem, max_moves, form)
