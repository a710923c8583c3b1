"""Tours: GA-EAX, or a chained local search where time is short."""

import math
from collections.abc import Callable, Iterator
from functools import partial
from itertools import permutations
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm import crossover, local_search, mutation
from jaxperm._core.backend.devices import default_platform
from jaxperm._core.backend.staging import form
from jaxperm._core.base.protocols import Genomes
from jaxperm._core.primitives.ranking import argbest
from jaxperm.algorithms import EAX, GA, Info, State
from jaxperm.algorithms._chain import Chain
from jaxperm.algorithms._eax import converged, step_in_pieces
from jaxperm.permutation import random_population
from jaxperm.problems import TSP
from jaxperm.problems._padding import is_padded
from jaxperm.problems.tour._strips import strip_tours
from jaxperm.recipes._batch import Budget, best_of_chains
from jaxperm.recipes._recipe import Each, Recipe, in_its_bucket

_TINY = 6
_SMALL = 200  # cities up to which a short chain often ends at the optimum
_LONG = 500  # cities from which a generation is long enough to share between cores
_LARGE = 1500  # cities from which the starting descents take long
_RANDOM_LIMIT = 6000  # a descent from a random tour is quadratic
_CHAINS, _KICKS_A_CITY = 16, 3
_TOURS_A_SECOND = 20  # that GA-EAX brings to convergence at n = 1,000; its time grows as n squared
_FEWEST_TOURS, _MOST_TOURS = 30, 150
_RESTART_INTERVAL = 20
_BATCH_KICKS = 3.5  # for each city, at an effort of 1
_STEPS_A_KICK, _PARALLEL_CHAINS = 10, 4


class _Chained(Recipe):
    """One tour, kicked again and again. It starts from the greedy tour if there are points."""

    def population(self, key: Array, size: int | None = None) -> Array:
        tsp, size = self.algorithm.problem, self.size if size is None else size
        if tsp.metric is None:
            return tsp.starts(key, size)
        return jax.device_put(np.tile(tsp.greedy_tour(), (size, 1)))

    def wants_islands(self) -> bool:
        return False

    def resumed(self, state: State) -> Recipe:
        return tour(self.algorithm.problem).resumed(state)


def _chained(tsp: TSP) -> Recipe:
    return _Chained(Chain(tsp, kicks=max(1000, tsp.n // 4)), 1, 200)


class _EdgeAssembly(Recipe):
    """GA-EAX."""

    def early_answers(self, key: Array, is_open_ended: bool, has_target: bool) -> Iterator[Genomes]:
        """One descent on a large tour. On a small one, chains, which compile sooner than EAX."""
        tsp = self.algorithm.problem
        if default_platform() != "cpu":
            return
        if tsp.n > _LARGE and tsp.symmetric and tsp.metric is not None:
            yield local_search.chained_or_opt(key, tsp.greedy_tour(), problem=tsp, kicks=0)
        elif tsp.n > _LARGE:
            yield local_search.two_opt(key, tsp.construction(), problem=tsp)
        elif is_open_ended and tsp.symmetric and tsp.n <= _SMALL:
            random = np.random.default_rng(np.asarray(jax.random.key_data(key))[-1])
            padded, kicks = self.padded().algorithm.problem, _KICKS_A_CITY * tsp.n
            for _ in range(_CHAINS if has_target else 1):
                start = np.append(random.permutation(tsp.n), np.arange(tsp.n, padded.n))
                found = local_search.chained_or_opt(key, start, problem=padded, kicks=kicks)
                yield np.asarray(found)[: tsp.n]

    def population(self, key: Array, size: int | None = None) -> Array:
        """Diverse tours: nearest-neighbour tours would be too alike.

        A long tour starts from deep local optima, which halves the generations that it needs.
        """
        tsp, size = self.algorithm.problem, self.size if size is None else size
        if tsp.n > _RANDOM_LIMIT:
            return tsp.starts(key, size)
        if not (tsp.symmetric and tsp.n >= _LONG and default_platform() == "cpu"):
            return random_population(key, size, tsp.n)
        if tsp.metric is None or tsp.coordinates.shape[1] != 2:
            x = random_population(key, size, tsp.n)
        else:
            points = tsp.coordinates - tsp.coordinates.mean(axis=0)
            x = strip_tours(key, points.astype("float32"), size=size)
        return local_search.chained_or_opt(key, x, problem=tsp, kicks=0)

    def within(self, seconds: float) -> Recipe:
        """As many tours as can converge in the time; with too few, a chained search."""
        tsp = self.algorithm.problem
        if tsp.n < _LONG:
            return self
        tours = 10 * int(seconds * _TOURS_A_SECOND * (1000 / tsp.n) ** 2 / 10)
        if tours < _FEWEST_TOURS and tsp.symmetric:
            return _chained(tsp)
        return self._replace(size=min(max(tours, _FEWEST_TOURS), _MOST_TOURS))

    def search(self, key: Array, budget: Budget) -> Array:
        """Chained searches. One chain is soon trapped, so more effort buys more of them.

        A tiny tour has too few edges for a kick, so all its orders are tried.
        """
        tsp = self.algorithm.problem
        if tsp.n > _TINY and not is_padded(tsp):
            return self._chained(key, budget)
        first = min(tsp.n, _TINY)
        x = jnp.array([(*x, *range(first, tsp.n)) for x in permutations(range(first))], jnp.int32)
        if tsp.n > _TINY:
            x = jnp.concatenate([self._chained(key, budget)[None], x])
        return x[argbest(tsp(x))]

    def _chained(self, key: Array, budget: Budget) -> Array:
        tsp = self.algorithm.problem
        chains = math.ceil(max(budget.effort * 100 / max(tsp.n, 100), 1) ** 0.7)
        kicks = budget.scaled(_BATCH_KICKS * tsp.n * (1 if tsp.symmetric else 2) / chains)
        if budget.is_parallel:
            steps = 4 * tsp.n + _STEPS_A_KICK * kicks
            search = partial(local_search.iterated_or_opt, steps=steps)
            return best_of_chains(key, tsp, budget, _PARALLEL_CHAINS * chains, search)
        search = partial(local_search.chained_or_opt, kicks=kicks)
        return best_of_chains(key, tsp, budget, chains, search)

    def resumed(self, state: State) -> Recipe:
        begun = self if "stage" in state.extra else _chained(self.algorithm.problem)
        return Recipe.resumed(begun, state)

    def padded(self) -> Recipe:
        return in_its_bucket(self) if form() in ("auto", "scalar") else self

    def wants_islands(self) -> bool:
        return self.algorithm.problem.n < _LONG

    def shared_step(self, key: Array, state: State, each: Each, cores: int) -> tuple[State, Info]:
        pieces = 1 if cores == 1 else 5 * cores  # several each, to even out the load
        return step_in_pieces(self.stepping(), key, state, each, min(self.size, pieces))

    def rehearsal(self, state: State) -> State | None:
        """Equal tours, which have no AB-cycles."""
        x = np.indices(state.population.shape, state.population.dtype)[1]
        return jax.tree.map(lambda t: np.zeros(t.shape, t.dtype), state)._replace(population=x)

    def restart_interval(self) -> int | None:
        return _RESTART_INTERVAL

    def restarted(self, state: State, fresh: Callable[[], State]) -> State:
        """Converged populations start again from the recipe's own starts, and keep their best."""
        is_done = converged(state)
        if not is_done.any():
            return state

        def choose(old: np.ndarray, new: np.ndarray) -> np.ndarray:
            return np.where(is_done.reshape(-1, *[1] * (old.ndim - 1)), new, old)

        new, names = fresh(), ("population", "cost", "stale", "extra")
        fields = {k: jax.tree.map(choose, getattr(state, k), getattr(new, k)) for k in names}
        return state._replace(**fields)

    def stepping(self) -> Any:
        """A restart inside the step would compile a second descent, in half as long again."""
        return self.algorithm._replace(restart=False)


def tour(problem: TSP, **options: Any) -> Recipe:
    """GA-EAX; with any options, a plain GA."""
    if not options:
        return _EdgeAssembly(EAX(problem), max(10, min(100, 500_000 // problem.n)), 1500)
    move = mutation.inversion if problem.symmetric else mutation.block_move
    settings: Any = {"crossover": crossover.ox, "crossover_rate": 0.5, "replacement": "crowding"}
    return Recipe(
        GA(problem, **settings | {"mutation": move, "mutation_rate": 0.7} | options), 128, 50_000
    )
