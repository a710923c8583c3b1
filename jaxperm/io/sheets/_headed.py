"""The readings of a sheet whose headings, or the caller's `columns`, say what each column is."""

import re

from jaxperm.io.sheets import _columns, _layout, _times
from jaxperm.io.sheets._account import holds_numbers
from jaxperm.io.sheets._columns import ROLES, Columns
from jaxperm.io.sheets._layout import Table
from jaxperm.io.text._numbers import Row, is_word
from jaxperm.io.text._sheet import METRES, Sheet, cell_at, find_column, heading, metres
from jaxperm.io.text._source import quoted

_NAMING = ("name", "machine", "from", "to")


def _without_units(sheet: Sheet, found: Columns) -> list[Row]:
    """The rows, but for a first one that has words for every number."""
    source, (line, cells) = sheet.source, found.rows[0]
    numeric = [k for role, k in found.roles.items() if role not in _NAMING]
    units = [cell_at(cells, k) for k in numeric]
    others = [cell_at(cells, k) for role, k in found.roles.items() if role in _NAMING]
    nameless = all(heading(cell) in ("", "unit", "units") for cell in others)
    known = _layout.is_units(["", *units]) and (nameless or any(map(is_word, units)))
    unknown = nameless and all(is_word(unit) and unit.isalpha() for unit in units)
    if not found.header or len(found.rows) == 1 or not units or not (known or unknown):
        return found.rows
    bare = [heading(re.sub(r"[(\[\])]", "", unit)).rstrip("s") for unit in units]
    if found.format == "latlon" and bare[0].startswith("rad"):
        raise source.error(line, "latitudes and longitudes must be in degrees, not radians")
    if found.format == "points" and len({*filter(None, bare)}) > 1 and {*bare} - METRES.keys():
        raise source.error(line, f"{quoted(units[0])} and {quoted(units[1])} must be one unit")
    for k, unit in enumerate(cells[: found.width] if known else ()):  # a heading keeps its unit
        found.header[1][k] += f" ({unit})" * bool(_times.unit(f"in {unit}") or metres(f"in {unit}"))
    return found.rows[1:]


def _spare(found: Columns) -> tuple[list[int], list[int]]:
    """The columns without a role that hold words, and those that hold numbers but are no index."""
    cells = found.header[1] if found.header else []
    spare = [k for k in range(min(found.width, 1000)) if k not in found.roles.values()]
    text = [k for k in spare if is_word(cell_at(found.rows[0][1], k) or "blank")]
    known = find_column(cells, ROLES["name"]) + find_column(cells, "unnamed0 index")
    return text, [k for k in spare if k and k not in text + known]


def completed(sheet: Sheet, found: Columns, given: dict[str, str]) -> Columns:
    """The columns with their units left out, and with the roles that only the rows can show."""
    source, header = sheet.source, found.header or (0, [])
    if not found.rows:
        raise source.error(header[0], "there are no rows under the headings")
    found = found._replace(rows=_without_units(sheet, found))
    if found.format == "edges":
        if "length" not in found.roles:  # then it is the one other column of numbers
            if len(others := _spare(found)[1]) != 1:
                raise _columns.unknown(source, header, "no column is known as the length")
            found.roles["length"] = others[0]
        return found._replace(rows=_without_units(sheet, found))
    if found.format == "jobshop":
        return found
    numeric = {role: k for role, k in found.roles.items() if role != "name"}
    indexed = len(numeric) == found.width and all(len(c) == found.width + 1 for _, c in found.rows)
    if indexed and (_layout.is_text(found.rows, 0) or _layout.is_index(found.rows, 0)):
        roles = {role: k + 1 for role, k in numeric.items()}  # R gives its index no heading
        return found._replace(roles=roles | {"name": 0}, width=found.width + 1)
    text, others = _spare(found)
    others = [k for k in others if holds_numbers(found, k)]
    if found.format == "jobs" and "weight" not in numeric and others and not given:
        other = quoted(header[1][others[-1]])
        advice = "call it weight or use --columns weight=HEADING; else use --ignore"
        raise source.error(header[0], f"if {other} holds the weights, {advice}")
    candidates = [found.roles.get("name"), *text, 0]
    names = [k for k in candidates if k is not None and k not in numeric.values()]
    if not found.header and names == [0] and not _layout.is_index(found.rows, 0):
        names = []
    return found._replace(roles=numeric | {"name": names[0]} if names else numeric)


def fits(table: Table, given: dict[str, str], format: str | None) -> list[Columns]:
    """Each format that the first row of known headings fits."""
    sheet = table.sheet
    by_number = given and all(name.isdecimal() for name in given.values())
    is_numbered = table.may_have_headings and _columns.is_numbered(table.rows[0][1])
    if by_number and not table.header and not is_numbered:
        found = _columns.under(sheet, None, given, format)
        return [Columns(name, roles, None, table.rows, table.width) for name, roles in found]
    for index, header in enumerate(sheet.rows[:50]):
        if by_number and header is not (table.header or table.rows[0]):
            continue
        if found := _columns.under(sheet, header, given, format):
            rows = sheet.rows[index + 1 :]
            return [Columns(name, roles, header, rows, len(header[1])) for name, roles in found]
    return []
