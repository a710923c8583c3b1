"""One number for an annealer, from a cost that has a constraint or several objectives."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm.algorithms._constraints import Costs
from jaxperm.algorithms._cooling import HUGE, Cooling, difference, ordinary, widened

_RISE, _FASTEST = 0.001, 0.2  # the penalty's relative growth with each candidate; and in a round
_FALL = 20  # times as fast, but by at most half in a round
_PRESSURES = -5.0, 14.0  # the range of the penalty's logarithm
_STIRRED = 0.04  # the least temperature of a violation, over its size
_SETTLING = 0.15  # the share of a cycle before the weights of several objectives start to move
_SWEPT_AT = 0.45, 0.75  # how far the temperature has fallen when they start, and at the end
_LEAST_WEIGHT = 0.02


class Penalty(NamedTuple):
    """The price of a violation, which rises while the parents are infeasible, and otherwise falls.

    So the search keeps crossing the boundary, where the best solutions lie, and can get from one
    solution of an equality to another. This is strategic oscillation (Glover 1977). If even the
    highest price no longer lowers the violation, the price starts again from below.
    """

    price: Array
    pressure: Array  # the logarithm of the price, in units of the typical changes
    changes: Cooling  # for the scale of the violations
    was_feasible: Array
    lowest: Array  # the least violation since a parent was feasible, or the price started again
    idle: Array  # candidates since that fell

    @classmethod
    def blank(cls) -> "Penalty":
        one, zero = jnp.float32(1), jnp.float32(0)
        return cls(one, zero, Cooling.planned(1), jnp.bool_(False), jnp.inf * one, zero)

    def seen(self, old: Array, new: Array, cooling: Cooling, patience: int) -> "Penalty":
        """After a round that led from the `old` violations to the `new`."""
        change, share = difference(old, new), (old > 0).mean(dtype=jnp.float32)
        changes = self.changes.seen(jnp.where(jnp.isfinite(change), change, 0), True)
        now, is_stuck = old.min().astype(jnp.float32), self.idle > patience
        rise = jnp.maximum(_RISE * len(new), 10 / cooling.total.astype(jnp.float32))
        rise = jnp.where(is_stuck, _FASTEST, jnp.where(self.was_feasible, rise, 10 * rise))
        rise = jnp.minimum(rise, _FASTEST)
        pressure = self.pressure + share * rise - (1 - share) * jnp.minimum(_FALL * rise, 0.7)
        is_reset = is_stuck & (pressure > _PRESSURES[1])
        pressure = jnp.where(is_reset, 0, jnp.clip(pressure, *_PRESSURES))
        price = jnp.exp(pressure) * cooling.scale / changes.scale
        lowest = jnp.where(is_reset | (now == 0), jnp.inf, jnp.minimum(self.lowest, now))
        idle = jnp.where(is_reset | (now < self.lowest), 0, self.idle + len(new))
        return Penalty(price, pressure, changes, self.was_feasible | (new == 0).any(), lowest, idle)


class Sweep(NamedTuple):
    """Weights of several objectives that start equal, and then favour each objective in turn.

    So each part of the front is searched from a neighbouring one, as in two-phase local search
    (Paquete and Stützle 2003). Each objective is measured in its own typical changes.
    """

    weights: Array
    changes: Cooling  # with an entry for each objective

    @classmethod
    def blank(cls, count: int) -> "Sweep":
        changes = jax.vmap(Cooling.planned)(jnp.ones(count, jnp.int32))
        return cls(jnp.ones(count, jnp.float32), changes)

    def seen(self, old: Array, new: Array, progress: Array) -> "Sweep":
        """After a round that led from the `old` costs to the `new`, so far into a cycle."""

        def measured(changes: Cooling, old: Array, new: Array) -> Cooling:
            return changes.seen(ordinary(difference(old, new), old, changes), True)

        changes, count = jax.vmap(measured, (0, 1, 1))(self.changes, old, new), len(self.weights)
        # Two weights swing against each other. More have unlike periods, to cover their simplex.
        k = np.arange(count, dtype=np.float32)
        turns = jnp.maximum(_swept(progress), 0) * (1 + (count > 2) * 0.618 * k)
        weights = ((1 + jnp.sin(2 * np.pi * turns) * (1 - 2 * (k % 2))) / 2) ** 2 + _LEAST_WEIGHT
        return Sweep(weights / weights.sum() / changes.scale, changes)


def _swept(progress: Array) -> Array:
    return (progress - _SETTLING) / (1 - _SETTLING)


class Weights(NamedTuple):
    """Each field is None where it is not needed. For a plain cost, both are."""

    sweep: Sweep | None
    penalty: Penalty | None

    @classmethod
    def blank(cls, costs: Costs) -> "Weights":
        sweep = Sweep.blank(costs.cost.shape[1]) if costs.cost.ndim > 1 else None
        return cls(sweep, None if costs.violation is None else Penalty.blank())

    def seen(self, old: Costs, new: Costs, cooling: Cooling, patience: int) -> "Weights":
        """The weights for a round that led from the `old` costs to the `new`.

        A search is stuck after `patience` candidates that achieve nothing.
        """
        sweep = self.sweep and self.sweep.seen(old.cost, new.cost, cooling.progress)
        violations = old.violation, new.violation
        return Weights(sweep, self.penalty and self.penalty.seen(*violations, cooling, patience))

    def cooled(self, progress: Array) -> Array:
        """How far the temperature has fallen, from 0 to 1, after a share of the cycle."""
        if self.sweep is None:
            return progress
        (first, last), swept = _SWEPT_AT, _swept(progress)
        return jnp.where(swept < 0, first * progress / _SETTLING, first + (last - first) * swept)

    def level(self, costs: Costs) -> Array:
        """Each row's cost as one number, without the penalty."""
        if self.sweep is None:
            return costs.cost
        return (abs(costs.cost.astype(jnp.float32)) * self.sweep.weights[None]).sum(axis=1)

    def of_costs(self, old: Costs, new: Costs) -> Array:
        """The change of the cost, without the penalty."""
        change = difference(old.cost, new.cost)
        if self.sweep is None:
            return change
        total = (change * self.sweep.weights[None]).sum(axis=1)
        return jnp.where(jnp.isnan(total), jnp.inf, total)

    def difference(self, old: Costs, new: Costs) -> Array:
        """The change of the weighted sum. Where a cost has no size, the violation decides."""
        change = self.of_costs(old, new)
        if self.penalty is None:
            return change
        broken = difference(old.violation, new.violation)
        is_decided = (abs(change) > HUGE) & (broken != 0) | jnp.isinf(broken)
        total = change + jnp.clip(self.penalty.price * broken, -1e37, 1e37)
        return jnp.where(is_decided, jnp.where(broken > 0, jnp.inf, -jnp.inf), total)

    def widened(self, heat: Array, old: Costs) -> Array:
        """The temperature for each row, which lets a search that is stuck infeasible move on."""
        if self.penalty is None:
            return widened(heat, self.level(old))
        stirred = _STIRRED * self.penalty.price * old.violation.astype(jnp.float32)
        return jnp.maximum(heat, jnp.where(jnp.isfinite(stirred), stirred, 0))
