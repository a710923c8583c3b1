"""GA-EAX (Nagata and Kobayashi 2013)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._base import checks, sharding
from jaxperm._base.pytree import Module
from jaxperm._families.tour.cycles import require_tour
from jaxperm._primitives import draw
from jaxperm._primitives.batches import fetch_rows
from jaxperm._primitives.indexing import as_int, successors
from jaxperm._primitives.shuffle import shuffle, shuffle_if
from jaxperm.crossover.eax._brood import Brood, best_children
from jaxperm.crossover.eax._worth import EdgeFrequencies
from jaxperm.ga._state import Info, State, checked_population, first_state, next_state, report
from jaxperm.local_search import or_opt, two_opt
from jaxperm.local_search._guard import move_limit
from jaxperm.problems import TSP

_LOCAL, _GLOBAL, _CONVERGED = range(3)
_QUIET = 5  # generations without any accepted child that end a stage


class EAX(Module):
    """The GA-EAX recipe for a `TSP`, with the same `init` and `step` as `GA`.

    `init` optimises the given tours locally. In a step each tour is crossed with the next in a
    random ring; of up to `children`, the one that gains most length per edge entropy lost
    replaces that tour alone. E-sets are single AB-cycles until the best has stood for `patience`
    generations, then blocks. When those stall too, the population restarts if `restart` is set.
    `form` is that of `eax` and of the descents.

    >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
    >>> eax, key = jp.EAX(tsp), jax.random.key(0)
    >>> state, _ = jp.run(eax, key, eax.init(key, jp.random_population(key, 8, 6)), 5)
    >>> tsp.exact(state.best)
    6.0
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

    def init(self, key: Array, population: Any) -> State:
        """Descend from `population[size, n]` by 2-opt, or by Or-opt if costs are asymmetric."""
        return _init(self, checks.key(key), checked_population(population, self.problem.n))

    def step(self, key: Array, state: State) -> tuple[State, Info]:
        """One generation."""
        return _step(self, checks.key(key), state)

    def _descend(self, key: Array, x: Array, max_moves: Any = None) -> Array:
        search = two_opt if self.problem.symmetric else or_opt
        return search(key, x, problem=self.problem, max_moves=max_moves, form=self.form)


def converged(state: State) -> np.ndarray:
    """Whether both stages have stalled; for stacked states, one answer each."""
    return np.asarray(state.extra["stage"]) == _CONVERGED


def restarted(old: State, fresh: State) -> State:
    """Stacked states in which the converged populations are `fresh` ones; their best stays."""

    def choose(before: Array, after: Array) -> Array:
        done = np.expand_dims(converged(old), tuple(range(1, before.ndim)))
        return jax.device_put(np.where(done, after, before), before.sharding)

    names = ("population", "cost", "stale", "extra")
    return old._replace(
        **{name: jax.tree.map(choose, getattr(old, name), getattr(fresh, name)) for name in names}
    )


@sharding.jit
def _init(eax: EAX, key: Array, population: Array) -> State:
    population = eax._descend(key, population)
    extra = {"stage": jnp.int32(_LOCAL), "quiet": jnp.int32(0)}
    return first_state(population, eax.problem(population), eax.problem, extra)


@sharding.jit
def _step(eax: EAX, key: Array, state: State) -> tuple[State, Info]:
    problem, stage, keys = eax.problem, state.extra["stage"], draw.split(key, 3)
    x = as_int(state.population)
    ring = shuffle(jnp.arange(len(x), dtype=jnp.int32), draw.stream(keys[0]))
    partner = successors(ring)
    tours = problem.to_cycle(x)
    brood = Brood(
        problem, eax.children, stage != _LOCAL, EdgeFrequencies.of(tours, problem.symmetric)
    )
    children, accepted = best_children(keys[1], tours, fetch_rows(tours, partner), brood, eax.form)
    x = problem.from_cycle(children)

    restarting = (stage == _CONVERGED) & eax.restart
    if eax.restart:
        x = shuffle_if(restarting, x, draw.rows(keys[2], x))
        x = eax._descend(keys[2], x, move_limit(None, x) * as_int(restarting))

    x, cost = x.astype(state.population.dtype), problem(x)
    state = next_state(state, x, cost, problem, population=x, cost=cost)
    quiet = (state.extra["quiet"] + 1) * as_int(~accepted.any())
    ended = restarting | (state.stale >= eax.patience) | (quiet >= _QUIET)
    stage = jnp.where(restarting, _LOCAL, jnp.minimum(stage + as_int(ended), _CONVERGED))
    extra = {"stage": stage, "quiet": quiet * as_int(~ended)}
    state = state._replace(stale=state.stale * as_int(~ended), extra=extra)
    return state, report(state, problem.difference)
