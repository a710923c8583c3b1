"""Account for every column of a sheet, so that none is ignored in silence."""

import re

from jaxperm.io.sheets import _layout
from jaxperm.io.sheets._columns import ROLES, STOP_ROLES, Columns
from jaxperm.io.text._numbers import GAPS, looks_numeric, roughly
from jaxperm.io.text._sheet import Sheet, cell_at, find_column, words
from jaxperm.io.text._source import quoted

_TIMELIKE = re.compile(r"^[\[(]?\d+[:/-]\d|^\d+ ?[a-z.]+$")
_UNSUPPORTED = {  # by the words of a heading, in a sheet of vehicles' stops
    r"\b(pick ?ups?|backhauls?|collections?)\b": "pickups",
    r"\b(tw|window|opens?|closes?|ready|due)\b.*\b(2|second)$": "several windows for a stop",
    r"\b(vehicle|truck|van) (type|class|capacity|size)\b|\bskills?\b": "mixed fleets",
}


def _holds_data(cells: list[str]) -> bool:
    """Whether a column has numbers, times or a few repeated codes."""
    filled = [cell for cell in cells if cell not in GAPS]
    timelike = sum(looks_numeric(x) or bool(_TIMELIKE.search(x)) for x in filled)
    is_coded = len(set(filled)) <= min(10, len(filled) - 1) and max(map(len, ["", *filled])) < 25
    return bool(filled) and (2 * timelike >= len(filled) or is_coded)


def account(sheet: Sheet, found: Columns, roles: dict[str, int], is_routing: bool = False) -> None:
    """Record each column's role, and name in one remark those with data that have none."""
    source, (line, cells) = sheet.source, found.header or (0, [])
    known = STOP_ROLES if found.format in ("points", "latlon", "matrix") else ROLES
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
        if _holds_data(column):
            unused.append(quoted(cell) if cell else f"column {sheet.columns[k] + 1}")
            role = next((role for role in known if find_column([cell], known[role])), None)
            role = "length" if found.format == "edges" else role
            if role in roles:
                one = " (only one kind of load is supported)" * (role == "demand")
                taken = f"the {role} is read from {quoted(cell_at(cells, roles[role]))}{one}"
                advice.append(f"{taken}, unless you use --columns {role}={quoted(cell)}")
    if unused:
        offered = {"jobs": ["weight", "release"], "jobshop": ["step"], "edges": []}
        if known is STOP_ROLES and not is_routing:
            advice.append("read as one tour; for demands or windows, use --capacity or --vehicles")
        if free := [x for x in offered.get(found.format, STOP_ROLES) if x not in roles]:
            advice.append(f"to use one as {' or '.join(free)}, give --columns ROLE=HEADING")
        advice.append("to leave one out on purpose, give --ignore HEADING")
        source.remark(line, f"not used: {', '.join(unused)}; {'; '.join(advice)}")
