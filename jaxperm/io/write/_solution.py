"""Write a solution in the format that the file's extension names."""

import csv
import io
import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxperm._core.base import files
from jaxperm._core.base.files import PathLike
from jaxperm.io.text import _workbook
from jaxperm.io.text._sheet import as_text
from jaxperm.io.write._general import FORMATS, names, tour_file
from jaxperm.permutation import check_permutation
from jaxperm.problems import Problem
from jaxperm.problems._family import Writer, family_part

RESULT_VERSION = 1


def _one(x: Any) -> list[int]:
    check_permutation(x)
    if np.ndim(x) != 1:
        raise ValueError(f"give one permutation, not shape {np.shape(x)}")
    return np.asarray(x).tolist()


def write_tour(path: PathLike, x: Any, *, name: str = "tour", comment: str = "") -> None:
    """Write one permutation as a TSPLIB tour, which counts from 1.

    Args:
        path: The file's path.
        x: One permutation `[n]`.
        name: The instance's name.
        comment: A line for the file's header.

    Examples:
        >>> jp.io.write_tour("best.tour", [2, 0, 1])
        >>> jp.io.read_tour("best.tour").tolist()
        [2, 0, 1]
    """
    files.write(path, tour_file(_one(x), name, comment))


def _delimited(rows: list[list[Any]], delimiter: str) -> bytes:
    text = io.StringIO()
    guarded = ([as_text(x) if isinstance(x, str) else x for x in row] for row in rows)
    csv.writer(text, delimiter=delimiter).writerows(guarded)
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


_SHEETS = {
    ".csv": lambda rows: _delimited(rows, ","),
    ".tsv": lambda rows: _delimited(rows, "\t"),
    ".xlsx": _workbook.written,
}


def solution_writer(path: PathLike, problem: Problem) -> Writer:
    """The writer for the extension of `path`; an error if the problem cannot be written so."""
    suffix, own = Path(path).suffix.lower(), family_part(problem, "formats")(problem)
    if suffix in _SHEETS and suffix not in own:
        if suffix == ".xlsx":
            _workbook.library()
        return lambda problem, x, _: _SHEETS[suffix](family_part(problem, "sheet")(problem, x))
    formats = FORMATS | dict(own)
    writer = formats.get(suffix, formats[""])
    if isinstance(writer, str):
        raise ValueError(f"{path}: {writer}")
    return writer


def write_solution(path: PathLike, problem: Problem, x: Any) -> None:
    """Write the solution that `x` stands for, in the format that the file's extension names.

    `.csv`, `.tsv`, `.xlsx`, `.json`, `.geojson`, `.gpx`, `.tour` and `.sln` are known; any other
    gets `.tour` for a `TSP`, CVRPLIB's `.sol` for a `VRP`, and else `.sln`.

    Args:
        path: The file's path.
        problem: The problem that the solution belongs to.
        x: One permutation `[n]`.

    Examples:
        >>> tsp = jp.io.read("examples/towns.csv")
        >>> jp.io.write_solution("route.csv", tsp, range(10))
        >>> jp.io.read_solution("route.csv", tsp).permutation.tolist()
        [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
    """
    writer, order = solution_writer(path, problem), np.array(_one(problem.repair(_one(x))))
    cost = problem.exact(order)
    fields = {"version": RESULT_VERSION, "cost": None if cost == math.inf else cost, "n": problem.n}
    fields |= {"permutation": order.tolist(), "labels": names(problem, order)}
    fields |= family_part(problem, "details")(problem, order)
    if faults := problem.faults(order):
        fields["faults"] = faults
    files.write(path, writer(problem, order, fields))
