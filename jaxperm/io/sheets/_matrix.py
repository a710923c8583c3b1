"""A sheet of distances: square or either triangle, with or without names on each side."""

from functools import cached_property

from jaxperm.io._readings import CERTAIN, LIKELY, POSSIBLE, STRONG, UNFIT, Draft, Reading, choose
from jaxperm.io.sheets import _columns, _layout, _lengths
from jaxperm.io.sheets._layout import Table, counts_from
from jaxperm.io.sheets._names import key, require_one_spelling
from jaxperm.io.text._numbers import GAPS, Row, is_number, is_word, roughly
from jaxperm.io.text._sheet import cell_at
from jaxperm.io.text._source import MAX_MATRIX
from jaxperm.problems import TSP


def _keys(names: list[str]) -> list[str]:
    return list(map(key, names))


def _made_up(names: list[str]) -> bool:
    """Whether these are the numbers that a tool gives to nameless lines: 0, 1, ... or R's V1."""
    return counts_from([name.lstrip("VX") for name in names]) is not None


def _has_plain_diagonal(body: list[list[str]]) -> bool:
    """Whether the diagonal is zero or blank, or one value that no length could be."""
    diagonal = [cell_at(cells, i) for i, cells in enumerate(body)]
    if all(cell in GAPS or abs(roughly(cell)) < 1e-4 for cell in diagonal):
        return True
    value, others = roughly(diagonal[0]), body[0][1:] + body[-1][: len(body) - 1]
    beyond = value < 0 or not any(roughly(cell) >= value for cell in others)
    return len(body) > 2 and len(set(diagonal)) == 1 and beyond


class Cut:
    """One way to cut a table into names `across` and `down`, and a `body` of lengths."""

    def __init__(self, table: Table, header: Row | None, named: bool) -> None:
        self.table, self.header, self.named = table, header, named
        self.rows = table.rows[header is not table.header :]
        size = len(self.rows)
        self.down = [cells[0] for _, cells in self.rows] if named else []
        self.across = (header[1][-size:] if named else header[1]) if header else []
        self.body = self._aligned([cells[named:] for _, cells in self.rows])
        self.lower = size > 1 and all(len(cells) <= i + 1 for i, cells in enumerate(self.body))
        self.upper = size > 1 and not any(any(cells[:i]) for i, cells in enumerate(self.body))
        self.plain = _has_plain_diagonal(self.body)

    def _aligned(self, body: list[list[str]]) -> list[list[str]]:
        """The rows of an upper triangle, each moved to where its columns are."""
        size, lengths = len(body), list(map(len, body))
        if size > 2 and lengths[-1] < 2 and lengths[::-1] == [lengths[-1] + i for i in range(size)]:
            return [[""] * (size - len(cells)) + cells for cells in body]
        if len(self.across) == size + 1 and not any(cell_at(cells, 0) for cells in body):
            return [cells[1:] for cells in body]
        if self.named and not self.header and not body[-1] and max(lengths) == size - 1:
            return [["", *cells] for cells in body]  # the sheet dropped a blank column
        return body

    @cached_property
    def mirrored(self) -> bool:
        """Whether the rows and the columns have the same names."""
        return len(self.down) > 1 and sorted(_keys(self.down)) == sorted(_keys(self.across))

    @cached_property
    def strict(self) -> bool:
        """Whether this is a triangle without its diagonal, and so without one row."""
        if not (self.lower or self.upper):
            return False
        if self.named and self.header:  # as in a road atlas
            first, second = (self.down, self.across) if self.upper else (self.across, self.down)
            return not self.mirrored and _keys(first[1:]) == _keys(second[:-1])
        if self.header:
            return len(self.across) == len(self.body) + 1
        return not (self.named or self.plain)

    @cached_property
    def evidence(self) -> int | None:
        """How well this cut does against the others; None if it does not give a matrix."""
        size, numbered = len(self.body), self.header is not self.table.header
        widest = max(map(len, self.body))
        spans = max(map(self.table.sheet.span, self.rows)) - self.named
        heads = len(self.header[1]) - size if self.header else 0
        headings_fit = heads in (0, self.named or self.strict)
        if widest > size or size == 1 and not self.plain or not headings_fit:
            return None
        if not (self.lower and widest >= size - 1 or max(widest, spans) >= size):
            return None
        bare = (self.lower or self.upper) and not any(map(cell_at, self.body, range(size)))
        evidence = (2 if self.strict or bare else 4 * self.plain) + 2 * self.mirrored
        numbered_down = self.named and not _layout.is_text(self.rows, 0)
        for names in [self.across] * numbered + [self.down] * numbered_down:
            if len(set(names)) < max(len(names), 2) or "" in names:
                return None
            is_telling = (self.strict and not self.plain) if names is self.across else bare
            from_zero = 3 if is_telling else 1
            evidence += {0: from_zero, 1: 0, None: -1}[counts_from(names)]
        if numbered and self.named:
            corner = heads and is_number(self.table.rows[0][1][0])
            if corner or not (self.mirrored or self.strict or _made_up(self.across)):
                return None
        return evidence if evidence >= 0 else None


def _cuts(table: Table) -> list[Cut]:
    """Those that give a matrix, the best first; on a tie, the one with fewer names."""
    if abs(len(table.rows) - table.width) > 2:
        return []
    found = []
    for header in [table.header] + [table.rows[0]] * table.may_have_headings:
        worded = _layout.is_text(table.rows[header is not table.header :], 0)
        found += [Cut(table, header, named) for named in (False, True)[worded:]]
    fitting = [cut for cut in found if cut.evidence is not None]
    return sorted(fitting, key=lambda cut: -(cut.evidence or 0))


def _settled(table: Table, cuts: list[Cut]) -> Cut:
    """The best cut. In a symmetric matrix, a first row and column of numbers may be either."""
    bare = next((cut for cut in cuts if not cut.header and not cut.named and cut.plain), None)
    if bare is None or not table.may_have_headings or len(table.rows) < 3:
        return cuts[0]
    labelled = Cut(table, table.rows[0], True)
    numbers = list(map(roughly, labelled.across))
    counted, blank = counts_from(labelled.across), not is_number(table.rows[0][1][0])
    if not labelled.mirrored or len(set(numbers)) < len(numbers) or bare.lower or bare.upper:
        return cuts[0]
    if blank and (counted == 0 or cell_at(labelled.body[0], 0) != table.rows[0][1][0]):
        return labelled
    rising = len(numbers) > 3 and numbers == sorted(numbers)
    whole = all(cell.isdecimal() for cell in labelled.across)
    evidence = UNFIT
    if blank and whole:
        evidence = STRONG if rising or counted is not None else POSSIBLE
    elif counted is not None and len(numbers) > 4:
        evidence = POSSIBLE
    lengths = Reading("lengths in the first row and column", "--no-header", LIKELY, bare)
    names = Reading("names in the first row and column", "--header", evidence, labelled)
    return choose(table.source, table.rows[0][0], lengths, names)


def _names(cut: Cut) -> tuple[list[str], list[int] | None]:
    """The cities' names, and each one's column if the columns are in another order."""
    source, down, across = cut.table.source, cut.down, cut.across
    if cut.strict and down:
        return [*down, across[-1]] if cut.upper else [across[0], *down], None
    if not (down and across) or _keys(down) == _keys(across):
        return down or across, None
    if cut.mirrored:
        columns = {name: k for k, name in enumerate(_keys(across))}
        if len(columns) < len(down):
            raise source.error(cut.rows[0][0], "names repeat, and rows and columns differ in order")
        return down, [columns[name] for name in _keys(down)]
    if _made_up(across) or _made_up(down):
        return down if _made_up(across) else across, None
    cause = "the columns and the rows of the matrix have different names"
    raise _columns.unknown(source, cut.header or cut.rows[0], cause)


def _square(cut: Cut) -> list[Row]:
    """The body, padded with blanks. A row that was cut short is refused."""
    size, rows = len(cut.body), []
    for i, (row, cells) in enumerate(zip(cut.rows, cut.body)):
        written = max(cut.table.sheet.span(row) - cut.named, len(cells))
        needed = i + cut.strict if cut.lower else size - (i == size - 1 and not cut.strict)
        if written < needed and not (cut.upper and not cells):
            cause = f"a number is missing: the row has {written} of {needed} lengths"
            raise cut.table.source.error(row[0], cause)
        rows.append((row[0], cells + [""] * (size - len(cells))))
    if not cut.strict:
        return rows
    empty = (rows[0][0], [""] * (size + 1))
    if cut.upper:
        return [(line, ["", *cells]) for line, cells in rows] + [empty]
    return [empty] + [(line, [*cells, ""]) for line, cells in rows]


def _draft(table: Table, cuts: list[Cut]) -> Draft:
    cut, source = _settled(table, cuts), table.source
    source.count(cut.rows[0][0], "the size of the matrix", len(cut.body), MAX_MATRIX)
    (names, order), rows = _names(cut), _square(cut)
    require_one_spelling(source, zip((line for line, _ in rows), names))
    for (_, cells), k in zip(rows, order or range(len(rows))):
        cells[k] = "0" if is_number(cells[k]) else cells[k]  # of any size
    matrix = _lengths.parse_lengths(source, rows, _layout.mark(table.sheet, rows))
    matrix = matrix.reshape(len(rows), -1)[:, order or slice(None)]
    labels = list(map(table.sheet.name, names)) or range(1, len(rows) + 1)
    matrix = _lengths.completed(source, cut.rows[0][0], matrix)
    return TSP.from_matrix, {"matrix": matrix, "name": source.name, "labels": labels}


def _fault(table: Table) -> Draft:
    """Refuse a table that is no matrix."""
    rows, named = table.rows, _layout.is_text(table.rows, 0)
    lengths = sorted(len(cells) for _, cells in rows)
    size = max(lengths[len(rows) // 2], len(rows[0][1]), named + 1) - named
    table.source.count(rows[0][0], "the size of the matrix", size, MAX_MATRIX)
    _layout.check_widths(table.sheet, rows, 0, max(size + named, len(rows) + named))
    cause = f"a distance matrix of {size} columns needs {size} rows, but there are {len(rows)}"
    if table.width == 1:
        cause = "one column of numbers is no problem that we know"
    elif len(rows) == size:
        cause = "the headings do not match the rows of a distance matrix"
    advice = f"if it is none, {_columns.HELP}, or use --columns or --format"
    raise table.source.error(rows[min(size, len(rows) - 1)][0], f"{cause}; {advice}")


def with_names_first(table: Table) -> Table:
    """The table, with a square matrix's names moved before it if they come after it."""
    sheet, rows, size = table.sheet, table.rows, len(table.rows)
    body = [cells[:size] for _, cells in rows]
    if size > 2 and table.width == size + 1 and _has_plain_diagonal(body):
        if _layout.is_text(rows, size) and not _layout.is_text(rows, 0):
            for _, cells in [*filter(None, [table.header]), *rows]:
                cells[:] = [cell_at(cells, size), *cells[:size]]
            return Table(sheet)
    elif size > 3 and table.width == size - 1 and not table.header and all(map(is_word, body[-1])):
        sheet.rows.insert(sheet.rows.index(rows[0]), sheet.rows.pop())
        return Table(sheet)
    return table


def begins_like_one(table: Table) -> bool:
    """Whether the first rows have a matrix's diagonal, whatever is wrong further on."""
    named = _layout.is_text(table.rows, 0)
    body = [cells[named:] for _, cells in table.rows[: min(table.width - named, 4)]]
    return len(body) > 1 and _has_plain_diagonal(body)


def _evidence(cut: Cut) -> int:
    size, table = len(cut.body), cut.table
    worded = any(map(is_word, cut.across))
    numbered = cut.header is not table.header or cut.named and not _layout.is_text(cut.rows, 0)
    if cut.mirrored and (worded or size > 2 and (cut.plain or counts_from(cut.across) != 0)):
        return CERTAIN
    if cut.strict:
        return CERTAIN if size > 2 else STRONG
    if cut.plain:
        if size < 3:
            return POSSIBLE if size == 1 or numbered and not cut.mirrored else STRONG - worded
        return CERTAIN if size > 3 or cut.lower or cut.upper else STRONG
    if size < 4:
        return UNFIT if worded or numbered and size < 3 else POSSIBLE + (size == 2)
    return POSSIBLE if size == 4 and not cut.named and _layout.is_index(cut.rows, 0) else LIKELY


def reading(table: Table) -> Reading:
    """The table as a matrix."""
    cuts = _cuts(table)
    if not cuts:
        return Reading("a matrix", "--format matrix", UNFIT, lambda: _fault(table))
    return Reading("a matrix", "--format matrix", _evidence(cuts[0]), lambda: _draft(table, cuts))
