"""Turn a file into lines of text, however it was saved, and say where it is wrong."""

import gzip
import io
import os
import re
import unicodedata
import zlib
from pathlib import Path
from typing import Any

from jaxperm._core.base.files import InputError, PathLike
from jaxperm._core.base.text import plain

MAX_BYTES = 256 * 2**20  # on disk, and after decompression
MAX_LINES = 30_000_000
MAX_ITEMS = 1_000_000  # points, jobs or operations
MAX_MATRIX = 6000  # rows of a matrix

# Among all code pages, a few accented names are too little evidence to tell which it is.
_ENCODINGS = ["ascii", "utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]


class InputWarning(UserWarning):
    """Something odd in a file that does not change how it is read."""


def quoted(text: str) -> str:
    """A short sample of the file, for a message."""
    return repr(text if len(text) <= 40 else text[:37] + "...")


class Source:
    """A file's `lines` or its `workbook`, the caller's hints about it, and our `remarks` on it."""

    def __init__(
        self, path: PathLike, encoding: str | None = None, decimal: str | None = None, **hints: Any
    ) -> None:
        self.path, self.decimal = os.fspath(path), decimal
        self._hints = {name: value for name, value in hints.items() if value is not None}
        self.unused = set(self._hints)
        self.remarks: list[str] = []
        self.assumptions: list[str] = []  # told if the numbers then make no problem
        self.roles: dict[str, str | None] = {}  # what each heading of a sheet was read as
        self.guessed_encoding: str | None = None
        unzipped = Path(re.sub(r"(?i)\.gz$", "", self.path))
        self.name, self.suffix = unzipped.stem, unzipped.suffix.lower()
        data = self._bytes()
        self.workbook = data if data.startswith(b"PK\x03\x04") else None
        self.lines = [] if self.workbook else self._lines(self._decode(data, encoding))

    def _lines(self, text: str) -> list[str]:
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
        text = unicodedata.normalize("NFC", text.replace("\ufeff", ""))
        if text.count("\n") > MAX_LINES:
            raise self.error(None, f"it has more than the limit of {MAX_LINES:,} lines")
        if "\0" in text:
            line = text.count("\n", 0, text.index("\0"))
            raise self.error(line, "this is not text; save it as CSV or plain text")
        text = text.rstrip("\x1a").rstrip(" \n")
        if not text or text.isspace():
            raise self.error(0, "the file is empty")
        return _fenced(text.split("\n")) if "```" in text or "~~~" in text else text.split("\n")

    def _at(self, line: int | None, words: str) -> str:
        return plain(f"{self.path}{'' if line is None else f':{line + 1}'}: {words}")

    def error(self, line: int | None, cause: str) -> InputError:
        """The error for the line with index `line`."""
        return InputError(self._at(line, cause))

    def remark(self, line: int | None, words: str) -> None:
        """Note something that cannot change the problem, to be told if the file is read."""
        self.remarks.append(self._at(line, words))

    def hint(self, name: str) -> Any:
        """One of the caller's options, or None. One that no reader asks for stays `unused`."""
        self.unused.discard(name)
        return self._hints.get(name)

    def count(self, line: int, what: str, value: float, limit: int) -> int:
        """A size that the file declares, checked before anything of that size is made."""
        if value != int(value) or value < 1:
            raise self.error(line, f"{what} must be a whole number of at least 1, not {value:g}")
        if value > limit:
            raise self.error(line, f"{what} is {int(value):,}, above the limit of {limit:,}")
        return int(value)

    def _bytes(self) -> bytes:
        try:
            with open(self.path, "rb") as file:
                large = os.fstat(file.fileno()).st_size > MAX_BYTES
                data = b"" if large else _at_most(file)
            if data.startswith(b"\x1f\x8b"):
                data = _at_most(gzip.GzipFile(fileobj=io.BytesIO(data)))
        except (EOFError, zlib.error, gzip.BadGzipFile) as error:
            raise self.error(None, f"the gzip data is damaged or cut short ({error})") from None
        except OSError as error:
            raise self.error(None, (error.strerror or str(error)).lower()) from None
        if large or len(data) > MAX_BYTES:
            raise self.error(None, f"it holds more than the limit of {MAX_BYTES >> 20} MB")
        if data.startswith(b"\xd0\xcf\x11\xe0"):
            raise self.error(None, "this is an old or locked workbook; save it as .xlsx or CSV")
        return data

    def _decode(self, data: bytes, encoding: str | None) -> str:
        import chardet

        if encoding is None:
            found = chardet.detect(data, max_bytes=MAX_BYTES, include_encodings=_ENCODINGS)
            self.guessed_encoding = encoding = found["encoding"] or "utf-8"
        try:
            return data.decode(encoding)
        except LookupError:
            raise self.error(None, f"{encoding!r} is not a text encoding") from None
        except UnicodeError as error:
            line = data.count(b"\n", 0, getattr(error, "start", 0))
            raise self.error(
                line, f"this is not valid {encoding}: it is cut short, or not text"
            ) from None


def _fenced(lines: list[str]) -> list[str]:
    """The lines with Markdown's fences blank, and the prose around them too."""
    fences = [i for i, line in enumerate(lines) if re.fullmatch(r" *(```+|~~~+) ?\w*\s*", line)]
    if not fences or len(fences) % 2:
        fences = [-1, *sorted(fences * 2), len(lines)]
    kept = [""] * len(lines)
    for start, stop in zip(fences[::2], fences[1::2]):
        kept[start + 1 : stop] = lines[start + 1 : stop]
    return kept


def _at_most(file: io.BufferedIOBase) -> bytes:
    pieces, size = [], 0
    while size <= MAX_BYTES and (piece := file.read(2**20)):
        pieces.append(piece)
        size += len(piece)
    return b"".join(pieces)
