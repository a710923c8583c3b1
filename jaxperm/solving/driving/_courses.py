"""What `drive` gives the driver: one run, or a study of many under `vmap`.

Each goes on from `state`. That may be from a checkpoint, so generations count from the `given` one.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxperm._core.base import rows
from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms import Algorithm, Islands, IslandState, SearchState
from jaxperm.algorithms._islands import advance_islands
from jaxperm.algorithms._loop import CAPACITY, Stop, compiled_advance, is_on_target, prepared
from jaxperm.algorithms._protocols import problem_of
from jaxperm.algorithms._search import Tracked
from jaxperm.algorithms._stages import candidates_in_a_step
from jaxperm.algorithms._study import AllOver, InLockstep, Runs, generations_of
from jaxperm.problems._base import is_approximate
from jaxperm.solving.driving._driver import Advance, up_to_target
from jaxperm.solving.driving._limits import Limits, Progress


class Course(NamedTuple):
    progress: Progress
    advance: Advance
    limits: Limits
    own_state: Callable[[PyTree], PyTree]  # from the state of a `Progress` to the user's


def _evaluations(algorithm: Any, state: PyTree) -> tuple[int, int]:
    """Those that the state has had, and those of a generation."""
    if isinstance(state, IslandState):
        own = _evaluations(algorithm.algorithm, rows.at(state.islands, 0))
        return own[0] * rows.length(state), own[1] * rows.length(state)
    inner = state.inner if isinstance(state, SearchState) else state
    if (step := candidates_in_a_step(algorithm, state)) is None:
        if not hasattr(inner, "population"):
            raise TypeError("evaluations needs a Search, or a state that has a `population`")
        step = rows.length(inner.population)
    return (step * (int(state.generation) + 1) if inner is state else int(state.evaluations)), step


def _made(history: PyTree, old: Progress, new: Progress) -> PyTree:
    return jax.tree.map(lambda h: np.asarray(h)[: new.generation - old.generation], history)


def one_run(
    ga: Algorithm, key: Array, given: PyTree, state: PyTree, stop: Stop, limits: Limits
) -> Course:
    """The driver tests the limits between stretches, and the compiled loop within them."""
    first, target, problem = int(state.generation), limits.target, problem_of(ga)
    spent, step = (0, 1) if limits.evaluations == math.inf else _evaluations(ga, state)
    is_constrained = "violation" in getattr(getattr(state, "islands", state), "extra", ())
    is_exact = target is not None and is_approximate(problem) and not is_constrained
    stop = stop._replace(target=None) if is_exact else stop
    algorithm, state, own_state, own_history = prepared(ga, state, stop)
    goal = jax.tree.map(np.asarray, stop.target)

    def progress_at(state: PyTree) -> Progress:
        generation = int(state.generation)
        stood = 0 if stop.stagnation is None else generation - int(state.improved)
        is_met = problem.exact(state.best) <= target if is_exact else is_on_target(state, goal)
        return Progress(
            state, generation, spent + (generation - first) * step, stood, bool(is_met), step
        )

    def advance(old: Progress, count: int) -> tuple[Progress, PyTree]:
        if isinstance(algorithm, Islands):
            stretch = partial(advance_islands, algorithm, key, old.state)
            state, history = up_to_target(stretch, count, goal)
        else:
            state, history = compiled_advance(
                algorithm, key, old.state, count, stop, capacity=CAPACITY
            )
        new = progress_at(state)
        return new, _made(own_history(history), old, new)

    limits = limits._replace(generations=limits.generations + int(given.generation))
    return Course(progress_at(state), advance, limits, own_state)


def study(
    ga: Algorithm,
    keys: Array,
    given: PyTree,
    state: PyTree,
    history: PyTree,
    stop: Stop,
    limits: Limits,
) -> Course:
    """The compiled loop keeps each run's limits, and the driver the time."""
    first, now = (np.asarray(generations_of(x), np.int64) for x in (given, state))
    last, one = first + limits.generations, rows.at(state, 0)
    if limits.evaluations < math.inf:
        spent, step = _evaluations(ga, one)
        last = np.minimum(last, now[0] + (limits.evaluations - spent) // step)
    algorithm, _, own_state, _ = prepared(ga, one, stop)
    state = jax.vmap(Tracked.around)(state) if isinstance(algorithm, Tracked) else state
    ends = (np.minimum(x, 2**31 - 1).astype(np.int32) for x in (first, last))
    together = InLockstep(algorithm, keys, *ends, stop)

    def progress_at(runs: Runs) -> Progress:
        ended = "generations" if np.all(runs.is_over) else None
        return Progress(runs, int(runs.generation), ended=ended)

    def advance(old: Progress, count: int) -> tuple[Progress, PyTree]:
        runs, part = compiled_advance(
            together, keys[0], old.state, count, AllOver(), capacity=CAPACITY
        )
        new = progress_at(runs)
        return new, _made(part, old, new)

    overall = Limits(now.max() + (last - now).max(), started=limits.started, seconds=limits.seconds)
    progress = progress_at(together.around(state, history))
    return Course(progress, advance, overall, lambda runs: own_state(runs.states))
