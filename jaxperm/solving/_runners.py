"""Two ways to run a recipe's islands: in threads on a CPU, or on a mesh of devices.

Both take and return the islands' stacked state as NumPy arrays. So reading a state never waits for
a device, and a state from a checkpoint needs no other program than a new one.
"""

from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import Mesh

from jaxperm._backend.devices import on_host
from jaxperm._base import sharding
from jaxperm._base.pytree import Module
from jaxperm._primitives import draw
from jaxperm.ga import Info, Islands, IslandState, State
from jaxperm.ga._islands import advance_islands
from jaxperm.ga._run import CAPACITY, compiled_advance
from jaxperm.recipes import Recipe
from jaxperm.solving._cores import Workers

_STARTS_AT_ONCE = 10  # rows of a shared population that one thread builds


def _stacked(trees: list[Any]) -> Any:
    return jax.tree.map(lambda *leaves: np.stack(leaves), *trees)


@sharding.jit
def _folded(key: Array, *numbers: Array) -> Array:
    for number in numbers:
        key = draw.fold_in(key, number)
    return key


class _Island(Module):
    """An algorithm with the keys that `Islands` gives to its island `number`."""

    _data = ("algorithm", "number")
    algorithm: Any
    number: Any

    def __init__(self, algorithm: Any, number: int) -> None:
        self._set(algorithm=algorithm, number=np.int32(number))

    def step(self, key: Array, state: State) -> tuple[State, Info]:
        return self.algorithm.step(draw.fold_in(key, self.number), state)


@sharding.jit
def _init(island: _Island, key: Array, population: Array) -> State:
    return island.algorithm.init(draw.fold_in(key, island.number), population)


class ThreadRunner:
    """An island in each thread. One population that wants no islands is shared between them."""

    def __init__(self, recipe: Recipe, islands: int, cores: int) -> None:
        self.recipe, self.islands, self._is_compiled = recipe, islands, False
        self.is_shared = islands == 1 and not recipe.wants_islands()
        self.workers = Workers(cores if self.is_shared else min(islands, cores))

    def starts(self, key: Array) -> np.ndarray:
        """The recipe's starting rows for all islands."""
        rows = self.islands * self.recipe.size
        if not self.is_shared or rows <= _STARTS_AT_ONCE:
            return np.asarray(self.recipe.population(key, rows))

        def piece(number: int) -> Array:
            return self.recipe.population(_folded(key, number), _STARTS_AT_ONCE)

        pieces = self.workers.first_then_each(piece, range(-(-rows // _STARTS_AT_ONCE)))
        return np.concatenate(pieces)[:rows]

    def init(self, key: Array, population: np.ndarray) -> State:
        """The state of `population[islands, size, n]`."""

        def one(k: int) -> State:
            return _init(_Island(self.recipe.algorithm, k), key, population[k])

        return _stacked(self.workers.first_then_each(one, range(self.islands)))

    def advance(self, key: Array, state: State, count: int) -> tuple[State, Info]:
        """The state after `count` generations, and their history over all islands."""
        own = [jax.tree.map(lambda x, k=k: x[k], state) for k in range(self.islands)]
        if self.is_shared:
            return self._advance_shared(key, own[0], count)
        algorithm = self.recipe.stepping()

        def one(k: int, count: int = count) -> Any:
            island = _Island(algorithm, k)
            return compiled_advance(island, key, own[k], count, (None, None), capacity=CAPACITY)

        if not self._is_compiled:
            one(0, count=0)
            self._is_compiled = True
        state, history = _stacked(self.workers.each(one, range(self.islands)))
        best, mean, diversity = (x[:, :count] for x in history)
        with np.errstate(invalid="ignore", over="ignore"):
            return state, Info(np.fmin.reduce(best), mean.mean(axis=0), diversity.mean(axis=0))

    def _advance_shared(self, key: Array, state: State, count: int) -> tuple[State, Info]:
        first, state, infos = int(state.generation), jax.device_put(state), []
        for generation in range(first, first + count):
            each = self.workers.each if self._is_compiled else self.workers.first_then_each
            own_key = _folded(key, generation, 0)
            state, info = self.recipe.shared_step(own_key, state, each, self.workers.count)
            infos.append(info)
            self._is_compiled = True
        return _stacked([state]), _stacked(infos)

    def close(self) -> None:
        self.workers.close()


class MeshRunner:
    """The islands dealt over devices, or the rows of a single island that wants no others."""

    def __init__(self, recipe: Recipe, islands: int, devices: list[Any]) -> None:
        self.recipe, self.rows = recipe, islands * recipe.size
        parts = recipe.size if islands == 1 and not recipe.wants_islands() else islands
        used = max(k for k in range(1, len(devices) + 1) if parts % k == 0)
        self.on_mesh = partial(Islands, migrants=0, mesh=Mesh(np.array(devices[:used]), ("rows",)))

    def starts(self, key: Array) -> np.ndarray:
        return np.asarray(self.recipe.population(key, self.rows))

    def init(self, key: Array, population: np.ndarray) -> State:
        state = self.on_mesh(self.recipe.algorithm).init(key, population)
        return jax.tree.map(on_host, state.islands)

    def advance(self, key: Array, state: State, count: int) -> tuple[State, Info]:
        islands = self.on_mesh(self.recipe.stepping())
        new = advance_islands(islands, key, islands.place(IslandState(state)), count, CAPACITY)
        stacked, history = jax.tree.map(on_host, new)
        return stacked.islands, Info(*(x[:count] for x in history))

    def close(self) -> None:
        pass


def runner_for(
    recipe: Recipe, islands: int, devices: list[Any], cores: int
) -> ThreadRunner | MeshRunner:
    """Threads for the CPU of a single host, and otherwise a mesh."""
    if devices[0].platform == "cpu" and jax.process_count() == 1:
        return ThreadRunner(recipe, islands, cores)
    return MeshRunner(recipe, islands, devices)
