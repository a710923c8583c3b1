"""What the algorithms carry between generations, and what they report."""

from typing import Any, NamedTuple, Protocol

import jax.numpy as jnp
from jax import Array

from jaxperm._base import checks
from jaxperm._base.protocols import Cost
from jaxperm._primitives.indexing import as_int
from jaxperm._primitives.ranking import argbest, sortable
from jaxperm.permutation import check_permutation


class State(NamedTuple):
    """A population and the best found so far. With M objectives, there is a best for each."""

    population: Array  # [size, n]
    cost: Array  # [size] or [size, M]
    best: Array  # [n] or [M, n]
    best_cost: Array  # [] or [M]
    generation: Array
    improved: Array  # the generation in which `best` was found
    stale: Array  # generations for which the population's own best has stood
    extra: dict[str, Array]  # the algorithm's own: adaptive rates, the stage of GA-EAX


class Info(NamedTuple):
    """One generation's diagnostics."""

    best_cost: Array  # the best so far
    mean_cost: Array  # over the population's finite costs
    diversity: Array  # the share of positions, or of a tour's edges, in which sampled pairs differ


class Algorithm(Protocol):
    """What `run`, `drive` and `Islands` accept: a pytree with these two methods."""

    def init(self, key: Array, population: Any) -> Any: ...

    def step(self, key: Array, state: Any) -> tuple[Any, Any]: ...


def problem_of(algorithm: Any) -> Any:
    """The cost that an algorithm searches, or the algorithm on its islands; None if it has none."""
    inner = getattr(algorithm, "algorithm", algorithm)
    return getattr(inner, "problem", getattr(inner, "cost", None))


def checked_population(population: Any, n: int | None) -> Array:
    """A starting population `[size, n]`, its values checked unless they are traced."""
    x = checks.permutations("population", population)
    if x.ndim != 2 or len(x) < 2:
        raise ValueError(f"population must have shape [size, n] with size >= 2, not {x.shape}")
    if n not in (None, x.shape[1]):
        raise ValueError(f"the problem has n = {n}, but the population has n = {x.shape[1]}")
    if isinstance(population, Array) and checks.concrete(population) is not None:
        check_permutation(population)
    return x


def champion(cost: Array) -> tuple[Array, Array]:
    """The index and value of the lowest cost along the first axis."""
    index = argbest(cost)
    return index, jnp.take_along_axis(cost, index[None], axis=0)[0]


def _best(population: Array, cost: Array, problem: Cost) -> tuple[Array, Array]:
    index, least = champion(cost)
    best = population[index]
    return problem.repair(best) if hasattr(problem, "repair") else best, least


def first_state(population: Array, cost: Array, problem: Cost, extra: dict[str, Array]) -> State:
    """The state at generation 0."""
    zero = jnp.int32(0)
    return State(population, cost, *_best(population, cost, problem), zero, zero, zero, extra)


def next_state(
    old: State, candidates: Array, cost: Array, problem: Cost, /, **fields: Any
) -> State:
    """`old` a generation on, with new `fields`; the best is tracked over all the candidates."""
    best, best_cost = _best(candidates, cost, problem)
    better = sortable(best_cost) < sortable(old.best_cost)
    progress = jnp.any(sortable(fields["cost"]).min(axis=0) < sortable(old.cost).min(axis=0))
    return old._replace(
        best=jnp.where(better[..., None], best, old.best),
        best_cost=jnp.where(better, best_cost, old.best_cost),
        generation=old.generation + 1,
        improved=jnp.where(better.any(), old.generation + 1, old.improved),
        stale=(old.stale + 1) * as_int(~progress),
        **fields,
    )


def report(state: State, difference: Any) -> Info:
    """The diagnostics of `state`; diversity is measured on at most eight pairs."""
    (size, n), cost = state.population.shape, state.cost
    pairs, finite = min(size // 2, 8), jnp.isfinite(cost)
    real = cost.astype(jnp.float64 if cost.dtype.itemsize == 8 else jnp.float32)
    diversity = jnp.float32(0)
    if pairs:
        sample = state.population[:: size // (2 * pairs)][: 2 * pairs]
        diversity = difference(sample[:pairs], sample[pairs:]).astype(jnp.float32).mean() / n
    return Info(state.best_cost, jnp.mean(real, axis=0, where=finite), diversity)
