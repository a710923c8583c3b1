"""What the commands share: loading the instance, and checking before the work starts."""

import os
from argparse import Namespace
from functools import partial
from typing import Any

import numpy as np

from jaxperm import catalogue, io, plot
from jaxperm.problems import TSP, LinearOrdering, Problem, WeightedTardiness

MAX_GENES = 100_000_000
_READING = ("format", "instance", "objective", "closed", "start", "end", "encoding", "decimal")


def _grid() -> tuple[TSP, int]:
    """A shuffled 12 by 10 grid: no edge is under 100, and one tour has none longer."""
    points = 100 * np.indices((12, 10)).reshape(2, -1).T
    points = np.random.default_rng(0).permutation(points)
    return TSP.from_coordinates(points, metric="EUC_2D", name="grid120"), 100 * len(points)


def load(arguments: Namespace) -> tuple[Problem, int | None]:
    """The problem, and its optimum if that is known by construction."""
    options = {name: getattr(arguments, name) for name in _READING}
    if arguments.file is not None:
        return io.read(arguments.file, **options), None
    if any(value is not None for value in options.values()):
        raise ValueError("the options for reading FILE need a FILE")
    return _grid()


def operator(name: str, problem: Problem) -> Any:
    """The operator called `name`, ready for a GA on `problem`."""
    if name == "none":
        return None
    entry = catalogue.get(name)
    if entry.needs == "problem" and not isinstance(problem, TSP):
        raise ValueError(f"{name} works only on tours, and this is a {type(problem).__name__}")
    if entry.needs == "priority":
        if not isinstance(problem, WeightedTardiness):
            raise ValueError(f"{name} orders by due date, which a {type(problem).__name__} lacks")
        return partial(entry.function, priority=problem.due)
    return entry.function


def check_size(rows: int, n: int) -> None:
    """Refuse populations that would exhaust the memory."""
    if rows * n > MAX_GENES:
        raise ValueError(
            f"{rows:,} individuals of n = {n:,} exceed the limit of {MAX_GENES:,} genes"
        )


def check_outputs(arguments: Namespace, *options: str) -> None:
    """Refuse a path that cannot be written, or that another file of this run has."""
    taken = {os.path.realpath(arguments.file): "FILE"} if arguments.file else {}
    for option in options:
        path = getattr(arguments, option)
        if path is None:
            continue
        real = os.path.realpath(path)
        if real in taken:
            raise ValueError(f"{path}: --{option} would overwrite {taken[real]}")
        taken[real] = f"--{option}"
        if os.path.isdir(real):
            raise ValueError(f"{path}: --{option} needs a file, and this is a folder")
        if not os.access(path if os.path.exists(path) else os.path.dirname(real), os.W_OK):
            raise ValueError(f"{path}: the folder does not exist, or cannot be written to")
        if option == "plot":
            plot.check_format(path)


def describe(problem: Problem, cost: Any) -> dict[str, Any]:
    """The fields that every result has."""
    fields = {"problem": type(problem).__name__, "name": problem.name, "n": problem.n, "cost": cost}
    return fields | ({"value": -cost} if isinstance(problem, LinearOrdering) else {})


def cost_text(fields: dict[str, Any]) -> str:
    """The cost, with LOLIB's value where there is one."""
    text = f"{fields['cost']:.12g}" if isinstance(fields["cost"], float) else str(fields["cost"])
    return text + (
        f" (the sum above the diagonal is {fields['value']})" if "value" in fields else ""
    )
