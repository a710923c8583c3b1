"""The readings of a sheet whose columns are known only by their order."""

from jaxperm.io._readings import CLEAR, LIKELY, POSSIBLE, STRONG, UNFIT, Reading, choose
from jaxperm.io.sheets import _columns, _layout
from jaxperm.io.sheets._columns import HELP, ROLES, Columns
from jaxperm.io.sheets._layout import Table
from jaxperm.io.text._numbers import Row, is_number, is_word
from jaxperm.io.text._sheet import cell_at, find_column, heading

_ORDER = {"points": "x y z", "latlon": "lat lon", "jobs": "processing due weight"}


def _heading_evidence(table: Table) -> int:
    """How likely a first row of numbers is to be headings, where a row of data is `LIKELY`."""
    if not table.may_have_headings or table.count and table.count[1] == len(table.rows):
        return UNFIT
    first, below = table.rows[0][1], table.rows[1:]
    if first == [str(len(below)), str(table.width)]:
        return POSSIBLE
    if not _columns.is_numbered(first) or len(first) != table.width:
        return UNFIT
    if is_number(first[0]):
        if table.width > 2 and len(below) > 2 and _layout.is_index(table.rows, 0):
            return UNFIT
        if any(_layout.is_text(below, k) for k in range(min(table.width, 9))):
            return CLEAR
    elif not first[0] or find_column(first[:1], ROLES["name"] + " index"):
        return CLEAR
    elif _layout.is_text(below, 0):
        return POSSIBLE
    tiny = all(cell.isdecimal() and len(cell) == 1 for _, cells in below[:500] for cell in cells)
    return POSSIBLE if tiny else STRONG


class Bare:
    """A table's columns of `text` and of `numbers`, and an `index` that is neither."""

    def __init__(self, table: Table) -> None:
        self.table, self._heading = table, _heading_evidence(table)
        headed = self._heading > LIKELY
        self.header: Row | None = table.rows[0] if headed else table.header
        self.rows = rows = table.rows[headed:]
        lengths = sorted(len(cells) for _, cells in rows)
        self.width = max(lengths[len(rows) // 2], len(rows[0][1]))
        self.text = [k for k in range(min(self.width, 9)) if _layout.is_text(rows, k)]
        self.numbers = [k for k in range(self.width) if k not in self.text]
        self.index: int | None = None
        if len(self.numbers) > 2 or len(self.text) == 2 and len(self.numbers) == 2:
            corner = self.header[1][0] if self.header else "0"
            depot = is_word(rows[0][1][0]) or not corner or find_column([corner], ROLES["name"])
            if self.numbers[0] == 0 and (depot or _layout.is_index(rows, 0)):
                self.index = self.numbers.pop(0)
                self.surely_index = bool(depot)

    def _is_a_ring(self) -> bool:
        """Whether the first two columns name the same cities, as a list of roads would."""
        here, there = ([cell_at(cells, k) for _, cells in self.rows] for k in (0, 1))
        return len(here) > 3 and set(here) == set(there) and all(map(str.__ne__, here, there))

    def evidence(self, format: str) -> int:
        """How well the columns fit a format."""
        shape = len(self.text), len(self.numbers)
        if format == "edges":
            if self.width == 3 and not self.text:
                counted = self.table.count and self.table.count[1] != len(self.rows)
                return CLEAR if counted else POSSIBLE * (self.index is None or self._is_a_ring())
            return CLEAR * (shape == (2, 1))
        if format == "points" and shape[1] == 2:
            return LIKELY
        return POSSIBLE * (shape[1] == 3 and format != "latlon")

    def columns(self, format: str) -> Columns:
        """The roles in their usual order."""
        source, line, numbers, index = self.table.source, self.rows[0][0], self.numbers, self.index
        bare = Reading("a table without a heading", "--no-header", LIKELY, None)
        headed = Reading("a table with a heading", "--header", self._heading, None)
        choose(source, self.table.rows[0][0], bare, headed)
        if format == "edges":
            first = self.width - 3
            if first not in (0, index is not None):
                cause = f"edges need from, to and length, but there are {self.width} columns"
                raise source.error(line, f"{cause}; {HELP}, or use --columns")
            roles = {role: first + k for k, role in enumerate(("from", "to", "length"))}
            return Columns(format, roles, self.header, self.rows, self.width)
        if format == "jobs" and len(numbers) == 2 and index is not None and not self.surely_index:
            advice = "leave it out with --ignore 1, or use --columns processing=1,due=2,weight=3"
            raise source.error(line, f"the first column may number the jobs; {advice}")
        if not 2 <= len(numbers) <= len(_ORDER[format].split()):
            cause = f"{len(numbers)} columns of numbers do not fit {format}"
            raise source.error(line, f"{cause}; {HELP}, or use --columns")
        roles = dict(zip(_ORDER[format].split(), numbers))
        first_heading = heading(cell_at(self.header[1], numbers[0])) if self.header else ""
        if format == "latlon" and first_heading == "x":
            roles = {"lat": roles["lon"], "lon": roles["lat"]}
        names = self.text[:1] or ([] if index is None else [index])
        roles |= dict(zip(["name"], names))
        return Columns(format, roles, self.header, self.rows, self.width)
