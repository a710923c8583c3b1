"""Weigh the readings of a sheet: points, distances, roads or jobs."""

from functools import partial
from typing import Any

from jaxperm.io._readings import CLEAR, LIKELY, POSSIBLE, STRONG, UNFIT, Draft, Reading, choose
from jaxperm.io.formats import _shops
from jaxperm.io.sheets import _columns, _edges, _headed, _matrix, _operations, _records, _stops
from jaxperm.io.sheets._account import account
from jaxperm.io.sheets._bare import Bare
from jaxperm.io.sheets._columns import Columns
from jaxperm.io.sheets._layout import Table
from jaxperm.io.sheets._names import key
from jaxperm.io.text._numbers import is_number, is_word
from jaxperm.io.text._sheet import Sheet, cell_at
from jaxperm.io.text._source import quoted

FORMATS = ("points", "latlon", "matrix", "jobs", "edges")


def _draft(table: Table, found: Columns, guessed: bool = False) -> Draft:
    if found.format in ("edges", "jobshop"):
        return (_edges if found.format == "edges" else _operations).draft(table.sheet, found)
    return _records.draft(table.sheet, found, guessed)


def _by_headings(table: Table, format: str | None) -> list[Reading]:
    columns = table.source.hint("columns")
    given = {} if columns is None else _columns.wanted(columns)
    fits = _headed.fits(table, given, format)
    if table.source.hint("stops") is not None:  # whose times may be headed like a job's
        fits = [found for found in fits if found.format in ("points", "latlon")] or fits
    if given and not fits:
        asked = quoted(",".join(f"{role}={name}" for role, name in given.items()))
        cause = f"--columns {asked} does not find all that a format needs"
        raise _columns.unknown(table.source, table.header or table.sheet.rows[0], cause)

    def draft(found: Columns) -> Draft:
        return _draft(table, _headed.completed(table.sheet, found, given))

    readings = []
    for found in fits:  # a table of points or jobs may well have a start and an end too
        evidence = LIKELY if found.format in ("edges", "jobshop") and len(fits) > 1 else CLEAR
        if found.format == "jobshop":
            jobs = [cell_at(cells, found.roles["name"]) for _, cells in found.rows]
            evidence += STRONG * (len(set(jobs)) < len(jobs))
        flag = f"--format {found.format}"
        readings.append(Reading(found.format, flag, evidence, partial(draft, found)))
    matrix = [_matrix.reading(table)] if fits and table.rows and not (given or format) else []
    return readings + matrix


def _by_order(table: Table, format: str | None) -> list[Reading]:
    source, matrix = table.source, _matrix.reading(table)
    if format == "jobshop":
        cause = "a job shop needs the columns job, machine and duration"
        raise _columns.unknown(source, table.header or table.rows[0], cause)
    if format == "matrix":
        return [matrix]
    if format is None and table.header and any(map(is_word, table.header[1])):
        if matrix.evidence == UNFIT and not _matrix.begins_like_one(table):
            raise _columns.unknown(source, table.header)
        doubtful = matrix.evidence in (POSSIBLE, LIKELY) and 4 <= table.width <= 8
        fields = Reading("columns of your own", "--columns", matrix.evidence - 1, None)
        return [matrix] + [fields] * doubtful
    bare = Bare(table)

    def draft(name: str) -> Draft:
        return _draft(table, bare.columns(name), guessed=format is None)

    readings = [
        Reading(name, f"--format {name}", bare.evidence(name), partial(draft, name))
        for name in ([format] if format else ["points", "jobs", "edges"])
    ]
    if format:
        return readings
    return [matrix, *readings] if bare.width not in (2, 3) else [readings[0], matrix, *readings[1:]]


def _without_ignored(sheet: Sheet) -> None:
    for name in sheet.source.hint("ignore") or ():
        matches = (_columns.called(sheet, cells, str(name)) for _, cells in sheet.rows[:50])
        if not (found := [(top, columns) for top, columns in enumerate(matches) if columns]):
            raise sheet.source.error(None, f"--ignore: no column is called {quoted(str(name))}")
        sheet.remove(*found[0])


def _beside_a_matrix(table: Table) -> dict[str, Any]:
    """Take out the columns beside a matrix with names on both sides, and read those of stops."""
    sheet, (line, cells) = table.sheet, table.header or (0, [])
    names = {key(row[0]) for _, row in table.rows}
    extra = [k for k, cell in enumerate(cells) if k and key(cell) not in names]
    if not extra or len(cells) - len(extra) != len(table.rows) + 1 or len(table.rows) < 3:
        return {}
    lengths = {str(k): k for k in range(len(cells)) if k not in extra}
    found = Columns("matrix", lengths, table.header, table.rows, len(cells))
    is_routing = sheet.source.hint("stops") is not None
    stops = _stops.columns(sheet, found) if is_routing else {}
    account(sheet, found, found.roles | stops, is_routing)
    sheet.source.roles |= {cells[k]: "length" if k else "name" for k in found.roles.values()}
    fields = _stops.fields(sheet, found, stops) if is_routing else {}
    sheet.remove(sheet.rows.index((line, cells)), extra)
    return fields


def read(sheet: Sheet, format: str | None) -> Draft:
    """The problem in a sheet."""
    _without_ignored(sheet)
    stops = _beside_a_matrix(Table(sheet)) if format in (None, "matrix") else {}
    source, table = sheet.source, Table(sheet)
    readings = [] if format in ("matrix", "flowshop") else _by_headings(table, format)
    if not readings and not any(any(map(is_number, c[:50])) for _, c in table.rows[:50]):
        if table.header and table.rows or len(sheet.rows) > 1 and len(sheet.rows[0][1]) > 1:
            raise _columns.unknown(source, table.header or sheet.rows[0])
        cause = "the format is not recognised: there is no table of numbers"
        raise source.error(sheet.rows[0][0], cause)
    if not readings and format in (None, "matrix"):
        table = _matrix.with_names_first(table)
    if format == "flowshop":
        return _shops.from_table(table)
    line = (table.header or next(iter(table.rows), sheet.rows[0]))[0]
    build, arguments = choose(source, line, *readings or _by_order(table, format))()
    if table.count:
        (line, count), size = table.count, len(arguments["labels"])
        if count not in (size, len(table.rows)) and count not in range(1900, 2100):  # a year
            raise source.error(line, f"the count is {count:,}, but {size:,} follow")
    return build, arguments | stops
