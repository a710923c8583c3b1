"""What the commands share: loading the instance, and checking before the work starts."""

import contextlib
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Iterator
from typing import Any

import numpy as np

from jaxperm import io, plot
from jaxperm._core.base.files import check_writable
from jaxperm._core.base.text import listed
from jaxperm.problems import TSP, Problem

_READING = [
    *("format", "instance", "objective", "closed", "start", "end", "fixed_edges", "pinned"),
    *("encoding", "decimal", "columns", "ignore", "header", "missing", "directed", "rows"),
    *("capacity", "vehicles", "depot", "max_duration", "speed", "rounding"),
]


def _grid() -> tuple[TSP, int]:
    """A shuffled 12 by 10 grid: no edge is under 100, and one tour has none longer."""
    points = 100 * np.indices((12, 10)).reshape(2, -1).T
    points = np.random.default_rng(0).permutation(points)
    return TSP.from_coordinates(points, metric="EUC_2D", name="grid120"), 100 * len(points)


@contextlib.contextmanager
def remarks(category: type[Warning]) -> Iterator[None]:
    """Print each warning of this category as one line, once the block has ended without error."""
    found, show = [], warnings.showwarning

    def keep(message: Any, kind: type[Warning], *details: Any, **options: Any) -> None:
        if kind is category:
            found.append(message)
        else:
            show(message, kind, *details, **options)

    with warnings.catch_warnings():
        warnings.simplefilter("always", category)
        warnings.showwarning = keep  # type: ignore[assignment]
        yield
    for message in found:
        print(f"jaxperm: {message}", file=sys.stderr)


def load(arguments: Namespace) -> tuple[Problem, int | None]:
    """The problem, and its optimum if that is known by construction."""
    options = {name: getattr(arguments, name) for name in _READING}
    if arguments.file is not None:
        with remarks(io.InputWarning):
            problem = io.read(arguments.file, **options)
        return problem, None
    if any(value is not None for value in options.values()):
        raise ValueError("the options for reading FILE need a FILE")
    return _grid()


def feasibility(faults: list[str], what: str) -> int:
    """The exit status: 1, with a line that says why, if there are `faults`."""
    if faults:
        print(f"jaxperm: {what} is infeasible: {listed(faults, '; ')}", file=sys.stderr)
    return int(bool(faults))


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
        check_writable(path)
        if option == "plot":
            plot.check_format(path)
