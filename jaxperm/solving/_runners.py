"""Two ways to run a recipe's islands: in threads on a CPU, or on a mesh of devices.

They take and return the islands' stacked state as NumPy arrays. So reading a state never waits for
a device, and a state from a checkpoint needs no other program than a new one.
"""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array, Device
from jax.sharding import Mesh

from jaxperm._core.backend.devices import on_host
from jaxperm._core.base import rows, sharding
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.primitives import draw
from jaxperm.algorithms import Info, IslandState, State, _stages
from jaxperm.algorithms._protocols import problem_of
from jaxperm.recipes import Recipe
from jaxperm.running._batching import with_quicker_batches
from jaxperm.running._islands import Islands, advance_islands
from jaxperm.running._limits import Limits
from jaxperm.running._threads import Threads

LOOP_FROM = 8_000  # generations, by which calling the stages has cost as much as compiling a loop
UNPADDED_FROM = 2_000  # generations
_LONG_SECONDS = 6
_STARTS_AT_ONCE = 10  # rows of a shared population that one thread builds


@sharding.jit
def _folded(key: Array, *numbers: Array) -> Array:
    for number in numbers:
        key = draw.fold_in(key, number)
    return key


class ThreadRunner:
    """An island in each thread. One population that wants no islands is shared between them.

    With `tunes`, it first times the ways to evaluate a batch: see `with_quicker_batches`.
    """

    def __init__(
        self, recipe: Recipe, islands: int, cores: int, in_stages: bool, tunes: bool = False
    ) -> None:
        self._will_tune = tunes
        self.recipe, self.islands, self._is_compiled = recipe, islands, False
        self.is_shared = islands == 1 and not recipe.wants_islands()
        self.threads = Threads(recipe.algorithm, recipe.stepping(), islands, cores, in_stages)
        self.workers = self.threads.workers
        self.init = self.threads.init
        self.close = self.threads.close
        self._rehearsed: Callable[[], None] = lambda: None

    def prepare(self, key: Array, one: Genomes, will_advance: bool) -> None:
        """Start to compile what will be needed, while the starting rows are made."""
        x = jax.tree.map(lambda x: np.empty((self.recipe.size, *x.shape), x.dtype), one)
        state = self.threads.prepare(key, x, will_advance and not self.is_shared)
        if will_advance and self.is_shared and (idle := self.recipe.rehearsal(state)) is not None:
            self._rehearsed = self.threads.compilers.later(partial(self._rehearse, key, idle))

    def _rehearse(self, key: Array, state: State) -> None:
        def each(function: Callable[[Any], Any], items: Any) -> list[Any]:
            return list(map(function, items))

        self.recipe.shared_step(_folded(key, 0, 0), state, each, self.workers.count)

    def starts(self, key: Array) -> np.ndarray:
        """The recipe's starting rows for all islands."""
        count = self.islands * self.recipe.size
        if not self.is_shared or count <= _STARTS_AT_ONCE:
            return jax.tree.map(np.asarray, self.recipe.population(key, count))

        def piece(number: int) -> Array:
            return self.recipe.population(_folded(key, number), _STARTS_AT_ONCE)

        pieces = self.workers.first_then_each(piece, range(-(-count // _STARTS_AT_ONCE)))
        return np.concatenate(pieces)[:count]

    def advance(self, key: Array, state: PyTree, count: int) -> tuple[PyTree, Info]:
        """The state after `count` generations, and their history over all islands."""
        if self._will_tune:
            quicker = with_quicker_batches(self.threads.stepping, rows.at(state, 0), self.workers)
            self.threads.stepping, self._will_tune = quicker, False
        if not self.is_shared:
            return self.threads.advance(key, state, count)
        first, state, infos = int(state.generation[0]), jax.device_put(rows.at(state, 0)), []
        self._rehearsed()
        for generation in range(first, first + count):
            each = self.workers.each if self._is_compiled else self.workers.first_then_each
            own_key = _folded(key, generation, 0)
            state, info = self.recipe.shared_step(own_key, state, each, self.workers.count)
            infos.append(info)
            self._is_compiled = True
        return rows.stacked([state]), rows.stacked(infos)


class PaddingRunner:
    """Runs a recipe's `padded` form, and shows its rows and states without the padding."""

    def __init__(self, recipe: Recipe, inner: ThreadRunner) -> None:
        self.recipe, self.inner, self.close = recipe, inner, inner.close
        self.n, self.padded_n = (problem_of(r.algorithm).n for r in (recipe, inner.recipe))

    def _padded(self, x: np.ndarray) -> np.ndarray:
        """Permutations with the padding items after them, or other tables with zeros."""
        items = np.arange(self.n, self.padded_n) * (x.dtype.kind == "i")
        return np.append(x, np.tile(items.astype(x.dtype), (*x.shape[:-1], 1)), axis=-1)

    def _changed(self, state: State, change: Callable[[Any], Any]) -> State:
        extra = {name: change(x) if x.ndim == 3 else x for name, x in state.extra.items()}
        return state._replace(
            population=change(state.population), best=change(state.best), extra=extra
        )

    def _cut(self, state: State) -> State:
        return self._changed(state, lambda x: np.ascontiguousarray(x[..., : self.n]))

    def prepare(self, key: Array, one: Genomes, will_advance: bool) -> None:
        self.inner.prepare(key, np.empty(self.padded_n, np.int32), will_advance)

    def starts(self, key: Array) -> np.ndarray:
        x = self.inner.starts(key)
        return x[x < self.n].reshape(len(x), self.n)

    def init(self, key: Array, population: np.ndarray) -> State:
        return self._cut(self.inner.init(key, self._padded(population)))

    def advance(self, key: Array, state: State, count: int) -> tuple[State, Info]:
        state, history = self.inner.advance(key, self._changed(state, self._padded), count)
        diversity = np.minimum(history.diversity * (self.padded_n / self.n), 1)
        return self._cut(state), history._replace(diversity=diversity)


class ChangingRunner:
    """Starts with a runner that compiles soon, and goes on with one that is quick.

    It changes at a fixed `generation`, so that an answer does not depend on the machine; but not
    if the time limit is too near for compiling again.
    """

    def __init__(
        self,
        first: ThreadRunner | PaddingRunner,
        second: ThreadRunner,
        generation: int,
        limits: Limits,
    ) -> None:
        self.recipe, self.prepare, self.starts = first.recipe, first.prepare, first.starts
        self.init, self._runners, self._limits = first.init, (first, second), limits
        self._generation, self._compiling, self._has_changed = generation, 0.0, False

    def advance(self, key: Array, state: PyTree, count: int) -> tuple[PyTree, Info]:
        left = self._generation - int(state.generation[0])
        self._has_changed |= left <= 0 and self._limits.seconds_left() > 4 * self._compiling
        found = self._runners[self._has_changed].advance(
            key, state, min(count, left) if left > 0 else count
        )
        self._compiling = self._compiling or time.monotonic() - self._limits.started
        return found

    def close(self) -> None:
        for runner in self._runners:
            runner.close()


class MeshRunner:
    """The islands dealt over devices, or the rows of a single island that wants no others."""

    def __init__(self, recipe: Recipe, islands: int, devices: list[Device]) -> None:
        self.recipe, self.rows = recipe, islands * recipe.size
        parts = recipe.size if islands == 1 and not recipe.wants_islands() else islands
        used = max(k for k in range(1, len(devices) + 1) if parts % k == 0)
        self.on_mesh = partial(Islands, migrants=0, mesh=Mesh(np.array(devices[:used]), ("rows",)))

    def prepare(self, key: Array, one: Genomes, will_advance: bool) -> None:
        pass

    def starts(self, key: Array) -> np.ndarray:
        return jax.tree.map(np.asarray, self.recipe.population(key, self.rows))

    def init(self, key: Array, population: np.ndarray) -> State:
        state = self.on_mesh(self.recipe.algorithm).init(key, population)
        return jax.tree.map(on_host, state.islands)

    def advance(self, key: Array, state: State, count: int) -> tuple[State, Info]:
        islands = self.on_mesh(self.recipe.stepping())
        new = advance_islands(islands, key, islands.place(IslandState(state)), count)
        stacked, history = jax.tree.map(on_host, new)
        return stacked.islands, Info(*(x[:count] for x in history[:3]))

    def close(self) -> None:
        pass


Runner = ThreadRunner | ChangingRunner | MeshRunner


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
        return MeshRunner(recipe, islands, devices)
    is_light, padded = _stages.is_light(recipe.algorithm), recipe.padded()
    tunes = is_light and limits.is_only_time() and limits.seconds >= _LONG_SECONDS
    quick = ThreadRunner(recipe, islands, cores, in_stages=not is_light, tunes=tunes)
    if padded is not recipe:
        first = PaddingRunner(recipe, ThreadRunner(padded, islands, cores, in_stages=True))
        return ChangingRunner(first, quick, UNPADDED_FROM, limits)
    if (
        is_light
        and _stages.shares_stages(recipe.algorithm)
        and not _is_long(limits, recipe.size, islands)
    ):
        return ChangingRunner(ThreadRunner(recipe, islands, cores, True), quick, LOOP_FROM, limits)
    return quick
