"""How a `Search` is told of a constraint."""

from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np

_LARGE = 2.0**64  # no feasible solution is told more, if there is a constraint
INFEASIBLE = 4 * _LARGE  # and no other is told less


class Costs(NamedTuple):
    """The costs of some rows; by how much each breaks any constraint; and any extra outputs."""

    cost: Any
    violation: Any = None
    aux: Any = None

    @classmethod
    def of(cls, given: Any) -> "Costs":
        return given if isinstance(given, Costs) else cls(given)

    @property
    def ranked(self) -> Any:
        """The costs; with a constraint, floats that rank by Deb's (2000) rules.

        An infeasible solution then has more than any feasible one, and more for a larger violation.
        """
        cost, violation, _ = self
        if violation is None:
            return cost
        xp: Any = np if isinstance(cost, np.ndarray) else jnp
        violation = violation.reshape(violation.shape + (1,) * (cost.ndim - violation.ndim))
        cost = cost.astype(violation.dtype)
        cost = xp.where(xp.isnan(cost), 2 * _LARGE, xp.minimum(cost, _LARGE))
        return xp.where(violation > 0, _LARGE * xp.maximum(2.0**32 * violation**0.25, 4), cost)
