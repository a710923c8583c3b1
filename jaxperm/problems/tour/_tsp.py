"""The travelling salesman problem."""

from collections.abc import Callable, Iterable
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from jaxperm._core.base import checks, sharding
from jaxperm._core.base.text import plain
from jaxperm._core.families.tour.cycles import closed_early, edge_features
from jaxperm._core.primitives.indexing import (
    as_int,
    count,
    lookup,
    pick,
    places,
    rotate,
    shift,
    wrap,
)
from jaxperm.distance import acyclic_edge, cyclic_edge, cyclic_rtype, rtype
from jaxperm.problems import _frames, _metrics, _neighbours
from jaxperm.problems._base import Problem
from jaxperm.problems._conditioning import Conditioned, shrunk, tamed_matrix
from jaxperm.problems._data import (
    Exact,
    array_module,
    checked_symmetry,
    exact_sum,
    hashed,
    is_traced,
    numbers,
    on_device,
    search_type,
    square,
)
from jaxperm.problems._neighbours import nearest_first
from jaxperm.problems._padding import own_size, padding_last, with_copies
from jaxperm.problems.tour import _constraints, _roads
from jaxperm.problems.tour._greedy import greedy_tour
from jaxperm.problems.tour._nearest import nearest_neighbour_tours
from jaxperm.problems.tour._strips import sweep

DENSE_LIMIT = 4000  # more points than this are measured as needed, not held in a matrix
NEIGHBOURS = 10
_GREEDY_LIMIT = 100_000  # cities, for which the greedy tour takes about a second
_PRIVATE = ("_points", "_source", "_partner", "_chains", "_bonus", "_origin", "_penalty", "_bounds")
_PRIVATE += ("_size",)  # type: ignore[assignment]


class TSP(Problem):
    """The travelling salesman problem: the length of a tour through all cities.

    Every permutation stays valid under fixed ends and edges: `repair(x)` is the visiting order
    that it stands for, and its cost is that order's.

    Args:
        matrix: `[n, n]`, the cost from each city to each other; the diagonal is ignored. It may be
            traced. Infinity is a missing road: a tour that needs more of them costs more, and its
            `exact` cost is infinite.
        closed: Whether the tour returns to its start. By default it does, unless a different `end`
            is given.
        start: The first city.
        end: The last city.
        fixed_edges: Pairs of cities that the tour must join.
        symmetric: Whether costs are the same in both directions, which allows faster searches. By
            default this is detected, and a traced matrix is taken to be asymmetric.
        dtype: The search's number type. By default it is int32 if that holds every cost exactly,
            and otherwise, or for traced data, float32.
        coordinates: Points `[n, 2]`, for drawing only.
        name: The instance's name.
        labels: The cities' names.

    Examples:
        >>> int(jp.problems.TSP([[0, 1, 9], [9, 0, 2], [4, 9, 0]])([0, 1, 2]))
        7
        >>> points = [[0, 0], [0, 3], [4, 3]]
        >>> path = jp.problems.TSP.from_coordinates(points, start=2, closed=False)
        >>> path.repair([1, 2, 0]).tolist(), path.exact([1, 2, 0])
        ([2, 1, 0], 7.0)
    """

    _data = ("matrix", "neighbours", "start", "end", *_PRIVATE)
    _static = ("n", "symmetric", "closed", "_metric", "_points_dtype")
    matrix: Any  # [n, n] in the search's type, or None for many points
    neighbours: Array  # [n, k]: the cheapest ways out of each city
    start: Array | None
    end: Array | None
    symmetric: bool
    closed: bool
    coordinates: np.ndarray | None = None  # for drawing; on the host, like `name`
    metric: str | None = None
    _greedy: np.ndarray | None = None  # kept once it has been built
    _points: Any
    _source: Any
    _partner: Any
    _chains: Any
    _bonus: Any
    _penalty: Any  # what `matrix` holds for a missing road; None if there is none
    _bounds: Any
    _origin: Array  # a hash of the points and their metric; zeros for a matrix
    _metric: Any
    _points_dtype: Any  # the search's type, if there is no matrix to have it

    def __init__(
        self,
        matrix: Any,
        *,
        closed: bool | None = None,
        start: int | None = None,
        end: int | None = None,
        fixed_edges: Any = (),
        symmetric: bool | None = None,
        dtype: DTypeLike | None = None,
        coordinates: Any = None,
        name: str = "",
        labels: Iterable[Any] | None = None,
    ) -> None:
        matrix, labels = _frames.square("matrix", matrix, labels)
        (_, coordinates), _ = _frames.rows(None, matrix=matrix, coordinates=coordinates)
        matrix, missing = _roads.without_missing(matrix)
        exact = square("matrix", matrix, diagonal=False)
        Problem.__init__(self, len(exact), name=name, labels=labels)
        self._set(_origin=jax.device_put(np.zeros(8, np.uint32)))
        if coordinates is not None and not is_traced(coordinates):
            self._set(coordinates=numbers("coordinates", coordinates, 2).astype(np.float64))
        self._set(symmetric=checked_symmetry(symmetric, exact, missing))
        self._from_matrix(exact, missing, dtype, closed, start, end, fixed_edges)

    @classmethod
    def from_matrix(cls, matrix: Any, **options: Any) -> Self:
        """The same as `TSP(matrix, **options)`."""
        return cls(matrix, **options)

    @classmethod
    def from_coordinates(
        cls,
        coordinates: Any,
        *,
        metric: str = "euclidean",
        closed: bool | None = None,
        start: int | None = None,
        end: int | None = None,
        fixed_edges: Any = (),
        dtype: DTypeLike | None = None,
        name: str = "",
        labels: Iterable[Any] | None = None,
    ) -> Self:
        """A tour through points `[n, d]`, which may be traced. The options are the class's.

        `metric` is `"euclidean"` (unrounded), `"haversine"` (kilometres between latitudes and
        longitudes in degrees), `"truncated"` (to one decimal) or a TSPLIB weight type such as
        `"EUC_2D"`.
        """
        (coordinates,), labels = _frames.rows(labels, coordinates=coordinates)
        points = _metrics.checked_points(metric, coordinates)
        self, n, constraints = object.__new__(cls), len(points), (closed, start, end, fixed_edges)
        Problem.__init__(self, n, name=name, labels=labels)
        self._set(unit=_metrics.UNITS.get(metric, ""), symmetric=True)
        origin = np.zeros(8, np.uint32)
        if not is_traced(points):
            origin = np.frombuffer(bytes.fromhex(hashed(metric, [points])), "<u4")
            self._set(coordinates=points, metric=metric)
        self._set(_origin=jax.device_put(origin))
        if n <= DENSE_LIMIT:
            self._from_matrix(_metrics.matrix(metric, points), None, dtype, *constraints)
        else:
            self._from_points(points, metric, dtype, *constraints)
        return self

    def _from_points(
        self, points: Any, metric: str, dtype: DTypeLike | None, *constraints: Any
    ) -> None:
        self._set(matrix=None, _source=Exact(points), _metric=metric, _penalty=None, _bounds=None)
        longest, first = _metrics.diameter(metric, points), np.arange(1)
        sample = points if is_traced(points) else _metrics.between(metric, points, first, first)
        sizes = lambda: (self.n * longest, longest)  # noqa: E731
        self._set(_points_dtype=self._constrain(sample, sizes, dtype, *constraints))
        flat = int(metric not in _metrics.SPHERICAL)
        axes_first = _metrics.radians(metric, points - flat * points.min(axis=0).round()[None]).T
        self._set(_points=on_device(axes_first), neighbours=None)
        if is_traced(points):
            near: Any = _neighbours.from_distances(TSP.distance, self, NEIGHBOURS)
        else:
            near = _neighbours.from_points(_metrics.embedded(metric, points), NEIGHBOURS)
        self._set(neighbours=on_device(near, np.int32))

    def _from_matrix(
        self, exact: Any, missing: Any, dtype: DTypeLike | None, *constraints: Any
    ) -> None:
        def sizes() -> tuple[Any, Any]:
            least, most = (x.astype(float) for x in (exact.min(axis=1), exact.max(axis=1)))
            worst = (most - least).sum() + (0 if missing is None else self.n + 2)
            return worst, most.max() - least.min()

        self._set(_points=None, _metric=None, _points_dtype=None, _penalty=None, _bounds=None)
        dtype = self._constrain(exact, sizes, dtype, *constraints)
        if missing is not None:
            exact = self._penalised(exact, missing, dtype)
        near = _neighbours.from_matrix(exact, max(1, min(NEIGHBOURS, self.n - 1)))
        matrix = on_device(exact, dtype)
        self._set(matrix=matrix, neighbours=on_device(near, np.int32))
        self._set(_source=Exact(matrix if dtype.kind == "i" else exact))

    @property
    def _dtype(self) -> np.dtype:
        return self._points_dtype if self.matrix is None else self.matrix.dtype

    def _penalised(self, exact: np.ndarray, missing: np.ndarray, dtype: np.dtype) -> np.ndarray:
        penalty = _roads.penalty(exact, dtype)
        self._set(_penalty=jnp.asarray(penalty), _bounds=jnp.asarray(_roads.bounds(exact, dtype)))
        for i, j in self._fixed_edges():
            if missing[i, j]:
                raise ValueError(
                    f"the fixed edge from {self._called(i)} to {self._called(j)} has no road"
                )
        if self._bonus is not None:
            bonus = 3 * (float(penalty) - float(exact.min())) + 1
            self._set(_bonus=jnp.asarray(min(bonus, _roads.largest(dtype) // 3), dtype))
        return np.where(missing, penalty, exact)

    def _called(self, city: int) -> str:
        return plain(city if self.labels is None else self.labels.items[city])

    def _fixed_edges(self) -> list[tuple[int, int]]:
        partner = np.asarray([] if self._chains is None else self._partner)[: self.n].tolist()
        return [(i, j) for i, row in enumerate(partner) for j in row if 0 <= j < self.n]

    def _constrain(
        self, data: Any, sizes: Callable[[], Any], dtype: DTypeLike | None, *given: Any
    ) -> np.dtype:
        """Set the ends and fixed edges, and return the search's type.

        `sizes()` gives the most by which two tours can differ, and two edges.
        """
        n, (closed, start, end, fixed_edges) = self.n, given
        for name, city in (("start", start), ("end", end)):
            is_free = name == "start" and is_traced(city) and end is None and closed is not False
            if city is not None and not is_free and checks.size(name, city) >= n:
                raise ValueError(f"{name} must be a city in 0..{n - 1}: {city}")
        if closed is False and start is not None and start == end and n > 1:
            raise ValueError("an open tour cannot start and end at one city")
        end = None if end is None or end == start else end
        closed = end is None if closed is None else checks.choice("closed", closed, True, False)
        first, last = (None if city is None else jnp.int32(city) for city in (start, end))
        self._set(closed=closed, start=first, end=last, _partner=None, _chains=None, _bonus=None)
        pairs = np.asarray(fixed_edges)
        if pairs.size:
            if pairs.dtype.kind not in "iu" or pairs.shape[1:] != (2,):
                raise ValueError("fixed_edges must be a list of pairs of cities")
            if pairs.min() < 0 or pairs.max() >= n or np.any(pairs[:, 0] == pairs[:, 1]):
                raise ValueError(f"each fixed edge must join two different cities in 0..{n - 1}")
        fixed = pairs = pairs.reshape(-1, 2).astype(np.int64)
        if self._is_path:  # the depot, city n, leads to the start and is reached from the end
            if closed:  # the way back is there already
                back = (pairs == (end, start)) | (pairs == (start, end)) & self.symmetric
                fixed = pairs[~back.all(axis=1)]
            ends = [(i, j) for i, j in ((n, start), (end, n)) if i is not None and j is not None]
            pairs = np.array([*fixed, *ends], np.int64)
        worst, spread = sizes() if pairs.size or not is_traced(data) else (0, 0)
        bonus = 3 * spread + 1
        dtype = search_type(lambda: worst + 2 * bonus * len(pairs), data, dtype=dtype)
        if pairs.size:
            partner = _constraints.partners(pairs, n + self._is_path, self.symmetric)
            self._set(_partner=jnp.asarray(partner), _bonus=jnp.asarray(bonus, dtype))
            if fixed.size:
                self._set(_chains=_constraints.chains(partner, self.symmetric))
        return dtype

    @property
    def _is_path(self) -> bool:
        return not self.closed or (self.start is not None and self.end is not None)

    def distance(self, i: Any, j: Any) -> Array:
        """The cost of going from the cities `i` to the cities `j`, in the search's type."""
        i, j = jnp.asarray(i), jnp.asarray(j)
        if self.matrix is not None:
            return lookup(self.matrix, i, j)
        axes = range(len(self._points))
        p, q = ([lookup(self._points, axis, city) for axis in axes] for city in (i, j))
        return _metrics.measure(self._metric, p, q, jnp).astype(self._dtype)

    def nearest_neighbour_tours(self, key: Array, size: int) -> Array:
        """`size` tours that always go to the nearest unvisited city, from random first cities."""
        return nearest_neighbour_tours(self, checks.key(key), size=checks.size("size", size))

    def greedy_tour(self) -> np.ndarray:
        """A tour of the shortest edges that fit, built on the host. It needs `coordinates`."""
        if self.coordinates is None or self.metric is None:
            raise ValueError("a greedy tour needs a TSP made from coordinates")
        if self._greedy is None:
            points = _metrics.embedded(self.metric, self.coordinates)
            self._set(_greedy=greedy_tour(points, np.asarray(self.neighbours)))
        return np.array(self._greedy)

    def construction(self) -> np.ndarray:
        """The greedy tour of points, or the nearest-neighbour tour of a matrix."""
        if self.coordinates is not None and self.metric is not None:
            return self.greedy_tour() if self.n <= _GREEDY_LIMIT else sweep(self.coordinates)
        if self.matrix is None:
            return super().construction()
        return nearest_first(self._table(), 0 if self.start is None else int(self.start))

    def starts(self, key: Array, size: int) -> Array:
        return self.nearest_neighbour_tours(key, size)

    def recipe(self) -> Any:
        return "tour"

    def repair(self, x: Any) -> Any:
        """The visiting order that `x` stands for, with the fixed ends and edges in place."""
        if all(part is None for part in (self.start, self.end, self._chains, self._size)):
            return x
        return _repaired(self, self._checked(x))

    def _without_padding(self, x: Array) -> Array:
        """A repaired `x` that stays at its last real city, which costs nothing."""
        return x if self._size is None else jnp.where(x < self._size, x, self._last(x))

    def _last(self, x: Array) -> Array:
        if self._size is None:
            return x[..., -1:]
        return pick(x, jnp.broadcast_to(self._size - 1, x.shape[:-1]))[..., None]

    def is_feasible(self, x: Array) -> Array:
        x = self._without_padding(x)
        legs = self.distance(x, shift(x))[: self.n - (not self.closed)]
        is_valid = (
            (self._points if self.matrix is None else self.matrix).astype(float) > -jnp.inf
        ).all()
        has_road = jnp.isfinite(legs) if self._penalty is None else legs != self._penalty
        return is_valid & has_road.all()

    def _aligned(self, problems: list[Any]) -> list[Any]:
        tsps: list[TSP] = problems
        if any(tsp.n != tsps[0].n or tsp._size is not None for tsp in tsps):
            n, neighbours = (max(tsp.neighbours.shape[axis] for tsp in tsps) for axis in (0, 1))
            tsps = [tsp._padded(n, neighbours) for tsp in tsps]
        return tsps

    def _unified(self, tsps: list[Any]) -> list[Any]:
        """If one tour is asymmetric or has missing roads, all are treated so."""
        if len({tsp.symmetric for tsp in tsps}) > 1 and all(tsp._partner is None for tsp in tsps):
            tsps = [tsp._replace(symmetric=False) for tsp in tsps]
        if any(tsp._penalty is not None for tsp in tsps):
            tsps = [tsp if tsp._penalty is not None else tsp._with_unused_penalty() for tsp in tsps]
        return tsps

    def _with_unused_penalty(self) -> "TSP":
        penalty = np.array(_roads.largest(self._dtype), self._dtype)
        return self._replace(_penalty=penalty, _bounds=np.array([0, 1], self._dtype))

    def _padded(self, n: int, neighbours: int) -> "TSP":
        """The padding cities are copies of the last one, and are on no list of neighbours."""
        if self.matrix is None or self._chains is not None:
            cause = "has fixed edges" if self.matrix is not None else "is too large for a matrix"
            raise ValueError(f"a TSP that {cause} cannot be stacked with tours of other sizes")
        partner: Any = self._partner
        if partner is not None:  # the depot of an open tour is city n
            xp = array_module(partner)
            partner = xp.where(xp.asarray(partner) == self.n, n, xp.asarray(partner))
            unbound = np.full((n - self.n, 2), -1, np.int32)
            partner = xp.concatenate([partner[:-1], unbound, partner[-1:]])
        matrix, source = with_copies((self.matrix, self._source), n, n)
        near = with_copies(self.neighbours, n, neighbours)
        fields = {"_source": source, "_partner": partner, "_size": own_size(self)}
        return self._replace(n=n, matrix=matrix, neighbours=near, **fields)

    def _in_bucket(self, n: int) -> Problem:
        is_plain = self.matrix is not None and self._partner is None and not self._is_path
        return self._padded(n, NEIGHBOURS) if is_plain and type(self) is TSP else self

    def cost(self, x: Array) -> Array:
        x = self._without_padding(x)
        if self._penalty is not None:
            legs = self.distance(x, shift(x))[..., : self.n - (not self.closed)]
            return _roads.total(legs, legs == self._penalty, self._bounds)
        path = jnp.sum(self.distance(x[..., :-1], x[..., 1:]), axis=-1, dtype=self._dtype)
        return path + self.distance(x[..., -1], x[..., 0]) if self.closed else path

    def legs(self, order: Any) -> np.ndarray:
        """The exact length of each leg of one visiting order; infinity where it has no road."""
        i = np.asarray(order)
        i = i[i < own_size(self)]
        i, j = (i, np.roll(i, -1)) if self.closed else (i[:-1], i[1:])
        if self._metric:
            return _metrics.between(self._metric, self._source.get(), i, j)
        return self._with_gaps(self._source.take(i, j))

    def _with_gaps(self, lengths: np.ndarray, sign: int = 1) -> np.ndarray:
        missing = np.False_ if self._penalty is None else lengths == np.asarray(self._penalty)
        return np.where(missing, np.inf, sign * lengths) if missing.any() else sign * lengths

    def faults(self, x: np.ndarray) -> list[str]:
        gaps = np.flatnonzero(np.isinf(self.legs(x))) if self._penalty is not None else ()
        legs = [(self._called(x[k]), self._called(x[(k + 1) % own_size(self)])) for k in gaps]
        return [f"there is no road from {here} to {there}" for here, there in legs]

    def negated(self) -> Problem:
        is_plain = type(self).cost is TSP.cost and self._size is None
        if self.matrix is None or is_traced(self) or not is_plain:
            return super().negated()
        return self._on(road_lengths(self, sign=-1))

    def _on(self, matrix: np.ndarray) -> "TSP":
        """The tour with the same ends and fixed edges, on another matrix."""
        ends: Any = {
            k: int(city) for k in ("start", "end") if (city := getattr(self, k)) is not None
        }
        given = {"closed": self.closed, "fixed_edges": self._fixed_edges(), **ends}
        return TSP(matrix, name=self.name, labels=self.labels, **given)

    def _conditioned(self) -> Conditioned | None:
        if self.metric is not None or self._dtype != np.float32 or self._size is not None:
            return None
        legs = self.n - (not self.closed)
        found = shrunk(road_lengths(self), legs)
        return found and Conditioned(self._on(found.matrix), found.restorer(legs))

    def _tamed(self) -> Problem:
        if self.matrix is None or self._dtype.kind != "f" or self._penalty is not None:
            return self
        matrix = tamed_matrix(self.matrix, self.n)
        bonus = None if self._bonus is None else 3 * (matrix.max() - matrix.min()) + 1
        return self._replace(matrix=matrix, _bonus=bonus)

    def _table(self) -> np.ndarray:
        return self._source.get()

    def exact_cost(self, x: np.ndarray) -> int | float:
        return exact_sum(self.legs(x))

    def _definition(self) -> list[Any]:
        ends = [-1 if city is None else city for city in (self.start, self.end)]
        fixed = [] if self._chains is None else self._partner
        return [self._metric or "", self._table(), self.closed, ends, fixed]

    def _identity(self) -> str:
        origin = np.asarray(self._origin)
        return (
            hashed("points", [origin, *self._definition()[2:]]) if origin.any() else self.digest()
        )

    @property
    def _rounds(self) -> bool:  # type: ignore[override]
        return self.matrix is None and self._dtype.kind == "i"

    def features(self, x: Array) -> tuple[Array, Array]:
        """The edges, so that rotations, and reversals if symmetric, are one tour."""
        return edge_features(self.to_cycle(as_int(x)), self.symmetric)

    def difference(self, a: Array, b: Array) -> Array:
        """The number of `a`'s edges that `b` lacks."""
        if self._size is not None and self.closed and not self._is_path:
            at = places(closed_early(self.repair(a), self), self.repair(b))
            step = wrap(shift(at) - at, self._size)  # 0 within the padding
            return count((step > 1) & ((step < self._size - 1) | (not self.symmetric)))
        measures = [[rtype, acyclic_edge], [cyclic_rtype, cyclic_edge]]
        return measures[self.closed][self.symmetric](a, b)

    # Tour operators see a closed cycle: a path passes a depot, and fixed edges earn a bonus.

    def edge(self, i: Array, j: Array) -> Array:
        """`distance` on the cycle."""
        cost = self.distance(i, j)
        if self._is_path:
            cost = jnp.where((i == self.n) | (j == self.n), 0, cost)
        if self._partner is None:
            return cost
        fixed = (lookup(self._partner[:, 0], i) == j) | (lookup(self._partner[:, 1], i) == j)
        return jnp.where(fixed, cost - self._bonus, cost)

    def cycle_neighbours(self) -> Array:
        """`neighbours` on the cycle."""
        if not self._is_path:
            return self.neighbours
        near = jnp.pad(self.neighbours, ((0, 0), (1, 0)), constant_values=self.n)
        first = jnp.arange(near.shape[1], dtype=jnp.int32)[None] % own_size(self)
        return jnp.concatenate([near, first])

    def cycle_size(self) -> Any:
        """The number of cities on the cycle. Any padding follows them."""
        return (self.n if self._size is None else self._size) + int(self._is_path)

    def to_cycle(self, x: Array) -> Array:
        """The cycle of each permutation."""
        widths = [(0, 0)] * (x.ndim - 1) + [(0, int(self._is_path))]
        cycle = jnp.pad(self.repair(x), widths, constant_values=self.n)
        return padding_last(cycle, self._size, self.n) if self._is_path else cycle

    def from_cycle(self, cycle: Array) -> Array:
        """The permutation of each cycle."""
        if not self._is_path:
            return cycle
        x = padding_last(rotate(cycle, _constraints.place(cycle, self.n))[..., 1:], self._size)
        for city, wrong_end in ((self.start, self._last), (self.end, lambda x: x[..., :1])):
            if city is not None and self.symmetric:
                x = padding_last(jnp.where(wrong_end(x) == city, x[..., ::-1], x), self._size)
        return x


def road_lengths(tsp: TSP, sign: int = 1) -> np.ndarray:
    """The exact matrix times `sign`, with infinity for each missing road."""
    return tsp._with_gaps(tsp._table(), sign)


@sharding.jit
def _repaired(tsp: TSP, x: Array) -> Array:
    return padding_last(_constrained(tsp, as_int(x)), tsp._size).astype(x.dtype)


def _constrained(tsp: TSP, x: Array) -> Array:
    if tsp._is_path and tsp._chains is not None:
        cycle = jnp.pad(x, [(0, 0)] * (x.ndim - 1) + [(0, 1)], constant_values=tsp.n)
        cycle = _constraints.with_chains(cycle, tsp._chains, tsp.symmetric)
        return tsp.from_cycle(cycle)
    if tsp._is_path:
        return _constraints.with_ends(x, tsp.start, tsp.end)
    if tsp._chains is not None:
        x = _constraints.with_chains(x, tsp._chains, tsp.symmetric)
    for city, offset in ((tsp.start, 0), (tsp.end, 1)):
        x = x if city is None else rotate(x, _constraints.place(x, city) + offset)
    return x
