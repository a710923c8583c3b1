"""Islands that do not migrate, each in a thread of a CPU, and how their programs are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxperm._core.backend.cores import Workers
from jaxperm._core.base import rows
from jaxperm._core.base.plans import Call, Plan
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.primitives import draw
from jaxperm.algorithms import Algorithm, Info, State, _stages
from jaxperm.algorithms._islands import Numbered, combined
from jaxperm.algorithms._loop import CAPACITY, Stop, compiled_advance
from jaxperm.recipes import Recipe
from jaxperm.solving.compiled._batching import with_quicker_batches

_STARTS_AT_ONCE = 10  # rows of a shared population that one thread builds


def _folded(key: Array, *numbers: int) -> Array:
    return draw.key_from(jax.device_put(draw.folded_on_host(key, *np.array(numbers)[:, None])[0]))


class Threads:
    """A `Runner` with an island in each thread, which gives the results of `Islands`.

    One population that wants no islands is shared between the threads instead.

    Args:
        cores: The threads that may run at once.
        in_stages: Whether to compile a generation as stages, which is sooner done than a loop.
        tunes: Whether it first times the ways to evaluate a batch: see `with_quicker_batches`.
    """

    platform = "cpu"

    def __init__(
        self, recipe: Recipe, islands: int, cores: int, in_stages: bool, tunes: bool = False
    ) -> None:
        self.recipe, self.stepping, self.islands = recipe, recipe.stepping(), islands
        self.in_stages = in_stages and _stages.has_stages(self.stepping)
        self.workers, self.compilers = Workers(cores), Workers(cores + (cores > 1))  # one traces
        self._is_shared = islands == 1 and not recipe.wants_islands()
        self._will_tune, self._has_compiled = tunes, False
        self._init: Plan | None = None
        self._step: Callable[[], Plan] | None = None
        self._rehearsed: Callable[[], None] = lambda: None

    def prepare(self, key: Array, one: Genomes, will_advance: bool) -> None:
        def init(call: Call, number: Array, key: Array, noise: Array, x: Genomes) -> PyTree:
            island = Numbered(self.recipe.algorithm, number)
            return _stages.first_state(call, island, key, noise if self.in_stages else None, x)

        x = jax.tree.map(lambda x: np.empty((self.recipe.size, *x.shape), x.dtype), one)
        noise, later = np.zeros(2, np.uint32), self.compilers.later
        self._init = self._init or Plan(init, later, np.int32(0), key, noise, x)
        if will_advance and not self._is_shared:
            self._prepare_stages(self._init.results)
        elif will_advance and (idle := self.recipe.rehearsal(self._init.results)) is not None:
            self._rehearsed = later(partial(self._rehearse, key, idle))

    def _rehearse(self, key: Array, state: State) -> None:
        def each(function: Callable[[Any], Any], items: Any) -> list[Any]:
            return list(map(function, items))

        self.recipe.shared_step(_folded(key, 0, 0), state, each, self.workers.count)

    def _prepare_stages(self, state: PyTree) -> None:
        def step(call: Call, key: Array, state: PyTree) -> tuple[PyTree, PyTree]:
            return _stages.generation(call, self.stepping, key, state)

        if self.in_stages and self._step is None:
            later = self.compilers.later
            self._step = later(partial(Plan, step, later, np.zeros(2, np.uint32), state))

    def starts(self, key: Array) -> Genomes:
        count = self.islands * self.recipe.size
        if not self._is_shared or count <= _STARTS_AT_ONCE:
            return jax.tree.map(np.asarray, self.recipe.population(key, count))

        def piece(number: int) -> Array:
            return self.recipe.population(_folded(key, number), _STARTS_AT_ONCE)

        pieces = self.workers.first_then_each(piece, range(-(-count // _STARTS_AT_ONCE)))
        return np.concatenate(pieces)[:count]

    def init(self, key: Array, population: Genomes) -> PyTree:
        self.prepare(key, rows.types(population, 2), will_advance=False)
        init: Any = self._init
        seed = np.asarray(jax.random.key_data(key))[-1]

        def island(k: int) -> PyTree:
            return init(np.int32(k), key, np.array([k, seed], np.uint32), rows.at(population, k))

        return rows.stacked(self.workers.each(island, range(self.islands)))

    def advance(self, key: Array, state: PyTree, count: int) -> tuple[PyTree, PyTree]:
        own = [rows.at(state, k) for k in range(self.islands)]
        if self._will_tune:
            self.stepping = with_quicker_batches(self.stepping, own[0], self.workers)
            self._will_tune = False
        if self._is_shared:
            return self._advance_together(key, own[0], count)
        self._prepare_stages(own[0])
        plan = self._step and self._step()
        # A stored state may have other number types than a step gives, and a front may have been
        # given more room. Only the loop takes such a state.
        if plan and rows.types(plan.results[0]) == rows.types(own[0]):
            stretch: Any = partial(_in_stages, plan)
        else:
            stretch = partial(_in_a_loop, self.stepping)
            if not self._has_compiled:
                stretch(key, 0, own[0], 0)
                self._has_compiled = True
        found = self.workers.each(lambda k: stretch(key, k, own[k], count), range(self.islands))
        state, history = rows.stacked(found)
        return state, combined(jax.tree.map(lambda x: x.swapaxes(0, 1), history), axis=1)

    def _advance_together(self, key: Array, state: State, count: int) -> tuple[State, Info]:
        first, state, infos = int(state.generation), jax.device_put(state), []
        self._rehearsed()
        for generation in range(first, first + count):
            each = self.workers.each if self._has_compiled else self.workers.first_then_each
            own_key = _folded(key, generation, 0)
            state, info = self.recipe.shared_step(own_key, state, each, self.workers.count)
            infos.append(info)
            self._has_compiled = True
        return rows.stacked([state]), rows.stacked(infos)

    def close(self) -> None:
        self.workers.close()
        self.compilers.close()


def _in_a_loop(algorithm: Algorithm, key: Array, number: int, state: PyTree, count: int) -> PyTree:
    island = Numbered(algorithm, np.int32(number))
    state, history = compiled_advance(island, key, state, count, Stop(), capacity=CAPACITY)
    return state, jax.tree.map(lambda x: np.asarray(x)[:count], history)


def _in_stages(step: Plan, key: Array, number: int, state: PyTree, count: int) -> PyTree:
    history = []
    generations = int(state.generation) + np.arange(count)
    for own in draw.folded_on_host(key, generations, np.full(count, number)):
        state, info = step(own, state)
        history.append(info)
    return state, jax.tree.map(lambda *x: np.array(list(map(np.asarray, x))), *history)
