"""Read numbers in the styles that people write them, and never guess between two readings."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence

import numpy as np

from jaxperm.io.text._source import Source, quoted

Row = tuple[int, list[str]]  # a line's index and its cells
LIMIT = 2**53

_BLANK = ("", "-", "--", "–", "—", "x", "na", "n/a", "#n/a", "<na>", "nan", "null", "none", "\\n")
_ENDLESS = ("inf", "+inf", "infinity", "+infinity", "∞")
GAPS = {  # what tools write in place of a number, and whether it says "infinite"
    form: mark in _ENDLESS
    for mark in (*_BLANK, *_ENDLESS)
    for form in (mark, mark.upper(), mark.title(), mark.replace("nan", "NaN"))
}
_NARROW = {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)} | {0x3000: 0x20}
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


def is_number(cell: str) -> bool:
    """Whether `cell` has a number in digits."""
    return cell not in GAPS and looks_numeric(cell)


def is_word(cell: str) -> bool:
    """Whether `cell` is neither a number nor a mark for the lack of one."""
    return cell not in GAPS and not looks_numeric(cell)


def narrow(text: str) -> str:
    """`text` with full-width digits and signs as ASCII."""
    return text if text.isascii() else text.translate(_NARROW)


def roughly(cell: str) -> float:
    """A cell's value, good enough as evidence; NaN if it has none."""
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return math.nan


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


def _one(source: Source, line: int, cell: str, mark: str, limit: float) -> float:
    text = cell.replace("−", "-")
    if not cell:
        raise source.error(line, "a number is missing")
    if _NUMBER[mark].fullmatch(text) and re.match(r"[+-]?[.,]?\d", text):
        value = float(re.sub(rf"[^\deE+\-{mark}]", "", text).replace(",", "."))
        if abs(value) <= limit:
            return value
        raise source.error(line, f"{quoted(cell)} is too large; the limit is 2**53")
    is_marked = set(cell) & set(".,") and looks_numeric(cell)
    hint = f" (the decimal mark here is {mark!r})" if is_marked else ""
    if source.workbook and cell.startswith("="):
        hint = " but a formula that was never worked out; open the workbook and save it"
    raise source.error(line, f"{quoted(cell)} is not a finite number{hint}")


def parse(source: Source, rows: Iterable[Row], mark: str, limit: float = LIMIT) -> np.ndarray:
    """All the cells as one float64 array."""
    done: list[np.ndarray] = []
    batch: list[Row] = []
    cells: list[str] = []

    def convert() -> np.ndarray:
        joined = " ".join(cells)
        try:
            if not _FOREIGN.search(joined) and (mark == "." or "." not in joined):
                values = np.array(cells, np.float64)
                if np.all(np.abs(values) <= limit):
                    return values
        except ValueError:
            pass
        return np.array([_one(source, line, x, mark, limit) for line, row in batch for x in row])

    for row in rows:
        batch.append(row)
        cells += row[1]
        if len(cells) > 20_000:
            done.append(convert())
            batch, cells = [], []
    return np.concatenate([*done, convert()])


def line_of(rows: Iterable[Row], index: int, otherwise: int = 0) -> int:
    """The line of cell `index`; for one beyond the end, the last line that has any."""
    line = otherwise
    for line, cells in rows:  # noqa: B007
        index -= len(cells)
        if index < 0:
            break
    return line


class Numbers:
    """The numbers on some lines, separated by white space; `#` starts a comment."""

    def __init__(
        self, source: Source, lines: Sequence[int], parse: Callable[..., np.ndarray] = parse
    ) -> None:
        self.source, self.lines = source, lines
        marked = any("," in source.lines[i] for i in lines) or source.decimal
        self.values = parse(source, self, decimal_mark(source, self) if marked else ".")

    def __iter__(self) -> Iterator[Row]:
        """The lines that hold something."""
        return ((i, cells) for i in self.lines if (cells := words(self.source.lines[i])))

    def line(self, index: int) -> int:
        """The line of number `index`."""
        return line_of(self, index, max(getattr(self.lines, "start", 0) - 1, 0))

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
    return narrow(line).partition("#")[0].split()
