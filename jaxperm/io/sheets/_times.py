"""Times in a sheet: clock times, dates with times, Unix times, and numbers under a unit."""

import contextlib
import math
import re
from datetime import UTC, datetime

import numpy as np

from jaxperm.io.text._numbers import GAPS, Row, decimal_mark, narrow, parse
from jaxperm.io.text._sheet import MINUTES, Sheet, words
from jaxperm.io.text._source import Source, quoted

_CLOCK = re.compile(r"(?i)(\d{1,3})(?::([0-5]\d)(?::([0-5]\d(?:\.\d+)?))?)? ?(?:([ap])\.?m\.?)?")
DAY, UNIX = 1440, 1e9  # the minutes in a day; the seconds from 1970 to 2001
Cells = list[tuple[int, str]]  # each with its line


def _minutes(source: Source, line: int, cell: str) -> float:
    """From midnight for a time such as 8:30 or 2 pm, from 1970 for an ISO date and time, or NaN."""
    if re.match(r"\d{4}-\d\d-\d\d[T ]\d", cell):
        with contextlib.suppress(ValueError):
            moment = datetime.fromisoformat(cell)
            return moment.replace(tzinfo=moment.tzinfo or UTC).timestamp() / 60
    found = _CLOCK.fullmatch(narrow(cell))
    if found is None or not (found[2] or found[4]):
        return math.nan
    hours, minutes, seconds = (float(part or 0) for part in found.groups()[:3])
    if found[4]:
        if not 1 <= hours <= 12:
            raise source.error(line, f"{quoted(cell)} is not a time of day")
        hours = hours % 12 + 12 * (found[4].lower() == "p")
    return 60 * hours + minutes + seconds / 60


def values(sheet: Sheet, cells: Cells, is_time: bool = True) -> tuple[np.ndarray, np.ndarray]:
    """The cells' numbers, with NaN for a blank; and which were written as times, now in minutes."""
    source = sheet.source
    found = np.array([_minutes(source, *cell) if is_time else math.nan for cell in cells])
    is_clock = ~np.isnan(found)
    plain = [i for i, (_, cell) in enumerate(cells) if cell not in GAPS and not is_clock[i]]
    rows: list[Row] = [(cells[i][0], [cells[i][1]]) for i in plain]
    shown = [*rows, *sheet.rows] if any(set(row[0]) & set(".,") for _, row in rows) else []
    found[plain] = parse(source, rows, decimal_mark(source, shown, sheet.delimiter == ";"))
    return found, is_clock


def unit(heading: str) -> float | None:
    """The minutes in the unit that a heading names last. A leading "min" is a minimum."""
    return next((MINUTES[word] for word in words(heading)[:0:-1] if word in MINUTES), None)


def in_one_unit(source: Source, line: int, headings: list[str], usual: float) -> list[float]:
    """The minutes in each heading's unit. One that has none is refused, unless all are minutes."""
    units = list(map(unit, headings))
    if None in units:
        bare = f"{quoted(headings[units.index(None)])} has no unit"
        advice = "put its unit in the heading, as in (min) or (hours)"
        if {usual, *filter(None, units)} != {1}:
            raise source.error(line, f"{bare}, and other times are not in minutes; {advice}")
        source.assumptions.append(f"{bare}, and is read in minutes; {advice}")
    return [own or usual for own in units]
