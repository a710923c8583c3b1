"""GA-EAX (Nagata and Kobayashi 2013)."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import checks, sharding
from jaxperm._core.base.plans import Call, directly
from jaxperm._core.base.protocols import Genomes
from jaxperm._core.base.pytree import Module
from jaxperm._core.families.tour.cycles import closed_early, require_tour
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import fetch_rows
from jaxperm._core.primitives.indexing import as_int, successors
from jaxperm._core.primitives.shuffle import shuffle, shuffle_if
from jaxperm.algorithms._state import (
    Info,
    Migrating,
    State,
    checked_population,
    first_state,
    next_state,
    report,
)
from jaxperm.crossover.eax._brood import Brood, best_children
from jaxperm.crossover.eax._worth import EdgeFrequencies
from jaxperm.local_search import or_opt, two_opt
from jaxperm.local_search._guard import move_limit
from jaxperm.problems import TSP

_LOCAL, _GLOBAL, _CONVERGED = range(3)
_QUIET = 5  # generations without any accepted child that end a stage


class EAX(Module, Migrating):
    """GA-EAX, a genetic algorithm for a `TSP`, with the same `init` and `step` as `GA`.

    It is Nagata and Kobayashi's (2013) algorithm.

    1. `init` improves each tour by 2-opt, or by Or-opt if costs are asymmetric.
    2. Each tour is crossed with the next in a random ring. Up to `children` are scored from the
       edges that change, and only the winner is built.
    3. The winner has the greatest ratio of length saved to edge entropy lost, and replaces its
       first parent. Edges are counted in 256 slots per city, so above n = 256 two can share one.
    4. E-sets are single AB-cycles until the best has stood for `patience` generations, or no child
       has been accepted for five. Then they are Nagata's (2006) blocks, until those stall too.

    The parallel form pairs each city's edges at random, builds ten children of every pair at once,
    and discards one that is still split after 16 merges.

    Args:
        problem: A `TSP`.
        children: The most children that a pair tries.
        patience: The generations without a better tour that end a stage.
        restart: Whether a converged population starts afresh.
        form: `"scalar"`, `"parallel"`, or `"auto"` to go by the device.

    Examples:
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> eax, key = jp.EAX(tsp), jax.random.key(0)
        >>> state, _ = jp.run(eax, key, eax.init(key, jp.random_population(key, 8, 6)), 5)
        >>> tsp.exact(state.best)
        6.0

    References:
        Nagata and Kobayashi (2013).
    """

    _data, _static = ("problem", "children", "patience"), ("restart", "form")
    problem: TSP
    children: Array
    patience: Array
    restart: bool
    form: str

    def __init__(
        self,
        problem: TSP,
        *,
        children: int = 30,
        patience: int = 50,
        restart: bool = True,
        form: str = "auto",
    ) -> None:
        require_tour(problem)
        self._set(
            problem=problem,
            children=checks.number("children", children, 1, 2**30, whole=True),
            patience=checks.number("patience", patience, 1, 2**30, whole=True),
            restart=checks.choice("restart", restart, True, False),
            form=checks.choice("form", form, "auto", "scalar", "parallel"),
        )

    def init(self, key: Array, population: Genomes) -> State:
        """Descend from `population[size, n]` by 2-opt, or by Or-opt if costs are asymmetric."""
        return _init(self, checks.key(key), checked_population(population, self.problem.n))

    def step(self, key: Array, state: State) -> tuple[State, Info]:
        """One generation."""
        return _step(self, checks.key(key), state)

    def _stages(self, call: Call, key: Array, state: State) -> tuple[State, Info]:
        """Pair the tours, cross each pair, and let the best children replace their parents."""
        children = call(_crossed, self, call(_paired, self, key, state), None)
        return call(_replaced, self, key, state, [children])

    def _descend(self, key: Array, x: Array, max_moves: Any = None) -> Array:
        search = two_opt if self.problem.symmetric else or_opt
        return search(key, x, problem=self.problem, max_moves=max_moves, form=self.form)


def converged(state: State) -> np.ndarray:
    """Whether both stages have stalled; for stacked states, one answer each."""
    return np.asarray(state.extra["stage"]) == _CONVERGED


@sharding.jit
def _init(eax: EAX, key: Array, population: Array) -> State:
    population = eax._descend(key, population)
    extra = {"stage": jnp.int32(_LOCAL), "quiet": jnp.int32(0)}
    return first_state(population, eax.problem(population), eax.problem, extra)


class _Pairs(NamedTuple):
    """The tours as cycles, each one's partner and random draws, and what all pairs share."""

    tours: Array
    partner: Array
    random: draw.Stream
    in_blocks: Array
    frequencies: EdgeFrequencies


@sharding.jit
def _step(eax: EAX, key: Array, state: State) -> tuple[State, Info]:
    return eax._stages(directly, key, state)


def step_in_pieces(
    eax: EAX, key: Array, state: State, each: Callable[..., list[Any]], pieces: int
) -> tuple[State, Info]:
    """`eax.step`, with its crossovers in `pieces` that `each(function, items)` may run at once."""
    pairs, size = _paired(eax, key, state), len(state.population)
    rows = np.arange(size + -size % pieces, dtype=np.int32).reshape(pieces, -1)
    return _replaced(eax, key, state, each(partial(_crossed, eax, pairs), rows % size))


@sharding.jit
def _paired(eax: EAX, key: Array, state: State) -> _Pairs:
    keys, tours = draw.split(key, 3), eax.problem.to_cycle(as_int(state.population))
    ring = shuffle(jnp.arange(len(tours), dtype=jnp.int32), draw.stream(keys[0]))
    frequencies = EdgeFrequencies.of(closed_early(tours, eax.problem), eax.problem.symmetric)
    in_blocks = state.extra["stage"] != _LOCAL
    return _Pairs(tours, successors(ring), draw.rows(keys[1], tours), in_blocks, frequencies)


@sharding.jit
def _crossed(eax: EAX, pairs: _Pairs, rows: Array | None) -> tuple[Array, Array]:
    """The best child of each of these rows, or of all, and whether it replaces its parent."""
    a, partner, random = jax.tree.map(lambda x: x if rows is None else x[rows], pairs[:3])
    brood = Brood(eax.problem, eax.children, pairs.in_blocks, pairs.frequencies)
    return best_children(a, fetch_rows(pairs.tours, partner), random, brood, eax.form)


@sharding.jit
def _replaced(eax: EAX, key: Array, state: State, pieces: list[Any]) -> tuple[State, Info]:
    """The next state, from the children. It moves on a stage, or restarts, when it has stalled."""
    problem, stage = eax.problem, state.extra["stage"]
    children, accepted = (jnp.concatenate(part)[: len(state.cost)] for part in zip(*pieces))
    x = problem.from_cycle(children)

    restarting = (stage == _CONVERGED) & eax.restart
    if eax.restart:
        key = draw.fold_in(key, 2)
        x = shuffle_if(restarting, x, draw.rows(key, x))
        x = eax._descend(key, x, move_limit(None, x) * as_int(restarting))

    x, cost = x.astype(state.population.dtype), problem(x)
    state = next_state(state, x, cost, problem, population=x, cost=cost)
    quiet = (state.extra["quiet"] + 1) * as_int(~accepted.any())
    ended = restarting | (state.stale >= eax.patience) | (quiet >= _QUIET)
    stage = jnp.where(restarting, _LOCAL, jnp.minimum(stage + as_int(ended), _CONVERGED))
    extra = {"stage": stage, "quiet": quiet * as_int(~ended)}
    state = state._replace(stale=state.stale * as_int(~ended), extra=extra)
    return state, report(state, problem.difference)
