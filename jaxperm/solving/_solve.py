"""`solve`: check the arguments, choose the search, and watch it."""

import math
import os
import time
import warnings
from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from contextlib import ExitStack, closing, suppress
from functools import partial
from typing import Any

import numpy as np
from jax import Device

from jaxperm._core.base import checks, files, rows
from jaxperm._core.base.files import PathLike
from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms._protocols import Algorithm, AskTell
from jaxperm.problems import Problem
from jaxperm.recipes import OPTIONS
from jaxperm.recipes._operators import named_operator
from jaxperm.running._format import Stored
from jaxperm.running._ledger import Answer, lowest_costs
from jaxperm.running._limits import Limits
from jaxperm.solving import _watch
from jaxperm.solving._arguments import (
    Request,
    checked_goal,
    checked_initial,
    checked_problem,
    minimised,
    optional_size,
    unknown_option,
)
from jaxperm.solving._choice import search_for
from jaxperm.solving._host_search import HostSearch
from jaxperm.solving._objective import Objective
from jaxperm.solving._recipe_search import RecipeSearch, warn_if_rounding_hides_differences
from jaxperm.solving._result import Candidate, History, Result
from jaxperm.solving._selection import Selection

DEFAULT_SECONDS = 60


def _candidate(objective: Objective, answer: Answer, request: Request) -> Candidate:
    form, cost = objective.form, answer.cost
    x = form.permutation(answer.genome)
    if request.maximize and not (cost == math.inf and objective.problem.faults(x)):
        cost = minimised(cost, request.maximize)
    if isinstance(x, np.ndarray):
        form.known[x.tobytes()] = cost  # so that saving a result evaluates nothing
    found = Candidate(x, cost, answer.faults if objective.is_constrained else 0, answer.aux)
    found.solution = (
        next(iter(form.each(rows.at(answer.genome, None)))) if objective.is_function else x
    )
    found.standard_error = answer.standard_error
    return found


def _result(
    problem: Problem,
    objective: Objective,
    search: HostSearch | RecipeSearch,
    backend: str,
    stopped: str,
) -> Result:
    (progress, log), answers = search.driver.snapshot(), search.top()
    columns = [np.zeros(0)] * 3 + [np.zeros(0, int)] if log is None else list(log[:4])
    evaluations, generations = search.progress().evaluations, progress.generation
    counted = getattr(progress.state, "counted", evaluations if progress.state else 0)
    request = search.request
    if counted < evaluations and stopped != "running":  # a generation was cut short
        lowest = np.array(lowest_costs(answers))
        mean, diversity = (x[-1] if len(x) else math.nan for x in columns[1:3])
        last = lowest, np.broadcast_to(mean, lowest.shape), diversity, evaluations
        columns = [np.append(x, y).reshape(-1, *np.shape(y)) for x, y in zip(columns, last)]
        generations += 1
    signed = (np.where(request.maximize, -x, x) if x.size else x for x in columns[:2])
    history = History._make([*signed, columns[2]])
    history.evaluations = columns[3]
    found = [_candidate(objective, answer, request) for answer in answers]
    top = found[: request.keep] if objective.has_several else found
    return Result(
        problem=problem,
        maximized=request.maximize,
        permutation=top[0].permutation,
        cost=top[0].cost,
        top=top,
        front=found if objective.has_several else top[:1],
        evaluations=evaluations,
        in_python=objective.runs_in_python,
        why_in_python=objective.trust.doubt,
        history=history,
        learnt=search.learnt(),
        stopped=stopped,
        signal=_watch.received[0] if _watch.received else None,
        generations=generations,
        seconds=time.monotonic() - request.limits.started,
        islands=search.islands,
        seed=request.seed,
        backend=backend,
    )


def _warn_of_32_bits(objective: Objective, search: HostSearch | RecipeSearch) -> None:
    """Say so if the numbers of a compiled search may have misled it."""
    if not isinstance(search, RecipeSearch) or (found := search.searched_best()) is None:
        return
    (x, cost), trust = found, objective.trust
    doubt = trust.exact and trust.disagreement(
        objective.sign * cost.item(), objective.sign * objective.answer(x).cost
    )
    if doubt:
        advice = "give jaxperm.Cost(function, on_host=True)"
        warnings.warn(f"the cost misled the search: {doubt}; {advice}", RuntimeWarning, 3)
    else:
        warn_if_rounding_hides_differences(objective, search.best, cost)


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
            arrays, and sees no solution twice. A function may return a tuple of objectives, and
            `Result.front` then has the non-dominated solutions.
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
            or accelerator, unless the recipe shares one population between them. A search that
            evaluates from the host has one.
        initial: One solution or several, as the cost is given them or as indices; or a `Result`.
            The answer is never worse, unless a limit comes before they have been evaluated.
        checkpoint: A path at which to save about once a second, and to resume from if it exists.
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
        **options: Arguments of the recipe's `GA`. A crossover or a mutation may be a name.

    Returns:
        A `Result`, whose `cost` is the exact cost of its `permutation`.

    Examples:
        >>> result = jp.solve(lambda x: abs(x - jax.numpy.arange(6)[::-1]).sum(), n=6, target=0)
        >>> result.permutation.tolist(), result.cost, result.stopped
        ([5, 4, 3, 2, 1, 0], 0, 'target')
    """
    started = time.monotonic() if started is None else started
    asked = checked_problem(problem, n, items, k, space)
    goal, maximized = checked_goal(target, maximize)
    if checks.size("seed", seed) >= 2**32:
        raise ValueError(f"seed must be below 2**32: {seed}")
    if constraint is not None and not callable(constraint):
        raise TypeError(
            f"constraint must be a function, of one or several values, not {constraint!r}"
        )
    if workers is not None and not isinstance(asked, Selection):
        raise TypeError("workers is for a cost function; a problem's search uses all cores already")
    is_recipe = not isinstance(asked, Selection) and constraint is None
    if batch is not None and (is_recipe or algorithm is not None):
        raise TypeError("batch is for the default search of a cost function; see population")
    if algorithm is not None and options:
        raise TypeError(
            f"{min(options)} is not an option beside algorithm=; set it in the algorithm"
        )
    if not is_recipe:
        for name in options.keys() - OPTIONS:
            raise unknown_option(name, solve)
    for kind in ("crossover", "mutation"):
        if isinstance(options.get(kind), str):
            options[kind] = named_operator(options[kind], asked)
    if checkpoint is not None:
        files.check_writable(checkpoint)
    counts = {"generations": generations, "evaluations": evaluations, "stagnation": stagnation}
    unlimited = time_limit is None and generations is None and evaluations is None
    request = Request(
        limits=Limits.checked(
            started, goal, DEFAULT_SECONDS if unlimited else time_limit, **counts
        ),
        has_default_limits=unlimited,
        maximize=maximized,
        seed=int(seed),
        keep=checks.size("keep", keep, 1),
        islands=optional_size("islands", islands, 1),
        population=optional_size("population", population, 2 if algorithm is None else 1),
        initial=checked_initial(initial, asked),
        batch=optional_size("batch", batch, 1),
        workers=getattr(workers, "_max_workers", 8) if hasattr(workers, "submit") else workers or 1,
        checkpoint=checkpoint,
        stored=Stored(checkpoint)
        if checkpoint is not None and os.path.exists(checkpoint)
        else None,
        callback_every=optional_size("callback_every", callback_every, 1),
        device=device,
        algorithm=algorithm,
        options=options,
    )

    with _watch.termination_as_interrupt(), ExitStack() as context:
        functions = [getattr(f, "given", f) for f in (problem, constraint) if callable(f)]
        _watch.wait_for_earlier_calls(functions, request.limits.seconds_left())
        objective = context.enter_context(
            closing(Objective(asked, problem, request, constraint, workers))
        )
        try:
            shown, search, backend = search_for(objective, problem, request, context)
        except TypeError as error:
            named = [name for name in options if f"keyword argument {name!r}" in str(error)]
            raise (unknown_option(named[0], solve) if named else error) from None
        result = partial(_result, shown, objective, search, backend)
        try:
            stopped = _watch.Watch(search, result, callback).until_done(progress)
            search.driver.save(last=True)
        except Exception as error:
            if search.progress().evaluations:
                error.result = result("error")  # type: ignore[attr-defined]
                with suppress(OSError):
                    search.driver.save(last=True)
            raise
        _warn_of_32_bits(objective, search)
        return result(stopped)
