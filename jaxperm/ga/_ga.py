"""The genetic algorithm: select, cross, mutate, improve, evaluate, replace."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._base import checks, narrowing, sharding
from jaxperm._base.protocols import Operator
from jaxperm._base.pytree import Module, bind, required
from jaxperm._families.tour.cycles import edge_features
from jaxperm._primitives import draw
from jaxperm._primitives.batches import fetch_rows, replace_pairs
from jaxperm._primitives.indexing import as_int, positions
from jaxperm._primitives.shuffle import shuffle, shuffle_if
from jaxperm.crossover import pmx
from jaxperm.distance import cyclic_edge, exact_match
from jaxperm.ga import _adaptation, _cost_precision, _replacement
from jaxperm.ga._nsga2 import selection_rank
from jaxperm.ga._state import Info, State, checked_population, first_state, next_state, report
from jaxperm.mutation import inversion
from jaxperm.selection import tournament

_SELECT, _CROSS, _MUTATE, _SEARCH, _COINS, _RATES, _NOISE, _RESTART = range(8)
_OPERATORS = ("crossover", "mutation", "selection", "local_search")


def _refuse_rounding(host: np.ndarray, dtype: Any) -> None:
    if any(narrowing.merges(column, column.astype(dtype)) for column in host.T) or (
        jnp.issubdtype(dtype, jnp.integer) and narrowing.wraps(host)
    ):
        raise ValueError(
            f"{dtype} cannot tell these costs apart; subtract a constant, or enable x64"
        )


class GA(Module):
    """An immutable pytree whose leaves are its problem's arrays and its rates.

    Args:
        cost: a problem; a function of one permutation to a number, or to a vector of objectives;
            a noisy `function(key, x)`; or None, to use `ask` and `tell`.
        crossover, mutation, selection, local_search: operators; None turns one off. One that
            still needs `problem=` is given `cost`.
        crossover_rate, mutation_rate: the chance for each pair, and for each child.
        replacement: `"mu+lambda"`, the best of parents and children; `"generational"`;
            `"crowding"`, which pairs at random and ignores `selection`; or `"diversity"`, which
            weighs each cost against the distance to the nearest others, in O(size^2 n). The
            default is the first, or the second with `elites`, `adaptive` or a noisy cost. Vector
            costs get NSGA-II's.
        elites: how many of the best parents survive generational replacement; by default, one.
        adaptive: let each individual evolve its own two rates instead.
        eliminate_duplicates: keep only distinct solutions while there are enough. A `TSP` counts
            rotations and reversals as one; `"tour"` does the same for any other cost.
        restart: start afresh when the population's best has stood for this many generations.

    >>> ga, key = jp.GA(lambda x: abs(x - jax.numpy.arange(6)).sum()), jax.random.key(0)
    >>> state, history = jp.run(ga, key, ga.init(key, jp.random_population(key, 32, 6)), 50)
    >>> state.best.tolist()
    [0, 1, 2, 3, 4, 5]
    """

    _data = ("cost", *_OPERATORS, "crossover_rate", "mutation_rate", "restart")
    _static = ("elites", "replacement", "adaptive", "eliminate_duplicates", "_wants")
    cost: Any
    crossover: Any
    mutation: Any
    selection: Any
    local_search: Any
    crossover_rate: Array
    mutation_rate: Array
    restart: Array | None
    elites: int
    replacement: str
    adaptive: bool
    eliminate_duplicates: bool | str
    _wants: frozenset[str]
    _was_generational = False  # by default, when checkpoints had version 1

    def __init__(
        self,
        cost: Any,
        *,
        crossover: Operator | None = pmx,
        mutation: Operator | None = inversion,
        selection: Operator | None = tournament,
        crossover_rate: Any = 0.9,
        mutation_rate: Any = 0.2,
        elites: int | None = None,
        replacement: str | None = None,
        local_search: Operator | None = None,
        adaptive: bool = False,
        eliminate_duplicates: bool | str = False,
        restart: int | None = None,
    ) -> None:
        operators = dict(zip(_OPERATORS, (crossover, mutation, selection, local_search)))
        wants = {name for name, function in operators.items() if "problem" in required(function)}
        if wants and cost is None:
            raise ValueError(f"{min(wants)} needs problem=; bind it with jax.tree_util.Partial")
        if len(required(cost)) == 2:
            wants.add("key last" if required(cost)[1] == "key" else "key first")
        if replacement is None:
            noisy = wants & {"key first", "key last"}
            replacement = "generational" if elites is not None or adaptive or noisy else "mu+lambda"
            self._set(_was_generational=True)
        rules = ("generational", "mu+lambda", "crowding", "diversity", "nsga2")
        self._set(
            **{
                name: bind(name, function)
                for name, function in (operators | {"cost": cost}).items()
            },
            crossover_rate=checks.probability("crossover_rate", crossover_rate),
            mutation_rate=checks.probability("mutation_rate", mutation_rate),
            restart=None if restart is None else checks.number("restart", restart, 1, 2**30, True),
            elites=checks.size("elites", 1 if elites is None else elites),
            replacement=checks.choice("replacement", replacement, *rules),
            adaptive=checks.choice("adaptive", adaptive, False, True),
            eliminate_duplicates=checks.choice(
                "eliminate_duplicates", eliminate_duplicates, False, True, "tour"
            ),
            _wants=frozenset(wants),
        )

    def init(self, key: Array, population: Any, cost: Any = None) -> State:
        """Start from `population[size, n]`, whose `cost` you may give.

        If neither you nor the GA has the costs, the first `ask` returns this population.
        """
        population = checked_population(population, getattr(self.cost, "n", None))
        if self.elites >= len(population) and self.replacement == "generational":
            raise ValueError(f"{self.elites} elites leave no room among {len(population)} rows")
        host = None if cost is None else narrowing.on_host(cost)
        if cost is not None:
            cost = self._checked_cost(cost, len(population))
        elif self.cost is None:  # under debug_nans, infinity stands in for "not known yet"
            cost = np.full(len(population), np.inf if jax.debug_nans.value else np.nan)
        state = _init(self, checks.key(key), population, cost)
        if host is not None and self.cost is None and _cost_precision.needs_care(state, host):
            best = int(np.argmin(np.where(np.isnan(host), np.inf, host)))
            exact = host.astype(np.float64)
            return _cost_precision.with_costs(
                state._replace(best=population[best]), exact, exact[best]
            )
        return state

    def step(self, key: Array, state: State) -> tuple[State, Info]:
        """One generation: `ask`, evaluate and `tell`, all with this key."""
        if self.cost is None:
            raise ValueError("this GA has no cost function; use ask and tell")
        return _step(self, checks.key(key), state)

    def ask(self, key: Array, state: State) -> tuple[Array, State]:
        """Candidates to evaluate, and the state to pass to `tell`."""
        return _ask(self, checks.key(key), state)

    def tell(self, key: Array, state: State, candidates: Any, cost: Any) -> tuple[State, Info]:
        """Finish the generation with the candidates' costs."""
        checks.key(key)
        candidates = checks.permutations("candidates", candidates)
        if candidates.shape != state.population.shape:
            wanted = state.population.shape
            raise ValueError(f"candidates must have shape {wanted}, not {candidates.shape}")
        host, cost = narrowing.on_host(cost), self._checked_cost(cost, len(candidates))
        whole = (cost if host is None else host).dtype.kind in "iu"
        truncated = jnp.issubdtype(state.cost.dtype, jnp.integer) and not whole
        if cost.shape != state.cost.shape or truncated:
            raise ValueError(
                f"the state holds costs {state.cost.dtype}{list(state.cost.shape)}, not"
                f" {cost.dtype}{list(cost.shape)}; give init a cost of the kind that you will tell"
            )
        candidates = candidates.astype(state.population.dtype)
        if host is not None and _cost_precision.needs_care(state, host):
            return _cost_precision.tell(
                lambda state, cost: _tell(self, state, candidates, cost), state, host
            )
        if host is not None and whole and cost.ndim == 2:
            _refuse_rounding(host, state.cost.dtype)
        cost = cost.astype(state.cost.dtype)
        return _tell(self, _cost_precision.without_remainders(state), candidates, cost)

    def _checked_cost(self, given: Any, size: int) -> Array:
        host = narrowing.on_host(given)
        cost = checks.array("cost", given if host is None else host, "iuf", "numbers")
        if cost.shape[:1] != (size,) or cost.ndim > 2:
            raise ValueError(
                f"cost must be a number or a vector for each of {size} rows: {cost.shape}"
            )
        if cost.ndim == 2 and self.replacement in ("crowding", "diversity"):
            raise ValueError(f"{self.replacement} needs a single objective")
        return cost.astype(cost.dtype)

    def _evaluate(self, key: Array, x: Array) -> Array:
        def noisy(key: Array, row: Array) -> Any:
            return self.cost(key, row) if "key first" in self._wants else self.cost(row, key=key)

        with checks.traceable("the cost function", checks.ASK_AND_TELL):
            if self._wants & {"key first", "key last"}:
                cost = jax.vmap(noisy)(draw.split(key, len(x)), x)
            else:
                cost = self.cost(x) if hasattr(self.cost, "n") else jax.vmap(self.cost)(x)
        cost = jnp.stack(cost, axis=-1) if isinstance(cost, tuple | list) else cost
        return self._checked_cost(cost, len(x))

    def _apply(self, name: str, key: Array, *parents: Array) -> Any:
        out = getattr(self, name)(
            key, *parents, **{"problem": self.cost} if name in self._wants else {}
        )
        shapes = [child.shape for child in jax.tree.leaves(out)]
        if shapes != [parent.shape for parent in parents]:
            wanted = f"{len(parents)} array(s) of shape {parents[0].shape}"
            raise ValueError(f"{name} must return {wanted}, not {shapes}; see jaxperm.compose.lift")
        return jax.tree.map(lambda child: child.astype(parents[0].dtype), out)

    def _features(self, x: Array) -> tuple[Array, Array]:
        if self.eliminate_duplicates == "tour":
            return edge_features(as_int(x), True)
        return self.cost.features(x) if hasattr(self.cost, "features") else (positions(x), x)

    def _difference(self, a: Array, b: Array) -> Array:
        if self.eliminate_duplicates == "tour":
            return cyclic_edge(a, b)
        return getattr(self.cost, "difference", exact_match)(a, b)


@sharding.jit
def _init(ga: GA, key: Array, population: Array, cost: Array | None) -> State:
    keys, extra = draw.split(draw.fold_in(key, 2**31)), {}
    if ga.adaptive:
        rates = _adaptation.first_rates(keys[0], len(population))
        extra = {"rates": rates, "child_rates": rates}
    cost = ga._evaluate(keys[1], population) if cost is None else cost
    return first_state(population, cost, ga.cost, extra)


def _unevaluated(state: State) -> Array:
    return (state.generation == 0) & (jnp.isnan(state.cost) | jnp.isposinf(state.cost)).all()


def _parents(ga: GA, key: Array, state: State) -> tuple[Array, State]:
    """The rows that breed: the first half is crossed with the second."""
    size = len(state.population)
    rows = jnp.arange(size, dtype=jnp.int32)
    if ga.selection is not None and ga.replacement != "crowding":
        return ga.selection(key, selection_rank(_cost_precision.comparable(state)), size), state
    order = jnp.where(_unevaluated(state), rows, shuffle(rows, draw.stream(key)))
    extra = {name: value[order] if value.ndim else value for name, value in state.extra.items()}
    return rows, state._replace(
        population=state.population[order], cost=state.cost[order], extra=extra
    )


@sharding.jit
def _ask(ga: GA, key: Array, state: State) -> tuple[Array, State]:
    keys, size = draw.split(key, 8), len(state.population)
    rows, state = _parents(ga, keys[_SELECT], state)
    x, half = fetch_rows(state.population, rows), size // 2
    coins, crossover_rate, mutation_rate = (
        draw.rows(keys[_COINS], x),
        ga.crossover_rate,
        ga.mutation_rate,
    )
    if ga.adaptive:
        rates = state.extra["rates"][rows]
        crossover_rate, mutation_rate = rates[:, 0], rates[:, 1]
        inherited = _adaptation.mutated_rates(keys[_RATES], rates)
        state = state._replace(extra=state.extra | {"child_rates": inherited})
    if ga.crossover is not None:
        mates = (fetch_rows(state.population, r) for r in (rows[:half], rows[half : 2 * half]))
        children = ga._apply("crossover", keys[_CROSS], *mates)
        x = replace_pairs(x, coins.chance(0, crossover_rate)[:half], children)
    if ga.mutation is not None:
        mutated = coins.chance(1, mutation_rate)[:, None]
        x = jnp.where(mutated, ga._apply("mutation", keys[_MUTATE], x), x)
    if ga.restart is not None:
        x = shuffle_if(state.stale >= ga.restart, x, draw.rows(keys[_RESTART], x))
    if ga.local_search is not None:
        x = ga._apply("local_search", keys[_SEARCH], x)
    return jnp.where(_unevaluated(state), state.population, x) if ga.cost is None else x, state


@sharding.jit
def _tell(ga: GA, state: State, children: Array, child_cost: Array) -> tuple[State, Info]:
    size, cost = len(children), jnp.concatenate([state.cost, child_cost])
    pool = jnp.concatenate([state.population, children])
    features = ga._features(pool) if ga.eliminate_duplicates else None
    if cost.ndim == 2 or ga.replacement in ("mu+lambda", "nsga2"):
        kept = _replacement.best_of_both(cost, features)
    elif ga.replacement == "crowding":
        kept = _replacement.crowding(pool, cost, ga._difference, features)
    elif ga.replacement == "diversity":
        kept = _replacement.diverse(pool, cost, ga._difference, features)
    else:
        kept = _replacement.generational(cost, ga.elites, features)
    restarting = False if ga.restart is None else state.stale >= ga.restart
    kept = jnp.where(
        _unevaluated(state) | restarting, size + jnp.arange(size, dtype=jnp.int32), kept
    )
    extra = state.extra
    if ga.adaptive:
        extra = extra | {"rates": jnp.concatenate([extra["rates"], extra["child_rates"]])[kept]}
    survivors = {"population": fetch_rows(pool, kept), "cost": cost[kept], "extra": extra}
    state = next_state(state, children, child_cost, ga.cost, **survivors)
    state = state._replace(stale=jnp.where(restarting, 0, state.stale))
    return state, report(state, ga._difference)


@sharding.jit
def _step(ga: GA, key: Array, state: State) -> tuple[State, Info]:
    children, state = _ask(ga, key, _cost_precision.without_remainders(state))
    cost = ga._evaluate(draw.fold_in(key, _NOISE), children)
    return _tell(ga, state, children, cost.astype(state.cost.dtype))
