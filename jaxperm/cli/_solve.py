"""`jaxperm solve`."""

import json
import sys
from argparse import Namespace
from contextlib import nullcontext

from jaxperm import io
from jaxperm._core.backend.devices import on
from jaxperm.cli import _common
from jaxperm.io.write._solution import solution_writer
from jaxperm.problems._family import family_part
from jaxperm.solving import Result, solve
from jaxperm.solving._placement import devices_for, local

_PASSED_ON = (
    "generations",
    "evaluations",
    "stagnation",
    "keep",
    "seed",
    "islands",
    "population",
    "checkpoint",
    "crossover",
    "parents",
    "mutation",
    "maximize",
    "device",
)


def _report(result: Result, optimum: int | None, arguments: Namespace) -> None:
    fields, text = result.to_dict(), str(result)
    if optimum is not None:
        fields |= {"optimum": optimum, "gap": result.cost / optimum - 1}
        text += f"\ngap: {fields['gap']:.2%} above the optimum of {optimum}"
    try:
        if arguments.out:
            result.save(arguments.out)
    finally:
        print(json.dumps(fields) if arguments.json else text, flush=True)


def main(arguments: Namespace) -> int:
    with (
        nullcontext()
        if arguments.device is None
        else on(local(devices_for(arguments.device, False)))
    ):
        return _solve(arguments)


def _solve(arguments: Namespace) -> int:
    problem, optimum = _common.load(arguments)
    optimum = None if arguments.maximize else optimum
    _common.check_outputs(arguments, "out", "plot", "checkpoint")
    if arguments.out is not None:
        solution_writer(arguments.out, problem)  # refuses a wrong format before the search
    options = {k: v for k in _PASSED_ON if (v := getattr(arguments, k)) is not None}
    if arguments.initial is not None:
        options["initial"] = io.read_solution(arguments.initial, problem).permutation
    target = optimum if arguments.target is None else arguments.target
    if target is not None:
        score = family_part(problem, "score")  # where there is one, it will do for the cost
        options["target"] = min(target, score[1](target)) if score else target

    try:
        with _common.remarks(RuntimeWarning):
            result = solve(
                problem, time_limit=arguments.time_limit, started=arguments.started, **options
            )
    except Exception as error:
        if hasattr(error, "result"):
            _report(error.result, optimum, arguments)
        raise
    _report(result, optimum, arguments)
    if result.stopped == "time_limit" and not len(result.history.best_cost):
        print("jaxperm: the time ran out before a generation was made", file=sys.stderr)
    if arguments.plot:
        result.plot(arguments.plot)
    return _common.feasibility(result.faults, "the best solution found")
