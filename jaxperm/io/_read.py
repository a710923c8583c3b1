"""Read a problem, in one way for every format: bytes, cells, the readings that fit, a problem."""

import warnings
from collections.abc import Callable, Iterable, Mapping
from typing import Any

import numpy as np

from jaxperm._core.base import checks
from jaxperm._core.base.files import PathLike
from jaxperm.io._readings import Draft
from jaxperm.io.formats import _benchmarks, _body, _tardiness, _tsplib, _vrplib
from jaxperm.io.sheets import _columns, _stops, _tables
from jaxperm.io.sheets._operations import FLEXIBLE
from jaxperm.io.text import _delimited, _workbook
from jaxperm.io.text._source import InputWarning, Source, quoted
from jaxperm.io.write._general import ROLES_READ
from jaxperm.problems import QAP, TSP, VRP, FlowShop, Problem

FORMATS = ("tsplib", *_benchmarks.FORMATS, *_tables.FORMATS, "tardiness", "solomon")
_ONLY_FOR = {
    "columns": "a sheet of points, jobs or edges",
    "header": "a sheet",
    "ignore": "a sheet",
    "missing": "a matrix or a list of edges",
    "directed": "a matrix or a list of edges",
    "rows": "a flow shop's table of times",
    "rounding": "a .vrp file of points in the plane, or one of Solomon's",
}


def _column_hints(columns: Any, has_fleet: bool) -> dict[str, Any]:
    """The caller's `columns`, with those of a vehicle's stops apart."""
    given = {} if columns is None else _columns.wanted(columns)
    if not has_fleet:
        for role in sorted(given.keys() - _columns.ROLES):
            raise ValueError(f"--columns {role}=... needs --capacity, --vehicles or --depot")
        return {"columns": columns}
    stops = {role: given.pop(role) for role in _columns.STOP_ROLES if role in given}
    return {"columns": given or None, "stops": stops}


def _contents(source: Source, format: str | None) -> tuple[list[str], Callable[[int], Draft]]:
    """The names of a file's instances, and a function that reads one of them."""
    if source.workbook:
        if format not in (None, "flowshop", "jobshop", *_tables.FORMATS):
            raise source.error(None, f"{format} is a format of text files, not of workbooks")
        titles = _workbook.titles(source)
        return titles, lambda i: _tables.read(_workbook.sheet(source, titles[i]), format)
    if format == "tsplib" or format is None and _tsplib.recognises(source):
        document = _tsplib.Document(source)
        return [source.name], lambda _: (_vrplib if document.is_routing else _tsplib).read(document)
    if format == "solomon" or format is None and _vrplib.is_solomon(source):
        return [source.name], lambda _: _vrplib.solomon(source)
    if format in _tables.FORMATS or format in (None, "jobshop") and "columns" in source.unused:
        return [source.name], lambda _: _tables.read(_delimited.sheet(source), format)
    if (jobs := _tardiness.jobs(source, format)) is not None:
        names = [f"{source.name}_{i + 1}" for i in range(len(jobs))]
        return names, lambda i: _tardiness.draft(names[i], jobs[i])
    if source.suffix == ".fjs":
        raise source.error(None, FLEXIBLE)
    parts = _body.instances(source)
    names = [name for name, _ in parts]
    return names, lambda i: _benchmarks.read(_body.Body(source, *parts[i]), format)


def _pick(source: Source, names: list[str], wanted: Any) -> int:
    if wanted is None and len(names) == 1:
        return 0
    for keys in ([name.lower() for name in names], [str(i + 1) for i in range(len(names))]):
        if wanted is not None and str(wanted).lower() in keys:
            return keys.index(str(wanted).lower())
    numbered = [f"{i + 1} {name}" for i, name in enumerate(names)]
    listed = ", ".join(numbered if len(names) <= 100 else [*numbered[:3], "...", numbered[-1]])
    advice = f"choose by number or name with --instance: {listed}"
    if wanted is not None:
        raise source.error(None, f"it has no instance {quoted(str(wanted))}; {advice}")
    tables = _workbook.tables(source, names) if source.workbook else range(len(names))
    if len(tables) > 1:
        raise source.error(None, f"it holds {len(tables)} instances; {advice}")
    return [*tables, 0][0]


def _item(source: Source, labels: Iterable[Any], item: Any, kind: str = "places") -> Any:
    """The number from 0 of what a string names in the file."""
    if not isinstance(item, str):
        return item
    places = [i for i, label in enumerate(labels) if str(label) == item]
    if len(places) != 1:
        raise source.error(None, f"{len(places) or 'no'} {kind} are called {quoted(item)}")
    return places[0]


def _route(source: Source, arguments: dict[str, Any], closed: Any, ends: Any, edges: Any) -> Any:
    """The arguments of `TSP` that shape the route."""
    start, end = (_item(source, arguments["labels"], city) for city in ends)
    fixed = np.asarray(arguments.get("fixed_edges", [])).tolist()
    for edge in () if edges is None else edges:
        if np.shape(edge) != (2,):
            raise ValueError("fixed_edges must be a list of pairs of cities")
        fixed.append([_item(source, arguments["labels"], city) for city in edge])
    return {"closed": closed, "start": start, "end": end, "fixed_edges": fixed}


def _pins(source: Source, arguments: dict[str, Any], pinned: Any) -> dict[int, int]:
    pins: dict[int, int] = {}
    for name, location in pinned.items() if isinstance(pinned, Mapping) else pinned:
        facility = _item(source, range(1, len(arguments["flow"]) + 1), name, "facilities")
        if facility in pins:
            raise source.error(None, f"facility {name} is pinned twice")
        pins[facility] = _item(source, arguments["labels"], location, "locations")
    return pins


def instances(path: PathLike) -> list[str]:
    """The names of the instances in a file, or of the sheets in a workbook.

    Args:
        path: The file's path.

    Returns:
        A list of names, any of which `read` takes as `instance`.

    Examples:
        >>> jp.io.instances("examples/towns.csv")
        ['towns']
    """
    return _contents(Source(path), None)[0]


def columns(problem: Problem) -> dict[str, str | None]:
    """What each column of a problem's sheet was read as.

    Args:
        problem: A problem that `read` returned.

    Returns:
        A dict from each heading to its role, or to None if the column was not used.

    Examples:
        >>> jp.io.columns(jp.io.read("examples/towns.csv"))
        {'name': 'name', 'lat': 'lat', 'lon': 'lon'}
    """
    return dict(ROLES_READ.get(problem, {}))


def read(
    path: PathLike,
    *,
    format: str | None = None,
    instance: int | str | None = None,
    objective: str | None = None,
    closed: bool | None = None,
    start: int | str | None = None,
    end: int | str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    columns: str | Mapping[str, str | int] | None = None,
    ignore: str | Iterable[str | int] | None = None,
    header: bool | None = None,
    missing: str | float | None = None,
    directed: bool | None = None,
    rows: str | None = None,
    fixed_edges: Any = None,
    pinned: Any = None,
    capacity: float | None = None,
    vehicles: int | None = None,
    depot: int | str | None = None,
    max_duration: float | None = None,
    speed: float | None = None,
    rounding: str | None = None,
) -> Problem:
    """Read a problem from a file, whose format is found from its content.

    A file that cannot be used raises `InputError`. So does one that has two readings, or data that
    would not be used, and the error then names the option that decides. An option about vehicles
    makes a file of places into a routing problem, and replaces what a routing file says.

    Args:
        path: the file's path.
        format: one of `FORMATS`, for content that fits two.
        instance: which of several, or which sheet, by name or by number from 1.
        objective: a flow shop's `"makespan"` or `"flowtime"`.
        closed: whether a tour, or each vehicle's route, returns to where it began.
        start: a tour's first city, by its name in the file or its number from 0.
        end: a tour's last city, given likewise.
        fixed_edges: pairs of cities, given likewise, that a tour must join.
        encoding: for a code page other than Windows-1252. Unicode is recognised.
        decimal: `"."` or `","`, where the numbers leave that in doubt.
        columns: the heading, or the number from 1, of each role: `{"lat": "Breite", "lon": 3}`.
        ignore: the heading, or number from 1, of each column to leave out.
        header: whether a first row of numbers is a heading.
        missing: what marks a missing road, such as -1; `"inf"` if -1 and 0 are lengths.
        directed: whether an edge that is given once, or half a matrix, goes one way only.
        rows: whether each row of a flow shop's times is one of the `"jobs"` or the `"machines"`.
        pinned: as for `QAP`; a string is a number in the file, from 1.
        capacity: the most that a vehicle carries.
        vehicles: the most routes that there may be.
        depot: where the routes begin, by its name in the file or its number from 0.
        max_duration: the longest that a route may take.
        speed: the distance that a vehicle covers in an hour, where times are in minutes.
        rounding: of a routing file's distances: `"nearest"`, `"none"`, or `"truncated"` to 0.1.

    Returns:
        The problem.

    Examples:
        >>> jp.io.read("examples/towns.csv")
        TSP('towns', n=10)
    """
    for name, value, allowed in (
        ("format", format, FORMATS),
        ("decimal", decimal, ".,"),
        ("header", header, (True, False)),
        ("directed", directed, (True, False)),
        ("rows", rows, ("jobs", "machines")),
        ("rounding", rounding, _vrplib.ROUNDINGS),
    ):
        if value is not None:
            checks.choice(name, value, *allowed)
    limits = {"capacity": capacity, "vehicles": vehicles, "max_duration": max_duration}
    limits = {name: value for name, value in limits.items() if value is not None}
    has_fleet = bool(limits) or depot is not None or speed is not None
    hints: Any = {"header": header, "missing": missing, "rows": rows, "rounding": rounding}
    hints |= _column_hints(columns, has_fleet) | {"capacity": capacity}
    hints["ignore"] = [ignore] if isinstance(ignore, str | int) else ignore
    source = Source(path, encoding, decimal, directed=directed, **hints)
    names, draft = _contents(source, format)
    build, arguments = draft(_pick(source, names, instance))
    for name in sorted(source.unused & _ONLY_FOR.keys()):
        raise source.error(None, f"--{name} is only for {_ONLY_FOR[name]}")

    if has_fleet:
        if depot is not None and getattr(build, "__self__", None) is VRP:
            raise source.error(None, "--depot is only for a file of places that names no depot")
        depot = _item(source, arguments.get("labels", ()), depot)
        build, arguments = _stops.with_fleet(source, (build, arguments), depot, speed, limits)
    if objective is not None:
        if build is not FlowShop:
            raise source.error(None, "only a flow shop has a choice of objective")
        arguments["objective"] = objective
    if closed is not None and getattr(build, "__self__", None) is VRP:
        arguments["closed"], closed = closed, None
    if any(option is not None for option in (closed, start, end, fixed_edges)):
        if getattr(build, "__self__", None) is not TSP:
            cause = "only a tour can be open, or have a start, an end or fixed edges"
            raise source.error(None, cause)
        arguments |= _route(source, arguments, closed, (start, end), fixed_edges)
    if pinned is not None:
        if build is not QAP:
            raise source.error(None, "only a QAP has facilities to pin")
        arguments["pinned"] = _pins(source, arguments, pinned)
    try:
        problem = build(**arguments)
    except ValueError as error:
        raise source.error(None, ". ".join([str(error), *source.assumptions[:1]])) from None
    ROLES_READ[problem] = source.roles
    for remark in source.remarks:
        warnings.warn(remark, InputWarning, stacklevel=2)
    return problem
