"""`drive`: the host's loop, for the user's own algorithm and state."""

import contextlib
import os
import time
from collections.abc import Callable, Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxperm._core.base import checks, files
from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms import Algorithm
from jaxperm.algorithms._loop import Stop
from jaxperm.solving.checkpoints import _format
from jaxperm.solving.checkpoints._rule import opened, require_same
from jaxperm.solving.checkpoints._settings import described
from jaxperm.solving.checkpoints._states import resumed_state
from jaxperm.solving.driving._courses import one_run, study
from jaxperm.solving.driving._driver import Driver, progress_bar
from jaxperm.solving.driving._limits import Limits, Progress


def _best_of_runs(states: PyTree) -> np.ndarray:
    return np.fmin.reduce(np.asarray(jax.vmap(lambda state: state.best_cost)(states)))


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

    A study gives the states of `vmap(run)`, and a history `[runs, generations]`. Every limit but
    the time is each run's own, and a run that is over repeats its last entry.

    Args:
        ga: A `GA`, a `Search`, or any other algorithm with `step`.
        key: A JAX random key; or for a study, a vector of them.
        state: A state from `init`, `step` or `run`; or for a study, such states under `vmap`.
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
    keys, stop = checks.keys(key), Stop.checked(target, stagnation)
    key = checks.key(key) if keys is None else keys
    if keys is not None and any(jnp.shape(x)[:1] != keys.shape for x in jax.tree.leaves(state)):
        raise ValueError(f"{len(keys)} keys are a study, and need as many states, made under vmap")
    counts = {"generations": generations, "evaluations": evaluations, "stagnation": stagnation}
    limits = Limits.checked(time.monotonic(), target, time_limit, **counts)
    if all(x is None for x in (*counts.values(), time_limit, target)) and not callbacks:
        raise ValueError(
            "give generations, evaluations, time_limit, target, stagnation or a callback"
        )
    if jax.process_count() > 1 and time_limit is not None:
        raise ValueError("hosts do not share a clock; limit the generations instead of the time")
    given, earlier = state, None

    def shown(history: PyTree) -> PyTree:
        """The driver's history is by generations, and that of a study by runs."""
        return history if keys is None else jax.tree.map(lambda x: x.swapaxes(0, 1), history)

    seed = np.asarray(jax.random.key_data(key)).tolist()
    header = {"algorithm": checkpoint and described(ga), "notes": None, "key": seed}
    if checkpoint is not None:
        files.check_writable(checkpoint)
        if os.path.exists(checkpoint):
            if "solve" in (stored := opened(checkpoint)).header:
                raise stored.refusal("it was made by solve; give this run another path")
            require_same(stored, key=seed)
            state, earlier = resumed_state(stored, ga, like=state), shown(stored.tree("history"))
            header["notes"] = stored.header["notes"]
    if keys is None:
        course = one_run(ga, key, given, state, stop, limits)
    else:
        course = study(ga, keys, given, state, earlier, stop, limits)
    own_state, limits = course.own_state, course.limits

    def write(progress: Progress, history: PyTree, is_last: bool) -> None:
        _format.write(checkpoint, header, state=own_state(progress.state), history=shown(history))

    def report(part: PyTree) -> None:
        state = own_state(driver.progress.state)
        if not bar.disable:
            bar.n = limits.share_used(driver.progress)
            best = state.best_cost if keys is None else _best_of_runs(state)
            bar.set_description_str(f"generation {driver.progress.generation}, best {best}")
        is_due = every is None or driver.progress.generation % every == 0
        if is_due and any([callback(state, shown(part)) for callback in callbacks]):  # noqa: C419
            driver.halt.set()

    every = None if callback_every is None else checks.size("callback_every", callback_every, 1)
    driver = Driver(limits, course.progress, earlier, checkpoint and write, every)
    with progress_bar(progress) as bar, contextlib.suppress(KeyboardInterrupt):
        driver.run(course.advance, report)
    driver.save(last=True)
    last, history = driver.snapshot()
    if history is None:
        step = ga.step if keys is None else jax.vmap(ga.step)
        info = jax.eval_shape(step, key, own_state(last.state))[1]
        history = jax.tree.map(lambda x: np.zeros((0, *x.shape), x.dtype), info)
    return own_state(last.state), shown(history)
