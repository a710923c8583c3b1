"""The descent on a solution's routes, and on the giant tour that stands for them."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import either_search
from jaxperm._core.base.operator import operator
from jaxperm._core.families.routing.network import (
    Network,
    Solution,
    around_the_centre,
    routing_network,
)
from jaxperm._core.families.routing.split import split
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import all_rows
from jaxperm.local_search._guard import move_limit, never_worse
from jaxperm.local_search.routing import _parallel, _scalar
from jaxperm.problems import VRP


def descend(
    key: Array,
    solutions: Solution,
    awake: Array,
    limit: Array,
    network: Network,
    prices: Array,
    form: str,
) -> Solution:
    """Each solution at a local optimum of its penalised length, or after `limit[...]` moves.

    A CPU tries only the customers that are `awake[..., n]` or on an infeasible route, and then
    those that a move has touched.
    """
    rows = solutions, awake, limit, draw.rows(key, solutions.tour)
    found = either_search(_scalar.descend, _parallel.descend, form, *rows, shared=(network, prices))
    return all_rows(around_the_centre, *found, shared=(network,))


@operator
def between_routes(
    key: Array, x: Array, *, problem: VRP, max_moves: int | None = None, form: str = "auto"
) -> Array:
    """Improve the routes of a `VRP`'s giant tours, and join them again (Prins 2004; Vidal 2022).

    Each customer is tried with its 20 neighbours, in its own route or another: relocating one or
    two customers, swapping them, 2-opt and 2-opt*. Feasible routes stay feasible.

    Args:
        key: A JAX random key.
        x: Permutations `[..., n]`, which are searched independently.
        problem: A `VRP`.
        max_moves: A limit on the moves; by default, it descends to a local optimum.
        form: `"scalar"`, `"parallel"`, or `"auto"` to go by the device.

    Returns:
        Permutations in the shape of `x`, each no worse than its input.

    Examples:
        >>> points = [[0, 0], [0, 3], [1, 3], [4, 3], [-1, 0], [-2, 0], [0, -2]]
        >>> vrp = jp.problems.VRP.from_coordinates(points, demands=1, capacity=2)
        >>> x = jp.local_search.between_routes(jax.random.key(0), range(6), problem=vrp)
        >>> vrp.exact(x) <= vrp.exact(range(6))
        True
    """
    network = routing_network(problem)
    solutions = split(x, network=network)
    limit = jnp.broadcast_to(move_limit(max_moves, x), x.shape[:-1])
    prohibitive = jnp.full(2, 8 * network.longest)
    found = descend(key, solutions, jnp.ones(x.shape, bool), limit, network, prohibitive, form)
    return never_worse(problem, found.tour, x)
