"""Islands that do not migrate, each in a thread of a CPU, and how their programs are compiled."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.backend.cores import Workers
from jaxperm._core.base import rows, sharding
from jaxperm._core.base.plans import Call, Plan
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.primitives import draw
from jaxperm.algorithms import Algorithm, _stages
from jaxperm.running._islands import Numbered, combined
from jaxperm.running._limits import Stop
from jaxperm.running._loop import CAPACITY, compiled_advance


@sharding.jit
def _init(island: Numbered, key: Array, population: Genomes) -> PyTree:
    return island.init(key, population)


@sharding.jit
def step_keys(key: Array, number: Array, first: Array) -> Array:
    """The data of the keys that island `number` gives its algorithm from generation `first` on."""
    keys = draw.fold_in(key, first + jnp.arange(CAPACITY, dtype=jnp.int32))
    return jax.random.key_data(jax.vmap(draw.fold_in, (0, None))(keys, number))


class Threads:
    """Takes and returns the islands' stacked state as NumPy arrays, with the results of `Islands`.

    Args:
        algorithm: What makes the first state.
        stepping: What makes the generations.
        islands: Their number.
        cores: The threads that may run at once.
        in_stages: Whether to compile a generation as stages, which is sooner done than a loop.
    """

    def __init__(
        self, algorithm: Algorithm, stepping: Algorithm, islands: int, cores: int, in_stages: bool
    ) -> None:
        self.algorithm, self.stepping, self.islands = algorithm, stepping, islands
        self.in_stages = in_stages and _stages.has_stages(stepping)
        self.workers, self.compilers = Workers(cores), Workers(cores + (cores > 1))  # one traces
        self._init: Plan | None = None
        self._step: Callable[[], Plan] | None = None
        self._has_loop = False

    def prepare(self, key: Array, population: Genomes, will_advance: bool) -> PyTree:
        """Start to compile for one island's `population`. Returns the types of its state."""

        def init(call: Call, number: Array, key: Array, population: Genomes) -> PyTree:
            return call(_init, Numbered(self.algorithm, number), key, population)

        self._init = self._init or Plan(init, self.compilers.later, np.int32(0), key, population)
        if will_advance:
            self._prepare_stages(self._init.results)
        return self._init.results

    def _prepare_stages(self, state: PyTree) -> None:
        def step(call: Call, key: Array, state: PyTree) -> tuple[PyTree, PyTree]:
            return _stages.generation(call, self.stepping, key, state)

        if self.in_stages and self._step is None:
            later = self.compilers.later
            self._step = later(partial(Plan, step, later, np.zeros(2, np.uint32), state))

    def init(self, key: Array, population: Genomes) -> PyTree:
        self.prepare(key, rows.at(population, 0), will_advance=False)
        init: Any = self._init
        own = self.workers.each(
            lambda k: init(np.int32(k), key, rows.at(population, k)), range(self.islands)
        )
        return rows.stacked(own)

    def advance(self, key: Array, state: PyTree, count: int) -> tuple[PyTree, PyTree]:
        """The state after `count` generations, and their history over all islands."""
        own = [rows.at(state, k) for k in range(self.islands)]
        self._prepare_stages(own[0])
        plan = self._step and self._step()
        # A stored state may have other number types than a step gives, which only the loop keeps.
        if plan and rows.types(plan.results[0]) == rows.types(own[0]):
            step_keys(key, np.int32(0), own[0].generation)  # only one thread should compile it
            stretch: Any = partial(_in_stages, plan)
        else:
            stretch = partial(_in_a_loop, self.stepping)
            if not self._has_loop:
                stretch(key, 0, own[0], 0)
                self._has_loop = True
        found = self.workers.each(lambda k: stretch(key, k, own[k], count), range(self.islands))
        state, history = rows.stacked(found)
        return state, combined(jax.tree.map(lambda x: x.swapaxes(0, 1), history), axis=1)

    def close(self) -> None:
        self.workers.close()
        self.compilers.close()


def _in_a_loop(algorithm: Algorithm, key: Array, number: int, state: PyTree, count: int) -> PyTree:
    island = Numbered(algorithm, np.int32(number))
    state, history = compiled_advance(island, key, state, count, Stop(), capacity=CAPACITY)
    return state, jax.tree.map(lambda x: np.asarray(x)[:count], history)


def _in_stages(step: Plan, key: Array, number: int, state: PyTree, count: int) -> PyTree:
    history = []
    for own in np.asarray(step_keys(key, np.int32(number), state.generation))[:count]:
        state, info = step(own, state)
        history.append(info)
    return state, jax.tree.map(lambda *x: np.array(list(map(np.asarray, x))), *history)
