"""The search of `jaxperm solve`, in a thread of its own.

Compiling and long steps cannot be interrupted, so the main thread keeps the time and Ctrl-C, and
can always report what this has published.
"""

import os
import threading
import time
from argparse import Namespace
from typing import Any

import jax
import numpy as np

from jaxperm import io, local_search
from jaxperm.driver import drive
from jaxperm.ga import Islands
from jaxperm.problems import TSP, Problem
from jaxperm.recipes import Recipe

_SAVE_EVERY = 1.0  # seconds
_LARGE = 1500  # from here on, one good tour is worth having before the population is ready


def _first_guess(problem: Problem) -> np.ndarray:
    """An answer that needs no compiling: for points, a sweep up and down in strips."""
    if not isinstance(problem, TSP) or problem.coordinates is None:
        return np.arange(problem.n)
    across, along = problem.coordinates[:, 0], problem.coordinates[:, -1]
    strip = np.argsort(np.argsort(across)) // int(np.sqrt(3 * problem.n))
    return np.lexsort((np.where(strip % 2, -along, along), strip))


class Search(threading.Thread):
    """Publishes `latest`, a (permutation, generation), and `history`; ends soon after `halt`."""

    def __init__(
        self, problem: Problem, plan: Recipe, count: int, arguments: Namespace, **limits: Any
    ):
        super().__init__(daemon=True)
        self.problem, self.plan, self.count, self.limits = problem, plan, count, limits
        self.algorithm, self.path = Islands(plan.algorithm, migrants=0), arguments.checkpoint
        self.seed, self.generations = arguments.seed, arguments.generations
        self.notes = {"seed": self.seed, "population": plan.size}
        self.halt, self.done, self.saving = threading.Event(), threading.Event(), threading.Lock()
        self.history: list[Any] = []
        self.error: BaseException | None = None
        self.state: Any = None
        self.rounded_target: Any = None  # a search in floats is judged by its exact cost instead
        self.saved, self.first = -np.inf, 0
        self.latest = (np.asarray(problem.repair(_first_guess(problem))), 0)
        if self.path and os.path.exists(self.path):
            state = io.load_state(self.path, self.algorithm, notes=self.notes)
            if state.population.ndim != 3 or arguments.islands and len(state.population) != count:
                raise ValueError(f"{self.path}: it was made with another number of islands")
            self.count = len(state.population)
            self._publish(state)
            self.first = self.latest[1]

    def _publish(self, state: Any, history: Any = None) -> bool:
        self.history += [] if history is None else [history]
        self.latest, self.state = (np.asarray(state.best), int(state.generation)), state
        if state.cost.dtype.kind == "f" and self.limits["target"] is not None:
            self.rounded_target, self.limits["target"] = self.limits["target"], None
        if (
            self.rounded_target is not None
            and self.problem.exact(self.latest[0]) <= self.rounded_target
        ):
            self.halt.set()
        return self.halt.is_set()

    def save(self, *_: Any, force: bool = False) -> None:
        """Write the checkpoint, if one is wanted and due. A forced one is the last."""
        with self.saving:
            due = force or time.monotonic() - self.saved > _SAVE_EVERY
            if self.path and self.state is not None and due:
                before = time.monotonic()
                io.save_state(self.path, self.state, self.algorithm, notes=self.notes)
                self.saved = (
                    np.inf if force else time.monotonic() + 10 * (time.monotonic() - before)
                )

    def _search(self) -> None:
        key = jax.random.key(self.seed)
        if self.state is None:
            problem, size = self.problem, self.plan.size
            if isinstance(problem, TSP) and problem.n > _LARGE:
                tour = local_search.two_opt(
                    key, problem.nearest_neighbour_tours(key, 1), problem=problem
                )
                self.latest = (np.asarray(tour)[0], 0)
            x = np.asarray(self.plan.population(key, self.count * size)).reshape(
                size, self.count, -1
            )
            self._publish(
                self.algorithm.init(jax.random.key(self.seed ^ 0x9E3779B9), x.swapaxes(0, 1))
            )
            self.save()
        left = None if self.generations is None else max(self.generations - self.latest[1], 0)
        if left != 0 and not self.halt.is_set():
            callbacks = (self._publish, self.save)
            drive(
                self.algorithm,
                key,
                self.state,
                left,
                callbacks=callbacks,
                progress=False,
                **self.limits,
            )

    def run(self) -> None:
        try:
            self._search()
        except BaseException as error:
            self.error = error
        self.done.set()
