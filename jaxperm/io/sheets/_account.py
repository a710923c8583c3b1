"""Account for every column of a sheet, so that no data are dropped."""

import re

from jaxperm.io.sheets import _layout
from jaxperm.io.sheets._columns import ROLES, STOP_ROLES, Columns, wanted
from jaxperm.io.text._numbers import GAPS, looks_numeric, roughly
from jaxperm.io.text._sheet import Sheet, cell_at, find_column, words
from jaxperm.io.text._source import quoted

_TIMELIKE = re.compile(r"^[\[(]?\d+[:/-]\d|^\d+ ?[a-z.]+$")
_CONTACT = re.compile(
    r"\b(\w*phone|tel|telefon|mobile|fax|contact|zip\w*|post ?code|postal|plz|address|street|house"
    r"|notes?|comments?|remarks?|id|ref|reference|code)\b"
)
_DIALLED = re.compile(
    r"(?!\d{4}-\d\d-\d\d)(?=[+0(]|\d+[/-]\d|\d+ \d+ \d{4})\+?(?:[ ()/-]*\d){7,15}"
)
_UNSUPPORTED = {  # by the words of a heading, in a sheet of vehicles' stops
    r"\b(pick ?ups?|backhauls?|collections?)\b": "pickups",
    r"\b(tw|window|opens?|closes?|ready|due)\b.*\b(2|second)$": "several windows for a stop",
    r"\b(vehicle|truck|van) (type|class|capacity|size)\b|\bskills?\b": "mixed fleets",
}


def holds_numbers(found: Columns, column: int) -> bool:
    """Whether a column has amounts or times, and not notes, addresses or telephone numbers."""
    heading = cell_at((found.header or (0, []))[1], column)
    filled = [x for _, cells in found.rows if (x := cell_at(cells, column)) not in GAPS]
    numeric = [x for x in filled if looks_numeric(x) or _TIMELIKE.search(x)]
    is_contact = _CONTACT.search(" ".join(words(heading))) or all(map(_DIALLED.fullmatch, numeric))
    return 2 * len(numeric) >= len(filled) > 0 and not is_contact


def account(sheet: Sheet, found: Columns, roles: dict[str, int], is_routing: bool = False) -> None:
    """Record each column's role, and refuse those with data that have none."""
    source, (line, cells) = sheet.source, found.header or (0, [])
    known = STOP_ROLES if found.format in ("points", "latlon", "matrix") else ROLES
    chosen = {*wanted(source.hint("columns") or {}), *(source.hint("stops") or ())}
    unused, advice = [], []
    for k, cell in enumerate(cells[:1000]):
        source.roles[cell] = next((role for role, column in roles.items() if column == k), None)
        column = [cell_at(row, k) for _, row in found.rows]
        is_name = find_column([cell], ROLES["name"] + " unnamed0 index")
        is_index = not k and (not cell or _layout.is_index(found.rows, k))
        is_guessed_name = source.roles[cell] == "name" and k and known is STOP_ROLES
        if is_name or is_index or source.roles[cell] and not is_guessed_name:
            continue
        for pattern, feature in _UNSUPPORTED.items() if is_routing else ():
            if re.search(pattern, " ".join(words(cell))) and any(x and roughly(x) for x in column):
                cause = f"{feature} are not supported, and {quoted(cell)} seems to hold them"
                raise source.error(line, f"{cause}; to do without, use --ignore {quoted(cell)}")
        role = next((role for role in known if find_column([cell], known[role])), None)
        role = "length" if found.format == "edges" else role
        is_ranking = found.format in ("jobs", "jobshop") and words(cell) == ["priority"]
        if (holds_numbers(found, k) or is_ranking) and role not in chosen:
            unused.append(quoted(cell) if cell else f"column {sheet.columns[k] + 1}")
            if role in roles:
                one = " (only one kind of load is supported)" * (role == "demand")
                rivals = (f"--columns {role}={quoted(cell_at(cells, x))}" for x in (roles[role], k))
                advice.append(f"choose the {role}{one} with {' or '.join(rivals)}")
    if unused:
        offered = {"jobs": ["weight", "release"], "jobshop": ["step"], "edges": []}
        if known is STOP_ROLES and not is_routing:
            advice.append("for demands or windows, use --capacity or --vehicles")
        if free := [x for x in offered.get(found.format, STOP_ROLES) if x not in roles]:
            advice.append(f"to use one as {' or '.join(free)}, give --columns ROLE=HEADING")
        advice.append("to leave one out, give --ignore HEADING")
        raise source.error(line, f"{', '.join(unused)} would not be used; {'; '.join(advice)}")
