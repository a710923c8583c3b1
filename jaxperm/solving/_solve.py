"""`solve`: check the arguments, choose the search, and watch it."""

import math
import os
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxperm import io
from jaxperm._base import checks
from jaxperm._base.pytree import required
from jaxperm.problems import Problem
from jaxperm.problems._base import Function, conditioned, read_afresh
from jaxperm.recipes import recipe
from jaxperm.recipes._operators import named_operator
from jaxperm.solving import _placement
from jaxperm.solving._answers import warn_if_rounding_hides_differences
from jaxperm.solving._checkpoints import Checkpoint
from jaxperm.solving._cores import usable_cores
from jaxperm.solving._result import Result
from jaxperm.solving._runners import runner_for
from jaxperm.solving._search import Limits, Search
from jaxperm.solving._watch import Watch, termination_as_interrupt

DEFAULT_SECONDS = 60
MAX_GENES = 100_000_000


def check_size(rows: int, n: int) -> None:
    """Refuse populations that would exhaust the memory."""
    if rows * n > MAX_GENES:
        raise ValueError(
            f"{rows:,} individuals of n = {n:,} exceed the limit of {MAX_GENES:,} genes"
        )


def _problem(given: Any, n: int | None) -> Problem:
    problem = io.read(given) if isinstance(given, str | os.PathLike) else given
    if isinstance(problem, Problem):
        if n not in (None, problem.n):
            raise ValueError(f"n is {n}, but the problem has n = {problem.n}")
        return read_afresh(problem)
    if not callable(problem) or isinstance(problem, type):
        raise TypeError(
            f"problem must be a problem, a path or a cost function, not {type(given).__name__};"
            " for a table of distances, give jaxperm.problems.TSP(table)"
        )
    if n is None:
        raise ValueError("a cost function needs n=, the number of items")
    if len(required(problem)) > 1:
        raise TypeError("the cost must take one permutation; for a noisy one, use jaxperm.GA")
    return Function(problem, n)


def _initial(given: Any, problem: Problem) -> np.ndarray:
    if given is None:
        return np.zeros((0, problem.n), np.int32)
    x = np.asarray(checks.shaped("initial", getattr(given, "permutation", given)))
    if x.shape[-1] != problem.n:
        raise ValueError(f"the problem has n = {problem.n}, but initial has n = {x.shape[-1]}")
    checks.every_item("initial", x)
    return x.reshape(-1, problem.n).astype(np.int32)


def solve(
    problem: Problem | Callable[..., Any] | str | os.PathLike[str],
    *,
    n: int | None = None,
    time_limit: float | None = None,
    generations: int | None = None,
    target: float | None = None,
    maximize: bool = False,
    seed: int = 0,
    islands: int | None = None,
    initial: Any = None,
    checkpoint: Any = None,
    population: int | None = None,
    callback: Callable[[Result], Any] | None = None,
    progress: bool | None = None,
    device: Any = None,
    started: float | None = None,
    **options: Any,
) -> Result:
    """Search for the best permutation with the problem's recipe, until a limit is met.

    With neither `time_limit` nor `generations` it stops after 60 seconds, or sooner if there is no
    `target` and the best has long stood still. Ctrl-C, SIGTERM and SIGHUP return the best so far.
    The answer is never worse than the problem's `construction`. If the search fails after it has
    begun, say on a full disk, the exception has the best so far as its `result`.

    Args:
        problem: A problem, the path of a file, or a function of one permutation. The cost is read
            as it is at this call, with its globals, closure and attributes.
        n: The number of items, for a function.
        time_limit: Seconds from this call, compiling included.
        generations: The generation to stop at, counted from the first run of a checkpoint.
        target: Stop at this exact cost or a better one.
        maximize: Search for the highest cost, such as the longest tour.
        seed: With `generations` and `islands`, it fixes the answer on any number of cores.
        islands: The number of independent populations. By default there is one for each CPU core
            or accelerator, unless the recipe shares one population between them.
        initial: One permutation or several, or a `Result`. The answer is never worse.
        checkpoint: A path at which to save about once a second, and to resume from if it exists.
        population: The individuals on each island.
        callback: It is given the `Result` so far a few times a second, and returns True to stop.
        progress: Whether to show a bar; by default, only on a terminal.
        device: A `jax.Device`, or a name such as `"cpu"`, `"gpu"` or `"gpu:1"`. By default it is
            `jax.default_device` if that is set. Otherwise the search runs on the accelerators if
            its recipe suits them, and on the host's CPU if it does not.
        started: The `time.monotonic()` from which `time_limit` counts, if not from this call.
        **options: Arguments of the recipe's `GA`. A crossover or a mutation may be a name.

    Returns:
        A `Result`, whose `cost` is the exact cost of its `permutation`.

    Examples:
        >>> result = jp.solve(lambda x: abs(x - jax.numpy.arange(6)[::-1]).sum(), n=6, target=0)
        >>> result.permutation.tolist(), result.cost, result.stopped
        ([5, 4, 3, 2, 1, 0], 0, 'target')
    """
    started = time.monotonic() if started is None else started
    asked = _problem(problem, n)
    for name, value, least in (("time_limit", time_limit, 0), ("target", target, -math.inf)):
        if value is not None:
            checks.number(name, value, least, math.inf)
    checks.choice("maximize", maximize, False, True)
    target = -target if maximize and target is not None else target
    generations = None if generations is None else checks.size("generations", generations)
    population = None if population is None else checks.size("population", population, 2)
    islands = None if islands is None else checks.size("islands", islands, 1)
    if checks.size("seed", seed) >= 2**32:
        raise ValueError(f"seed must be below 2**32: {seed}")
    for kind in ("crossover", "mutation"):
        if isinstance(options.get(kind), str):
            options[kind] = named_operator(options[kind], asked)
    unlimited = time_limit is None and generations is None
    seconds = DEFAULT_SECONDS if unlimited else math.inf if time_limit is None else time_limit

    minimised = asked.negated() if maximize else asked
    general = recipe(minimised, **options)
    saved = None if checkpoint is None else Checkpoint(checkpoint, general, int(seed))
    stored = None if saved is None else saved.load(population, islands)
    devices = _placement.devices_for(device, general.suits_accelerator())
    home, backend = _placement.local(devices), devices[0].platform

    with _placement.on(home), termination_as_interrupt():
        minimised = _placement.moved(minimised, home)
        searched, restore = conditioned(minimised) or (minimised, None)
        is_timed = generations is None and backend == "cpu"  # the estimates of time are a CPU's
        chosen = recipe(searched, time_limit=seconds if is_timed else None, **options)
        chosen = chosen if backend == "cpu" else chosen.on_accelerator()
        chosen = chosen._replace(size=population or chosen.size)
        cores = usable_cores() if backend == "cpu" and jax.process_count() == 1 else len(devices)
        if stored is not None:
            chosen, islands = chosen.resumed(stored), len(stored.population)
        elif islands is None:
            fitting = max(1, min(cores, MAX_GENES // (chosen.size * asked.n)))
            islands = fitting if chosen.wants_islands() else 1
        check_size(islands * chosen.size, asked.n)

        search = Search(
            minimised,
            runner_for(chosen, islands, devices, cores),
            Limits(generations, target, chosen.patience if unlimited and target is None else None),
            islands=islands,
            seed=int(seed),
            initial=_initial(initial, asked),
            checkpoint=saved,
            stored=stored,
            restore=restore,
        )
        clock: Any = {"started": started, "seconds": seconds, "callback": callback}
        watch = Watch(asked, search, maximize=maximize, backend=backend, **clock)
        try:
            result = watch.until_done(progress)
            search.save(last=True)
        except Exception as error:
            if search.progress is not None:
                error.result = watch.result("error")  # type: ignore[attr-defined]
            raise
        if search.progress is not None:
            warn_if_rounding_hides_differences(minimised, search.best, search.progress.best_cost)
    return result
