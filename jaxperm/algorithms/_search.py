"""Pair any algorithm that asks and tells with a cost."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from numpy.typing import ArrayLike

from jaxperm._core.base import checks, rows, sharding
from jaxperm._core.base.protocols import Cost, Genomes, PyTree
from jaxperm._core.base.pytree import Module, Split, bind
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.ranking import highest
from jaxperm._core.primitives.trees import where_rows
from jaxperm.algorithms._constraints import Costs
from jaxperm.algorithms._protocols import (
    Algorithm,
    AskTell,
    Migrates,
    asks_and_tells,
    wants_aux,
    with_costs,
)
from jaxperm.algorithms._ranks import if_feasible
from jaxperm.algorithms._reading import (
    Evaluating,
    as_read,
    bound_constraint,
    checked_costs,
    evaluated,
    example_of,
    read,
)
from jaxperm.algorithms._state import (
    Info,
    SearchInfo,
    SearchState,
    State,
    best_row,
    checked_population,
    diagnostics,
    differing_genes,
    with_best,
)
from jaxperm.problems._function import is_noisy, outputs_of
from jaxperm.spaces._tree import parts, repaired

_ASK, _TELL, _NOISE, _INIT, _REPAIR = range(5)


class Search(Evaluating):
    """An algorithm and its cost, with the same `init` and `step` as `GA`.

    It evaluates the candidates, and keeps the best solution and the counts. It works wherever a
    `GA` does: in `run`, `drive`, `Islands`, `compare` and checkpoints, and under `jit` and `vmap`.

    Args:
        algorithm: A pytree with `init`, `ask` and `tell`: see `AskTell`. An object of a plain
            class will do too, and its attributes are read now.
        cost: A problem, or a function of one candidate that JAX can trace, as for `GA`. With None,
            give the costs to `init` and `tell` yourself.
        space: What a genome is: see `jaxperm.spaces`. Candidates that are not members are repaired
            before they are evaluated. By default, it is the algorithm's own `space`, if it has one.
        constraint: As for `GA`: a function of one genome, whose positive values add up to the
            violation. Until a candidate is feasible, `best` is the least violating, `best_cost` is
            the highest of its type, and `state.extra["violation"]` is above zero.

    Examples:
        >>> class Restless:
        ...     def init(self, key, population, cost):
        ...         return population
        ...
        ...     def ask(self, key, state):
        ...         return jp.mutation.swap(key, state), state
        ...
        ...     def tell(self, key, state, candidates, cost):
        ...         return candidates, None
        >>> search, key = jp.Search(Restless(), jp.problems.Haystack(range(4))), jax.random.key(0)
        >>> state = search.init(key, jp.random_population(key, 8, 4))
        >>> state, history = jp.run(search, key, state, 30)
        >>> int(state.best_cost), int(state.evaluations)
        (0, 248)
    """

    _data = ("settings", "cost", "space", "constraint", "_captured")
    settings: Split
    space: PyTree

    def __init__(
        self,
        algorithm: AskTell,
        cost: Cost | None,
        *,
        space: PyTree = None,
        constraint: Cost | None = None,
    ) -> None:
        if isinstance(algorithm, type) or not asks_and_tells(algorithm):
            raise TypeError(
                f"algorithm must be an object with init, ask and tell, not {algorithm!r}"
            )
        if getattr(algorithm, "constraint", None) is not None:
            raise TypeError(
                "a Search would not know of the algorithm's constraint; run the GA itself, or give"
                " the constraint to the Search or to solve"
            )
        self._set(settings=Split(algorithm, floats=True), cost=bind("cost", cost, live=True))
        self._set(space=space, constraint=bound_constraint(constraint), _keeps_readings=True)
        if space is not None:
            parts(space)

    @property
    def algorithm(self) -> Any:
        """The algorithm that asks and tells."""
        return self.settings.parts()

    def init(
        self, key: Array, population: Genomes, cost: ArrayLike | None = None, aux: PyTree = None
    ) -> SearchState:
        """Start from `population`, a pytree of rows. You may give its `cost` and `aux`."""
        space = getattr(self.algorithm, "space", None) if self.space is None else self.space
        if hasattr(self.cost, "n") or space is not None:
            population = checked_population(population, getattr(self.cost, "n", None), 1, space)
        elif isinstance(population, list) and not hasattr(population[0], "shape"):
            population = jnp.asarray(population)
        if len({jnp.shape(x)[:1] for x in jax.tree.leaves(population)} | {()}) != 2:
            raise ValueError("the arrays of the population must have one leading axis in common")
        if cost is None and self.cost is None:
            raise ValueError("this Search has no cost function; give init the population's costs")
        costs = None if cost is None else _given(cost, aux, rows.length(population))
        return _init(read(self, population), checks.key(key), population, costs)

    def step(self, key: Array, state: SearchState) -> tuple[SearchState, SearchInfo]:
        """One generation: `ask`, evaluate and `tell`, all with this key."""
        if self.cost is None:
            raise ValueError("this Search has no cost function; use ask and tell")
        return _step(as_read(self, state), checks.key(key), state)

    def ask(self, key: Array, state: SearchState) -> tuple[Genomes, SearchState]:
        """The algorithm's candidates, and the state to pass to `tell`."""
        candidates, inner = self.algorithm.ask(draw.fold_in(key, _ASK), state.inner)
        like = rows.types(state.best, state.best_cost.ndim)
        _require_alike("a candidate", rows.types(candidates, 1), like)
        candidates = jax.tree.map(lambda x, own: x.astype(own.dtype), candidates, like)
        if self.space is not None:
            best = rows.at(state.best, (0,) * state.best_cost.ndim)
            parent = jax.tree.map(lambda x, y: jnp.broadcast_to(x, y.shape), best, candidates)
            candidates = repaired(self.space, draw.fold_in(key, _REPAIR), candidates, parent)
        return candidates, state._replace(inner=_as_before(inner, state.inner))

    def tell(
        self,
        key: Array,
        state: SearchState,
        candidates: Genomes,
        cost: ArrayLike,
        aux: PyTree = None,
    ) -> tuple[SearchState, SearchInfo]:
        """Finish the generation with the candidates' costs, and any extra outputs."""
        size = rows.length(candidates)
        costs = _given(cost, aux, size)
        _require_alike("a cost", rows.types(costs.cost, 1), rows.types(state.best_cost))
        costs = costs._replace(cost=costs.cost.astype(state.best_cost.dtype))
        if self.constraint is not None:
            costs = read(self, candidates, afresh=False)._constrained(key, candidates, costs)
        tell, cost = with_costs(self.algorithm.tell, costs), costs.ranked
        inner, info = tell(draw.fold_in(key, _TELL), state.inner, candidates)
        state = self._with_best(state, candidates, costs)._replace(
            inner=_as_before(inner, state.inner), evaluations=_counted(state, size)
        )
        cost = cost if self.constraint is None else costs.cost
        if cost.ndim == 2 and isinstance(inner, State):  # which knows when its front last grew
            state = state._replace(improved=state.generation - inner.generation + inner.improved)
        means = (
            info[1:] if isinstance(info, Info) else diagnostics(candidates, cost, differing_genes)
        )
        return state, SearchInfo(state.best_cost, means[0], means[1], state.evaluations, info)

    def reevaluate(self, key: Array, state: SearchState) -> SearchState:
        """The state with today's costs, for a cost that has changed since `init`.

        The algorithm's `init` starts it again: from its state's `population` if that has one, and
        otherwise from the best so far and its next candidates. The generation stays as it is.
        """
        if self.cost is None:
            raise ValueError(
                "this Search has no cost function; give init a population and its costs"
            )
        return _reevaluated(read(self, example_of(state)), checks.key(key), state)

    def emigrants(self, state: SearchState, count: int) -> PyTree:
        """What the algorithm sends to the next island; None if it has no such method."""
        algorithm = self.algorithm
        return algorithm.emigrants(state.inner, count) if isinstance(algorithm, Migrates) else None

    def immigrate(self, state: SearchState, arrivals: PyTree) -> SearchState:
        """The state after the algorithm has taken in another island's `emigrants`."""
        if arrivals is None:
            return state
        inner = self.algorithm.immigrate(state.inner, arrivals)
        return state._replace(inner=_as_before(inner, state.inner))

    def _costs(self, key: Array, x: Genomes) -> Any:
        noise = draw.fold_in(key, _NOISE) if is_noisy(self.cost) else key
        if not wants_aux(self.algorithm):
            return evaluated(self.cost, noise, x)
        return _given(*outputs_of(self.cost, x, noise), rows.length(x))

    def _constrained(self, key: Array, x: Genomes, costs: Costs) -> Costs:
        violation = self._violations(key, x)
        return costs if violation is None else costs._replace(violation=violation)

    def _started(self, inner: PyTree, x: Genomes, costs: Costs) -> SearchState:
        if self.constraint is None:
            return _started(inner, *best_row(x, costs.ranked, self.cost), len(costs.cost))
        best = best_row(x, if_feasible(costs.cost, costs.violation), self.cost)
        state = _started(inner, *best, len(costs.cost))
        unknown = jnp.full((), jnp.inf, costs.violation.dtype)
        return self._least_violating(state._replace(extra={"violation": unknown}), x, costs)

    def _with_best(self, state: SearchState, x: Genomes, costs: Costs) -> SearchState:
        if (self.constraint is not None) != ("violation" in state.extra):
            raise ValueError(
                "the state and the Search must both have a constraint; call reevaluate"
            )
        if self.constraint is None:
            return with_best(state, *best_row(x, costs.ranked, self.cost))
        state = with_best(state, *best_row(x, if_feasible(costs.cost, costs.violation), self.cost))
        return self._least_violating(state, x, costs)

    def _least_violating(self, state: SearchState, x: Genomes, costs: Costs) -> SearchState:
        """While no cost is known, the best is the row that breaks the constraint least."""
        row, least = best_row(x, costs.violation, self.cost)
        is_less = least < state.extra["violation"]
        row = jax.tree.map(lambda x, y: jnp.broadcast_to(x, y.shape), row, state.best)
        is_unknown = state.best_cost >= highest(state.best_cost.dtype)
        return state._replace(
            best=where_rows(is_less & is_unknown, row, state.best),
            improved=jnp.where(is_less, state.generation, state.improved),
            extra={"violation": jnp.minimum(least, state.extra["violation"])},
        )


def _given(cost: Any, aux: PyTree, size: int) -> Costs:
    costs = Costs.of(checked_costs(cost, size))
    return costs if aux is None else costs._replace(aux=aux)


def _counted(state: SearchState, more: int) -> Array:
    return jnp.minimum(state.evaluations, 2**31 - 1 - more) + more


def _require_alike(what: str, new: PyTree, old: PyTree) -> None:
    """Refuse a change of structure or shape, or floats where there were whole numbers."""
    was, now = (jax.tree.flatten(tree)[1:] for tree in (old, new))
    if was != now:
        raise TypeError(f"{what} must keep its structure, but changed from {was[0]} to {now[0]}")
    for (path, a), b in zip(jax.tree.leaves_with_path(old), jax.tree.leaves(new)):
        is_cut = jnp.issubdtype(b.dtype, jnp.inexact) > jnp.issubdtype(a.dtype, jnp.inexact)
        if a.shape != b.shape or is_cut or a.dtype == bool != b.dtype:
            change = " to ".join(f"{x.dtype}{list(x.shape)}" for x in (a, b))
            name = what + jax.tree_util.keystr(path)
            raise TypeError(f"{name} must keep its shape and kind, but changed from {change}")


def _as_before(new: PyTree, old: PyTree) -> PyTree:
    """The algorithm's `new` state with exactly the types of the `old`, as a loop needs."""
    _require_alike("the state", rows.types(new), rows.types(old))
    return jax.tree.map(lambda x, y: x if rows.is_key(x) else jnp.asarray(x, y.dtype), new, old)


def _started(inner: PyTree, best: Genomes, best_cost: Array, evaluations: int) -> SearchState:
    zero = jnp.int32(0)
    return SearchState(inner, best, best_cost, zero, jnp.int32(evaluations), zero, {})


@sharding.jit
def _init(search: Search, key: Array, population: Genomes, given: Costs | None) -> SearchState:
    found = search._costs(draw.fold_in(key, 2**31), population) if given is None else given
    costs = search._constrained(key, population, Costs.of(found))
    inner = with_costs(search.algorithm.init, costs)(draw.fold_in(key, _INIT), population)
    return search._started(_as_before(inner, rows.types(inner)), population, costs)


@sharding.jit
def _reevaluated(search: Search, key: Array, state: SearchState) -> SearchState:
    best = state.best if state.best_cost.ndim else rows.at(state.best, None)
    if (x := getattr(state.inner, "population", None)) is None:
        x = search.ask(key, state)[0]
        x = rows.at(rows.joined(best, x), slice(rows.length(x)))
    pool, own = rows.joined(x, best), slice(rows.length(x))
    costs = search._constrained(key, pool, Costs.of(search._costs(key, pool)))
    inner = with_costs(search.algorithm.init, rows.at(costs, own))(draw.fold_in(key, _INIT), x)
    if isinstance(inner, State):
        inner = inner._replace(generation=state.inner.generation, improved=state.inner.generation)
    return search._started(_as_before(inner, state.inner), pool, costs)._replace(
        generation=state.generation,
        improved=state.generation,
        evaluations=_counted(state, rows.length(pool)),
    )


@sharding.jit
def _step(search: Search, key: Array, state: SearchState) -> tuple[SearchState, SearchInfo]:
    candidates, state = search.ask(key, state)
    return search.tell(key, state, candidates, search._costs(key, candidates))


class Tracked(Module):
    """Gives the state and the diagnostics of a `Search` to an algorithm that has only `step`."""

    _data = ("stepping", "problem")
    stepping: Algorithm

    def __init__(self, algorithm: Algorithm, problem: Cost | None = None) -> None:
        self._set(stepping=algorithm, problem=problem)

    @staticmethod
    def around(inner: PyTree) -> SearchState:
        """The state that holds `inner`, as if its best had just been found."""
        state = _started(inner, inner.best, inner.best_cost, 0)
        return state._replace(generation=inner.generation, improved=inner.generation)

    def init(self, key: Array, population: Genomes) -> SearchState:
        return self.around(self.stepping.init(key, population))

    def step(self, key: Array, state: SearchState) -> tuple[SearchState, SearchInfo]:
        inner, info = self.stepping.step(key, state.inner)
        state = with_best(state, inner.best, inner.best_cost)._replace(inner=inner)
        unknown = jnp.float32(jnp.inf if jax.debug_nans.value else jnp.nan)
        means = (getattr(info, name, unknown) for name in Info._fields[1:])
        return state, SearchInfo(state.best_cost, next(means), next(means), state.evaluations, info)
