"""A sheet's demands, service times and time windows; and a fleet for any file of places."""

import math
import re
from typing import Any

import numpy as np

from jaxperm._base import checks
from jaxperm.io._readings import Draft
from jaxperm.io.sheets import _columns
from jaxperm.io.sheets._columns import STOP_ROLES, Columns
from jaxperm.io.text._numbers import GAPS, Row, decimal_mark, narrow, parse
from jaxperm.io.text._sheet import Sheet, cell_at, find_column
from jaxperm.io.text._source import Source, quoted
from jaxperm.problems import TSP, VRP

_CLOCK = re.compile(r"(?i)(\d{1,3})(?::([0-5]\d)(?::([0-5]\d))?)? ?(?:([ap])\.?m\.?)?")
_MINUTES = {"s|secs?|seconds?": 1 / 60, "h|hrs?|hours?": 60}  # in a heading's unit
_HOUR = 60


def _clock(source: Source, line: int, cell: str) -> float | None:
    """The minutes from midnight of a time such as 8:30 or 2 pm; None for anything else."""
    found = _CLOCK.fullmatch(narrow(cell))
    if found is None or not (found[2] or found[4]):
        return None
    hours, minutes, seconds = (int(part or 0) for part in found.groups()[:3])
    if found[4]:
        if not 1 <= hours <= 12:
            raise source.error(line, f"{quoted(cell)} is not a time of day")
        hours = hours % 12 + 12 * (found[4].lower() == "p")
    return _HOUR * hours + minutes + seconds / 60


def _values(
    sheet: Sheet, cells: list[tuple[int, str]], is_time: bool
) -> tuple[np.ndarray, np.ndarray]:
    """The cells' numbers, with NaN for a blank; and which of them were clock times."""
    source = sheet.source
    times = [_clock(source, line, cell) if is_time else None for line, cell in cells]
    is_clock = np.array([time is not None for time in times])
    values = np.array([math.nan if time is None else time for time in times])
    plain = [i for i, (_, cell) in enumerate(cells) if cell not in GAPS and not is_clock[i]]
    rows: list[Row] = [(cells[i][0], [cells[i][1]]) for i in plain]
    shown = [*rows, *sheet.rows] if any(set(row[0]) & set(".,") for _, row in rows) else []
    values[plain] = parse(source, rows, decimal_mark(source, shown, sheet.delimiter == ";"))
    return values, is_clock


def columns(sheet: Sheet, found: Columns) -> dict[str, int]:
    """The column of each role of a stop that the sheet has."""
    source, (line, cells) = sheet.source, found.header or (found.rows[0][0], [])
    roles = {}
    for role, name in (source.hint("stops") or {}).items():
        if not (chosen := _columns.called(sheet, cells, name)):
            raise _columns.unknown(source, (line, cells), f"no column is called {quoted(name)}")
        roles[role] = chosen[0]
    taken = [*roles.values(), *(k for role, k in found.roles.items() if role != "name")]
    free = ["" if k in taken else cell for k, cell in enumerate(cells[:1000])]
    for role, headings in STOP_ROLES.items():
        if role not in roles and (chosen := find_column(free, headings)):
            if len(chosen) > 1 and source.hint("stops") is not None:
                raise source.error(line, f"two columns are called {quoted(cells[chosen[0]])}")
            roles[role] = chosen[0]
    return roles


def _window_cells(source: Source, cells: dict[str, list[tuple[int, str]]]) -> list[tuple[int, str]]:
    """When each stop opens, and then when each closes."""
    blank = [(line, "") for line, _ in next(iter(cells.values()))]
    if "window" not in cells or {"ready", "due"} & cells.keys():
        return cells.get("ready", blank) + cells.get("due", blank)
    pairs = []
    for line, cell in cells["window"]:
        parts = (
            ["", ""] if cell in GAPS else re.split(r"\s*(?:[-–—;,]|\bto\b)\s*", cell.strip("[]() "))
        )
        if len(parts) != 2:
            raise source.error(line, f"{quoted(cell)} is not a window such as 8:00-12:00")
        pairs.append([(line, part) for part in parts])
    return [pair[side] for side in (0, 1) for pair in pairs]


def fields(sheet: Sheet, found: Columns, roles: dict[str, int]) -> dict[str, Any]:
    """The arguments of `VRP` that those columns give."""
    source, rows, headings = sheet.source, found.rows, (found.header or (0, []))[1]
    cells = {role: [(line, cell_at(row, k)) for line, row in rows] for role, k in roles.items()}
    arguments: dict[str, Any] = {}
    if roles.keys() & {"ready", "due", "window"}:
        bounds = _window_cells(source, cells)
        times, is_clock = _values(sheet, bounds, True)
        for i in np.flatnonzero(~is_clock & (np.nan_to_num(times) != 0) & is_clock.any())[:1]:
            cause = "is a plain number among clock times; write it as 8:00"
            raise source.error(bounds[i][0], f"{quoted(bounds[i][1])} {cause}")
        ready, due = times.reshape(2, -1)
        windows = np.stack([np.nan_to_num(ready), np.where(np.isnan(due), np.inf, due)], axis=1)
        arguments |= {"windows": windows, "clock": bool(is_clock.any())}
    for role, name in (("demand", "demands"), ("service", "service")):
        if role in roles:
            values, is_clock = _values(sheet, cells[role], role == "service")
            for i in np.flatnonzero(values < 0)[:1]:
                raise source.error(rows[i][0], f"the {role} {values[i]:g} is negative")
            for unit, minutes in (
                _MINUTES.items() if role == "service" and arguments.get("clock") else ()
            ):
                if re.search(rf"(?i)(?<![a-z])({unit})(?![a-z])", cell_at(headings, roles[role])):
                    values = np.where(is_clock, values, values * minutes)
            arguments[name] = values if role == "demand" else np.nan_to_num(values)
    return arguments | {"lines": [line for line, _ in rows]}


def _depot(source: Source, labels: list[Any], demands: np.ndarray | None, lines: Any) -> int:
    """The place that is called the depot, or else the first."""
    called = [i for i, label in enumerate(labels) if str(label).casefold() == "depot"]
    depot = called[0] if len(called) == 1 else 0
    if demands is not None and demands[depot] > 0:
        cause = f"{quoted(str(labels[depot]))} has a demand, so it is not the depot"
        raise source.error(lines[depot], f"{cause}; name the depot with --depot")
    return depot


def with_fleet(
    source: Source, draft: Draft, depot: int | None, speed: Any, limits: dict[str, Any]
) -> Draft:
    """The routing problem of a file's places, under the caller's `limits`."""
    build, arguments = draft[0], dict(draft[1])
    owner, lines = getattr(build, "__self__", None), arguments.pop("lines", None)
    if owner not in (TSP, VRP):
        raise source.error(None, "only a file of places can have a depot or vehicles")
    if len(arguments.pop("fixed_edges", ())):
        raise source.error(None, "routes cannot have fixed edges")
    demands = arguments.get("demands")
    if "capacity" in limits and demands is None:
        raise source.error(
            None, "--capacity needs a column of demands; name it with --columns demand=HEADING"
        )
    if owner is TSP:
        depot = (
            _depot(source, list(arguments["labels"]), demands, lines) if depot is None else depot
        )
        if demands is not None:
            for i in np.flatnonzero(np.isnan(demands) & (np.arange(len(demands)) != depot))[:1]:
                raise source.error(lines[i], "the demand is missing")
            arguments["demands"] = np.nan_to_num(demands)
            if "capacity" not in limits:
                source.remark(None, "the demands limit nothing without --capacity")
    if speed is not None:
        checks.number("speed", speed, 0, math.inf, above=True)
        arguments["travel_times"] = _HOUR / speed
    elif (
        arguments.get("clock")
        or arguments.get("metric") == "haversine"
        and ("windows" in arguments or "max_duration" in limits)
    ):
        unit = "km" if arguments.get("metric") == "haversine" else "units"
        source.remark(
            None, f"vehicles are taken to cover {_HOUR} {unit} an hour; set that with --speed"
        )
    arguments |= limits | ({} if depot is None else {"depot": depot})
    return getattr(VRP, build.__name__), arguments
