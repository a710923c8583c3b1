"""Read an algorithm's cost function at `init`, and keep that reading with the state.

`jit` knows a function by its identity, and so would keep whatever globals and closure it saw first.
`init` therefore traces the function afresh. The reading travels as a constant of the state's
`extra`, so a step depends on its arguments alone, eagerly or under any transformation. Before a
step is compiled the reading moves into the algorithm, where its arrays are data.
"""

import contextlib
from collections.abc import Callable, Iterable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxperm._core.base import checks, narrowing, rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.base.pytree import Bound, Module
from jaxperm.algorithms._state import IslandState
from jaxperm.problems._base import Problem, needs_reading, read_afresh
from jaxperm.problems._function import Cost, TracedCost

_ROWS = 32  # for which a batched cost is read, if the state has no population


class Snapshot:
    """What a reading adds to the cost that it was made from. Equal ones give equal values."""

    def __init__(self, cost: Any, reading: Any) -> None:
        self.source = _source(cost)
        self.structure: Any = jax.tree.structure(reading)
        is_function = isinstance(reading, TracedCost)
        self.captured = jax.tree.leaves(reading.reading) if is_function else []
        self.absorbed = jax.tree.leaves(cost) if is_function and not reading.bound else []

    def of(self, cost: Any) -> Any:
        """The reading, with the arrays that are bound to `cost`; None if it is of another cost."""
        leaves = jax.tree.leaves(cost)
        if _source(cost) != self.source or any(a is not b for a, b in zip(leaves, self.absorbed)):
            return None
        return self.structure.unflatten(self.captured + leaves[len(self.absorbed) :])

    def __hash__(self) -> int:
        return hash(self.structure)

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, Snapshot) and self.structure == other.structure
        return is_alike and all(map(_is_same, self.captured, vars(other)["captured"]))


def _reading(cost: Any, population: Genomes) -> Any:
    if isinstance(cost, Problem):
        return read_afresh(cost)
    example, size = rows.types(population, 1), rows.length(population)
    if jax.tree.leaves(cost):
        with contextlib.suppress(Exception):  # it may need the values of its bound arrays
            return TracedCost(cost, example, size, keeps_arguments=True)
    return TracedCost(cost, example, size)


def _source(cost: Any) -> Any:
    leaves, structure = jax.tree.flatten(cost)
    return structure, rows.types(leaves)


def _is_same(a: Array, b: Array) -> bool:
    return a is b or not rows.is_key(a) and np.asarray(a).tobytes() == np.asarray(b).tobytes()


@jax.tree_util.register_pytree_with_keys_class
class _Extra(dict[str, Array]):
    """A state's `extra` with snapshots. It is stored and copied as a plain dict."""

    def __init__(self, items: Any, snapshots: tuple[Snapshot, ...]) -> None:
        super().__init__(items)
        self.snapshots = snapshots

    def tree_flatten_with_keys(self) -> tuple[Any, Any]:
        names = tuple(sorted(self))
        return [(jax.tree_util.DictKey(k), self[k]) for k in names], (names, self.snapshots)

    def tree_flatten(self) -> tuple[Any, Any]:
        items, constants = self.tree_flatten_with_keys()
        return [value for _, value in items], constants

    @classmethod
    def tree_unflatten(cls, constants: Any, values: Iterable[Array]) -> "_Extra":
        return cls(zip(constants[0], values), constants[1])

    def __reduce__(self) -> Any:
        return dict, (dict(self),)


class Evaluating(Module):
    """An algorithm that evaluates its `cost`, and perhaps a `constraint`: the user's functions."""

    cost: Any


def _unread(algorithm: Any) -> dict[str, Any]:
    """The functions that need reading, by name: the algorithm's, or those on its islands."""
    if not isinstance(algorithm, Evaluating):
        is_wrapper = isinstance(algorithm, Module) and "algorithm" in algorithm._data
        return _unread(algorithm.algorithm) if is_wrapper else {}
    own = {name: getattr(algorithm, name, None) for name in ("cost", "constraint")}
    return {k: f for k, f in own.items() if isinstance(f, Bound | Cost) or needs_reading(f)}


def _with_functions(algorithm: Any, functions: dict[str, Any]) -> Any:
    if isinstance(algorithm, Evaluating):
        return algorithm._replace(**functions)
    return algorithm._replace(algorithm=_with_functions(algorithm.algorithm, functions))


def _with_snapshots(state: PyTree, snapshots: tuple[Snapshot, ...]) -> PyTree:
    if isinstance(state, IslandState):
        return IslandState(_with_snapshots(state.islands, snapshots))
    return state._replace(extra=_Extra(state.extra, snapshots) if snapshots else dict(state.extra))


def read(algorithm: Any, population: Genomes) -> tuple[Any, Callable[[PyTree], PyTree]]:
    """The algorithm with its cost as it is now, and a function that attaches that to a state."""
    if not (functions := _unread(algorithm)):
        return algorithm, lambda state: state
    readings = {name: _reading(f, population) for name, f in functions.items()}
    snapshots = tuple(map(Snapshot, functions.values(), readings.values()))
    is_lasting = not checks.is_traced([(x.captured, x.absorbed) for x in snapshots])
    kept = snapshots if is_lasting else ()  # a traced value must not outlive its trace
    return _with_functions(algorithm, readings), lambda state: _with_snapshots(state, kept)


def as_read(algorithm: Any, state: PyTree) -> tuple[Any, PyTree, Callable[[PyTree], PyTree]]:
    """The algorithm with the state's reading, the bare state, and a function that puts it back.

    If the state has no reading of this cost, the cost is read as it is now.
    """
    if not (functions := _unread(algorithm)):
        return algorithm, state, lambda state: state
    own = state.islands if isinstance(state, IslandState) else state
    snapshots = getattr(own.extra, "snapshots", ())
    readings = {name: x.of(f) for x, (name, f) in zip(snapshots, functions.items())}
    if len(snapshots) == len(functions) and all(readings.values()):
        algorithm = _with_functions(algorithm, readings)
    else:
        algorithm = read(algorithm, example_of(state))[0]
    return algorithm, _with_snapshots(state, ()), lambda state: _with_snapshots(state, snapshots)


def example_of(state: PyTree) -> Genomes:
    """The types of a population like that of the state, or of its islands."""
    islands = isinstance(state, IslandState)
    own = state.islands if islands else state
    if hasattr(own, "population"):
        return rows.types(own.population, islands)
    one = rows.types(own.best, own.best_cost.ndim)
    return jax.tree.map(lambda x: jax.ShapeDtypeStruct((_ROWS, *x.shape), x.dtype), one)


def checked_costs(given: Any, size: int) -> Array:
    """A number, or a vector of objectives, for each of `size` rows."""
    host = narrowing.on_host(given)
    cost = checks.array("cost", given if host is None else host, "iuf", "numbers")
    if cost.shape[:1] != (size,) or cost.ndim > 2:
        raise ValueError(f"cost must be a number or a vector for each of {size} rows: {cost.shape}")
    return cost.astype(cost.dtype)


def evaluated(cost: Any, key: Array, x: Genomes) -> Array:
    """The costs of the rows of `x`, by a problem or by a cost that has been read."""
    found = cost.outputs(x, key)[0] if isinstance(cost, TracedCost) else cost(x)
    return checked_costs(found, rows.length(x))
