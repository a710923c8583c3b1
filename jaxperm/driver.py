"""Run a search from the host, with a time limit, callbacks and a progress bar."""

import math
import time
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxperm._base import checks
from jaxperm.ga import Algorithm, Islands
from jaxperm.ga._islands import advance_islands
from jaxperm.ga._reading import with_cost_read
from jaxperm.ga._run import CAPACITY, compiled_advance, finished, stopping
from jaxperm.ga._state import problem_of
from jaxperm.problems._base import is_approximate

__all__ = ["drive"]

_STRETCH = 0.25  # the seconds that a stretch should take


def progress_bar(show: bool | None) -> Any:
    """A bar on stderr that runs from 0 to 1; with None, only if that is a terminal."""
    from tqdm import tqdm

    layout = "{percentage:3.0f}%|{bar}| {elapsed} {desc}"
    return tqdm(
        total=1.0, bar_format=layout, leave=False, disable=None if show is None else not show
    )


def next_count(count: int, steps: int, took: float, seconds_left: float = math.inf) -> int:
    """The generations for the next stretch, after `count` were asked for and `steps` were made."""
    if jax.process_count() > 1:  # hosts must agree, and do not share a clock
        return 32
    fitting = min(_STRETCH, seconds_left) * steps / max(took, 1e-9)
    return max(1, int(min(fitting, 8 * count, CAPACITY)))


def up_to_target(advance: Callable[[int], Any], count: int, target: Any) -> Any:
    """`advance(count)`, or fewer steps if its history meets `target` sooner.

    Islands do not confer during a stretch, so it is repeated up to where the first one arrived.
    """
    state, history = advance(count)
    if target is not None:
        best = np.asarray(history.best_cost)
        met = (best <= target).reshape(len(best), -1).all(axis=1)
        if met[: count - 1].any():
            return advance(int(np.argmax(met)) + 1)
    return state, history


def drive(
    ga: Algorithm,
    key: Array,
    state: Any,
    generations: int | None = None,
    *,
    time_limit: float | None = None,
    target: Any = None,
    stagnation: int | None = None,
    callbacks: Sequence[Callable[[Any, Any], Any]] = (),
    progress: bool | None = None,
) -> tuple[Any, Any]:
    """`run`, in compiled stretches of about a quarter of a second, until any limit is met.

    The states are exactly those of `run`. After each stretch, every `callback(state, history)`
    gets that stretch's history, and ends the search by returning True. Ctrl-C ends it too.
    `time_limit` is in seconds, compiling included. The history is NumPy, with one entry per
    generation made. Where the search's integer cost is only near the exact one, as for a `TSP` of
    over 4,000 points, `target` goes by the exact cost, after each stretch.

    Args:
        ga: A `GA`, or any algorithm with `step`.
        key: A JAX random key.
        state: A state from `init`, `step` or `run`.
        generations: The most generations to make.
        time_limit: Seconds from this call.
        target: Stop when the best cost is at most this.
        stagnation: Stop after so many generations without a better solution.
        callbacks: Functions of `(state, history)`.
        progress: Whether to show a bar; by default, only on a terminal.

    Returns:
        The last state, and the history.

    Examples:
        >>> key, ga = jax.random.key(0), jp.GA(jp.problems.Haystack(range(6)))
        >>> state = ga.init(key, jp.random_population(key, 32, 6))
        >>> int(jp.drive(ga, key, state, target=0, time_limit=60)[0].best_cost)
        0
    """
    key, stop, began = checks.key(key), stopping(target, stagnation), time.monotonic()
    if (generations, time_limit, target, stagnation) == (None,) * 4 and not callbacks:
        raise ValueError("give generations, time_limit, target, stagnation or a callback")
    if time_limit is not None:
        checks.number("time_limit", time_limit, 0, math.inf)
    total = math.inf if generations is None else checks.size("generations", generations)
    seconds = math.inf if time_limit is None else time_limit
    if jax.process_count() > 1 and time_limit is not None:
        raise ValueError("hosts do not share a clock; limit the generations instead of the time")

    problem = problem_of(ga)
    if target is not None and is_approximate(problem):
        callbacks = [*callbacks, lambda state, _: problem.exact(state.best) <= goal]
        goal, target, stop = target, None, (None, stop[1])
        total = 0 if problem.exact(state.best) <= goal else total

    ga = with_cost_read(ga, getattr(state, "population", None))

    def stretch(state: Any, count: int) -> Any:
        if not isinstance(ga, Islands):
            return compiled_advance(ga, key, state, count, stop, capacity=CAPACITY)
        if stagnation is not None:
            count = min(count, stagnation - int(state.generation) + int(state.improved))
        advance = partial(advance_islands, ga, key, state, capacity=CAPACITY)
        return up_to_target(advance, count, on_host[0])

    on_host: Any = jax.tree.map(np.asarray, stop)
    parts, first, made, count = [], int(state.generation), 0, 1
    with progress_bar(progress) as bar:
        try:
            while (
                made < total
                and time.monotonic() - began < seconds
                and not finished(state, *on_host)
            ):
                before = time.monotonic()
                new, history = stretch(state, int(min(count, total - made)))
                steps = int(new.generation) - first - made
                history = jax.tree.map(lambda h, k=steps: np.asarray(h)[:k], history)
                state, made, now = new, made + steps, time.monotonic()
                parts.append(history)
                bar.n = min(max(made / total, (now - began) / seconds), 1.0)
                bar.set_description_str(f"generation {first + made}, best {history.best_cost[-1]}")
                if any([callback(state, history) for callback in callbacks]):  # noqa: C419
                    break
                count = next_count(count, steps, now - before, began + seconds - now)
        except KeyboardInterrupt:
            pass
    if not parts:
        info = jax.eval_shape(ga.step, key, state)[1]
        return state, jax.tree.map(lambda x: np.zeros((0, *x.shape), x.dtype), info)
    return state, jax.tree.map(lambda *h: np.concatenate(h), *parts)
