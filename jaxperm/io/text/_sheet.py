"""Rows of cells, whether they come from delimited text or from a workbook."""

import re
import unicodedata
from bisect import bisect_left
from collections.abc import Iterable
from functools import lru_cache

from jaxperm.io.text._numbers import Row, looks_numeric, narrow
from jaxperm.io.text._source import MAX_ITEMS, Source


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


def find_column(cells: list[str], names: str) -> list[int]:
    """The columns under the first of the space-separated `names` that any has."""
    headings = [heading(cell) for cell in cells]
    name = next((name for name in names.split() if name in headings), None)
    return [k for k, found in enumerate(headings) if found == name]


# Where a spreadsheet may begin a cell, whichever separator its locale has, before a formula's sign.
_CELL = r"(^|[;,\t])"
_SIGN = r"""['"\s]*[=+\-@＝＋－＠﹦﹢﹣﹫]"""


def as_text(name: str) -> str:
    """`name`, guarded so that a spreadsheet runs no part of it as a formula."""
    return re.sub(f"{_CELL}(?={_SIGN})", r"\1'", name)


def from_text(cell: str) -> str:
    """The name that `as_text` guarded."""
    return re.sub(f"{_CELL}'(?={_SIGN})", r"\1", cell)
