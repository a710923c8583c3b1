"""Find the table in a sheet: below its title, a count, its headings and their units."""

import re
from collections.abc import Sequence

import numpy as np

from jaxperm.io.text._numbers import Row, decimal_mark, is_number, is_word, parse, roughly
from jaxperm.io.text._sheet import Sheet, cell_at

_UNIT = re.compile(
    r"(?i)[(\[].*[)\]]|(in )?(units?|[kcmµ]?m|(kilo|centi|milli)?met(er|re)s?|mi(les?)?|ft|feet|"
    r"in(ch(es)?)?|yd|px|pixels?|nmi?|(decimal )?deg(rees?)?\.?( ?[nesw]\w*)?|grad|dd|° ?[nesw]?|"
    r"m?s|sec(ond)?s?|min(ute)?s?\.?|h|hrs?|hours?|d|days?|weeks?|kg|%|[$€£¥]|eur|usd|gbp)(/\w+)?"
)


def is_units(cells: list[str]) -> bool:
    """Whether a row gives the units of the columns."""
    filled = [cell for cell in cells[1:] if cell not in ("", "-")]
    are_units = all(_UNIT.fullmatch(cell[:50]) for cell in filled)
    return any(cells[1:]) and are_units and not any(map(is_number, cells))


def is_text(rows: Sequence[Row], column: int) -> bool:
    """Whether a column holds names: most of its cells are words."""
    cells = [cell_at(cells, column) for _, cells in rows[:500]]
    return sum(map(is_word, cells)) > sum(map(is_number, cells))


def counts_from(cells: Sequence[str]) -> int | None:
    """0 or 1, if these cells count up from it."""
    first = roughly(cells[0]) if cells else None
    if first in (0, 1) and all(roughly(cell) == first + k for k, cell in enumerate(cells)):
        return int(first)
    return None


def is_index(rows: Sequence[Row], column: int) -> bool:
    """Whether a column numbers the rows."""
    return counts_from([cell_at(cells, column) for _, cells in rows]) is not None


def stated_count(rows: Sequence[Row]) -> tuple[int, int] | None:
    """The line and value of a count, if `rows` start with one and not with a triangle's tip."""
    (line, cells), below = rows[0], [cells for _, cells in rows[1:4]]
    if not below or not all(re.fullmatch(r"[0-9]{1,9}", cell) for cell in cells[:3]):
        return None
    edges = len(cells) == 2 and int(cells[1]) == len(rows) - 1 and {3} == set(map(len, below))
    widens = list(map(len, below)) == [2, 3, 4][: len(below)] and not is_word(below[0][0])
    tip = widens and (len(below) > 1 or cells != ["1"])
    is_count = len(cells) == 1 and not tip and cells != ["0"]
    return (line, int(cells[0])) if is_count or edges else None


def values(
    sheet: Sheet, rows: list[Row], columns: Sequence[int], width: int, small: bool = False
) -> np.ndarray:
    """The numbers in some columns of rows of at most `width` cells; `small` ones are under 1000."""
    check_widths(sheet, rows, max(columns) + 1, width)
    picked = [(line, [cells[k] for k in columns]) for line, cells in rows]
    has_commas = small and any("," in cell for _, cells in picked for cell in cells)
    decimal = sheet.source.decimal or ".,"[has_commas] if small else mark(sheet, picked)
    return parse(sheet.source, picked, decimal).reshape(len(rows), len(columns))


def mark(sheet: Sheet, rows: list[Row]) -> str:
    """The decimal mark of these cells."""
    return decimal_mark(sheet.source, rows, commas_likely=sheet.delimiter == ";")


def check_widths(sheet: Sheet, rows: list[Row], least: int, most: int) -> None:
    """Refuse a row with too few cells or too many."""
    for line, cells in rows:
        if len(cells) > most:
            cause = f"this row has {len(cells)} cells, but {most} are expected"
            raise sheet.source.error(line, cause)
        if len(cells) < least:
            cause = f"a number is missing: the row has {len(cells)} of {most} cells"
            raise sheet.source.error(line, cause)


def _is_prose(cells: list[str], following: list[str], width: int) -> bool:
    numbers = sum(map(is_number, cells[:50]))
    aside = sum(map(bool, cells)) < width - 1 > 2 and len(following) != len(cells) + 1
    return any(map(is_word, cells[:50])) and (numbers == 0 or numbers == 1 and aside)


def _starts_a_matrix(cells: list[str], rows: list[Row]) -> bool:
    """Whether a row without numbers is a name with no distances, rather than headings."""
    if any(map(is_word, cells[1:])) or not rows or not is_text(rows, 0):
        return False
    below = [row for _, row in rows[:2]]
    strict = list(map(len, below)) == [2, 3] and below[0][1] != below[1][2]
    return len(cells) > 1 or strict


class Table:
    """The `rows` of data, a `header` that is surely one, and any `count` that the sheet states.

    A first row of numbers is left in `rows`: only a format can tell if it is a heading.
    """

    def __init__(self, sheet: Sheet) -> None:
        self.sheet, self.source = sheet, sheet.source
        self.count: tuple[int, int] | None = None
        rows, width, top = sheet.rows, max(len(cells) for _, cells in sheet.rows), 0
        above: list[Row] = []
        while top < min(len(rows), 50):
            following = rows[top + 1][1] if top + 1 < len(rows) else []
            if _is_prose(rows[top][1], following, width):
                above.append(rows[top])
            elif self.count is None and (count := stated_count(rows[top:])):
                self.count = count
            else:
                break
            top += 1
        rows = rows[top:]
        if len(above) > 1 and is_units(above[-1][1]) and len(above[-2][1]) > 1:
            if above[-1][1][0] not in filter(None, above[-2][1]):  # else it is a city's row
                above.pop()
        elif above and len(rows) >= len(above[-1][1]) and is_text(rows, 0):
            rows = rows[set(rows[0][1]) <= {"", "-"} :]  # dashes stand for no units
        if above and _starts_a_matrix(above[-1][1], rows):
            rows.insert(0, above.pop())
        header = above[-1] if above and sum(map(bool, above[-1][1])) > 1 else None
        self.header = None if header is None or any(map(is_number, header[1])) else header
        self.stated = self.source.hint("header")  # whether the caller says that there are headings
        if self.stated and self.header is None and rows:
            self.header, rows = rows[0], rows[1:]
        self.rows = rows
        self.width = max((len(cells) for _, cells in rows), default=0)

    @property
    def may_have_headings(self) -> bool:
        """Whether the first of the rows is still in question."""
        return self.header is None and self.stated is None and len(self.rows) > 1
