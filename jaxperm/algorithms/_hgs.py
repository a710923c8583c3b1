"""Hybrid genetic search for vehicle routing (Vidal et al. 2012; Vidal 2022)."""

from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.loops import repeat
from jaxperm._core.base import checks, sharding
from jaxperm._core.base.plans import Call, directly
from jaxperm._core.base.protocols import Genomes, Operator, PyTree
from jaxperm._core.base.pytree import Module, applied, bind
from jaxperm._core.families.routing.network import (
    Network,
    Score,
    Solution,
    routing_network,
    score,
)
from jaxperm._core.families.routing.split import split
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import all_rows, fetch_rows
from jaxperm._core.primitives.indexing import as_int, count, scatter, shift
from jaxperm._core.primitives.shuffle import shuffle_if
from jaxperm._core.primitives.trees import tree_where
from jaxperm.algorithms._diversity import survivors
from jaxperm.algorithms._state import (
    Info,
    Migrating,
    State,
    checked_population,
    first_state,
    next_state,
    report,
)
from jaxperm.crossover import ox
from jaxperm.crossover._routes import rough_exchange
from jaxperm.local_search._guard import move_limit
from jaxperm.local_search.routing._descent import descend
from jaxperm.problems import VRP
from jaxperm.selection import tournament

_PRICES = ("load_price", "time_price")
_FEASIBLE = 0.3  # the share of children that the prices aim to keep within each limit
_ADAPTING = 0.5  # how quickly they do so
_PRICE_RANGE = 1e-3, 1e5  # times the instance's typical prices
_REPAIRED, _REPAIR_PRICE = 0.5, 10.0  # how many infeasible children are repaired, at what prices


def ox_from_the_cut(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    return ox(key, a, b, read_from="cut")


class HGS(Module, Migrating):
    """Hybrid genetic search for a `VRP`, with the same `init` and `step` as `GA`.

    A share `exchange` of the children get some of each parent's routes, as in `srex`. The others
    are giant tours from `crossover` and `mutation`, cut into routes. All are improved as by
    `between_routes`, but may break their limits at a price, which adapts so that some keep them;
    half of the rest are searched again at ten times the price. Feasible and infeasible solutions
    then survive apart, by cost and diversity. The first step improves the given population
    instead, and the search starts afresh when its best has stood for `restart` generations.

    Args:
        problem: A `VRP`.
        crossover: The crossover of giant tours.
        mutation: A mutation of giant tours, if any.
        exchange: The share of children that come from exchanging routes.
        restart: The generations without a better solution after which it starts afresh.
        form: `"scalar"`, `"parallel"`, or `"auto"` to go by the device.

    Examples:
        >>> points = [[0, 0], [0, 3], [-1, 0], [4, 3]]
        >>> vrp = jp.problems.VRP.from_coordinates(points, demands=[0, 1, 2, 1], capacity=2)
        >>> hgs, key = jp.HGS(vrp), jax.random.key(0)
        >>> state, _ = jp.run(hgs, key, hgs.init(key, jp.random_population(key, 8, 3)), 5)
        >>> sorted(map(sorted, vrp.routes(state.best)))
        [[0, 2], [1]]

    References:
        Vidal (2022).
    """

    _data, _static = ("problem", "crossover", "mutation", "restart"), ("exchange", "form")
    problem: VRP
    crossover: Operator | None
    mutation: Operator | None
    restart: Array
    exchange: float
    form: str

    def __init__(
        self,
        problem: VRP,
        *,
        crossover: Operator | None = ox_from_the_cut,
        mutation: Operator | None = None,
        exchange: float = 0.75,
        restart: int = 500,
        form: str = "auto",
    ) -> None:
        routing_network(problem)
        checks.number("exchange", exchange, 0, 1)
        operators = {"crossover": crossover, "mutation": mutation}
        self._set(
            problem=problem,
            **{name: bind(name, function) for name, function in operators.items()},
            restart=checks.number("restart", restart, 1, 2**30, whole=True),
            exchange=float(exchange),
            form=checks.choice("form", form, "auto", "scalar", "parallel"),
        )

    def init(self, key: Array, population: Genomes) -> State:
        """Start from the giant tours `population[size, n]`."""
        checks.key(key)
        return _init(self, checked_population(population, self.problem.n))

    def step(self, key: Array, state: State) -> tuple[State, Info]:
        """One generation, with a child for each row."""
        return _step(self, checks.key(key), state)

    def _stages(self, call: Call, key: Array, state: State) -> tuple[State, Info]:
        """Breed children, improve them, and choose the survivors."""
        children = call(_educated, self, state, *call(_bred, self, key, state))
        return call(_survived, self, state, *children)


@sharding.jit
def _init(hgs: HGS, population: Array) -> State:
    begins = split(as_int(population), network=hgs.problem.network).begins
    unknown = jnp.zeros(len(population), jnp.float32)
    extra = dict.fromkeys((*Score._fields, "fitness"), unknown)
    extra |= dict(zip(_PRICES, hgs.problem.network.prices), begins=begins)
    return first_state(population, hgs.problem(population), hgs.problem, extra)


def _links(solutions: Solution) -> tuple[Array, Array]:
    """The node before each customer, and the one after; the depot is n."""
    (tour, begins), depot = solutions, solutions.tour.shape[-1]
    before = jnp.where(begins, depot, shift(tour, -1))
    return scatter(tour, before), scatter(tour, jnp.where(shift(begins), depot, shift(tour)))


def _broken_pairs(solutions: Solution, network: Network) -> Array:
    """For every two solutions, how many customers have other neighbours in them."""
    before, after = _links(solutions)
    if network.is_reversible:
        before, after = jnp.minimum(before, after), jnp.maximum(before, after)
    pairs = before << 16 | after
    return count(pairs[None] != pairs[:, None])


def _are_new(children: Solution, parents: list[Solution]) -> Array:
    """For each customer, whether it stands between two others as in neither parent."""
    all_three = jax.tree.map(lambda *x: jnp.stack(x), children, *parents)
    own, first, second = jnp.stack(_links(all_three), axis=1)
    return (own != first).any(axis=0) & (own != second).any(axis=0)


def _offspring(
    hgs: HGS, key: Array, solutions: Solution, fitness: Array, prices: Array
) -> tuple[Solution, Array]:
    """A child for each row, and which of its customers have new neighbours."""
    network, keys, size = hgs.problem.network, draw.split(key, 4), len(fitness)
    rows = tournament(keys[0], fitness, 2 * size).reshape(2, size)
    parents = [Solution(*(fetch_rows(table, own) for table in solutions)) for own in rows]
    parts, exchanged = [], round(size * hgs.exchange)
    if exchanged:
        a, b = jax.tree.map(lambda x: x[:exchanged], parents)
        parts.append(all_rows(rough_exchange, a, b, draw.rows(keys[1], a.tour), shared=(network,)))
    if exchanged < size:
        x, mate = (parent.tour[exchanged:] for parent in parents)
        x = applied(hgs.crossover, keys[2], x, mate, problem=hgs.problem)[0] if hgs.crossover else x
        x = applied(hgs.mutation, keys[3], x, problem=hgs.problem) if hgs.mutation else x
        parts.append(split(hgs.problem.repair(x), network=network, prices=prices))
    children = jax.tree.map(lambda *x: jnp.concatenate(x), *parts)
    return children, _are_new(children, parents)


def _prices(state: State) -> Array:
    return jnp.stack([state.extra[name] for name in _PRICES])


def _solutions(state: State) -> Solution:
    return Solution(as_int(state.population), state.extra["begins"])


def _is_fresh(hgs: HGS, state: State) -> Array:
    return (state.stale >= hgs.restart) | (state.generation == 0)


@sharding.jit
def _bred(hgs: HGS, key: Array, state: State) -> tuple[Solution, Array, Array]:
    """The children or a fresh population, the customers to search from, and the search's key."""
    keys, solutions, is_fresh = draw.split(key, 3), _solutions(state), _is_fresh(hgs, state)
    children, awake = _offspring(hgs, keys[0], solutions, state.extra["fitness"], _prices(state))
    x = shuffle_if(state.stale >= hgs.restart, solutions.tour, draw.rows(keys[1], solutions.tour))
    children = tree_where(is_fresh, solutions._replace(tour=hgs.problem.repair(x)), children)
    is_real = jnp.broadcast_to(hgs.problem.network.is_real, awake.shape)
    return children, (awake | is_fresh) & is_real, jax.random.key_data(keys[2])


@sharding.jit
def _educated(hgs: HGS, state: State, children: Solution, awake: Array, key: Array) -> Any:
    """The children at local optima, their scores, and the scores before any repair."""
    network, x, prices = hgs.problem.network, children.tour, _prices(state)
    may_repair = draw.rows(key, x).chance(0, _REPAIRED)

    def search(turn: Array, state: PyTree) -> Any:
        solutions, scores, _ = state
        is_repair = turn == 1
        is_wanted = ~is_repair | may_repair & ~scores.is_feasible
        looking, limit = awake & ~is_repair, move_limit(None, x) * as_int(is_wanted)
        higher = jnp.where(is_repair, _REPAIR_PRICE * prices, prices)
        found = descend(
            draw.fold_in(key, turn), solutions, looking, limit, network, higher, hgs.form
        )
        found_scores = all_rows(score, found, shared=(network,))
        is_kept = ~is_repair | is_wanted & found_scores.is_feasible
        return (
            tree_where(is_kept[:, None], found, solutions),
            tree_where(is_kept, found_scores, scores),
            scores,
        )

    unknown = Score(*[jnp.zeros(len(x), jnp.float32)] * 3)
    return repeat(2, search, (children, unknown, unknown), prices)


def _adapted(prices: Array, scores: Score, network: Network) -> Array:
    kept = jnp.stack([(x == 0).astype(jnp.float32).mean() for x in scores[1:]])
    prices *= jnp.exp(_ADAPTING * jnp.maximum(_FEASIBLE - kept, -_FEASIBLE))
    return jnp.clip(prices, *(network.prices * bound for bound in _PRICE_RANGE))


@sharding.jit
def _step(hgs: HGS, key: Array, state: State) -> tuple[State, Info]:
    return hgs._stages(directly, key, state)


@sharding.jit
def _survived(
    hgs: HGS, state: State, children: Solution, child_scores: Score, unrepaired: Score
) -> tuple[State, Info]:
    """The next state, with prices adapted to how many of the children were feasible."""
    problem, network, size = hgs.problem, hgs.problem.network, len(state.population)
    solutions, scores = _solutions(state), Score(*(state.extra[name] for name in Score._fields))
    restarting, is_fresh = state.stale >= hgs.restart, _is_fresh(hgs, state)
    prices, cost = _adapted(_prices(state), unrepaired, network), problem(children.tour)
    pool = jax.tree.map(
        lambda old, new: jnp.concatenate([jnp.where(is_fresh, new, old), new]),
        (solutions, scores, state.cost),
        (children, child_scores, cost),
    )
    distance = _broken_pairs(pool[0], network)
    kept, fitness = survivors(pool[1].penalised(prices), distance, size, kind=pool[1].is_feasible)
    solutions, scores, costs = jax.tree.map(lambda table: fetch_rows(table, kept), pool)
    extra = dict(zip(_PRICES, prices), begins=solutions.begins, fitness=fitness) | scores._asdict()
    tours, x = (tour.astype(state.population.dtype) for tour in (solutions.tour, children.tour))
    state = next_state(state, x, cost, problem, population=tours, cost=costs, extra=extra)
    state = state._replace(stale=jnp.where(restarting, 0, state.stale))
    return state, report(state, problem.difference)
