"""`solve`, in five steps: read, choose an algorithm, choose a stepper, drive, and report."""

import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any

from jax import Device

from jaxperm._core.base import checks, rows
from jaxperm._core.base.files import PathLike
from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms._protocols import Algorithm, AskTell
from jaxperm.problems import Problem
from jaxperm.solving._arguments import (
    Request,
    check_options,
    checked_goal,
    checked_initial,
    checked_problem,
    minimised,
    optional_size,
    unknown_option,
)
from jaxperm.solving._choice import is_whole
from jaxperm.solving._report import report
from jaxperm.solving._result import Result
from jaxperm.solving._stepper import Run
from jaxperm.solving._steppers import stepper_for
from jaxperm.solving.checkpoints._runs import Checkpoint
from jaxperm.solving.driving import _watch
from jaxperm.solving.driving._driver import Driver
from jaxperm.solving.driving._limits import Limits, Progress
from jaxperm.solving.objective._objective import Objective

DEFAULT_SECONDS = 60
_BLURRED = (
    "float32 cannot tell the costs of this search apart, so its best may be no better than others;"
    " subtract a constant from them, or enable x64 (JAX_ENABLE_X64=1) and compute them in float64"
)


def solve(
    problem: Problem | Callable[..., Any] | str | os.PathLike[str],
    *,
    n: int | None = None,
    items: Any = None,
    k: int | None = None,
    constraint: Callable[..., Any] | None = None,
    time_limit: float | None = None,
    generations: int | None = None,
    evaluations: int | None = None,
    stagnation: int | None = None,
    target: float | Sequence[float] | None = None,
    keep: int = 1,
    maximize: bool | Sequence[bool] = False,
    seed: int = 0,
    islands: int | None = None,
    initial: Any = None,
    checkpoint: PathLike | None = None,
    population: int | None = None,
    callback: Callable[[Result], object] | None = None,
    progress: bool | None = None,
    device: Device | str | None = None,
    workers: int | Executor | None = None,
    started: float | None = None,
    algorithm: AskTell | Algorithm | None = None,
    callback_every: int | None = None,
    space: PyTree = None,
    batch: int | None = None,
    **options: Any,
) -> Result:
    """Search for the best permutation with the problem's recipe, until a limit is met.

    With no `time_limit`, `generations` or `evaluations` it stops after 60 seconds, or sooner if
    there is no `target` and the best has stopped improving.

    Ctrl-C, SIGTERM and SIGHUP save the checkpoint and return the best so far. After the last two,
    `Result.signal` is set, and any later `solve` raises `SystemExit`.

    The answer is never worse than the problem's `construction`. If the search fails after it has
    begun, say on a full disk, the exception has the best so far as its `result`.

    Args:
        problem: A problem, the path of a file, or a `Cost`, or a function of one permutation. The
            cost is read as it is at this call, with its globals, closure and attributes. If JAX
            cannot trace it, or its compiled values differ from its own, it runs in Python on NumPy
            arrays, and sees no solution twice but the winner. A function may return a tuple of
            objectives, and `Result.front` then has the non-dominated solutions.
        n: The number of items, for a function.
        items: Your own objects, in place of `n`. The cost is given a list of them, or an array if
            they are one. Equal items are interchangeable.
        k: How many items the cost is given: the first `k` of the permutation.
        constraint: A function that is given what the cost is, and returns one or several numbers.
            The violation is the sum of the positive ones. A feasible solution, which has none,
            beats any other; otherwise the smaller violation wins.
        time_limit: Seconds from this call, compiling included.
        generations: The generation to stop at, counted from the first run of a checkpoint.
        evaluations: The most candidates to evaluate, counted likewise.
        stagnation: Stop after so many generations without a better solution, or a new point of the
            front.
        target: Stop at this exact cost or a better one. With several objectives it has a number for
            each, and one solution must meet them all.
        keep: How many of the best distinct solutions `Result.top` holds.
        maximize: Search for the highest cost, such as the longest tour. It may have a bool for each
            objective.
        seed: With `generations` and `islands`, it fixes the answer on any number of cores.
        islands: The number of independent populations. By default there is one for each CPU core
            or accelerator, unless the recipe shares one population between them. The search of a
            function has one if it runs in Python, or has `evaluations`, noise or a front.
        initial: One solution or several, as the cost is given them or as indices; or a `Result`.
            The answer is never worse, unless a limit comes before they have been evaluated.
        checkpoint: A path at which to save about once a second, and to resume from if it exists.
            One of another search, or of a cost that has changed, is refused and left as it is.
        population: The individuals on each island.
        callback: It is given the `Result` so far a few times a second, and returns True to stop.
        progress: Whether to show a bar; by default, only on a terminal.
        device: A `jax.Device`, or a name such as `"cpu"`, `"gpu"` or `"gpu:1"`. By default it is
            `jax.default_device` if that is set. Otherwise the search runs on the accelerators if
            its recipe suits them, and on the host's CPU if it does not, or if a cost function
            would be searched as soon there.
        workers: A number of processes, or a `concurrent.futures` executor, in which to run a cost
            function in Python. With the same `batch`, the answer does not depend on it.
        started: The `time.monotonic()` from which `time_limit` counts, if not from this call.
        space: What the cost is given, in place of `n`: see `jaxperm.spaces`. `Result.solution` is
            then the best genome.
        batch: The candidates that the search of a function has out at once. By default it follows
            from the limits, and is at least the number of `workers`.
        algorithm: Your own algorithm, in place of the recipe: see `AskTell`.
        callback_every: Call back at each multiple of this generation, from 0, and only then. The
            search waits for the callback.
        **options: Arguments of the recipe's `GA`. A crossover or a mutation may be a name. With
            any, or with `population`, a function is searched by a GA instead of the default search.

    Returns:
        A `Result`, whose `cost` is the exact cost of its `permutation`.

    Examples:
        >>> result = jp.solve(lambda x: abs(x - jax.numpy.arange(6)[::-1]).sum(), n=6, target=0)
        >>> result.permutation.tolist(), result.cost, result.stopped
        ([5, 4, 3, 2, 1, 0], 0, 'target')
    """
    started = time.monotonic() if started is None else started
    given, form = checked_problem(problem, n, items, k, space)
    goal, maximized = checked_goal(target, maximize)
    counts = {"generations": generations, "evaluations": evaluations, "stagnation": stagnation}
    unlimited = time_limit is None and generations is None and evaluations is None
    request = Request(
        given=given,
        form=form,
        constraint=constraint,
        limits=Limits.checked(
            started, goal, DEFAULT_SECONDS if unlimited else time_limit, **counts
        ),
        has_default_limits=unlimited,
        maximize=maximized,
        seed=checks.size("seed", seed),
        keep=checks.size("keep", keep, 1),
        islands=optional_size("islands", islands, 1),
        population=optional_size("population", population, 2 if algorithm is None else 1),
        initial=checked_initial(initial, form),
        batch=optional_size("batch", batch, 1),
        workers=workers,
        has_checkpoint=checkpoint is not None,
        callback=callback,
        callback_every=optional_size("callback_every", callback_every, 1),
        progress=progress,
        device=device,
        algorithm=algorithm,
        options=options,
    )
    check_options(request, solve)
    with _watch.termination_as_interrupt():
        functions = [getattr(f, "given", f) for f in (problem, constraint) if callable(f)]
        _watch.wait_for_earlier_calls(functions, request.limits.seconds_left())
        file = Checkpoint(checkpoint, request)
        with closing(Objective(request)) as objective:
            return _search(objective, request, file, file.resumed(objective))


def _search(objective: Objective, request: Request, file: Checkpoint, run: Run) -> Result:
    """Go on from `run`: with a second stepper, if the compiled values mislead the first."""
    with ExitStack() as placement:
        was_traced = objective.is_traced
        try:
            stepper = stepper_for(objective, request, run, file, placement)
        except TypeError as error:
            named = [k for k in request.options if f"keyword argument {k!r}" in str(error)]
            raise (unknown_option(named[0], solve) if named else error) from None
        write = partial(file.write, stepper) if request.has_checkpoint else None
        driver = Driver(stepper.limits, stepper.first, run.history, write, request.callback_every)

        def result(stopped: str) -> Result:
            progress, history = driver.snapshot()
            return report(objective, request, stepper, stepper.now(progress), history, stopped)

        callback = request.callback
        watch = _watch.Watch(
            stepper,
            driver,
            None if callback is None else lambda: callback(result("running")),
            partial(minimised, maximize=request.maximize),
        )
        try:
            stopped = watch.until_done(request.progress)
            driver.save(last=True)
            last, history = driver.snapshot()
            last = stepper.now(last)
            objective.check(rows.at(last.answers[0].genome, None), in_jax=True)
            if objective.is_traced == was_traced and stepper.is_blurred(last):
                raise ValueError(_BLURRED)
        except Exception as error:
            if stepper.now(driver.progress).evaluations:
                error.result = result("error")  # type: ignore[attr-defined]
                with suppress(OSError):
                    driver.save(last=True)
            raise
        if objective.is_traced == was_traced:
            return report(objective, request, stepper, last, history, stopped)
    answers = objective.answers(rows.stacked([answer.genome for answer in last.answers]))
    if stopped in ("callback", "interrupted") or is_whole(request):
        return report(objective, request, stepper, last._replace(answers=answers), history, stopped)
    counts = Progress(None, last.generation, last.evaluations, answers=answers)
    return _search(objective, request, file, Run(counts, history))
