"""Split text into cells: CSV, TSV, columns between spaces, and Markdown tables."""

import csv
import re
from collections.abc import Iterator

from jaxperm.io.sheets._columns import has_known_headings
from jaxperm.io.text._numbers import Row, is_number
from jaxperm.io.text._sheet import Sheet, cleaned
from jaxperm.io.text._source import MAX_ITEMS, MAX_MATRIX, Source

_MARKS = "\t;|,；， "
_GARBLED = re.compile(r"[^\0-\x7f]{3}|[ÂÃ][\xa0-\xbf]")  # no Western name is spelt like this
_NUMBERED = re.compile(r"# \d+\W*[^\W\d]")  # a name such as "# 1 Main St"
_RULE = re.compile(r"[\s|:+-]*")


def _delimiter(lines: list[str]) -> str:
    """The mark between the cells, judged on the rows of the table; a single column has none."""
    import clevercsv

    table = [x[:2000].strip(" ") for x in lines[:500] if x.strip(_MARKS) and x[0] != "#"]
    dialect = clevercsv.Detector().detect("\n".join(table[-50:]), list(_MARKS))
    return dialect and dialect.delimiter or " "


def _is_rule(line: str) -> bool:
    return "-" in line and ("|" in line or "+" in line) and _RULE.fullmatch(line) is not None


def _markdown(source: Source) -> Iterator[Row]:
    """The rows between pipes, without the rules and the prose around them."""
    piped = ((i, line) for i, line in enumerate(source.lines) if "|" in line)
    for place, (i, line) in enumerate(piped):
        if not (_is_rule(line) and (place == 1 or "---" in line)):
            cells = re.split(r"(?<!\\)\|", line.strip().removeprefix("|"))
            yield i, [cleaned(cell.replace("\\|", "|").strip().strip("*`")) for cell in cells]


def _swallows_a_row(lines: list[str], delimiter: str) -> bool:
    """Whether two of the lines of one record have their numbers in the same columns."""
    split = (line.replace('"', "").split(delimiter) for line in lines)
    shapes = [tuple(is_number(cell.strip()) for cell in cells) for cells in split]
    shapes = [shape for shape in shapes if len(shape) > 1 and any(shape)]
    return len(set(shapes)) < len(shapes)


def _records(source: Source, delimiter: str) -> Iterator[Row]:
    lines = [*source.lines, ""]  # only an open quote reads on into this one
    if delimiter == " ":
        lines = [line.replace("\u3000", " ") for line in lines]
    reader = csv.reader((x + "\n" for x in lines), delimiter=delimiter, skipinitialspace=True)
    line = 0
    try:
        for cells in reader:
            if reader.line_num > line + 1 and (
                reader.line_num == len(lines)
                or _swallows_a_row(lines[line : reader.line_num], delimiter)
            ):
                raise source.error(line, "a quote is opened on this line and not closed")
            yield line, list(map(cleaned, cells))
            line = reader.line_num
    except csv.Error as error:
        cause = f"a cell is too long, or a quote is not closed ({error})"
        raise source.error(line, cause) from None


def _without_comments(source: Source, rows: Iterator[Row], delimiter: str) -> Iterator[Row]:
    """The rows but for comments. NumPy writes headings as one, and a name may look like one."""
    comments: list[Row] = []
    width = 0  # of the last row of data
    for line, cells in rows:
        filled = sum(map(bool, cells)) if cells and cells[0].startswith("#") else 0
        spaced = filled and (cells[0][1:2] == " " or delimiter == " " and cells[0] == "#")
        is_address = filled > 1 and delimiter != " " and _NUMBERED.match(cells[0])
        if (
            (filled == 1 or spaced)
            and not is_address
            and source.lines[line].lstrip().startswith("#")
        ):
            first = cells[0].lstrip("# ")
            comments.append((line, [first] * bool(first) + cells[1:]))
        elif any(cells):
            if comments and not width and any(map(is_number, cells)):
                at, headings = comments[-1]
                spare = len(cells) - len(headings)
                if spare in (0, 1) and has_known_headings(headings):
                    yield at, [""] * spare + headings
            width = len(cells)
            yield line, cells
    for line, cells in comments if delimiter != " " else ():
        if len(cells) == width > 1 and any(map(is_number, cells[1:])):
            cause = "this row starts with #: delete it if it is a comment, or quote its name"
            raise source.error(line, cause)


def _check_size(source: Source, delimiter: str) -> None:
    """Refuse a table that is too large, before its cells are made."""
    lines = [line for line in source.lines if line.strip(_MARKS) and line[0] != "#"]
    if len(lines) <= MAX_MATRIX:
        return
    top = next((k for k, x in enumerate(lines[:50]) if any(map(is_number, x.split(delimiter)))), 0)
    rows, width = len(lines) - top, max(x.count(delimiter) for x in (lines[top], lines[-1]))
    has_numbered_headings = lines[top].lstrip(delimiter).startswith(f"0{delimiter}1")
    what, limit = (
        ("size of the matrix", MAX_MATRIX) if width >= MAX_MATRIX else ("number of rows", MAX_ITEMS)
    )
    source.count(len(source.lines) - 1, f"the {what}", max(rows - has_numbered_headings, 1), limit)


def sheet(source: Source) -> Sheet:
    """The cells of a text file."""
    for line, text in enumerate(source.lines if source.guessed_encoding == "Windows-1252" else ()):
        if _GARBLED.search(text):
            cause = "this is neither UTF-8 nor Western text; name its code page with --encoding"
            raise source.error(line, cause)
    top = source.lines[:200]
    if any(_is_rule(line) and "|" in above for above, line in zip(top, top[1:])):
        return Sheet(source, _markdown(source), "|")
    declared = re.fullmatch(r'(?i)"?sep=(.)"?', source.lines[0].strip(" "))
    delimiter = declared[1] if declared else _delimiter(source.lines)
    if delimiter == '"':
        raise source.error(0, "a quote cannot separate the cells")
    _check_size(source, delimiter)
    rows = (row for row in _records(source, delimiter) if row[0] or not declared)
    return Sheet(source, _without_comments(source, rows, delimiter), delimiter)
