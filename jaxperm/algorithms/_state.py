"""What the algorithms carry between generations, and what they report."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._core.base import checks, rows, sharding
from jaxperm._core.base.protocols import Cost, Genomes, PyTree
from jaxperm._core.primitives.indexing import as_int, count
from jaxperm._core.primitives.ranking import argbest, highest, lowest, sortable, worst
from jaxperm._core.primitives.trees import where_rows
from jaxperm.algorithms._ranks import selection_rank
from jaxperm.permutation import check_permutation
from jaxperm.spaces._tree import checked

Difference = Callable[[Genomes, Genomes], Array]
S = TypeVar("S", "State", "SearchState")


class State(NamedTuple):
    """A population and the best found so far. With M objectives, there is a best for each."""

    population: Genomes  # [size, n]
    cost: Array  # [size] or [size, M]
    best: Genomes  # [n] or [M, n]
    best_cost: Array  # [] or [M]
    generation: Array
    improved: Array  # the generation in which `best` was found, or the front last gained a point
    stale: Array  # generations for which the population's own best has stood
    extra: dict[str, Array]  # the algorithm's own: rates, violations, the stage of GA-EAX


class Info(NamedTuple):
    """One generation's diagnostics."""

    best_cost: Array  # the best so far
    mean_cost: Array  # over the population's finite costs
    diversity: Array  # the share of positions, or of a tour's edges, in which sampled pairs differ


class SearchState(NamedTuple):
    """The state of a `Search`: the algorithm's own, the best found so far, and the counts."""

    inner: PyTree
    best: Genomes
    best_cost: Array
    generation: Array
    evaluations: Array  # with the first population; it stops counting at 2**31 - 1
    improved: Array  # the generation in which `best` was found
    extra: dict[str, Array]


class SearchInfo(NamedTuple):
    """One generation's diagnostics in a `Search`. The first three are those of `Info`."""

    best_cost: Array
    mean_cost: Array  # over the candidates, or as the algorithm's own `Info` has it
    diversity: Array
    evaluations: Array
    inner: PyTree  # what the algorithm's `tell` returned


class IslandState(NamedTuple):
    """The islands' states, stacked. The properties look across all of them."""

    islands: PyTree

    @property
    def population(self) -> Genomes:
        return self.islands.population

    @property
    def cost(self) -> Array:
        return self.islands.cost

    @property
    def best(self) -> Genomes:
        return _best_of_islands(self.islands.best, self.islands.best_cost)[0]

    @property
    def best_cost(self) -> Array:
        return _best_of_islands(self.islands.best, self.islands.best_cost)[1]

    @property
    def generation(self) -> Array:
        return _total(self.islands.generation)[0]

    @property
    def evaluations(self) -> Array:
        return _total(self.islands.evaluations)[1]

    @property
    def improved(self) -> Array:
        return _first_found(self.islands.best_cost, self.islands.improved)


@sharding.jit
def _best_of_islands(best: Genomes, best_cost: Array) -> tuple[Genomes, Array]:
    index, cost = champion(best_cost)
    objective = (jnp.arange(len(index)),) if index.ndim else ()
    return rows.at(best, (index, *objective)), cost


@sharding.jit
def _total(counts: Array) -> tuple[Array, Array]:
    return counts.max(), counts.sum(dtype=counts.dtype)


@sharding.jit
def _first_found(best_cost: Array, improved: Array) -> Array:
    if best_cost.ndim > 1:  # any island's front counts
        return improved.max()
    least = sortable(best_cost).min()
    is_tied = (sortable(best_cost) == least) & (best_cost < highest(best_cost.dtype))
    return jnp.where(is_tied, improved, improved.max()).min()


def checked_population(
    population: Genomes, n: int | None, least: int = 2, space: PyTree = None
) -> Genomes:
    """A starting population `[size, n]`, its values checked unless they are traced."""
    if space is not None:
        x, lead = checked(space, "population", population)
        if len(lead) != 1 or lead[0] < least:
            raise ValueError(f"population must have one leading axis of {least} or more: {lead}")
        return x
    x = checks.permutations("population", population)
    if x.ndim != 2 or len(x) < least:
        wanted = f"[size, n] with size >= {least}"
        raise ValueError(f"population must have shape {wanted}, not {x.shape}")
    if n not in (None, x.shape[1]):
        raise ValueError(f"the problem has n = {n}, but the population has n = {x.shape[1]}")
    if isinstance(population, Array) and checks.concrete(population) is not None:
        check_permutation(population)
    return x


def champion(cost: Array) -> tuple[Array, Array]:
    """The index and value of the lowest cost along the first axis."""
    index = argbest(cost)
    return index, jnp.take_along_axis(cost, index[None], axis=0)[0]


def best_row(x: Genomes, cost: Array, problem: Cost | None) -> tuple[Genomes, Array]:
    """The cheapest row, as the problem repairs it, and its cost."""
    index, least = champion(cost)
    best = rows.at(x, index)
    return problem.repair(best) if problem and hasattr(problem, "repair") else best, least


def first_state(population: Array, cost: Array, problem: Cost, extra: dict[str, Array]) -> State:
    """The state at generation 0."""
    zero = jnp.int32(0)
    return State(population, cost, *best_row(population, cost, problem), zero, zero, zero, extra)


def with_best(old: S, best: Genomes, cost: Array) -> S:
    """`old` a generation on, with this best solution if it is better."""
    better = sortable(cost) < sortable(old.best_cost)
    return old._replace(
        best=where_rows(better, best, old.best),
        best_cost=jnp.where(better, cost, old.best_cost),
        generation=old.generation + 1,
        improved=jnp.where(better.any(), old.generation + 1, old.improved),
    )


def next_state(
    old: State, candidates: Array, cost: Array, problem: Cost, /, **fields: Any
) -> State:
    """`old` a generation on, with new `fields`; the best is tracked over all the candidates."""
    progress = jnp.any(sortable(fields["cost"]).min(axis=0) < sortable(old.cost).min(axis=0))
    state = with_best(old, *best_row(candidates, cost, problem))
    return state._replace(stale=(old.stale + 1) * as_int(~progress), **fields)


def differing_genes(a: Genomes, b: Genomes) -> Array:
    """For each row, the number of genes in which two populations differ."""
    unequal = jax.tree.leaves(jax.tree.map(lambda x, y: (x != y).reshape(len(x), -1), a, b))
    return count(jnp.concatenate(unequal, axis=1))


def diagnostics(x: Genomes, cost: Array, difference: Difference) -> tuple[Array, Array]:
    """The mean finite cost, and the diversity of at most eight pairs of rows."""
    size, genes = len(cost), sum(leaf.size for leaf in jax.tree.leaves(x))
    pairs, diversity = min(size // 2, 8), jnp.float32(0)
    real = cost.astype(jnp.float64 if cost.dtype.itemsize == 8 else jnp.float32)
    if pairs:
        sample = rows.at(x, slice(0, size // (2 * pairs) * 2 * pairs, size // (2 * pairs)))
        apart = difference(rows.at(sample, slice(pairs)), rows.at(sample, slice(pairs, None)))
        # Unrolled, so that a GPU needs no kernel for the sum.
        diversity = sum(apart.astype(jnp.float32), diversity) / (pairs * (genes // size))
    return jnp.mean(real, axis=0, where=jnp.isfinite(cost)), diversity


def report(state: State, difference: Difference) -> Info:
    """The diagnostics of `state`."""
    return Info(state.best_cost, *diagnostics(state.population, state.cost, difference))


class Migrating:
    """Migration for an algorithm with a `State`, whose `extra` holds scalars and rows."""

    def emigrants(self, state: State, count: int) -> PyTree:
        """The `count` best individuals, for `Islands`."""
        return rows.at(_individuals(state), lowest(selection_rank(state), count))

    def immigrate(self, state: State, arrivals: PyTree) -> State:
        """The state with another island's `emigrants` in place of its worst individuals."""
        leaving = worst(selection_rank(state), rows.length(arrivals))
        x, cost, extra = jax.tree.map(
            lambda own, new: own.at[leaving].set(new), _individuals(state), arrivals
        )
        return state._replace(population=x, cost=cost, extra=state.extra | extra)


def _individuals(state: State) -> PyTree:
    return state.population, state.cost, {k: v for k, v in state.extra.items() if v.ndim}
