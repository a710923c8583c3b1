"""The checkpoint of one call of `solve`."""

import math
import os
import threading
import time
from typing import Any

import jax
import numpy as np

from jaxperm import io
from jaxperm.ga import Islands, IslandState, State
from jaxperm.io._atomic import check_writable
from jaxperm.recipes import Recipe

_SAVE_EVERY = 1.0  # seconds


class Checkpoint:
    """A file that is resumed from if it exists, and saved about once a second.

    It records `recipe`, which has not been sized for a time limit or placed on a device. So a run
    may go on with another limit, on another machine.
    """

    def __init__(self, path: Any, recipe: Recipe, seed: int) -> None:
        check_writable(path)
        self.path, self._recipe, self._seed = path, recipe, seed
        self._lock, self._saved = threading.Lock(), -math.inf
        self._loaded_generation = -1

    def _recorded(self, state: State, size: int | None = None) -> dict[str, Any]:
        recipe = self._recipe.resumed(state)
        notes = {"seed": self._seed, "population": size or recipe.size}
        return {"algorithm": Islands(recipe.algorithm, migrants=0), "notes": notes}

    def load(self, size: int | None, islands: int | None) -> State | None:
        """The stored islands, if any. It refuses another instance, seed, setting or size."""
        if not os.path.exists(self.path):
            return None
        stored = io.load_state(self.path)
        if not isinstance(stored, IslandState):
            raise ValueError(f"{self.path}: it was not made by solve, which runs islands")
        state = jax.tree.map(np.asarray, stored.islands)
        io.load_state(self.path, **self._recorded(state, size))
        if islands not in (None, len(state.population)):
            raise ValueError(f"{self.path}: it was made with another number of islands")
        self._loaded_generation = int(state.generation.max())
        return state

    def save(self, state: State, last: bool = False) -> None:
        """Write `state` if that is due. Saving takes at most a tenth of the time."""
        with self._lock:
            before = time.monotonic()
            is_new = state.generation.max() > self._loaded_generation
            if last or (is_new and before - self._saved > _SAVE_EVERY):
                io.save_state(self.path, IslandState(state), **self._recorded(state))
                now = time.monotonic()
                self._saved = math.inf if last else now + 10 * (now - before)
