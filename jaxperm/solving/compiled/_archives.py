"""What a compiled search keeps on its device besides the best: the best few, a front, or draws.

An archive lies in the state's `extra`, as `genomes` and their `cost` and some marks of its own.
"""

import dataclasses
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.branches import updated_if
from jaxperm._core.primitives.indexing import as_int, positions
from jaxperm._core.primitives.ranking import highest, order_by, sortable
from jaxperm.algorithms import Search, SearchInfo, SearchState
from jaxperm.algorithms._constraints import INFEASIBLE, Costs
from jaxperm.algorithms._replacement import hashed, repeats
from jaxperm.problems import Problem
from jaxperm.spaces._tree import words

Kept = dict[str, PyTree]


def _blank(size: int, x: Genomes, cost: Array) -> Kept:
    genomes, cost = rows.at((x, cost), np.zeros(size, int))
    return {"genomes": genomes, "cost": cost, "used": jnp.zeros(size, bool)}


def _written(kept: Kept, slots: Array, x: Genomes, cost: Array) -> Kept:
    """With the rows in their `slots`. One beyond the end is left out."""
    new = {"genomes": x, "cost": cost, "used": jnp.ones(len(cost), bool)}
    old = {name: kept[name] for name in new}
    return kept | jax.tree.map(lambda a, b: a.at[slots].set(b, mode="drop"), old, new)


@dataclasses.dataclass(frozen=True)
class Best:
    """The `size` best distinct solutions, best first."""

    size: int

    def first(self, x: Genomes, cost: Array) -> Kept:
        return _blank(self.size, x, cost)

    def offered(self, kept: Kept, x: Genomes, cost: Array, problem: Any) -> Kept:
        may_enter = ~kept["used"][-1] | (sortable(cost) < sortable(kept["cost"][-1])).any()
        own = problem if isinstance(problem, Problem) else None
        return updated_if(may_enter, _best_of_both, kept, x, cost, own)


def _best_of_both(kept: Kept, x: Genomes, cost: Array, problem: Problem | None) -> Kept:
    pool, costs = rows.joined((kept["genomes"], kept["cost"]), (x, cost))
    genes = words(pool)
    features = (positions(genes), genes) if problem is None else problem.features(pool)
    is_repeat = repeats(hashed(features))  # an unused slot holds a copy
    order = order_by(is_repeat, sortable(costs))[: len(kept["used"])]
    return {"genomes": rows.at(pool, order), "cost": costs[order], "used": ~is_repeat[order]}


def _covers(a: Array, b: Array) -> Array:
    """`[len(a), len(b)]`: whether a point of `a` is at most one of `b` in every objective."""
    return reduce(jnp.logical_and, (p[:, None] <= q[None] for p, q in zip(a.T, b.T)))


@dataclasses.dataclass(frozen=True)
class NonDominated:
    """A solution for each point of the front. It `is_full` once a point has found no room."""

    size: int

    def first(self, x: Genomes, cost: Array) -> Kept:
        flags = {"is_full": jnp.bool_(False), "has_grown": jnp.bool_(False)}
        return _blank(max(self.size, len(cost)), x, cost) | flags

    def offered(self, kept: Kept, x: Genomes, cost: Array, problem: Any) -> Kept:
        def points(cost: Array) -> Array:
            order = sortable(cost)
            return jnp.where((cost != cost).any(axis=1)[:, None], highest(order.dtype), order)

        old, new, used = points(kept["cost"]), points(cost), kept["used"]
        among, is_earlier = _covers(new, new), ~np.tri(len(new), dtype=bool)
        is_beaten = (_covers(old, new) & used[:, None]).any(axis=0)
        is_new = ~(is_beaten | (among & (~among.T | is_earlier)).any(axis=0))
        stays = used & ~(_covers(new, old) & is_new[:, None]).any(axis=0)
        # The k-th new point takes the k-th free slot.
        free, wanted = jnp.cumsum(as_int(~stays)), jnp.cumsum(as_int(is_new))
        slots = jnp.where(is_new, (free[None] < wanted[:, None]).sum(axis=1), len(used))
        flags = {"is_full": kept["is_full"] | (wanted[-1] > free[-1]), "has_grown": is_new.any()}
        return _written(kept | flags | {"used": stays}, slots, x, cost)


def with_more_room(kept: Kept) -> Kept:
    """The fronts of all islands, on the host, with four times the slots."""

    def padded(x: np.ndarray) -> np.ndarray:
        return np.concatenate([x, *[np.zeros_like(x)] * 3], axis=1) if x.ndim > 1 else x

    return jax.tree.map(padded, kept)


@dataclasses.dataclass(frozen=True)
class Latest:
    """The last `size` candidates, in a ring."""

    size: int

    def first(self, x: Genomes, cost: Array) -> Kept:
        return _blank(self.size, x, cost) | {"next": jnp.int32(0)}

    def offered(self, kept: Kept, x: Genomes, cost: Array, problem: Any) -> Kept:
        x, cost = rows.at((x, cost), slice(-self.size, None))
        slots = (kept["next"] + positions(cost)) % self.size
        return _written(kept | {"next": (slots[-1] + 1) % self.size}, slots, x, cost)


Archive = Best | NonDominated | Latest


class Archiving(Search):
    """A `Search` that offers every candidate to an archive. Its mean is that of the feasible."""

    _static = ("archive",)
    archive: Archive

    def __init__(self, search: Search, archive: Archive) -> None:
        self._set(**vars(search), archive=archive)

    def init(
        self, key: Array, population: Genomes, cost: ArrayLike | None = None, aux: PyTree = None
    ) -> SearchState:
        told: Any = self._costs(draw.fold_in(key, 2**31), population) if cost is None else cost
        ranked = Costs.of(told).ranked
        kept = self.archive.first(population, ranked)
        kept = self.archive.offered(kept, population, ranked, self.cost)
        return super().init(key, population, told, aux)._replace(extra=kept)

    def tell(
        self,
        key: Array,
        state: SearchState,
        candidates: Genomes,
        cost: ArrayLike,
        aux: PyTree = None,
    ) -> tuple[SearchState, SearchInfo]:
        told = jnp.asarray(Costs.of(cost).ranked)
        new, info = super().tell(key, state, candidates, cost, aux)
        new = new._replace(extra=self.archive.offered(state.extra, candidates, told, self.cost))
        if isinstance(self.archive, NonDominated):
            improved = jnp.where(new.extra["has_grown"], new.generation, state.improved)
            new = new._replace(improved=improved)
        if Costs.of(cost).violation is not None:
            info = info._replace(mean_cost=jnp.mean(told, axis=0, where=abs(told) < INFEASIBLE / 8))
        return new, info
