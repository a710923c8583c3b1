"""`drive`: the host's loop, for the user's own algorithm and state."""

import contextlib
import os
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxperm._core.base import checks, files, rows
from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms import Algorithm, Islands, IslandState, SearchState
from jaxperm.algorithms._islands import advance_islands
from jaxperm.algorithms._loop import CAPACITY, Stop, compiled_advance, is_on_target, prepared
from jaxperm.algorithms._protocols import problem_of
from jaxperm.algorithms._stages import candidates_in_a_step
from jaxperm.problems._base import is_approximate
from jaxperm.solving.checkpoints import _format
from jaxperm.solving.checkpoints._rule import opened, require_same
from jaxperm.solving.checkpoints._settings import described
from jaxperm.solving.checkpoints._states import resumed_state
from jaxperm.solving.driving._driver import Driver, progress_bar, up_to_target
from jaxperm.solving.driving._limits import Limits, Progress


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


def drive(
    ga: Algorithm,
    key: Array,
    state: PyTree,
    generations: int | None = None,
    *,
    time_limit: float | None = None,
    evaluations: int | None = None,
    target: ArrayLike | None = None,
    stagnation: int | None = None,
    callbacks: Sequence[Callable[[PyTree, PyTree], object]] = (),
    progress: bool | None = None,
    callback_every: int | None = None,
    checkpoint: Any = None,
) -> tuple[PyTree, PyTree]:
    """`run`, in compiled stretches of about a quarter of a second, until any limit is met.

    The states are exactly those of `run`. After each stretch, every `callback(state, history)`
    gets that stretch's history, and ends the search by returning True. Ctrl-C ends it too.
    `time_limit` is in seconds, compiling included. The history is NumPy, with one entry per
    generation made. Where the search's integer cost is only near the exact one, as for a `TSP` of
    over 4,000 points, `target` goes by the exact cost, after each stretch.

    Args:
        ga: A `GA`, a `Search`, or any other algorithm with `step`.
        key: A JAX random key.
        state: A state from `init`, `step` or `run`.
        generations: The most generations to make.
        time_limit: Seconds from this call.
        evaluations: The most candidates to evaluate, counted from the first population on. A local
            search's moves do not count.
        target: Stop when the best cost is at most this.
        stagnation: Stop after so many generations without a better solution.
        callbacks: Functions of `(state, history)`.
        progress: Whether to show a bar; by default, only on a terminal.
        callback_every: End a stretch at each multiple of this generation, and call back only then.
        checkpoint: A path at which to save about once a second. If it exists, the run goes on from
            it instead of from `state`, to the same last generation and with the whole history.
            One of another key, algorithm or cost is refused and left as it is.

    Returns:
        The last state, and the history.

    Examples:
        >>> key, ga = jax.random.key(0), jp.GA(jp.problems.Haystack(range(6)))
        >>> state = ga.init(key, jp.random_population(key, 32, 6))
        >>> int(jp.drive(ga, key, state, target=0, time_limit=60)[0].best_cost)
        0
    """
    key, stop = checks.key(key), Stop.checked(target, stagnation)
    counts = {"generations": generations, "evaluations": evaluations, "stagnation": stagnation}
    limits = Limits.checked(time.monotonic(), target, time_limit, **counts)
    if all(x is None for x in (*counts.values(), time_limit, target)) and not callbacks:
        raise ValueError(
            "give generations, evaluations, time_limit, target, stagnation or a callback"
        )
    if jax.process_count() > 1 and time_limit is not None:
        raise ValueError("hosts do not share a clock; limit the generations instead of the time")
    limits, earlier = limits._replace(generations=limits.generations + int(state.generation)), None
    seed = np.asarray(jax.random.key_data(key)).tolist()
    header = {"algorithm": checkpoint and described(ga), "notes": None, "key": seed}
    if checkpoint is not None:
        files.check_writable(checkpoint)
        if os.path.exists(checkpoint):
            if "solve" in (stored := opened(checkpoint)).header:
                raise stored.refusal("it was made by solve; give this run another path")
            require_same(stored, key=seed)
            state, earlier = resumed_state(stored, ga, like=state), stored.tree("history")
            header["notes"] = stored.header["notes"]
    first = int(state.generation)
    spent, step = (0, 1) if evaluations is None else _evaluations(ga, state)

    problem = problem_of(ga)
    is_constrained = "violation" in getattr(getattr(state, "islands", state), "extra", ())
    is_exact = target is not None and is_approximate(problem) and not is_constrained
    stop = stop._replace(target=None) if is_exact else stop
    algorithm, state, own_state, own_history = prepared(ga, state, stop)
    goal = jax.tree.map(np.asarray, stop.target)

    def progress_at(state: PyTree) -> Progress:
        generation = int(state.generation)
        stood = 0 if stagnation is None else generation - int(state.improved)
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
        made = new.generation - old.generation
        return new, jax.tree.map(lambda h: np.asarray(h)[:made], own_history(history))

    def write(progress: Progress, history: PyTree, is_last: bool) -> None:
        _format.write(checkpoint, header, state=own_state(progress.state), history=history)

    def report(part: PyTree) -> None:
        state = own_state(driver.progress.state)
        if not bar.disable:
            bar.n = limits.share_used(driver.progress)
            bar.set_description_str(f"generation {state.generation}, best {state.best_cost}")
        is_due = every is None or driver.progress.generation % every == 0
        if is_due and any([callback(state, part) for callback in callbacks]):  # noqa: C419
            driver.halt.set()

    every = None if callback_every is None else checks.size("callback_every", callback_every, 1)
    driver = Driver(limits, progress_at(state), earlier, checkpoint and write, every)
    with progress_bar(progress) as bar, contextlib.suppress(KeyboardInterrupt):
        driver.run(advance, report)
    driver.save(last=True)
    last, history = driver.snapshot()
    if history is None:
        info = jax.eval_shape(ga.step, key, own_state(last.state))[1]
        history = jax.tree.map(lambda x: np.zeros((0, *x.shape), x.dtype), info)
    return own_state(last.state), history
