"""Rows of cells, whether they come from delimited text or from a workbook."""

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Iterable
from functools import lru_cache
from itertools import permutations

from jaxperm.io.text._numbers import Row, looks_numeric, narrow
from jaxperm.io.text._source import MAX_ITEMS, Source

_LENGTHS = {"ms": 1 / 60_000, "s sec secs second seconds": 1 / 60, "min mins minute minutes": 1}
_LENGTHS |= {"h hr hrs hour hours": 60, "day days": 1440, "week weeks": 10_080}
MINUTES = {unit: minutes for units, minutes in _LENGTHS.items() for unit in units.split()}
_SIZES = {"mm": 1e-3, "cm": 0.01, "m meter metre meters metres": 1, "km kilometer kilometre": 1000}
_SIZES |= {"inch": 0.0254, "ft feet": 0.3048, "yd": 0.9144, "mi mile miles": 1609.344}
METRES = {unit: metres for units, metres in _SIZES.items() for unit in units.split()}
_FILLERS = {*MINUTES, "in", "of", "at", "the", "unix", "epoch", "utc", "deg", "degrees", "units"}


def cleaned(cell: str) -> str:
    """`cell` without the space around it, and in ASCII if it is a number."""
    if cell.isascii():
        return cell.strip()
    cell = cell.replace("\u200b", "").strip()
    return narrow(cell) if looks_numeric(narrow(cell)) else cell


class Sheet:
    """The `rows` that hold something, in the `columns` that do, without blanks at their ends."""

    def __init__(self, source: Source, rows: Iterable[Row], delimiter: str | None = None) -> None:
        self.source, self.delimiter = source, delimiter
        self.rows: list[Row] = []
        self._spans: dict[int, int] = {}
        used: set[int] = set()
        dense = 0  # the first so many columns are known to be used
        for line, cells in rows:
            span = len(cells)
            while cells and not cells[-1]:
                cells.pop()
            if not cells:
                continue
            self.rows.append((line, cells))
            source.count(line, "the number of rows", len(self.rows), MAX_ITEMS + 100)
            if span != len(cells):
                self._spans[line] = span
            if len(cells) > dense:
                used.update(k for k, cell in enumerate(cells) if cell)
                while dense in used:
                    dense += 1
        if not self.rows:
            raise source.error(0, "there are no data")
        self.columns = sorted(used)
        for _, cells in self.rows if dense < len(used) else ():
            cells[:] = [cells[k] for k in self.columns[: bisect_left(self.columns, len(cells))]]

    def span(self, row: Row) -> int:
        """How many cells a row was written with, blank ones too: a row cut short has fewer."""
        if self.source.workbook:
            return len(self.columns)
        return max(bisect_left(self.columns, self._spans.get(row[0], 0)), len(row[1]))

    def remove(self, top: int, columns: list[int]) -> None:
        """Take some columns out of the rows from number `top` on."""
        for k in sorted(set(columns), reverse=True):
            for line, cells in self.rows[top:]:
                self._spans[line] = max(self._spans.get(line, 0), self.columns[len(cells) - 1] + 1)
                del cells[k : k + 1]
                while cells[1:] and not cells[-1]:
                    cells.pop()
            del self.columns[k]

    def name(self, cell: str) -> str:
        """The name in a cell."""
        return cell if self.source.workbook else from_text(cell)


def cell_at(cells: list[str], column: int) -> str:
    """One cell of a row; blank beyond its end."""
    return cells[column] if column < len(cells) else ""


@lru_cache(2048)
def heading(cell: str) -> str:
    """A column's name in lower-case letters and digits, without a unit in brackets."""
    cell = re.sub(r"\(.*?\)|\[.*?\]", "", unicodedata.normalize("NFKD", cell[:100]).lower())
    return re.sub(r"[^a-z0-9]", "", cell)


def words(cell: str) -> list[str]:
    """A heading's words in lower case, whatever separates them."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", unicodedata.normalize("NFKD", cell[:100]))
    return re.findall(r"[a-z]+|[0-9]+", spaced.lower())


def metres(cell: str) -> float | None:
    """The size in metres of the unit of length that a heading ends with, if it has one."""
    return next((METRES.get(x, METRES.get(x.removesuffix("s"))) for x in words(cell)[:0:-1]), None)


def find_column(cells: list[str], names: str) -> list[int]:
    """The columns under the first of the `names` that any has: as it is, or else by its words."""
    for spellings in ([{heading(cell)} for cell in cells], list(map(_spellings, cells))):
        for name in names.split():
            if found := [k for k, own in enumerate(spellings) if name in own]:
                return found
    return []


@lru_cache(2048)
def _spellings(cell: str) -> set[str]:
    """The heading's words in any order, without units and fillers."""
    own = [word for word in words(re.sub(r"\(.*?\)|\[.*?\]", "", cell)) if word not in _FILLERS]
    return set(map("".join, permutations(own))) if len(own) <= 4 else set()


# Where a spreadsheet may begin a cell, whichever separator its locale has, before a formula's sign.
_CELL = r"(^|[;,\t])"
_SIGN = r"""['"\s]*[=+\-@＝＋－＠﹦﹢﹣﹫]"""


def as_text(name: str) -> str:
    """`name`, guarded so that a spreadsheet runs no part of it as a formula."""
    return re.sub(f"{_CELL}(?={_SIGN})", r"\1'", name)


def from_text(cell: str) -> str:
    """The name that `as_text` guarded."""
    return re.sub(f"{_CELL}'(?={_SIGN})", r"\1", cell)
