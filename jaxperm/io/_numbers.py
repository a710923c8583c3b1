"""Read numbers in the styles that people write them, and never guess between two readings."""

import re
from collections.abc import Iterable, Sequence

import numpy as np

from jaxperm.io._source import Source, quoted

Row = tuple[int, Sequence[str]]  # a line's index and its cells

_FOREIGN = re.compile(r"[^0-9eE+\-. ]")
_LOOKS_NUMERIC = re.compile(r"(?i)[+\-−]?(nan|inf(inity)?|[.,]?\d[\d.,'’ \xa0\u202f]*(e[+-]?\d+)?)")
_THOUSANDS = {mark: re.compile(rf"[+\-−]?[1-9]\d{{0,2}}\{mark}\d{{3}}") for mark in ".,"}
_NUMBER = {
    mark: re.compile(
        rf"[+-]?(\d*|[1-9]\d{{0,2}}([{group}'’ \xa0\u202f]\d{{3}})+)(\{mark}\d*)?([eE][+-]?\d+)?",
        re.ASCII,
    )
    for mark, group in (".,", ",.")
}


def looks_numeric(cell: str) -> bool:
    """Whether `cell` is meant as a number, even one that will be refused."""
    return _LOOKS_NUMERIC.fullmatch(cell) is not None


def decimal_mark(source: Source, rows: Iterable[Row], commas_likely: bool = False) -> str:
    """The mark that the cells show to be the decimal one. `1,234` alone shows nothing."""
    if source.decimal:
        return source.decimal
    doubtful = None
    for line, cells in rows:
        joined = "".join(cells)
        for cell in cells if "," in joined or "." in joined else ():
            mark = cell[max(cell.rfind("."), cell.rfind(","))] if set(cell) & set(".,") else ""
            if not mark or not looks_numeric(cell):
                continue
            if cell.count(mark) > 1:
                return ".,".replace(mark, "")
            if not _THOUSANDS[mark].fullmatch(cell):
                return mark
            if mark == "," or commas_likely:
                doubtful = doubtful or (line, cell)
    if doubtful:
        cause = "may have decimals or thousands; say which mark is decimal with --decimal"
        raise source.error(doubtful[0], f"{quoted(doubtful[1])} {cause}")
    return "."


def _one(source: Source, line: int, cell: str, mark: str) -> float:
    text = cell.replace("−", "-")
    if not cell:
        raise source.error(line, "a number is missing")
    if _NUMBER[mark].fullmatch(text) and re.match(r"[+-]?[.,]?\d", text):
        value = float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        if abs(value) <= 2**53:
            return value
        raise source.error(line, f"{quoted(cell)} is too large; the limit is 2**53")
    hint = (
        f" (the decimal mark here is {mark!r})"
        if set(cell) & set(".,") and looks_numeric(cell)
        else ""
    )
    raise source.error(line, f"{quoted(cell)} is not a finite number{hint}")


def parse(source: Source, rows: Iterable[Row], mark: str) -> np.ndarray:
    """All the cells as one float64 array."""
    done: list[np.ndarray] = []
    batch: list[Row] = []
    cells: list[str] = []

    def convert() -> np.ndarray:
        joined = " ".join(cells)
        try:
            if not _FOREIGN.search(joined) and (mark == "." or "." not in joined):
                values = np.array(cells, np.float64)
                if np.all(np.abs(values) <= 2**53):
                    return values
        except ValueError:
            pass
        return np.array([_one(source, line, cell, mark) for line, row in batch for cell in row])

    for row in rows:
        batch.append(row)
        cells += row[1]
        if len(cells) > 20_000:
            done.append(convert())
            batch, cells = [], []
    return np.concatenate([*done, convert()])


class Numbers:
    """The numbers on some lines, separated by white space; `#` starts a comment."""

    def __init__(self, source: Source, lines: range) -> None:
        self.source, self.lines = source, lines
        marked = any("," in source.lines[i] for i in lines) or source.decimal
        mark = decimal_mark(source, self.rows()) if marked else "."
        self.values = parse(source, self.rows(), mark)

    def rows(self) -> Iterable[Row]:
        """The lines that hold something."""
        return ((i, cells) for i in self.lines if (cells := words(self.source.lines[i])))

    def line(self, index: int) -> int:
        """The line of number `index`; for one beyond the end, the last line that has any."""
        line = max(self.lines.start - 1, 0)
        for line, cells in self.rows():  # noqa: B007
            index -= len(cells)
            if index < 0:
                break
        return line

    def exactly(self, count: int, what: str, skip: int = 0) -> np.ndarray:
        """The `count` numbers after the first `skip`, which must be all there are."""
        found = len(self.values) - skip
        if found != count:
            cause = f"{what} needs {count:,} numbers, but there are {found:,}"
            raise self.source.error(self.line(skip + count), cause)
        return self.values[skip:]

    def require(self, good: np.ndarray, cause: str, skip: int = 0) -> None:
        """Refuse the first number, counting from `skip`, at which `good` is false."""
        if not good.all():
            index = skip + int(np.argmin(good))
            raise self.source.error(self.line(index), f"{self.values[index]:.15g} {cause}")


def words(line: str) -> list[str]:
    """A line's words, up to any comment."""
    return line.partition("#")[0].split()
