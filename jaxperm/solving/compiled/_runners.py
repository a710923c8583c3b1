"""Where a recipe's islands run: in threads on a CPU, or on a mesh of devices."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol

import jax
import numpy as np
from jax import Array, Device
from jax.sharding import Mesh

from jaxperm._core.backend.devices import on_host
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm.algorithms import Info, IslandState, State, _stages
from jaxperm.algorithms._islands import Islands, advance_islands
from jaxperm.algorithms._protocols import problem_of
from jaxperm.recipes import Recipe
from jaxperm.solving.compiled._threads import Threads
from jaxperm.solving.driving._limits import Limits

LOOP_FROM = 8_000  # generations, by which calling the stages has cost as much as compiling a loop
UNPADDED_FROM = 2_000  # generations
_LONG_SECONDS = 6


class Runner(Protocol):
    """It takes and returns the islands' stacked state as NumPy arrays.

    So reading a state never waits for a device, and a state from a checkpoint needs no other
    program than a new one.
    """

    recipe: Recipe
    islands: int
    platform: str

    def prepare(self, key: Array, one: Genomes, will_advance: bool) -> None:
        """Start to compile for genomes like this `one`, while the starting rows are made."""

    def starts(self, key: Array) -> Genomes:
        """The recipe's starting rows for all islands."""

    def init(self, key: Array, population: Genomes) -> PyTree:
        """The first state, from rows with an axis for the islands."""

    def advance(self, key: Array, state: PyTree, count: int) -> tuple[PyTree, PyTree]:
        """The state after `count` generations, and their history over all islands."""

    def close(self) -> None:
        """End any threads."""


class QuickStart:
    """Starts with programs that other calls share, and goes on with the recipe's own.

    The `first` threads run stages, which another cost reuses, of a recipe that may be `padded` to a
    size that nearby sizes share. The padding never shows in a state. It changes to the `second` at
    a fixed `generation`, so that an answer does not depend on the machine; but not if the time
    limit is too near for compiling again.
    """

    def __init__(self, first: Threads, second: Threads, generation: int, limits: Limits) -> None:
        self.recipe, self._first, self._second = second.recipe, first, second
        self.islands, self.platform = second.islands, second.platform
        self._generation, self._limits = generation, limits
        self._compiling, self._has_changed = 0.0, False
        self._is_padded = first.recipe is not second.recipe

    def _size(self, threads: Threads) -> int:
        return problem_of(threads.recipe.algorithm).n

    def _padded(self, x: np.ndarray) -> np.ndarray:
        """Permutations with the padding items after them, or other tables with zeros."""
        items = np.arange(x.shape[-1], self._size(self._first)) * (x.dtype.kind == "i")
        return np.append(x, np.tile(items.astype(x.dtype), (*x.shape[:-1], 1)), axis=-1)

    def _cut(self, x: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(x[..., : self._size(self._second)])

    def _changed(self, state: PyTree, change: Callable[[Any], Any]) -> PyTree:
        if not self._is_padded:
            return state
        extra = {name: change(x) if x.ndim == 3 else x for name, x in state.extra.items()}
        return state._replace(
            population=change(state.population), best=change(state.best), extra=extra
        )

    def prepare(self, key: Array, one: Genomes, will_advance: bool) -> None:
        one = np.empty(self._size(self._first), np.int32) if self._is_padded else one
        self._first.prepare(key, one, will_advance)

    def starts(self, key: Array) -> Genomes:
        x = self._first.starts(key)
        return x[x < self._size(self._second)].reshape(len(x), -1) if self._is_padded else x

    def init(self, key: Array, population: Genomes) -> PyTree:
        x = self._padded(population) if self._is_padded else population
        return self._changed(self._first.init(key, x), self._cut)

    def advance(self, key: Array, state: PyTree, count: int) -> tuple[PyTree, PyTree]:
        left = self._generation - int(state.generation[0])
        self._has_changed |= left <= 0 and self._limits.seconds_left() > 4 * self._compiling
        if self._has_changed:
            return self._second.advance(key, state, count)
        count = min(count, left) if left > 0 else count
        state, history = self._first.advance(key, self._changed(state, self._padded), count)
        self._compiling = self._compiling or time.monotonic() - self._limits.started
        if self._is_padded:
            share = self._size(self._first) / self._size(self._second)
            history = history._replace(diversity=np.minimum(history.diversity * share, 1))
        return self._changed(state, self._cut), history

    def close(self) -> None:
        self._first.close()
        self._second.close()


class OnMesh:
    """The islands dealt over devices, or the rows of a single island that wants no others."""

    def __init__(self, recipe: Recipe, islands: int, devices: list[Device]) -> None:
        self.recipe, self.rows = recipe, islands * recipe.size
        self.islands, self.platform = islands, devices[0].platform
        parts = recipe.size if islands == 1 and not recipe.wants_islands() else islands
        used = max(k for k in range(1, len(devices) + 1) if parts % k == 0)
        self.on_mesh = partial(Islands, migrants=0, mesh=Mesh(np.array(devices[:used]), ("rows",)))

    def prepare(self, key: Array, one: Genomes, will_advance: bool) -> None:
        pass

    def starts(self, key: Array) -> np.ndarray:
        return jax.tree.map(np.asarray, self.recipe.population(key, self.rows))

    def init(self, key: Array, population: np.ndarray) -> State:
        state = self.on_mesh(self.recipe.algorithm).init(key, population)
        return on_host(state.islands)

    def advance(self, key: Array, state: State, count: int) -> tuple[State, Info]:
        islands = self.on_mesh(self.recipe.stepping())
        new = advance_islands(islands, key, islands.place(IslandState(state)), count)
        stacked, history = on_host(new)
        return stacked.islands, Info(*(x[:count] for x in history[:3]))

    def close(self) -> None:
        pass


def _is_long(limits: Limits, size: int, islands: int) -> bool:
    """Whether a search of very short generations will make enough of them to pay for the loop."""
    if limits.generations < LOOP_FROM or limits.evaluations < LOOP_FROM * size * islands:
        return False
    may_end_soon = limits.target is not None or limits.stagnation < np.inf
    return size == 1 or not may_end_soon and limits.seconds >= _LONG_SECONDS  # one chain needs many


def runner_for(
    recipe: Recipe, islands: int, devices: list[Device], cores: int, limits: Limits
) -> Runner:
    """Threads for the CPU of a single host, and otherwise a mesh."""
    if devices[0].platform != "cpu" or jax.process_count() > 1:
        return OnMesh(recipe, islands, devices)
    is_light, padded = _stages.is_light(recipe.algorithm), recipe.padded()
    tunes = is_light and limits.is_only_time() and limits.seconds >= _LONG_SECONDS
    quick = Threads(recipe, islands, cores, in_stages=not is_light, tunes=tunes)
    if padded is not recipe:
        return QuickStart(Threads(padded, islands, cores, True), quick, UNPADDED_FROM, limits)
    is_shared = is_light and _stages.shares_stages(recipe.algorithm)
    if is_shared and not _is_long(limits, recipe.size, islands):
        return QuickStart(Threads(recipe, islands, cores, True), quick, LOOP_FROM, limits)
    return quick
