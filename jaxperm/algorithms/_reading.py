"""Read an algorithm's cost function when it is given a population.

`jit` knows a function by its identity, and so would keep whatever globals and closure it saw first.
`init` therefore traces the function afresh; that needs the shape of a genome, so the constructor
cannot. The algorithm keeps the reading, with the arrays that the function captured as its leaves.
"""

import contextlib
import math
from collections.abc import Sequence
from typing import Any, Self

import jax
import numpy as np
from jax import Array

from jaxperm._core.base import checks, narrowing, rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.base.pytree import Bound, Module, bind
from jaxperm.algorithms._constraints import Costs
from jaxperm.algorithms._ranks import violations
from jaxperm.algorithms._state import IslandState, SearchState, State
from jaxperm.problems._base import Problem, needs_reading, read_afresh
from jaxperm.problems._function import Cost, TracedCost, is_noisy, traced_outputs

_ROWS = 32  # for which a batched cost is read, if the state has no population
_ROUNDING = 3e-5  # the share of a float by which two programs or devices may differ


class _Captured(Module):
    """What tracing a cost added to it. The arrays that are bound to the cost stay there."""

    _data, _static = ("arrays",), ("structure", "is_bound")
    arrays: list[Array]
    structure: Any
    is_bound: bool

    def __init__(self, cost: Any, population: Genomes) -> None:
        found: Any = read_afresh(cost) if isinstance(cost, Problem) else _traced(cost, population)
        is_function = isinstance(found, TracedCost)
        self._set(arrays=jax.tree.leaves(found.reading) if is_function else [])
        self._set(
            structure=jax.tree.structure(found), is_bound=not is_function or bool(found.bound)
        )

    def joined_to(self, cost: Any) -> Any:
        return self.structure.unflatten(self.arrays + jax.tree.leaves(cost) * self.is_bound)

    def equals(self, other: "_Captured") -> bool:
        return self.structure == other.structure and all(map(_is_same, self.arrays, other.arrays))


def _traced(cost: Any, population: Genomes) -> Any:
    example, size = rows.types(population, 1), rows.length(population)
    if jax.tree.leaves(cost):
        with contextlib.suppress(Exception):  # it may need the values of its bound arrays
            return TracedCost(cost, example, size, keeps_arguments=True)
    return TracedCost(cost, example, size)


def _is_same(a: Array, b: Array) -> bool:
    return a is b or not rows.is_key(a) and np.asarray(a).tobytes() == np.asarray(b).tobytes()


class Evaluating(Module):
    """An algorithm that evaluates its `cost`, and perhaps a `constraint`: the user's functions.

    A subclass has `_captured` among its `_data`, and its constructor sets `_keeps_readings`. A copy
    that a transformation has made never changes, so it reads again only if it has no reading.
    """

    cost: Any
    constraint: Any = None
    _captured: dict[str, _Captured] | None = None
    _keeps_readings = False
    _has_changed = False  # whether two readings have differed

    def _replace(self, **fields: Any) -> Self:
        is_another = "cost" in fields or "constraint" in fields
        return super()._replace(
            **{"_captured": None, "_has_changed": False} if is_another else {}, **fields
        )

    def _violations(self, key: Array, x: Genomes) -> Array | None:
        if self.constraint is None:
            return None
        x = self.cost.repair(x) if hasattr(self.cost, "repair") else x
        return violations(evaluated(self.constraint, key, x))

    def _unread(self) -> dict[str, Any]:
        own = {"cost": self.cost, "constraint": self.constraint}
        return {k: f for k, f in own.items() if isinstance(f, Bound | Cost) or needs_reading(f)}

    def _read(self, population: Genomes, afresh: bool) -> Self:
        if not (functions := self._unread()):
            return self
        old = captured = self._captured
        if captured is None or afresh and self._keeps_readings:
            captured = {name: _Captured(f, population) for name, f in functions.items()}
            if self._keeps_readings and checks.is_traced(captured):  # it must not outlive its trace
                self._set(_captured=None)
            elif self._keeps_readings:
                is_same = old is None or all(x.equals(old[name]) for name, x in captured.items())
                self._set(_captured=captured, _has_changed=self._has_changed or not is_same)
        return self._replace(**{k: captured[k].joined_to(f) for k, f in functions.items()})


def bound_constraint(constraint: Any) -> Any:
    """The user's `constraint=` as a pytree."""
    if is_noisy(bound := bind("constraint", constraint, live=True)):
        raise TypeError("constraint must take one genome; bind any other argument")
    return bound


def _evaluating(algorithm: Any) -> Evaluating | None:
    """The algorithm, or the one on its islands, if it may have functions of the user's."""
    if isinstance(algorithm, Evaluating):
        return algorithm
    is_wrapper = isinstance(algorithm, Module) and "algorithm" in algorithm._data
    return _evaluating(algorithm.algorithm) if is_wrapper else None


def read(algorithm: Any, population: Genomes, afresh: bool = True) -> Any:
    """The algorithm with its functions traced, for a population of these types."""
    if isinstance(algorithm, Evaluating):
        return algorithm._read(population, afresh)
    if _evaluating(algorithm) is None:
        return algorithm
    return algorithm._replace(algorithm=read(algorithm.algorithm, population, afresh))


def as_read(algorithm: Any, state: PyTree) -> Any:
    """The algorithm with the reading that it has kept, for a step from `state`."""
    own = _evaluating(algorithm)
    if own is None or not own._unread():
        return algorithm
    if own._has_changed and not checks.is_traced(state) and is_stale(algorithm, state, slice(4)):
        raise ValueError(
            "this state has the costs of an earlier reading of the cost function, which init or"
            " reevaluate has since read again; reevaluate it, or give each cost its own algorithm"
        )
    return read(algorithm, example_of(state), afresh=False)


def example_of(state: PyTree) -> Genomes:
    """The types of one population like those of the state, which may have islands."""
    own = state.islands if isinstance(state, IslandState) else state
    if hasattr(own, "population"):
        return rows.types(own.population, np.ndim(own.generation))
    one = rows.types(own.best, own.best_cost.ndim)
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((_ROWS, *x.shape), x.dtype), one)


def agree(stored: Sequence[float], found: Sequence[float]) -> bool:
    """Whether these are the same costs: whole numbers exactly, and floats up to rounding."""
    sizes = sorted(abs(x) for x in stored if isinstance(x, float) and math.isfinite(x)) or [0]
    least = _ROUNDING * sizes[(len(sizes) - 1) // 2] / 8  # for a sum that nearly cancels

    def is_near(a: float, b: float) -> bool:
        if a == b or a != a and b != b:
            return True
        is_rounded = isinstance(a, float) or isinstance(b, float)
        return is_rounded and math.isclose(a, b, rel_tol=_ROUNDING, abs_tol=least)

    return len(stored) == len(found) and all(map(is_near, stored, found))


def is_stale(algorithm: Any, state: PyTree, among: slice = slice(None)) -> bool:
    """Whether the user's functions give other values than the state has.

    They are tried on its best solution, and on the rows of its population that are `among` these.
    """
    own, state = _evaluating(algorithm), state.islands if isinstance(state, IslandState) else state
    if own is None or not own._unread() or own.cost is None or is_noisy(own.cost):
        return False
    own, lead = own._read(example_of(state), afresh=False), np.ndim(state.generation)
    inner = state.inner if isinstance(state, SearchState) else state
    stored, found = [], []
    if own.constraint is None and state.best_cost.ndim == lead:
        stored, found = [state.best_cost], [_values(own.cost, state.best)]
    if isinstance(inner, State) and (
        inner is state or _evaluating(getattr(own, "algorithm", None))
    ):
        x, cost, extra = inner.population, inner.cost, inner.extra
        index = (*[slice(None)] * lead, among)
        x = rows.at(x, index)
        stored, found = [*stored, cost[index]], [*found, _values(own.cost, x)]
        if own.constraint is not None and "violation" in extra:
            values = _values(
                own.constraint, own.cost.repair(x) if hasattr(own.cost, "repair") else x
            )
            stored.append(extra["violation"][index])
            found.append(violations(values.reshape(stored[-1].size, -1)))
    return not agree(*([v for x in side for v in np.ravel(x).tolist()] for side in (stored, found)))


def _values(cost: Any, x: Genomes) -> Array:
    return traced_outputs(cost, x)[0] if isinstance(cost, TracedCost) else Costs.of(cost(x)).ranked


def checked_costs(given: Any, size: int) -> Any:
    """A number, or a vector of objectives, for each of `size` rows; perhaps inside `Costs`."""
    if isinstance(given, Costs):
        return given._replace(cost=checked_costs(given.cost, size))
    host = narrowing.on_host(given)
    cost = checks.array("cost", given if host is None else host, "iuf", "numbers")
    if cost.shape[:1] != (size,) or cost.ndim > 2:
        raise ValueError(f"cost must be a number or a vector for each of {size} rows: {cost.shape}")
    return cost.astype(cost.dtype)


def evaluated(cost: Any, key: Array, x: Genomes) -> Array:
    """The costs of the rows of `x`, by a problem or by a cost that has been read."""
    return checked_costs(cost(x, key) if is_noisy(cost) else cost(x), rows.length(x))
