"""The quadratic assignment problem."""

from collections.abc import Callable, Iterable, Mapping
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._base import checks
from jaxperm._primitives.batches import each_row
from jaxperm._primitives.indexing import as_int, lookup, positions
from jaxperm._primitives.ranking import highest
from jaxperm.crossover import upmx_at
from jaxperm.problems import _frames
from jaxperm.problems._base import Problem
from jaxperm.problems._conditioning import Conditioned, shrunk
from jaxperm.problems._data import Exact, exact_sum, search_type, square, unbounded


def _crossed(matrix: Array) -> Array:
    diagonal = jnp.diagonal(matrix)
    return diagonal[:, None] + diagonal[None, :] - matrix - matrix.T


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
    """The sum of `flow[i, j] * distance[x[i], x[j]]`: facility i goes to location `x[i]`.

    The matrices may be asymmetric and have diagonals. `labels` name the locations. With fewer
    `facilities` than locations, the rest of `x` lists those that stay empty. `pinned` maps
    facilities to the locations that they must have, and `repair(x)` puts them there.

    >>> jp.problems.QAP([[0, 3], [1, 0]], [[0, 2], [5, 0]]).exact([1, 0])
    17
    """

    _data, _static = ("flow", "distance", "_source", "_pins"), ("n", "facilities")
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
        f = np.pad(f, (0, len(d) - len(f)))
        sizes = [np.sort(np.abs(x.astype(np.float64)), axis=None) for x in (f, d)]
        with np.errstate(over="ignore"):
            worst = (sizes[0] * sizes[1]).sum() * (2 if min(f.min(), d.min()) < 0 else 1)
        dtype = search_type(max(worst, sizes[0][-1], sizes[1][-1]), f, d)
        self._set(flow=jax.device_put(f.astype(dtype)), distance=jax.device_put(d.astype(dtype)))
        self._set(_source=Exact(np.stack([f, d])))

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
        if self._pins is None:
            return x
        x = self._checked(x)
        return upmx_at(x, jnp.broadcast_to(self._pins[0], x.shape), self._pins[1])[0]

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
        if self.flow.dtype != np.float32:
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
        return self._replace(flow=-self.flow, _source=Exact(self._source.get() * [[[-1]], [[1]]]))

    def swap_table(self, x: Array) -> Array:
        """For one permutation, what facility i would cost at location l, the others staying."""
        f, d = self.flow, self.distance
        return jnp.matmul(f, d.T[x], precision="highest") + jnp.matmul(
            f.T, d[x], precision="highest"
        )

    def swap_deltas(self, x: Array, table: Array) -> Array:
        """The change `[n, n]` from each swap; the most for one that is barred or moves nothing."""
        own, crossed = table[:, x], lookup(_crossed(self.distance), x[:, None], x[None, :])
        deltas = _crossed(self.flow) * crossed - _crossed(own)
        if self._pins is None and self.facilities == self.n:
            return deltas
        empty = jnp.arange(self.n) >= self.facilities
        pinned = jnp.zeros(self.n, bool) if self._pins is None else self._pins[1]
        barred = pinned[:, None] | pinned[None, :] | empty[:, None] & empty[None, :]
        return jnp.where(barred, highest(deltas.dtype), deltas)

    def swapped_table(self, x: Array, table: Array, r: Array, s: Array) -> Array:
        """`swap_table` after swapping positions r and s of `x`, in O(n^2)."""
        for f, d in ((self.flow, self.distance), (self.flow.T, self.distance.T)):
            table += (f[r] - f[s])[:, None] * (d[x[s]] - d[x[r]])[None, :]
        return table
