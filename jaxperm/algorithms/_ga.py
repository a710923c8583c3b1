"""The genetic algorithm: select, cross, mutate, improve, evaluate, replace."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from numpy.typing import ArrayLike

from jaxperm._core.base import checks, rows, sharding
from jaxperm._core.base.protocols import Cost, Genomes, Operator, PyTree
from jaxperm._core.base.pytree import applied, bind, needs
from jaxperm._core.families.tour.cycles import edge_features
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import fetch_rows, fetch_rows_of_both, replace_pairs
from jaxperm._core.primitives.indexing import as_int, count, positions
from jaxperm._core.primitives.ranking import highest
from jaxperm._core.primitives.shuffle import shuffle, shuffle_if
from jaxperm._core.primitives.trees import where_rows
from jaxperm.algorithms import _adaptation, _cost_precision, _nsga3, _ranks, _replacement
from jaxperm.algorithms._reading import (
    Evaluating,
    as_read,
    bound_constraint,
    checked_costs,
    evaluated,
    read,
)
from jaxperm.algorithms._state import (
    Info,
    Migrating,
    State,
    best_row,
    checked_population,
    first_state,
    next_state,
    report,
)
from jaxperm.crossover import pmx
from jaxperm.distance import cyclic_edge, exact_match
from jaxperm.problems._function import is_noisy
from jaxperm.selection import tournament
from jaxperm.spaces._base import Space, children_of
from jaxperm.spaces._changes import mixed_moves
from jaxperm.spaces._operators import USUAL, in_space, takes_genomes
from jaxperm.spaces._tree import checked, sample, words

_SELECT, _CROSS, _MUTATE, _SEARCH, _COINS, _RATES, _NOISE, _RESTART, _NICHES = range(9)
_OPERATORS = ("crossover", "mutation", "selection", "local_search")
_RATE_NAMES = ("crossover_rate", "mutation_rate")
Schedule = Callable[[Array], ArrayLike]


def _checked_rate(name: str, rate: Any) -> Array | Schedule:
    return bind(name, rate) if callable(rate) else checks.probability(name, rate)


class GA(Evaluating, Migrating):
    """A genetic algorithm over permutations.

    It is a pytree whose leaves are its problem's arrays and its rates. `init` reads the
    cost as it is then, with its globals, closure and attributes, and the GA keeps that reading for
    its steps. Arrays that the cost captures are then leaves too, so new values do not recompile.

    Args:
        cost: a problem; a function of one permutation to a number, or to a vector of objectives;
            a noisy `function(key, x)`; or None, to use `ask` and `tell`.
        crossover: an operator, by default `pmx`. None turns this or any other operator off, and one
            that still needs `problem=` is given `cost`.
        mutation: by default a swap, an insertion, an inversion or a move of a short block, so that
            one of them suits the cost, whether positions, order or edges matter.
        selection: by default, a `tournament` of two.
        local_search: an operator that is applied to every child.
        crossover_rate: the chance that a pair is crossed. Either rate may be a number; an array
            with an entry for each child, of which a pair has its first child's; an array
            `[islands, 1]` or `[islands, size]` inside `Islands`; or a function of the generation,
            such as a schedule of optax, that gives a number or an entry for each child.
        mutation_rate: the chance that a child is mutated: 0.5 for the default mutation, and 0.2 for
            one that you give.
        replacement: `"mu+lambda"`, the best of parents and children; `"generational"`;
            `"crowding"`, which pairs at random and ignores `selection`; or `"diversity"`, which
            weighs each cost against the distance to the nearest others, in O(size^2 n). The
            default is the first, or the second with `elites`, `adaptive` or a noisy cost. Vector
            costs get `"nsga2"`, unless it is `"nsga3"`, which suits four or more objectives. That
            spreads the population over reference directions, and mates the feasible at random.
        elites: how many of the best parents survive generational replacement; by default, one.
        adaptive: let each individual evolve its own two rates instead.
        eliminate_duplicates: keep only distinct solutions while there are enough. A `TSP` counts
            rotations and reversals as one; `"tour"` does the same for any other cost.
        restart: start afresh when the population's best has stood for this many generations.
        parents: how many parents a crossover of `[k, ..., n]` is given, such as `mppmx`, `heurx`,
            `multi_pmx` or `voting`; by default, three. Its argument must be called `parents`.
        space: what a genome is, if it is not any permutation: see `jaxperm.spaces`. The operators
            may then be given for each part, and default to those of its kind. All children are
            members.
        constraint: a function of one genome to one or several numbers, which JAX can trace. The
            violation is the sum of the positive ones, and is in `state.extra["violation"]`. A
            feasible individual beats any other; otherwise the smaller violation wins. Until one is
            feasible, `best` is the least violating, and `best_cost` the highest of its type.

    Examples:
        >>> ga, key = jp.GA(lambda x: abs(x - jax.numpy.arange(6)).sum()), jax.random.key(0)
        >>> state, history = jp.run(ga, key, ga.init(key, jp.random_population(key, 32, 6)), 50)
        >>> state.best.tolist()
        [0, 1, 2, 3, 4, 5]
    """

    _data = ("cost", *_OPERATORS, *_RATE_NAMES, "restart", "space", "constraint", "_captured")
    _static = ("elites", "replacement", "adaptive", "eliminate_duplicates", "parents")
    crossover: Any
    mutation: Any
    selection: Operator
    local_search: Any
    crossover_rate: Array | Schedule
    mutation_rate: Array | Schedule
    restart: Array | None
    elites: int
    replacement: str
    adaptive: bool
    eliminate_duplicates: bool | str
    parents: int
    space: PyTree

    def __init__(
        self,
        cost: Any,
        *,
        crossover: Any = USUAL,
        mutation: Any = USUAL,
        selection: Operator | None = tournament,
        crossover_rate: ArrayLike | Schedule = 0.9,
        mutation_rate: ArrayLike | Schedule | None = None,
        elites: int | None = None,
        replacement: str | None = None,
        local_search: Operator | None = None,
        adaptive: bool = False,
        eliminate_duplicates: bool | str = False,
        restart: int | None = None,
        parents: int | None = None,
        space: PyTree = None,
        constraint: Cost | None = None,
    ) -> None:
        if mutation_rate is None:
            mutation_rate = 0.5 if mutation is USUAL else 0.2
        if space is None:
            crossover = pmx if crossover is USUAL else crossover
            mutation = mixed_moves if mutation is USUAL else mutation
        else:
            crossover = in_space("crossover", space, crossover)
            mutation = in_space("mutation", space, mutation)
            if isinstance(space, Space) or takes_genomes(local_search):
                local_search = in_space("mutation", space, local_search)
        given = dict(zip(_OPERATORS, (crossover, mutation, selection, local_search)))
        bound = {name: bind(name, function) for name, function in given.items()}
        bound["cost"] = bind("cost", cost, live=True)
        bound["constraint"] = bound_constraint(constraint)
        for name in _OPERATORS:
            if cost is None and needs(bound[name], "problem"):
                raise ValueError(f"{name} needs problem=; bind it with jax.tree_util.Partial")
        is_of_several = needs(bound["crossover"], "parents")
        if not is_of_several and parents not in (None, 2):
            raise ValueError(f"parents is {parents}, but the crossover takes two; try mppmx")
        if replacement is None:
            is_plain = elites is None and not adaptive and not is_noisy(bound["cost"])
            replacement = "mu+lambda" if is_plain else "generational"
        rules = ("generational", "mu+lambda", "crowding", "diversity", "nsga2", "nsga3")
        self._set(
            **bound,
            _keeps_readings=True,
            space=space,
            crossover_rate=_checked_rate("crossover_rate", crossover_rate),
            mutation_rate=_checked_rate("mutation_rate", mutation_rate),
            restart=None if restart is None else checks.number("restart", restart, 1, 2**30, True),
            elites=checks.size("elites", 1 if elites is None else elites),
            replacement=checks.choice("replacement", replacement, *rules),
            adaptive=checks.choice("adaptive", adaptive, False, True),
            eliminate_duplicates=checks.choice(
                "eliminate_duplicates", eliminate_duplicates, False, True, "tour"
            ),
            parents=checks.size("parents", 2 + is_of_several if parents is None else parents, 2),
        )

    def init(self, key: Array, population: Genomes, cost: ArrayLike | None = None) -> State:
        """Start from `population[size, n]`, whose `cost` you may give.

        If neither you nor the GA has the costs, the first `ask` returns this population.
        """
        key = checks.key(key)
        population = checked_population(population, getattr(self.cost, "n", None), space=self.space)
        size = rows.length(population)
        if self.elites >= size and self.replacement == "generational":
            raise ValueError(f"{self.elites} elites leave no room among {size} rows")
        given = cost
        if cost is not None:
            cost = checked_costs(cost, size)
        elif self.cost is None:  # under debug_nans, infinity stands in for "not known yet"
            cost = np.full(size, np.inf if jax.debug_nans.value else np.nan)
        state = _init(read(self, population), key, population, cost)
        return state if self.cost is not None else _cost_precision.first_costs(state, given)

    def step(self, key: Array, state: State) -> tuple[State, Info]:
        """One generation: `ask`, evaluate and `tell`, all with this key."""
        if self.cost is None:
            raise ValueError("this GA has no cost function; use ask and tell")
        return _step(as_read(self, state), checks.key(key), state)

    def ask(self, key: Array, state: State) -> tuple[Array, State]:
        """Candidates to evaluate, and the state to pass to `tell`."""
        return _ask(read(self, state.population, afresh=False), checks.key(key), state)

    def tell(
        self, key: Array, state: State, candidates: Genomes, cost: ArrayLike
    ) -> tuple[State, Info]:
        """Finish the generation with the candidates' costs."""
        key = checks.key(key)
        if self.space is None:
            candidates = checks.permutations("candidates", candidates)
        else:
            candidates = checked(self.space, "candidates", candidates)[0]
        wanted, found = (jax.tree.map(jnp.shape, x) for x in (state.population, candidates))
        if found != wanted:
            raise ValueError(f"candidates must have shape {wanted}, not {found}")
        candidates = jax.tree.map(lambda x, own: x.astype(own.dtype), candidates, state.population)
        ga = read(self, state.population, afresh=False)
        told = checked_costs(cost, len(state.cost))
        if told.ndim > state.cost.ndim and checks.concrete(_unevaluated(state)):
            unknown = jnp.full(told.shape, jnp.inf)  # only now are the objectives known
            state = _init(ga, key, state.population, unknown)
        finish = lambda state, cost: _tell(ga, key, state, candidates, cost)  # noqa: E731
        return _cost_precision.tell(finish, state, cost, told)

    def reevaluate(self, key: Array, state: State) -> State:
        """The state with today's costs, for a cost that has changed since `init`.

        The population and the best so far are evaluated again. The generation stays as it is.
        """
        if self.cost is None:
            raise ValueError("this GA has no cost function; give init the population and its costs")
        ga = read(self, state.population)
        return _reevaluated(ga, checks.key(key), _cost_precision.without_remainders(state))

    def _shown(self) -> dict[str, Any]:
        shown = super()._shown()
        unused = ["elites"] * (self.replacement != "generational") + ["parents"] * (
            self.parents == 2
        )
        return {name: value for name, value in shown.items() if name not in unused}

    def _costs(self, key: Array, x: Array) -> Array:
        return evaluated(self.cost, draw.fold_in(key, _NOISE) if is_noisy(self.cost) else key, x)

    def _apply(self, name: str, key: Array, *parents: Genomes) -> Any:
        made = children_of(
            partial(applied, getattr(self, name), problem=self.cost), key, *parents, name=name
        )
        return jax.tree.unflatten(jax.tree.structure(parents if parents[1:] else parents[0]), made)

    def _features(self, x: Genomes) -> tuple[Array, Array]:
        if self.eliminate_duplicates == "tour":
            return edge_features(as_int(x), True)
        if hasattr(self.cost, "features") and self.space is None and self.constraint is None:
            return self.cost.features(x)
        return positions(words(x)), words(x)

    def _difference(self, a: Genomes, b: Genomes) -> Array:
        if self.eliminate_duplicates == "tour":
            return cyclic_edge(a, b)
        if self.space is not None:  # as `words`, so that the rules see one array
            return count(a != b)
        return getattr(self.cost, "difference", exact_match)(a, b)

    def _comparable(self, x: Genomes) -> Array:
        return x if self.space is None else words(x)


@sharding.jit
def _init(ga: GA, key: Array, population: Array, cost: Array | None) -> State:
    keys, extra = draw.split(draw.fold_in(key, 2**31)), {}
    if ga.adaptive:
        rates = _adaptation.first_rates(keys[0], rows.length(population))
        extra = {"rates": rates, "child_rates": rates}
    cost = evaluated(ga.cost, keys[1], population) if cost is None else cost
    if cost.ndim == 2 and ga.replacement in ("crowding", "diversity"):
        raise ValueError(f"{ga.replacement} needs a single objective")
    if cost.shape[1:] in ((), (1,)) and ga.replacement == "nsga3":
        raise ValueError("nsga3 needs a cost of several objectives")
    return _first_state(ga, key, population, cost, extra)


def _first_state(ga: GA, key: Array, x: Genomes, cost: Array, extra: dict[str, Array]) -> State:
    violation = ga._violations(key, x)
    state = first_state(x, _ranks.if_feasible(cost, violation), ga.cost, extra)._replace(cost=cost)
    if violation is not None or cost.ndim == 2:
        state = state._replace(extra=extra | {"rank": _ranks.ranks(cost, violation)[0]})
    return state if violation is None else _with_violations(ga, state, violation)


def _with_violations(ga: GA, state: State, violation: Array) -> State:
    """Until there is a feasible solution, the best is the first of the population."""
    first = best_row(state.population, state.extra["rank"], ga.cost)[0]
    first = jax.tree.map(lambda x, y: jnp.broadcast_to(x, y.shape), first, state.best)
    best = where_rows(state.best_cost < highest(state.best_cost.dtype), state.best, first)
    return state._replace(best=best, extra=state.extra | {"violation": violation})


@sharding.jit
def _reevaluated(ga: GA, key: Array, state: State) -> State:
    size, best = len(state.cost), state.best if state.best_cost.ndim else rows.at(state.best, None)
    pool = _joined(state.population, best)
    cost = evaluated(ga.cost, key, pool)
    own = {name: x for name, x in state.extra.items() if name not in ("rank", "violation")}
    fresh = _first_state(ga, key, pool, cost, own)
    extra = {name: x[:size] if x.ndim else x for name, x in fresh.extra.items()}
    kept: Any = {"population": state.population, "generation": state.generation, "extra": extra}
    return fresh._replace(cost=cost[:size], improved=state.generation, **kept)


def _unevaluated(state: State) -> Array:
    return (state.generation == 0) & (jnp.isnan(state.cost) | jnp.isposinf(state.cost)).all()


def _fetched(x: Genomes, index: Array) -> Genomes:
    return jax.tree.map(lambda x: fetch_rows(x, index) if x.ndim == 2 else x[index], x)


def _survivors(parents: Genomes, children: Genomes, kept: Array) -> Genomes:
    def fetched(x: Array, y: Array) -> Array:
        return fetch_rows_of_both(_flat(x), _flat(y), kept).reshape(x.shape)

    return jax.tree.map(fetched, parents, children)


def _flat(x: Array) -> Array:
    return x.reshape(len(x), math.prod(x.shape[1:]))


def _crossed_in_pairs(ga: GA, key: Array, x: Genomes, chosen: Array, is_crossed: Array) -> Genomes:
    """The children of the `chosen` rows, whose first half is crossed with the second."""
    half = len(chosen) // 2
    a, b = _fetched(x, chosen[:half]), _fetched(x, chosen[half : 2 * half])

    def joined(x: Array, *parts: Array) -> Array:
        a, b, c1, c2, odd = map(_flat, (*parts, x[chosen[2 * half :]]))
        return replace_pairs((a, b), is_crossed[:half], (c1, c2), odd).reshape(x.shape)

    return jax.tree.map(joined, x, a, b, *ga._apply("crossover", key, a, b))


def _parents(ga: GA, key: Array, state: State) -> tuple[Array, State]:
    """The rows that breed: the first half is crossed with the second."""
    size = len(state.cost)
    chosen = jnp.arange(size, dtype=jnp.int32)
    if ga.selection is not None and ga.replacement != "crowding":
        merit = _ranks.selection_rank(state._replace(cost=_cost_precision.comparable(state)))
        if ga.replacement == "nsga3":
            merit = state.extra.get("violation", jnp.zeros_like(merit))
        return ga.selection(key, merit, size), state
    order = jnp.where(_unevaluated(state), chosen, shuffle(chosen, draw.stream(key)))
    extra = {name: value[order] if value.ndim else value for name, value in state.extra.items()}
    return chosen, state._replace(
        population=rows.at(state.population, order), cost=state.cost[order], extra=extra
    )


def _rates(ga: GA, key: Array, chosen: Array, state: State) -> tuple[Array, Array, State]:
    """Each child's rates of crossover and mutation. Adaptive ones are its parent's, and mutate."""
    rates: Any = ga.crossover_rate, ga.mutation_rate
    if ga.adaptive:
        own = state.extra["rates"][chosen]
        extra = state.extra | {"child_rates": _adaptation.mutated_rates(key, own)}
        rates, state = (own[:, 0], own[:, 1]), state._replace(extra=extra)

    def now(name: str, rate: Any) -> Array:
        rate = checks.probability(name, rate(state.generation)) if callable(rate) else rate
        return checks.for_rows(name, rate, chosen.shape)

    return now("crossover_rate", rates[0]), now("mutation_rate", rates[1]), state


def island_rates(algorithm: object) -> dict[str, Array]:
    """Those rates of a GA that have a row for each island."""
    rates = {name: getattr(algorithm, name) for name in _RATE_NAMES if isinstance(algorithm, GA)}
    return {name: rate for name, rate in rates.items() if getattr(rate, "ndim", 0) == 2}


def _crossed_in_groups(ga: GA, key: Array, x: Array, is_crossed: Array) -> Array:
    """The children of a crossover of k parents, which are rows at equal distances around `x`.

    If it gives one child, each row heads a group. If it gives k, they replace their parents.
    """
    (size, n), k = x.shape, ga.parents
    stride = -(-size // k)

    def children(x: Array, groups: int) -> Array:
        index = (np.arange(groups)[None] + stride * np.arange(k)[:, None]) % size
        parents = fetch_rows(x, jnp.int32(index.ravel())).reshape(k, groups, n)
        return applied(ga.crossover, key, parents, problem=ga.cost)

    shape = jax.eval_shape(lambda x: children(x, stride), x).shape
    if shape not in ((stride, n), (k, stride, n)):
        raise ValueError(f"crossover must return one child or {k} for each group, not {shape}")
    groups = size if len(shape) == 2 else stride
    found = children(x, groups).reshape(-1, n)[:size].astype(x.dtype)
    return jnp.where(is_crossed[np.arange(size) % groups, None], found, x)


@sharding.jit
def _step(ga: GA, key: Array, state: State) -> tuple[State, Info]:
    children, state = _children(ga, key, _cost_precision.without_remainders(state))
    return _tell(ga, key, state, children, ga._costs(key, children).astype(state.cost.dtype))


@sharding.jit
def _ask(ga: GA, key: Array, state: State) -> tuple[Array, State]:
    x, state = _children(ga, key, state)
    return where_rows(_unevaluated(state), state.population, x) if ga.cost is None else x, state


def _children(ga: GA, key: Array, state: State) -> tuple[Array, State]:
    """Select parents, cross them, and mutate and improve the children."""
    keys = draw.split(key, 8)
    chosen, state = _parents(ga, keys[_SELECT], state)
    crossover_rate, mutation_rate, state = _rates(ga, keys[_RATES], chosen, state)
    coins = draw.stream(keys[_COINS], chosen.shape)
    is_crossed = coins.chance(0, crossover_rate)
    if needs(ga.crossover, "parents"):
        x = _crossed_in_groups(ga, keys[_CROSS], _fetched(state.population, chosen), is_crossed)
    elif ga.crossover is not None:
        x = _crossed_in_pairs(ga, keys[_CROSS], state.population, chosen, is_crossed)
    else:
        x = _fetched(state.population, chosen)
    if ga.mutation is not None:
        x = where_rows(coins.chance(1, mutation_rate), ga._apply("mutation", keys[_MUTATE], x), x)
    if ga.restart is not None and ga.space is not None:
        x = lax.cond(
            state.stale >= ga.restart,
            lambda: sample(keys[_RESTART], ga.space, len(chosen)),
            lambda: x,
        )
    elif ga.restart is not None:
        x = shuffle_if(state.stale >= ga.restart, x, draw.rows(keys[_RESTART], x))
    if ga.local_search is not None:
        x = ga._apply("local_search", keys[_SEARCH], x)
    return x, state


def _joined(parents: PyTree, children: PyTree) -> PyTree:
    return jax.tree.map(lambda *x: jnp.concatenate(x), parents, children)


def _replacing(
    ga: GA, key: Array, state: State, children: Genomes, cost: Array, violation: Array | None
) -> tuple[Array, Array, Array | None]:
    """Who survives of the parents and then the children, with what `_ranks.ranks` says of all."""
    hashes, is_repeat, merit, is_new = None, None, cost, None
    if ga.eliminate_duplicates:
        both = (_replacement.hashed(ga._features(x)) for x in (state.population, children))
        hashes = _joined(*both)
    takes_best = cost.ndim == 2 or ga.replacement in ("mu+lambda", "nsga2")
    if hashes is not None and takes_best:
        is_repeat = _replacement.repeats(hashes)
    if cost.ndim == 2 or violation is not None:
        spread: _ranks.Spread = _ranks.by_crowding
        if ga.replacement == "nsga3":
            own = draw.fold_in(key, _NICHES)
            spread = partial(_nsga3.niching, own, ideal=state.best_cost, size=len(state.cost))
        merit, is_new = _ranks.ranks(cost, violation, is_repeat, spread)
    if takes_best:
        return _replacement.best_of_both(merit, is_repeat), merit, is_new
    if ga.replacement == "generational":
        return _replacement.generational(merit, ga.elites, hashes), merit, is_new
    rule = _replacement.crowding if ga.replacement == "crowding" else _replacement.diverse
    pool = ga._comparable(_joined(state.population, children))
    return rule(pool, merit, ga._difference, hashes), merit, is_new


@sharding.jit
def _tell(
    ga: GA, key: Array, old: State, children: Genomes, child_cost: Array
) -> tuple[State, Info]:
    """Choose the next population from the parents and the children."""
    size, cost = len(child_cost), _joined(old.cost, child_cost)
    before, child_violation = old.extra.get("violation"), ga._violations(key, children)
    if (before is None) != (child_violation is None):
        raise ValueError("the state and the GA must both have a constraint; call reevaluate")
    violation = _joined(before, child_violation)
    kept, merit, is_new = _replacing(ga, key, old, children, cost, violation)
    restarting = False if ga.restart is None else old.stale >= ga.restart
    kept = jnp.where(_unevaluated(old) | restarting, size + jnp.arange(size, dtype=jnp.int32), kept)

    extra = old.extra | ({"rank": merit[kept]} if "rank" in old.extra else {})
    if ga.adaptive:
        extra["rates"] = _joined(extra["rates"], extra["child_rates"])[kept]
    feasible = _ranks.if_feasible(cost, violation)
    survivors = {"population": _survivors(old.population, children, kept), "extra": extra}
    state = next_state(
        old._replace(cost=feasible[:size]),
        children,
        feasible[size:],
        ga.cost,
        cost=feasible[kept],
        **survivors,
    )._replace(cost=cost[kept])
    if is_new is not None:
        has_advanced = (is_new[kept] & (kept >= size)).any()
        if violation is not None:
            state = _with_violations(ga, state, violation[kept])
            has_advanced |= violation[kept].min() < violation[:size].min()
        state = state._replace(
            improved=jnp.where(has_advanced, state.generation, state.improved),
            stale=jnp.where(has_advanced, 0, state.stale),
        )
    state = state._replace(stale=jnp.where(restarting, 0, state.stale))
    shown = state._replace(population=ga._comparable(state.population))
    return state, report(shown, ga._difference)
