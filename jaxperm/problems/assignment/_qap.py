"""The quadratic assignment problem."""

from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from jaxperm._core.base import checks
from jaxperm._core.primitives.batches import each_row
from jaxperm._core.primitives.indexing import as_int, columns, lookup, positions
from jaxperm._core.primitives.ranking import highest
from jaxperm.crossover import upmx_at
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
    unbounded,
)
from jaxperm.problems._padding import own_size, padding_last, with_zeros


def _crossed(matrix: Array) -> Array:
    diagonal = jnp.diagonal(matrix)
    return diagonal[:, None] + diagonal[None, :] - matrix - matrix.T


def _highest_cost(f: np.ndarray, d: np.ndarray) -> float:
    sizes = [np.sort(np.abs(x.astype(np.float64)), axis=None) for x in (f, d)]
    with np.errstate(over="ignore"):
        worst = (sizes[0] * sizes[1]).sum() * (2 if min(f.min(), d.min()) < 0 else 1)
    return max(worst, sizes[0][-1], sizes[1][-1])


def _pins(pinned: Mapping[int, int], facilities: int, n: int) -> tuple[Array, Array]:
    places = np.full(n, -1, np.int32)
    for facility, location in dict(pinned).items():
        if checks.size("a pinned facility", facility) >= facilities:
            raise ValueError(f"a pinned facility must be in 0..{facilities - 1}: {facility}")
        if checks.size("a pinned location", location) >= n:
            raise ValueError(f"a pinned location must be in 0..{n - 1}: {location}")
        if location in places:
            raise ValueError("two facilities are pinned to one location")
        places[facility] = location
    is_pinned = places >= 0
    places[~is_pinned] = np.setdiff1d(np.arange(n), places)
    return jnp.asarray(places), jnp.asarray(is_pinned)


class QAP(Problem):
    """The quadratic assignment problem: the sum of `flow[i, j] * distance[x[i], x[j]]`.

    Facility i goes to location `x[i]`. With fewer `facilities` than locations, the rest of `x`
    lists those that stay empty.

    Args:
        flow: `[facilities, facilities]`. Both matrices may be asymmetric, have diagonals, and be
            traced.
        distance: `[n, n]`, between the locations.
        pinned: A dict from facilities to the locations that they must have. `repair(x)` puts them
            there.
        dtype: The search's number type, as for a `TSP`.
        name: The instance's name.
        labels: The locations' names.

    Examples:
        >>> jp.problems.QAP([[0, 3], [1, 0]], [[0, 2], [5, 0]]).exact([1, 0])
        17
    """

    _data, _static = ("flow", "distance", "_source", "_pins", "_size"), ("n", "facilities")
    flow: Array
    distance: Array
    facilities: int
    _source: Exact
    _pins: Any  # None, or a permutation that has the pins, and which facilities are pinned

    def __init__(
        self,
        flow: Any,
        distance: Any,
        *,
        pinned: Mapping[int, int] | None = None,
        dtype: DTypeLike | None = None,
        name: str = "",
        labels: Iterable[Any] | None = None,
    ) -> None:
        flow, _ = _frames.square("flow", flow)
        distance, labels = _frames.square("distance", distance, labels)
        f, d = square("flow", flow), square("distance", distance)
        if len(f) > len(d):
            raise ValueError(f"flow has {len(f)} facilities, but distance only {len(d)} locations")
        super().__init__(len(d), name=name, labels=labels)
        self._set(facilities=len(f), _pins=_pins(pinned, len(f), len(d)) if pinned else None)
        f = with_zeros(f, *d.shape)
        dtype = search_type(lambda: _highest_cost(f, d), f, d, dtype=dtype)
        self._set(flow=on_device(f, dtype), distance=on_device(d, dtype))
        self._set(_source=Exact.stacked(f, d))

    def cost(self, x: Array) -> Array:
        def one(x: Array, flow: Array, distance: Array) -> Array:
            return jnp.sum(flow * lookup(distance, x[:, None], x[None, :]), dtype=flow.dtype)

        return each_row(one, x, shared=(self.flow, self.distance))

    def exact_cost(self, x: np.ndarray) -> int | float:
        flow, distance = self._source.get()
        return exact_sum(unbounded(flow) * distance[np.ix_(x, x)])

    def _definition(self) -> list[Any]:
        return [*self._source.get(), *(self._pins or ())]

    def repair(self, x: Any) -> Any:
        """`x` with each pinned facility at its location, exchanged for the one that was there."""
        if self._pins is None and self._size is None:
            return x
        x = padding_last(self._checked(x), self._size)
        if self._pins is None:
            return x
        return upmx_at(x, jnp.broadcast_to(self._pins[0], x.shape), self._pins[1])[0]

    def _aligned(self, problems: list[Any]) -> list[Any]:
        n, facilities = max(qap.n for qap in problems), max(qap.facilities for qap in problems)
        if any(qap.n != n or qap._size is not None for qap in problems):
            problems = [qap._padded(n) for qap in problems]
        return [qap._replace(facilities=facilities) for qap in problems]

    def _padded(self, n: int) -> "QAP":
        """More facilities and locations, with no flow and no distance."""
        flow, distance = with_zeros((self.flow, self.distance), n, n)
        pins, more = self._pins, np.arange(self.n, n, dtype=np.int32)
        if pins is not None:
            pins = array_module(pins).concatenate([pins[0], more]), with_zeros(pins[1], n)
        fields = {"_source": with_zeros(self._source, 2, n, n), "_size": own_size(self)}
        return self._replace(n=n, flow=flow, distance=distance, _pins=pins, **fields)

    def features(self, x: Array) -> tuple[Array, Array]:
        """The facilities and their locations, whatever the order of the empty ones."""
        at = positions(x)
        return at, jnp.where(at < self.facilities, as_int(self.repair(x)), 0)

    def construction(self) -> np.ndarray:
        """The facilities by falling total flow, each at the free location that adds least cost."""
        flow, distance = self._source.get().astype(np.float64)
        order = np.argsort(-np.abs(flow + flow.T).sum(axis=1), kind="stable")
        x, is_free = np.zeros(self.n, np.int32), np.ones(self.n, bool)
        away, towards = np.zeros((2, self.n, self.n))  # from and to each location that is taken
        added = (distance + distance.T).sum(axis=1)  # the first goes to the most central location
        for k, facility in enumerate(order):
            if k:
                added = (
                    flow[order[:k], facility] @ away[:k] + flow[facility, order[:k]] @ towards[:k]
                )
            x[facility] = location = np.argmin(np.where(is_free, added, np.inf))
            away[k], towards[k] = distance[location], distance[:, location]
            is_free[location] = False
        return x

    def _conditioned(self) -> Conditioned | None:
        """Every entry of one matrix meets one of the other, so either may lose its offset."""
        if self.flow.dtype != np.float32 or self._size is not None:
            return None
        pair = list(self._source.get())
        restorers: list[Callable[[np.ndarray], np.ndarray]] = []
        for side in (1, 0):
            weights = pair[1 - side][~np.eye(self.n, dtype=bool)].astype(np.float64)
            is_counting = np.all(weights == np.abs(weights.round()))
            total = weights.sum()
            if found := shrunk(pair[side], total if is_counting else np.inf):
                lowest = pair[side].diagonal().min() if found.offset else 0  # it meets a diagonal
                fixed = float(lowest) * float(pair[1 - side].trace())
                pair[side] = found.matrix - lowest * np.eye(self.n, dtype=int)
                restorers.insert(0, found.restorer(total, fixed))
        if not restorers:
            return None
        smaller = QAP(*pair)._replace(facilities=self.facilities, _pins=self._pins)
        return Conditioned(smaller, lambda cost: reduce(lambda c, f: f(c), restorers, cost))

    def negated(self) -> Problem:
        if type(self).cost is not QAP.cost:
            return super().negated()
        flow, distance = (self.flow, self.distance) if is_traced(self) else self._source.get()
        return self._replace(flow=-self.flow, _source=Exact.stacked(-flow, distance))

    def swap_table(self, x: Array) -> Array:
        """For one permutation, what facility i would cost at location l, the others staying."""
        f, d = self.flow, self.distance
        return jnp.matmul(f, d.T[x], precision="highest") + jnp.matmul(
            f.T, d[x], precision="highest"
        )

    def swap_deltas(self, x: Array, table: Array) -> Array:
        """The change `[n, n]` from each swap; the most for one that is barred or moves nothing."""
        own, crossed = columns(table, x), lookup(_crossed(self.distance), x[:, None], x[None, :])
        deltas = _crossed(self.flow) * crossed - _crossed(own)
        if self._pins is None and self._size is None and self.facilities == self.n:
            return deltas
        empty = jnp.arange(self.n) >= self.facilities
        pinned = jnp.zeros(self.n, bool) if self._pins is None else self._pins[1]
        pinned |= jnp.arange(self.n, dtype=jnp.int32) >= own_size(self)
        barred = pinned[:, None] | pinned[None, :] | empty[:, None] & empty[None, :]
        return jnp.where(barred, highest(deltas.dtype), deltas)

    def swapped_table(self, x: Array, table: Array, r: Array, s: Array) -> Array:
        """`swap_table` after swapping positions r and s of `x`, in O(n^2)."""
        for f, d in ((self.flow, self.distance), (self.flow.T, self.distance.T)):
            table += (f[r] - f[s])[:, None] * (d[x[s]] - d[x[r]])[None, :]
        return table
