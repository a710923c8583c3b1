"""One order for individuals that have several objectives or a constraint.

A feasible individual comes before any other, and those by their violations (Deb 2000). With several
objectives, the feasible go by their fronts, and within a front the less crowded first (Deb et al.
2002). A state keeps these ranks in `extra`, so that a generation finds the fronts once.
"""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import rows
from jaxperm._core.primitives.ranking import highest, rank_by, sortable
from jaxperm.pareto._fronts import crowding_within, fronts, fronts_and_copies
from jaxperm.spaces._tree import words

Spread = Callable[[Array, Array], tuple[Array, ...]]  # from costs and fronts to keys for sorting


def by_crowding(cost: Array, front: Array) -> tuple[Array, ...]:
    """NSGA-II's order within a front."""
    return (sortable(-crowding_within(cost, front)),)


def ranks(
    cost: Array,
    violation: Array | None,
    is_repeat: Array | None = None,
    spread: Spread = by_crowding,
) -> tuple[Array, Array]:
    """Each row's place, a later row winning a tie; and whether it is a new point of the front.

    That is one which no earlier row equals. A row that `is_repeat` takes no part in the fronts.
    """
    keys = [] if violation is None else [sortable(violation)]
    is_out = jnp.zeros(len(cost), bool) if violation is None else violation > 0
    is_out = is_out if is_repeat is None else is_out | is_repeat
    if cost.ndim == 1:
        keys, is_new = [*keys, sortable(cost)], jnp.zeros(len(cost), bool)
    else:
        front, is_copy = fronts_and_copies(cost, is_out)
        keys += [front, *spread(cost, front)]
        is_new = (front == 0) & ~(is_copy | is_out | jnp.isnan(cost).any(axis=1))
    return rank_by(*(key[::-1] for key in keys))[::-1], is_new


def selection_rank(state: Any) -> Array:
    """One number for each individual, of which the lower is the better."""
    if "rank" in state.extra:
        return state.extra["rank"]
    return state.cost if state.cost.ndim == 1 else ranks(state.cost, None)[0]


def violations(values: Array) -> Array:
    """The sum of each row's positive values; infinity if it has a NaN."""
    values = values.reshape(len(values), -1).astype(jax.dtypes.canonicalize_dtype(np.float64))
    return jnp.where(jnp.isnan(values), jnp.inf, jnp.maximum(values, 0)).sum(axis=1)


def if_feasible(cost: Array, violation: Array | None) -> Array:
    """The costs, with the highest of their type for the infeasible."""
    if violation is None:
        return cost
    is_feasible = (violation == 0).reshape(violation.shape + (1,) * (cost.ndim - violation.ndim))
    return jnp.where(is_feasible, cost, highest(cost.dtype))


def pareto_front(state: Any) -> tuple[np.ndarray, np.ndarray]:
    """The population's distinct non-dominated permutations and their costs, on the host.

    With a constraint, they are those among the feasible individuals.

    Args:
        state: A state from `init`, `step` or `run`.

    Returns:
        The permutations `[k, n]` and their costs `[k, objectives]`, as NumPy arrays.

    Examples:
        >>> ga = jp.GA(lambda x: jax.numpy.stack([x[0], -x[0]]))
        >>> len(jp.pareto_front(ga.init(jax.random.key(0), [[0, 1], [1, 0], [0, 1]]))[0])
        2
    """
    lead = 2 if hasattr(state, "islands") else 1
    x = jax.tree.map(lambda x: np.asarray(x).reshape(-1, *x.shape[lead:]), state.population)
    cost = np.asarray(state.cost).reshape(rows.length(x), -1)
    distinct = np.unique(words(x), axis=0, return_index=True)[1]
    if "violation" in (extra := getattr(getattr(state, "islands", state), "extra", {})):
        distinct = distinct[np.ravel(extra["violation"])[distinct] == 0]
    kept = distinct[np.asarray(fronts(cost[distinct])) == 0]
    kept = kept[np.lexsort(cost[kept].T[::-1])]
    return rows.at(x, kept), cost[kept]
