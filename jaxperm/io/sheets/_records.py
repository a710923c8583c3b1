"""A sheet with a row for each point or job."""

import re
from typing import Any

import numpy as np

from jaxperm.io._readings import LIKELY, POSSIBLE, Draft, Reading, choose
from jaxperm.io.sheets import _layout, _stops, _times
from jaxperm.io.sheets._account import account
from jaxperm.io.sheets._columns import Columns
from jaxperm.io.sheets._names import TOTAL, require_one_spelling
from jaxperm.io.text._numbers import Row, narrow
from jaxperm.io.text._sheet import Sheet, cell_at, metres
from jaxperm.io.text._source import MAX_ITEMS, Source, quoted
from jaxperm.problems import TSP, WeightedTardiness

_RANGES = {  # the least and most of a role, and what to say of a value outside them
    "lat": (-90, 90, "is not a latitude; remove any row of sums, or swap columns with --columns"),
    "lon": (-360, 360, "is not a longitude"),
    "processing": (0, np.inf, "is negative"),
    "release": (0, np.inf, "is negative"),
    "weight": (0, np.inf, "is negative"),
}


def _pair(source: Source, line: int, cell: str) -> list[str]:
    """The two numbers in a cell such as `50.1, 8.6`, `50,1; 8,6` or `POINT (8.6 50.1)`."""
    bare = re.sub(r"(?i)^point|[()\[\]°]", " ", narrow(cell[:200])).strip()
    for separator in (r"[;/]", r"\s*,\s+|\s+,?", ","):
        if len(parts := re.split(separator, bare)) == 2:
            return [part.strip() for part in parts]
    raise source.error(line, f"{quoted(cell)} is not a latitude and a longitude")


def _fields(sheet: Sheet, found: Columns) -> dict[str, np.ndarray]:
    """The numbers of each role."""
    roles = {role: k for role, k in found.roles.items() if role != "name"}
    rows, width = found.rows, found.width
    for both in {"latlon", "lonlat"} & roles.keys():
        _layout.check_widths(sheet, rows, roles[both] + 1, width)
        rows = [(line, _pair(sheet.source, line, cells[roles[both]])) for line, cells in rows]
        roles, width = {"lat": both.index("lat") // 3, "lon": both.index("lon") // 3}, 2
    in_degrees = found.format == "latlon"  # which never have thousands
    fields = dict(zip(roles, _layout.values(sheet, rows, [*roles.values()], width, in_degrees).T))
    times = sorted(roles.keys() & {"processing", "due", "release"})
    line, cells = found.header or (0, [])
    headings = [cell_at(cells, roles[role]) for role in times]
    if least := min(filter(None, map(_times.unit, headings)), default=None):
        for role, unit in zip(times, _times.in_one_unit(sheet.source, line, headings, least)):
            if unit != least:
                fields[role] = (fields[role] * (unit / least)).round(9)
    sizes = {axis: metres(cell_at(cells, roles[axis])) for axis in "xyz" if axis in roles}
    first = next(filter(None, sizes.values()), 1)
    fields |= {axis: fields[axis] * (size / first) for axis, size in sizes.items() if size}
    for role in filter(_RANGES.__contains__, fields):
        low, high, cause = _RANGES[role]
        for i in np.flatnonzero((fields[role] < low) | (fields[role] > high))[:1]:
            raise sheet.source.error(rows[i][0], f"{fields[role][i]:g} {cause}")
    return fields


def labels(sheet: Sheet, rows: list[Row], column: int | None) -> list[Any]:
    """The name in each row, or its number from 1. A last row of sums is refused."""
    names = ["" if column is None else cell_at(cells, column) for _, cells in rows]
    if TOTAL.fullmatch(names[-1]):
        cause = "looks like a row of sums; remove or rename it"
        raise sheet.source.error(rows[-1][0], f"{quoted(names[-1])} {cause}")
    require_one_spelling(sheet.source, zip((line for line, _ in rows), names))
    return [sheet.name(name) if name else i + 1 for i, name in enumerate(names)]


def _look_like_degrees(points: np.ndarray) -> bool:
    """Whether the points could be on a map, and lie away from the origin, as few on a plane do."""
    reach, spread = np.abs(points).max(axis=0), np.ptp(points, axis=0)
    if len(reach) != 2 or reach.min() > 90 or not 5 < reach.max() <= 180:
        return False
    if np.all(points == points.round()):
        return bool(10 * spread.max() <= reach.max())
    return not np.all(4 * np.abs(points.min(axis=0)) <= spread)


def draft(sheet: Sheet, found: Columns, guessed: bool = False) -> Draft:
    """The problem. If the format was `guessed` from bare numbers, degrees make it refuse."""
    source, rows = sheet.source, found.rows
    source.count(rows[-1][0], "the number of rows", len(rows), MAX_ITEMS)
    fields = _fields(sheet, found)
    stops = {} if found.format == "jobs" else _stops.columns(sheet, found)
    is_routing, name = source.hint("stops") is not None, found.roles.get("name")
    name = None if is_routing and name in stops.values() else name
    common = {"name": source.name, "labels": labels(sheet, rows, name)}
    roles = {role: k for role, k in found.roles.items() if role != "name" or name is not None}
    account(sheet, found, roles | (stops if is_routing else {}), is_routing)
    if found.format == "jobs":
        return WeightedTardiness, fields | common
    points = np.stack(list(fields.values()), axis=1)
    if guessed and _look_like_degrees(points):
        sphere = Reading("latitudes and longitudes", "--format latlon", POSSIBLE, None)
        choose(
            source,
            rows[0][0],
            Reading("points on a plane", "--format points", LIKELY, None),
            sphere,
        )
    if is_routing:
        common |= _stops.fields(sheet, found, stops)
    metric = "haversine" if found.format == "latlon" else "euclidean"
    return TSP.from_coordinates, {"coordinates": points, "metric": metric, **common}
