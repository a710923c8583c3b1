"""Write solutions: tours, routes, QAPLIB-style lists, spreadsheets, JSON and maps."""

import csv
import io
import json
import math
from pathlib import Path
from typing import Any

import numpy as np

from jaxperm._base.text import clock_time, plain
from jaxperm.io import _atomic
from jaxperm.io.formats import _routes
from jaxperm.io.sheets import _operations
from jaxperm.io.text import _workbook
from jaxperm.io.text._sheet import as_text
from jaxperm.io.text._source import PathLike
from jaxperm.io.write import _maps
from jaxperm.permutation import check_permutation
from jaxperm.problems import TSP, VRP, FlowShop, Problem

RESULT_VERSION = 1


def _one(x: Any) -> list[int]:
    check_permutation(x)
    if np.ndim(x) != 1:
        raise ValueError(f"give one permutation, not shape {np.shape(x)}")
    return np.asarray(x).tolist()


def names(problem: Problem, x: list[int]) -> list[Any]:
    """The problem's labels in the order `x`; without labels, numbers from 1."""
    return [i + 1 if problem.labels is None else problem.labels.items[i] for i in x]


def write_tour(path: PathLike, x: Any, *, name: str = "tour", comment: str = "") -> None:
    """Write one permutation as a TSPLIB tour, which counts from 1."""
    tour = _one(x)
    lines = [f"NAME : {plain(name)}", *[f"COMMENT : {plain(comment)}"] * bool(comment)]
    lines += ["TYPE : TOUR", f"DIMENSION : {len(tour)}", "TOUR_SECTION"]
    _atomic.write(path, "\n".join([*lines, *(str(i + 1) for i in tour), "-1", "EOF\n"]).encode())


def _rows(problem: Problem, x: list[int], operations: list[Any]) -> list[list[Any]]:
    """A row for each item. A shop's has the times of that operation, or of that job's."""
    items = [
        [k + 1, plain(name), item + 1] for k, (name, item) in enumerate(zip(names(problem, x), x))
    ]
    headings = ["order", "name", "id"]
    if isinstance(problem, FlowShop):
        m = problem.times.shape[1]
        headings += [f"{event} {k + 1}" for k in range(m) for event in ("start", "end")]
        for k, operation in enumerate(operations):
            items[k // m] += [operation["start"], operation["end"]]
    elif isinstance(problem, VRP):
        has_windows = bool(problem._given.ready.any())
        fields = ["vehicle", "arrival", *["start"] * has_windows, "load"]
        headings += fields
        for item, stop in zip(items, problem.stops(x)):
            times = {k: clock_time(stop[k]) for k in ("arrival", "start") if problem.clock}
            item += [(stop | times)[field] for field in fields]
    elif operations:
        headings += ["job", "machine", "start", "end"]
        real = [(item, step) for item, step in zip(items, operations) if step]
        items = [
            [k + 1, *item[1:], item[1], plain(step["machine"]), step["start"], step["end"]]
            for k, (item, step) in enumerate(real)
        ]
    return [headings, *items]


def _delimited(rows: list[list[Any]], delimiter: str) -> bytes:
    text = io.StringIO()
    guarded = ([as_text(x) if isinstance(x, str) else x for x in row] for row in rows)
    csv.writer(text, delimiter=delimiter).writerows(guarded)
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig")


def check_solution_format(path: PathLike, problem: Problem) -> None:
    """Refuse now, before the work starts, an extension that this problem cannot be written as."""
    suffix = Path(path).suffix.lower()
    if suffix in (".geojson", ".gpx") and isinstance(problem, VRP):
        raise ValueError(f"{path}: a map holds one tour; write routes as .csv, .json or .sol")
    if suffix in (".geojson", ".gpx") and _maps.degrees(problem) is None:
        raise ValueError(
            f"{path}: a map needs a tour of latitudes and longitudes (--format latlon)"
        )
    if suffix == ".xlsx":
        _workbook.library()


def write_solution(path: PathLike, problem: Problem, x: Any) -> None:
    """Write the solution that `x` stands for, in the format that the file's extension names.

    `.csv`, `.tsv`, `.xlsx`, `.json`, `.geojson`, `.gpx`, `.tour` and `.sln` are known; any other
    gets `.tour` for a `TSP`, CVRPLIB's `.sol` for a `VRP`, and else `.sln`.
    """
    check_solution_format(path, problem)
    order, suffix = _one(problem.repair(_one(x))), Path(path).suffix.lower()
    cost, labels = problem.exact(order), names(problem, order)
    stated = None if cost == math.inf else cost
    result = {"version": RESULT_VERSION, "cost": stated, "n": problem.n, "permutation": order}
    result["labels"] = labels
    if operations := _operations.timed(problem, order):
        result["schedule"] = list(filter(None, operations))
    if routes := problem.routes(order) if isinstance(problem, VRP) else []:
        result["routes"] = _routes.numbered(routes)
    if faults := problem.faults(np.array(order)):
        result["faults"] = faults
    if suffix in (".csv", ".tsv", ".xlsx"):
        rows = _rows(problem, order, operations)
        delimiter = "," if suffix == ".csv" else "\t"
        data = _workbook.written(rows) if suffix == ".xlsx" else _delimited(rows, delimiter)
    elif suffix == ".json":
        data = (json.dumps(result, default=str) + "\n").encode()
    elif suffix in (".geojson", ".gpx") and isinstance(problem, TSP):
        route = plain(problem.name), np.asarray(_maps.degrees(problem))[order], problem.closed
        data = (
            _maps.gpx(list(map(plain, labels)), *route)
            if suffix == ".gpx"
            else _maps.geojson(result, *route)
        )
    elif suffix == ".tour" or suffix != ".sln" and isinstance(problem, TSP):
        return write_tour(path, order, name=problem.name or "tour", comment=f"cost {cost}")
    elif routes and suffix != ".sln":
        data = _routes.written(routes, cost)
    else:
        sizes = problem.n if stated is None else f"{problem.n} {cost}"
        data = f"{sizes}\n{' '.join(str(i + 1) for i in order)}\n".encode()
    _atomic.write(path, data)
