"""The sequential ordering problem."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import DTypeLike

from jaxperm._core.base import sharding
from jaxperm._core.base.text import plain
from jaxperm._core.primitives.indexing import (
    as_int,
    count,
    inverse_permutation,
    lookup,
    positions,
)
from jaxperm.distance import rtype
from jaxperm.problems import _frames
from jaxperm.problems._base import Problem
from jaxperm.problems._conditioning import Conditioned, shrunk
from jaxperm.problems._data import (
    Exact,
    array_module,
    exact_sum,
    is_traced,
    on_device,
    search_type,
    square,
)
from jaxperm.problems._neighbours import nearest_first


class SOP(Problem):
    """The sequential ordering problem: the length of an open path that keeps precedences.

    Every permutation stays valid: `repair(x)` is the order that it stands for, in which each item
    is delayed until after those that must precede it. `ppx` keeps an order that needs no repair.

    Args:
        matrix: `[n, n]`, the cost from each item to each other. It may be traced.
        precedences: Pairs `(i, j)` for which i must come somewhere before j. They may be traced.
        dtype: The search's number type, as for a `TSP`.
        name: The instance's name.
        labels: The items' names.

    Examples:
        >>> sop = jp.problems.SOP([[0, 1, 9], [9, 0, 2], [4, 9, 0]], precedences=[(2, 0)])
        >>> sop.repair([0, 2, 1]).tolist(), sop.exact([0, 2, 1])
        ([2, 0, 1], 5)
    """

    _data, _static = ("matrix", "precedes", "_source"), ("n",)
    matrix: Array
    precedes: Array  # [n, n]: whether i must come before j, directly or through others
    _source: Exact

    def __init__(
        self,
        matrix: Any,
        precedences: Any = (),
        *,
        dtype: DTypeLike | None = None,
        name: str = "",
        labels: Iterable[Any] | None = None,
    ) -> None:
        matrix, labels = _frames.square("matrix", matrix, labels)
        exact = square("matrix", matrix, diagonal=False)
        super().__init__(len(exact), name=name, labels=labels)
        pairs = array_module(precedences).asarray(precedences)
        if pairs.size and (pairs.dtype.kind not in "iu" or pairs.shape[1:] != (2,)):
            raise ValueError("precedences must be a list of pairs of items")
        pairs = pairs.reshape(-1, 2).astype(int)
        precedes = _traced_closure(pairs, self.n) if is_traced(pairs) else self._closure(pairs)

        def highest_cost() -> float:
            largest = np.abs(exact.astype(np.float64)).max(axis=1)
            return largest.sum() + 6 * largest.max()

        dtype = search_type(highest_cost, exact, dtype=dtype)
        self._set(matrix=on_device(exact, dtype), precedes=on_device(precedes))
        self._set(_source=Exact(exact))

    def _closure(self, pairs: np.ndarray) -> np.ndarray:
        if pairs.size and (pairs.min() < 0 or pairs.max() >= self.n):
            raise ValueError(f"each precedence must join two items in 0..{self.n - 1}")
        precedes = np.zeros((self.n, self.n), bool)
        precedes[tuple(pairs.T)] = True
        for item in range(self.n):
            precedes[precedes[:, item]] |= precedes[item]
        if precedes.trace():
            circle = precedes & precedes.T
            items = np.flatnonzero(circle[np.argmax(precedes.diagonal())])[:10]
            raise ValueError(
                f"the precedences go round in a circle: {', '.join(map(self._called, items))}"
            )
        return precedes

    def is_feasible(self, x: Array) -> Array:
        is_valid = (self.matrix.astype(float) > -jnp.inf).all() & ~jnp.diagonal(self.precedes).any()
        return super().is_feasible(x) & is_valid

    def _called(self, item: int) -> str:
        return plain(item if self.labels is None else self.labels.items[item])

    def repair(self, x: Any) -> Any:
        """`x`, with each item that comes too soon just after the last that must precede it."""
        return _repaired(self.precedes, self._checked(x))

    def cost(self, x: Array) -> Array:
        return jnp.sum(
            lookup(self.matrix, x[..., :-1], x[..., 1:]), axis=-1, dtype=self.matrix.dtype
        )

    def exact_cost(self, x: np.ndarray) -> int | float:
        return exact_sum(self._source.get()[x[:-1], x[1:]])

    def faults(self, x: np.ndarray) -> list[str]:
        """The precedences that `x` breaks as it stands, before any repair."""
        x = np.asarray(x)
        broken = np.argwhere(np.tril(np.asarray(self.precedes)[np.ix_(x, x)]))
        return [f"{self._called(i)} must come before {self._called(j)}" for i, j in x[broken]]

    def difference(self, a: Array, b: Array) -> Array:
        """The number of `a`'s edges that `b` lacks."""
        return rtype(a, b)

    def construction(self) -> np.ndarray:
        """The nearest-neighbour path among the items whose predecessors have been visited."""
        precedes = np.asarray(self.precedes)
        return nearest_first(self._source.get(), int(np.argmin(precedes.sum(axis=0))), precedes)

    def _conditioned(self) -> Conditioned | None:
        found = shrunk(self._source.get(), self.n - 1) if self.matrix.dtype == np.float32 else None
        if found is None:
            return None
        smaller = SOP(found.matrix)._replace(precedes=self.precedes)
        return Conditioned(smaller, found.restorer(self.n - 1))

    def recipe(self) -> Any:
        return "precedences"

    def _definition(self) -> list[Any]:
        return [self._source.get(), self.precedes]


def _traced_closure(pairs: Array, n: int) -> Array:
    """The transitive closure, by squaring. An item out of range counts as a circle."""
    precedes = jnp.zeros((n, n), bool).at[pairs[:, 0], pairs[:, 1]].set(True, mode="drop")
    for _ in range(n.bit_length()):
        weights = precedes.astype(jnp.float32)
        precedes |= weights @ weights > 0
    return precedes | ((pairs < 0) | (pairs >= n)).any()


@sharding.jit
def _repaired(precedes: Array, x: Array) -> Array:
    place, spread = (
        inverse_permutation(as_int(x)),
        precedes.T.reshape((1,) * (x.ndim - 1) + precedes.shape),
    )
    awaited = jnp.where(spread, place[..., None, :], 0).max(axis=-1)
    keys = jnp.maximum(place, awaited), jnp.broadcast_to(count(precedes.T), x.shape), place
    return lax.sort((*keys, positions(x)), num_keys=3)[-1].astype(x.dtype)
