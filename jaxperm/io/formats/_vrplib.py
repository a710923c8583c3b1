"""Routing instances: CVRPLIB's .vrp files, both ways, and those of Solomon (1987)."""

import math
import re
from typing import Any

import numpy as np

from jaxperm._core.base import files
from jaxperm._core.base.files import PathLike
from jaxperm._core.base.text import plain
from jaxperm.io._readings import Draft
from jaxperm.io.formats import _tsplib
from jaxperm.io.formats._tsplib import Document
from jaxperm.io.text._numbers import Numbers, parse, roughly, words
from jaxperm.io.text._source import Source, quoted
from jaxperm.problems import VRP
from jaxperm.problems._metrics import METRICS, REAL, matrix
from jaxperm.problems.routing._journeys import tidy
from jaxperm.problems.routing._network import latest_possible
from jaxperm.problems.routing._vrp import MAX_PLACES, instance_of

ROUNDINGS = {"nearest": "EUC_2D", "none": "euclidean", "truncated": "truncated"}
_SETTINGS = {"CAPACITY": "capacity", "VEHICLES": "vehicles", "SERVICE_TIME": "service"}
_SETTINGS |= dict.fromkeys(["DISTANCE", "VEHICLES_MAX_DURATION"], "max_duration")
_SCALED: Any = {"FLOOR_2D": np.floor, "CEIL_2D": np.ceil, "EUC_2D": lambda x: np.floor(x + 0.5)}
_TABLES = {"DEMAND": "demands", "SERVICE_TIME": "service", "TIME_WINDOW": "windows"}
_FLEET, _CUSTOMERS = r"(?i)\s*number\s+capacity\s*$", r"(?i)\s*cust\.?\s*no\b.*\bdemand"


def _metric(document: Document, line: int, kind: str) -> str:
    """Several sets say EUC_2D and mean something else, so there the caller must choose."""
    source, comment = document.source, document.others.get("COMMENT", (0, ""))[1].strip('"')
    if kind not in ("EUC_2D", "EXACT_2D"):
        if kind not in METRICS or kind in REAL:
            raise source.error(line, f"EDGE_WEIGHT_TYPE {quoted(kind)} is not supported")
        return kind
    if rounding := source.hint("rounding") or kind == "EXACT_2D" and "none":
        return ROUNDINGS[rounding]
    advice = "or --rounding nearest for TSPLIB's whole numbers"
    if roughly(comment) % 1 > 0 and "TIME_WINDOW" not in document.sections:
        return "euclidean"  # The file states a cost that no sum of whole numbers can be.
    if re.match(r"(?i)(cmt|golden|li)[-_]?\d", source.name):
        raise source.error(
            line, f"EUC_2D is not rounded in this set; use --rounding none, {advice}"
        )
    if "TIME_WINDOW" in document.sections:
        cause = "with windows, EUC_2D often means one decimal, as in Solomon's set"
        raise source.error(line, f"{cause}; use --rounding truncated, {advice}")
    return kind


def _depot(document: Document, places: int, first: int) -> int:
    if "DEPOT" not in document.sections:
        return 0
    numbers, error = document.numbers("DEPOT"), document.source.error
    is_closed = numbers.values[-1:].tolist() == [-1]
    if not is_closed and "EOF" not in document.others:
        raise error(numbers.line(2), "DEPOT_SECTION has no closing -1; is it cut short?")
    depots = numbers.values[:-1] if is_closed else numbers.values
    if len(depots) != 1:
        raise error(numbers.line(1), f"there are {len(depots)} depots; give one")
    numbers.require(np.isin(depots - first, np.arange(places)), f"is not a node in 1..{places}")
    return int(depots[0]) - first


def read(document: Document) -> Draft:
    """The `VRP` of a .vrp file. Its customers are numbered from 1, as in a .sol file."""
    source = document.source
    arguments: dict[str, Any] = {"name": document.name}
    for word in _SETTINGS.keys() & document.others.keys():
        line, text = document.others.pop(word)
        value = parse(source, [(line, [text])], source.decimal or ".").item()
        is_count = word == "VEHICLES"
        arguments[_SETTINGS[word]] = source.count(line, word, value, 2**31) if is_count else value
    line, kind = document.word("EDGE_WEIGHT_TYPE")
    scale = document.others.pop("SCALE", None) if kind in _SCALED else None
    document.check_others()
    places, first, build = document.dimension(MAX_PLACES), 1, VRP.from_coordinates
    if scale or kind == "FLOOR_2D":  # LKH-3 rounds to multiples of 1 / SCALE
        at, text = scale or (line, "1")
        parts = source.count(at, "SCALE", parse(source, [(at, [text])], ".").item(), 10**9)
        arguments["coordinates"], first = _tsplib.points(document, "NODE_COORD", places, 2)
        lengths = _SCALED[kind](matrix("euclidean", parts * arguments["coordinates"])) / parts
        build, arguments["matrix"] = VRP.from_matrix, lengths  # type: ignore[assignment]
    elif kind == "EXPLICIT":
        build, arguments["matrix"] = VRP.from_matrix, _tsplib.matrix(document, places)  # type: ignore[assignment]
        for section in sorted({"NODE_COORD", "DISPLAY_DATA"} & document.sections.keys()):
            arguments["coordinates"] = _tsplib.points(document, section, places, 2)[0]
    else:
        arguments["metric"], axes = _metric(document, line, kind), 2 + kind.endswith("3D")
        arguments["coordinates"], first = _tsplib.points(document, "NODE_COORD", places, axes)
        _tsplib.doubt_rounding(source, line, arguments["metric"], arguments["coordinates"])
    if "capacity" in arguments or "TIME_WINDOW" not in document.sections:
        document.numbers("DEMAND")
    for section, name in _TABLES.items():
        if section in document.sections:
            width = 2 if name == "windows" else 1
            table, _ = _tsplib.points(document, section, places, width, "value(s)")
            arguments[name] = table if width == 2 else table[:, 0]
    if "demands" in arguments and arguments["demands"].any() and "capacity" not in arguments:
        arguments["capacity"] = source.hint("capacity")
        if arguments["capacity"] is None:
            raise source.error(document.sections["DEMAND"].start - 1, "CAPACITY is missing")
    if "TYPE" in document.fields and "TW" in document.word("TYPE")[1]:
        document.numbers("TIME_WINDOW")
    depot = _depot(document, places, first)
    labels = [*range(1, depot + 1), 0, *range(depot + 1, places)]
    return build, arguments | {"depot": depot, "labels": labels}


def _headed(source: Source, pattern: str) -> int | None:
    return next((i for i, x in enumerate(source.lines[:50]) if re.match(pattern, x[:200])), None)


def is_solomon(source: Source) -> bool:
    """Whether the file has Solomon's heading for the fleet."""
    return _headed(source, _FLEET) is not None


def solomon(source: Source) -> Draft:
    """The `VRP` of one of Solomon's files, whose distances are truncated to one decimal."""
    fleet, top = _headed(source, _FLEET), _headed(source, _CUSTOMERS)
    if fleet is None or top is None:
        lacks = "NUMBER CAPACITY" if fleet is None else "CUST NO. XCOORD. YCOORD. DEMAND ..."
        raise source.error(min(len(source.lines), 50) - 1, f"the heading {lacks} is missing")
    between = [i for i in range(fleet + 1, top) if "CUST" not in source.lines[i].upper()]
    sizes = Numbers(source, between)
    vehicles, capacity = sizes.exactly(2, "the fleet")
    numbers = Numbers(source, range(top + 1, len(source.lines)))
    for line, cells in numbers:
        if len(cells) != 7:
            raise source.error(line, f"a customer needs 7 numbers, but there are {len(cells)}")
    table = numbers.values.reshape(-1, 7)
    source.count(top, "the number of places", len(table), MAX_PLACES)
    first, good = int(table[0, 0] == 1), np.ones(table.shape, bool)
    good[:, 0] = np.isin(table[:, 0], first + np.arange(len(table)))
    good[:, 0] &= np.isin(np.arange(len(table)), np.unique(table[:, 0], return_index=True)[1])
    numbers.require(good, f"is listed twice, or is not a number up to {first + len(table) - 1}")
    table = table[np.argsort(table[:, 0])]
    title = [x for line in source.lines[:fleet] for x in words(line)]
    return VRP.from_coordinates, {
        "coordinates": table[:, 1:3],
        "metric": ROUNDINGS[source.hint("rounding") or "truncated"],
        "demands": table[:, 3],
        "windows": table[:, 4:6],
        "service": table[:, 6],
        "capacity": capacity,
        "labels": range(len(table)),
        "vehicles": source.count(sizes.line(0), "the number of vehicles", vehicles, 2**31),
        "name": title[0] if len(title) == 2 else source.name,
    }


def _section(name: str, table: np.ndarray, numbered: bool = True) -> list[str]:
    rows = np.reshape(table, (len(table), -1)).tolist()
    cells = ([i] * numbered + [x if x % 1 else int(x) for x in r] for i, r in enumerate(rows, 1))
    return [f"{name}_SECTION", *(" ".join(map(str, row)) for row in cells)]


def write_vrp(path: PathLike, problem: VRP) -> None:
    """Write a `VRP` as a .vrp file, with the depot as node 1. The format has no names.

    Args:
        path: The file's path.
        problem: The `VRP`.

    Examples:
        >>> vrp = jp.problems.VRP.from_coordinates([[0, 0], [0, 3], [4, 3]], demands=1, capacity=2)
        >>> jp.io.write_vrp("small.vrp", vrp)
        >>> jp.io.read("small.vrp").n
        2
    """
    if not isinstance(problem, VRP):
        raise TypeError(f"a .vrp file holds a VRP, not a {type(problem).__name__}")
    given, order = instance_of(problem), np.roll(np.arange(problem.n + 1), 1)
    if given.no_road < math.inf or given.is_timed and np.any(given.travel != given.distance):
        lacks = "missing roads, loading times, or travel times other than the distances"
        raise ValueError(f"{path}: a .vrp file cannot hold {lacks}")
    has_windows = bool(np.isfinite(given.due).any() or given.ready.any())
    is_usual = problem.metric == "EUC_2D" and problem.closed and not has_windows
    kind = "EUC_2D" if is_usual else "EXPLICIT"  # other readers scale EXACT_2D by 1,000
    capacity = max(given.demand.sum(), 1) if given.capacity == math.inf else given.capacity
    limits = {"CAPACITY": capacity, "VEHICLES": given.vehicles, "DISTANCE": given.max_duration}
    limits["VEHICLES_MAX_DURATION"] = given.max_duration  # PyVRP reads only this one
    lines = [f"NAME : {plain(problem.name) or 'routes'}"]
    lines += [f"TYPE : {'VRPTW' if has_windows else 'CVRP'}"]
    lines += [f"DIMENSION : {len(order)}", f"EDGE_WEIGHT_TYPE : {kind}"]
    lines += [f"{word} : {tidy(value)}" for word, value in limits.items() if value < math.inf]
    if kind == "EXPLICIT":
        lines += ["EDGE_WEIGHT_FORMAT : FULL_MATRIX"]
        lines += _section("EDGE_WEIGHT", given.distance[np.ix_(order, order)], numbered=False)
    if (points := problem.coordinates) is not None and points.shape[1] == 2:
        lines += _section("NODE_COORD", points[order])
    lines += _section("DEMAND", given.demand[order])
    if given.service.any():
        lines += _section("SERVICE_TIME", given.service[order])
    if has_windows:
        due = np.where(np.isfinite(given.due), given.due, math.ceil(latest_possible(given)))
        lines += _section("TIME_WINDOW", np.stack([given.ready, due], axis=1)[order])
    files.write(path, "\n".join([*lines, "DEPOT_SECTION", "1", "-1", "EOF\n"]).encode())
