"""A sheet's demands, service times and time windows; and a fleet for any file of places."""

import math
import re
from typing import Any

import numpy as np

from jaxperm._core.base import checks
from jaxperm.io._readings import Draft
from jaxperm.io.sheets import _columns, _times
from jaxperm.io.sheets._columns import STOP_ROLES, Columns
from jaxperm.io.sheets._times import DAY, UNIX, Cells
from jaxperm.io.text._numbers import GAPS
from jaxperm.io.text._sheet import Sheet, cell_at, find_column
from jaxperm.io.text._source import Source, quoted
from jaxperm.problems import TSP, VRP

_DEPOT = re.compile(r"(?i)depot|warehouse|hub|base")
_YES = re.compile(r"(?i)1|true|yes|y|x")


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
    if roles.keys() & {"ready", "due"}:
        roles.pop("window", None)
    marking = [roles.pop("depot")] if "depot" in roles else []
    marking += [k for k, cell in enumerate(free) if cell and k != found.roles.get("name")]
    return roles | dict([("depot", k) for k in marking if _depots(found, k)][:1])


def _depots(found: Columns, column: int) -> list[int]:
    """The rows that a column marks as a depot."""
    is_flag = "depot" in cell_at((found.header or (0, []))[1], column).lower()
    marks = [cell_at(cells, column) for _, cells in found.rows]
    return [i for i, x in enumerate(marks) if _DEPOT.fullmatch(x) or is_flag and _YES.fullmatch(x)]


def _sides(source: Source, line: int, cell: str) -> list[str]:
    """When a window such as 8:00-12:00 opens, and when it closes."""
    parts = re.split(r"\s*(?:[-–—;,|&]|\bto\b|\band\b)\s*", cell.strip("[]() "))
    if cell not in GAPS and len(parts) != 2:
        several = "; several windows for a stop are not supported" * (len(parts) % 2 == 0)
        raise source.error(line, f"{quoted(cell)} is not a window such as 8:00-12:00{several}")
    return ["", ""] if cell in GAPS else parts


def _windows(sheet: Sheet, cells: dict[str, Cells], names: dict[str, str]) -> tuple[Any, float]:
    """The arguments for the windows, in minutes, and the unit in which they were written."""
    source, blank = sheet.source, [(line, "") for line, _ in next(iter(cells.values()))]
    bounds = cells.get("ready", blank) + cells.get("due", blank)
    if "window" in cells:
        bounds = [(i, _sides(source, i, x)[side]) for side in (0, 1) for i, x in cells["window"]]
    times, is_clock = _times.values(sheet, bounds)
    headings = [names[role] for role in ("ready", "window", "due") if role in names]
    is_dated, usual = np.nan_to_num(times) > np.where(is_clock, UNIX / 60, UNIX), 1.0
    for i in np.flatnonzero(~is_clock & (np.nan_to_num(times) != 0) & is_clock.any())[:1]:
        cause = "is a plain number among clock times; write it as 8:00"
        raise source.error(bounds[i][0], f"{quoted(bounds[i][1])} {cause}")
    for i in np.flatnonzero(~is_dated & (times > 0) & is_dated.any())[:1]:
        raise source.error(bounds[i][0], f"{quoted(bounds[i][1])} has no date, unlike the others")
    if not is_clock.any():
        unix = 1 / 60_000 if np.nanmax(times, initial=0) > 1000 * UNIX else 1 / 60
        usual = unix if is_dated.any() else next(filter(None, map(_times.unit, headings)), 1)
        named = [] if is_dated.any() else headings
        units = _times.in_one_unit(source, blank[0][0], named, usual) or [usual]
        times *= np.repeat([units[0], units[-1]], len(blank))
    if is_dated.any():  # count from the first midnight
        times = np.where(is_dated, times - times[is_dated].min() // DAY * DAY, times)
    ready, due = times.reshape(2, -1)
    windows = np.stack([np.nan_to_num(ready), np.where(np.isnan(due), np.inf, due)], axis=1)
    is_daily = not is_dated.any() and (is_clock.any() or usual == 60 and np.nanmax(times) <= DAY)
    return {"windows": windows, "clock": bool(is_daily or is_dated.any()), "daily": is_daily}, usual


def fields(sheet: Sheet, found: Columns, roles: dict[str, int]) -> dict[str, Any]:
    """The arguments of `VRP` that those columns give."""
    source, rows, (top, headings) = sheet.source, found.rows, found.header or (0, [])
    cells = {role: [(line, cell_at(row, k)) for line, row in rows] for role, k in roles.items()}
    names = {role: cell_at(headings, k) for role, k in roles.items()}
    has_windows = roles.keys() & {"ready", "due", "window"}
    arguments, usual = _windows(sheet, cells, names) if has_windows else ({}, 1)
    for role in roles.keys() & {"demand", "service"}:
        values, is_clock = _times.values(sheet, cells[role], role == "service")
        for i in np.flatnonzero(values < 0)[:1]:
            raise source.error(rows[i][0], f"the {role} {values[i]:g} is negative")
        if role == "service" and np.nan_to_num(values)[~is_clock].any():
            values[~is_clock] *= _times.in_one_unit(source, top, [names[role]], usual)[0]
        arguments |= {"demands": values} if role == "demand" else {role: np.nan_to_num(values)}
    marked = _depots(found, roles["depot"]) if "depot" in roles else []
    return arguments | {"lines": [line for line, _ in rows], "marked": marked}


def _depot(source: Source, labels: list[Any], marked: list[int], demands: Any, lines: Any) -> int:
    """The place that is marked as the depot, or is called so, or else the first."""
    called = [i for i, label in enumerate(labels) if re.match(r"(?i)depot\b|depot\d", str(label))]
    called = marked or [i for i in called if demands is None or not demands[i] > 0]
    if len(called) > 1:
        cause = " and ".join(quoted(str(labels[i])) for i in called[:2]) + " are depots"
        raise source.error(lines and lines[called[1]], f"{cause}; one depot only is supported")
    depot = [*called, 0][0]
    if demands is not None and demands[depot] > 0:
        cause = f"{quoted(str(labels[depot]))} has a demand, so it is not the depot"
        raise source.error(lines[depot], f"{cause}; name the depot with --depot")
    return depot


def _past_midnight(source: Source, windows: np.ndarray, depot: int, lines: list[int]) -> None:
    """In a night shift, a window that closes before it opens ends on the next day, as may any."""
    crosses = windows[:, 1] < windows[:, 0]
    windows[crosses, 1] += DAY
    if crosses[depot]:
        windows[windows[:, 1] < windows[depot, 0]] += DAY
    elif crosses.any():
        advice = "write 1 pm as 13:00, and 1 am of the next day as 25:00"
        raise source.error(
            lines[np.argmax(crosses)], f"this window closes before it opens; {advice}"
        )


def with_fleet(
    source: Source, draft: Draft, depot: int | None, speed: Any, limits: dict[str, Any]
) -> Draft:
    """The routing problem of a file's places, under the caller's `limits`."""
    build, arguments = draft[0], dict(draft[1])
    owner, lines = getattr(build, "__self__", None), arguments.pop("lines", None)
    marked, demands = arguments.pop("marked", []), arguments.get("demands")
    if owner not in (TSP, VRP):
        raise source.error(None, "only a file of places can have a depot or vehicles")
    if len(arguments.pop("fixed_edges", ())):
        raise source.error(None, "routes cannot have fixed edges")
    if "capacity" in limits and demands is None:
        advice = "name it with --columns demand=HEADING" if lines else "this file has none"
        cause = f"--capacity needs a column of demands; {advice}"
        raise source.error(None, f"{cause}. Add one headed demand, or use --vehicles instead")
    if owner is TSP:
        if depot is None or len(marked) > 1:
            depot = _depot(source, list(arguments["labels"]), marked, demands, lines)
        if demands is not None:
            for i in np.flatnonzero(np.isnan(demands) & (np.arange(len(demands)) != depot))[:1]:
                raise source.error(lines[i], "the demand is missing")
            arguments["demands"] = np.nan_to_num(demands)
            if "capacity" not in limits:
                raise source.error(
                    None, "the demands need --capacity; or leave them out with --ignore"
                )
        if arguments.pop("daily", False):
            _past_midnight(source, arguments["windows"], depot, lines)
    is_timed = "windows" in arguments or "max_duration" in limits
    in_km = arguments.get("metric") == "haversine"
    if speed is not None:
        checks.number("speed", speed, 0, math.inf, above=True)
        arguments["travel_times"] = 60 / speed
    elif arguments.get("clock") or is_timed and (in_km or any(map(_times.unit, source.roles))):
        distance = "km" if in_km else "distance"
        advice = f"give the {distance} in an hour with --speed, or 60 if the lengths are minutes"
        raise source.error(None, f"the times need a speed; {advice}")
    arguments |= limits | ({} if depot is None else {"depot": depot})
    return getattr(VRP, build.__name__), arguments
