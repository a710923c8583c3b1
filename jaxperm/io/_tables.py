"""Spreadsheets of points, distances or jobs."""

import re
from typing import Any

import numpy as np

from jaxperm.io._numbers import decimal_mark, looks_numeric, parse
from jaxperm.io._sheet import Row, Sheet, find_column, from_text
from jaxperm.io._source import MAX_ITEMS, MAX_MATRIX, Source, quoted
from jaxperm.problems import TSP, WeightedTardiness

FORMATS = ("points", "latlon", "matrix", "jobs")
NAMES = "name label city place location stop job task site town item node id jobid"
_COLUMNS = {  # the headings of each column that a format needs, then of the one that it may have
    "points": ("x xcoord xcoordinate easting", "y ycoord ycoordinate northing", "z zcoord"),
    "latlon": ("latitude lat", "longitude lon lng long", ""),
    "jobs": (
        "processingtime processing proctime duration p pj time length",
        "duedate due duetime deadline d dj",
        "weight weights w wj penalty priority",
    ),
}
_RANGES: dict[str, Any] = {
    "latlon": ([-90, -360], [90, 360]),
    "jobs": ([0, -np.inf, 0], [np.inf] * 3),
}
_HELP = "name the columns x and y, lat and lon, or processing, due and weight"


def _values(sheet: Sheet, rows: list[Row], columns: list[int], width: int) -> np.ndarray:
    for line, cells in rows:
        if len(cells) > width:
            raise sheet.source.error(
                line, f"this row has {len(cells)} cells, but {width} are expected"
            )
        if len(cells) <= max(columns):
            raise sheet.source.error(
                line, f"a number is missing: the row has {len(cells)} of {width} cells"
            )
    picked = [(line, [cells[k] for k in columns]) for line, cells in rows]
    mark = decimal_mark(sheet.source, picked, commas_likely=sheet.delimiter == ";")
    return parse(sheet.source, picked, mark).reshape(len(rows), len(columns))


def _records(
    sheet: Sheet, format: str, rows: list[Row], columns: list[int], name: Any, width: int
) -> Any:
    source = sheet.source
    source.count(rows[-1][0], "the number of rows", len(rows), MAX_ITEMS)
    values = _values(sheet, rows, columns, width)
    lowest, highest = _RANGES.get(format, ([-np.inf] * 3, [np.inf] * 3))
    for i, k in np.argwhere((values < lowest[: len(columns)]) | (values > highest[: len(columns)]))[
        :1
    ]:
        cause = "is negative" if format == "jobs" else f"is not a {('latitude', 'longitude')[k]}"
        raise source.error(rows[i][0], f"{values[i, k]:g} {cause}")
    names = ["".join(cells[name : name + 1]) if name is not None else "" for _, cells in rows]
    if re.fullmatch(r"(?i)(grand )?totals?:?|sum:?", names[-1]):
        raise source.error(
            rows[-1][0], f"{quoted(names[-1])} looks like a row of sums; remove or rename it"
        )
    common = {"name": source.name, "labels": [from_text(x) or i + 1 for i, x in enumerate(names)]}
    if format == "jobs":
        return WeightedTardiness, dict(zip(("processing", "due", "weight"), values.T)) | common
    metric = "haversine" if format == "latlon" else "euclidean"
    return TSP.from_coordinates, {"coordinates": values, "metric": metric, **common}


def _headed(sheet: Sheet, format: str | None) -> Any:
    """The problem under the first row of known headings, if there is one."""
    for index, (line, cells) in enumerate(sheet.rows[:50]):
        found = {f: [find_column(cells, names) for names in _COLUMNS[f]] for f in _COLUMNS}
        fits = [f for f in found if found[f][0] and found[f][1] and format in (None, f)]
        rows = sheet.rows[index + 1 :]
        if not fits or sorted(cells[-len(rows) :]) == sorted(row[0] for _, row in rows):
            continue  # no headings, or they are the names of a matrix
        if len(fits) > 1:
            raise sheet.source.error(
                line, f"the columns fit {' and '.join(fits)}; choose with --format"
            )
        for first, *again in filter(None, found[fits[0]]):
            if again:
                raise sheet.source.error(line, f"two columns are called {quoted(cells[first])}")
        if not rows:
            raise sheet.source.error(line, "there are no rows under the headings")
        columns = [ks[0] for ks in found[fits[0]] if ks]
        spare = [k for k in range(len(cells)) if k not in columns]
        text = [k for k in spare if not looks_numeric("".join(rows[0][1][k : k + 1]))]
        name = next(iter(find_column(cells, NAMES) or text or [k for k in spare if k == 0]), None)
        if fits == ["jobs"] and len(columns) == 2 and set(spare) - {name, *text, 0}:
            other = cells[max(set(spare) - {name, *text, 0})]
            raise sheet.source.error(
                line, f"if {quoted(other)} holds the weights, call it weight; else remove it"
            )
        return _records(sheet, fits[0], rows, columns, name, len(cells))
    return None


def _matrix(sheet: Sheet, header: Row | None, rows: list[Row], named: bool) -> Any:
    source, n = sheet.source, max(len(rows[0][1]), sheet.width) - named
    source.count(rows[0][0], "the size of the matrix", n, MAX_MATRIX)
    if len(rows) != n:
        cause = f"a distance matrix of {n} columns needs {n} rows, but there are {len(rows)}"
        raise source.error(rows[min(n, len(rows) - 1)][0], f"{cause}; if it is none, {_HELP}")
    down = [cells[0] for _, cells in rows] if named else None
    across = header[1][-n:] if header else None
    row_keys, column_keys = ([name.casefold() for name in names or ()] for names in (down, across))
    if header and (len(header[1]) < n or down and sorted(row_keys) != sorted(column_keys)):
        raise source.error(header[0], "the columns and the rows of the matrix have different names")
    order = list(range(n))
    if down and across and row_keys != column_keys:
        if len(set(row_keys)) < n:
            raise source.error(rows[0][0], "names repeat, and rows and columns differ in order")
        order = [column_keys.index(name) for name in row_keys]
    for k, (_, cells) in zip(order, rows):
        if "".join(cells[named + k : named + k + 1]) in ("", "-", "–", "—", "x", "X"):
            cells += [""] * (named + k + 1 - len(cells))
            cells[named + k] = "0"  # the diagonal is often left blank
    matrix = _values(sheet, rows, [named + k for k in order], named + n)
    names = down or across
    labels = list(map(from_text, names)) if names else range(1, n + 1)
    return TSP.from_matrix, {"matrix": matrix, "name": source.name, "labels": labels}


def _unheaded(sheet: Sheet, format: str | None) -> Any:
    """A matrix, or bare columns, below any title."""
    source, rows = sheet.source, sheet.rows

    def numbers_in(cells: list[str]) -> int:
        return sum(map(looks_numeric, cells[:50]))

    def is_title(cells: list[str]) -> bool:
        filled = sum(map(bool, cells))
        return (
            filled == 1
            and not numbers_in(cells)
            or filled < sheet.width - 1 > 2 > numbers_in(cells)
        )

    rows = rows[next((i for i, (_, cells) in enumerate(rows) if not is_title(cells)), len(rows)) :]
    if not any(numbers_in(cells) for _, cells in rows[:50]):
        raise source.error(
            sheet.rows[0][0], "the format is not recognised: there is no table of numbers"
        )
    first, below = rows[0][1], [cells[0] for _, cells in rows[1:]]
    mirrored = (
        len(below) > 1
        and sorted(first[-len(below) :]) == sorted(below)
        and len(set(below)) == len(below)
    )
    corner = mirrored and (len(first) == len(below) or not looks_numeric(first[0]))
    header = rows[0] if corner or not numbers_in(first) else None
    rows = rows[header is not None :]
    if not rows:
        raise source.error(sheet.rows[-1][0], "there are no rows under the headings")
    named = corner or not looks_numeric(rows[-1][1][0]) and not looks_numeric(rows[0][1][0] or "0")
    width = max(sheet.width, len(rows[0][1]))
    columns = list(range(named, width))
    counted = [cells[0] for _, cells in rows] in (
        [str(i + k) for i in range(len(rows))] for k in (0, 1)
    )
    if format is None:
        if len(rows) == len(columns) or len(columns) > 3 or corner:
            diagonal = {
                "".join(cells[k : k + 1]).strip("0.,-") for k, (_, cells) in zip(columns, rows)
            }
            if len(columns) <= 3 and diagonal != {""} and not corner:
                raise source.error(
                    rows[0][0], "this fits points and a matrix; choose with --format"
                )
        elif header or len(columns) != 2 + (counted and not named):
            line = (header or rows[0])[0]
            raise source.error(line, f"the columns are not recognised; {_HELP}, or use --format")
        else:
            format = "points"
    if format in (None, "matrix"):
        return _matrix(sheet, header, rows, named)
    if counted and not named and len(columns) > 2 + (format == "jobs"):
        named, columns = True, columns[1:]
    if not 2 <= len(columns) <= 2 + (format != "latlon"):
        raise source.error(
            rows[0][0], f"{len(columns)} columns of numbers do not fit {format}; {_HELP}"
        )
    return _records(sheet, str(format), rows, columns, 0 if named else None, width)


def read(source: Source, format: str | None) -> tuple[Any, dict[str, Any]]:
    """The constructor of the sheet's problem, and its arguments."""
    sheet = Sheet(source)
    return _headed(sheet, format) or _unheaded(sheet, format)
