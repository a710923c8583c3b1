"""Excel's .xlsx, through openpyxl."""

import contextlib
import datetime
import io
import unicodedata
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from typing import Any

from jaxperm._core.base.files import InputError
from jaxperm.io.text import _source
from jaxperm.io.text._numbers import Row, is_number
from jaxperm.io.text._sheet import Sheet, cleaned
from jaxperm.io.text._source import MAX_MATRIX, Source

MAX_ROWS = 2**20  # Excel's own
MAX_CELLS = (MAX_MATRIX + 100) ** 2


def library() -> Any:
    """openpyxl, or an error that says how to get it."""
    try:
        import openpyxl
    except ImportError:
        raise ImportError("an .xlsx file needs openpyxl: pip install 'jaxperm[excel]'") from None
    return openpyxl


def _too_large(source: Source) -> InputError:
    limit = _source.MAX_BYTES >> 20
    return source.error(None, f"unpacked, it holds more than the limit of {limit} MB")


@contextlib.contextmanager
def _opened(source: Source) -> Iterator[list[Any]]:
    """The workbook twice: with the values of its cells, and with their formulas."""
    try:
        file = io.BytesIO(source.workbook or b"")
        if sum(part.file_size for part in zipfile.ZipFile(file).infolist()) > _source.MAX_BYTES:
            raise _too_large(source)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about styles and extensions
            load = partial(library().load_workbook, file, read_only=True, keep_links=False)
            yield [load(data_only=True), load(data_only=False)]
    except InputError:
        raise
    except ImportError as error:
        raise source.error(None, str(error)) from None
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each have their own
        cause = f"{type(error).__name__}: {str(error)[:80]}"
        raise source.error(None, f"this is no .xlsx workbook, or it is damaged ({cause})") from None


def _text(value: Any, decimal: str | None) -> str:
    if isinstance(value, datetime.datetime) and value.year <= 1900:  # Excel's 24:00 and later
        value -= datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        minutes, seconds = divmod(round(value.total_seconds()), 60)
        return f"{minutes // 60}:{minutes % 60:02}:{seconds:02}"
    if isinstance(value, float):
        whole = value.is_integer() and abs(value) < 1e15
        return str(int(value)) if whole else repr(value).replace(".", decimal or ".")
    return "" if value is None else cleaned(unicodedata.normalize("NFC", str(value)))


def _rows(source: Source, books: list[Any], title: str) -> Iterator[Row]:
    for book in books:
        book[title].reset_dimensions()  # the size that a sheet states may be wrong
    count = size = 0
    for line, (row, formulas) in enumerate(zip(*(book[title].iter_rows() for book in books))):
        count += len(row)
        source.count(line, "the number of rows", line + 1, MAX_ROWS)
        source.count(line, "the number of cells", count or 1, MAX_CELLS)
        cells = [_text(cell.value, source.decimal) for cell in row]
        for k, formula in enumerate(formulas):
            if formula.data_type == "f" and row[k].value is None and row[k].data_type == "n":
                cells[k] = formula.value if isinstance(formula.value, str) else "=..."
        size += sum(map(len, cells))  # one stored string may fill many cells
        if size > _source.MAX_BYTES:
            raise _too_large(source)
        yield line, cells


def titles(source: Source) -> list[str]:
    """The sheets that hold something; hidden ones last."""
    with _opened(source) as books:
        sheets = sorted(books[0].worksheets, key=lambda sheet: sheet.sheet_state != "visible")
        found = [s.title for s in sheets if any(any(c) for _, c in _rows(source, books, s.title))]
    if not found:
        raise source.error(None, "the workbook is empty")
    return found


def tables(source: Source, titles: list[str]) -> list[int]:
    """The visible sheets with several rows of numbers. The others are taken for notes."""
    found: list[int] = []
    with _opened(source) as books:
        for k, title in enumerate(titles):
            numeric = (row for row in _rows(source, books, title) if any(map(is_number, row[1])))
            is_wanted = books[0][title].sheet_state == "visible" or not found
            if is_wanted and next(numeric, None) and next(numeric, None):
                found.append(k)
    return found


def sheet(source: Source, title: str) -> Sheet:
    """The cells of one sheet."""
    with _opened(source) as books:
        return Sheet(source, _rows(source, books, title))


def written(rows: list[list[Any]]) -> bytes:
    """A workbook of one sheet, in which no string is a formula."""
    book, file = library().Workbook(), io.BytesIO()
    for i, row in enumerate(rows, 1):
        for k, value in enumerate(row, 1):
            cell = book.active.cell(i, k, value)
            if isinstance(value, str):
                cell.data_type, cell.quotePrefix = "s", True
    book.save(file)
    return file.getvalue()
