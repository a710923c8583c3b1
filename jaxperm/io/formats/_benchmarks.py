"""Weigh the readings of a file that is sizes and then numbers: QAPLIB, LOLIB, shops, or a table."""

from contextlib import suppress
from functools import partial

import numpy as np

from jaxperm._core.base.files import InputError
from jaxperm.io._readings import CLEAR, LIKELY, POSSIBLE, STRONG, UNFIT, Draft, Reading, choose
from jaxperm.io.formats import _shops
from jaxperm.io.formats._body import Body
from jaxperm.io.sheets import _tables
from jaxperm.io.text import _delimited
from jaxperm.io.text._numbers import GAPS, looks_numeric, roughly
from jaxperm.io.text._source import MAX_MATRIX
from jaxperm.problems import QAP, LinearOrdering

FORMATS = ("qaplib", "lolib", "flowshop", "jobshop")
_CALLED = dict(zip(FORMATS, ("QAPLIB", "LOLIB", "a flow shop", "a job shop")))


def _lolib(body: Body) -> Draft:
    numbers = body.numbers
    n = body.source.count(body.lines[0], "n", numbers.values[0], MAX_MATRIX)
    matrix = numbers.exactly(n * n, f"a LOLIB matrix of n = {n}", 1).reshape(n, n)
    return LinearOrdering, {"matrix": matrix, "name": body.name, "labels": range(1, n + 1)}


def _is_rectangular(body: Body) -> bool:
    """Whether the sizes are of facilities and of more locations, not n and an optimum."""
    sizes = body.sizes
    return len(sizes) == 2 and sizes[0] < sizes[1] and body.total == sum(x * x for x in sizes)


def _qaplib(body: Body) -> Draft:
    numbers, count = body.numbers, partial(body.source.count, body.lines[0], "n", limit=MAX_MATRIX)
    m, n = count(numbers.values[0]), count(numbers.values[int(_is_rectangular(body))])
    skip = 1 + (len(body.sizes) == 2)
    both = numbers.exactly(m * m + n * n, f"a QAPLIB instance of n = {n}", skip)
    flow, distance = both[: m * m].reshape(m, m), both[m * m :].reshape(n, n)
    return QAP, {"flow": flow, "distance": distance, "name": body.name, "labels": range(1, n + 1)}


def _draft(body: Body, format: str | None, told: bool = False) -> Draft:
    if format in ("qaplib", "lolib"):
        return _qaplib(body) if format == "qaplib" else _lolib(body)
    if format in ("flowshop", "jobshop"):
        return _shops.read(body, format if told else None)
    return _tables.read(_delimited.sheet(body.source), format if format == "matrix" else None)


def _reading(body: Body, format: str, evidence: int, called: str = "") -> Reading:
    called = called or _CALLED.get(format, format)
    return Reading(called, f"--format {format}", evidence, partial(_draft, body, format))


def _one_matrix(body: Body, n: int) -> list[Reading]:
    """A count and a square: LOLIB's has many zeros, and no order improves a symmetric one."""
    source, rows = body.source, body.widths == [n] * n
    cells = (cell for i in range(1, len(body.lines)) for cell in body.row(i))
    if any(cell in GAPS or cell.count(",") > 1 for cell in cells):
        return []
    matrix = body.numbers.values[1:].reshape(n, n)
    apart = matrix[~np.eye(n, dtype=bool)]
    ordering = source.suffix == ".lop" or source.name[:2].upper() == "N-"
    tour = UNFIT
    if rows and n > 1 and not ordering and len(set(np.diagonal(matrix))) == 1:
        has_few_zeros = np.mean(apart == 0) < 0.1
        tour = STRONG if np.array_equal(matrix, matrix.T) else POSSIBLE * has_few_zeros
    is_indexed = n == 3 and matrix[:, 0].tolist() in ([0, 1, 2], [1, 2, 3])
    points = rows and not ordering and (n == 2 or is_indexed)
    readings = [
        _reading(body, "matrix", tour, "a distance matrix"),
        _reading(body, "lolib", LIKELY),
    ]
    if source.suffix == ".dat" and not ordering:
        readings = [each._replace(evidence=min(each.evidence, LIKELY)) for each in readings]
        readings.append(_reading(body, "qaplib", LIKELY, "a QAPLIB file cut short"))
    evidence = STRONG if n == 3 and not tour else POSSIBLE
    return [*readings, _reading(body, "points", evidence * points)]


def _after_one_size(body: Body) -> list[Reading]:
    n, total, widths = body.sizes[0], body.total + len(body.sizes) - 1, set(body.widths)
    if total == 2 * n * n and (n > 1 or body.widths != [2]):
        return [_reading(body, "qaplib", CLEAR)]
    if total == n * n and n == int(n) > 0:
        return _one_matrix(body, int(n))
    commas = len(body.lines) > 1 and "," in "".join(body.row(1))
    columns = len(widths) == 1 and max(widths) in range(2, 5) and n not in widths
    is_counted_table = len(body.widths) in (n, n + 1) and n not in widths
    if not total or commas or is_counted_table or columns and len(body.widths) > 1:
        return []
    is_qaplib = total > 1.5 * n * n or body.source.suffix == ".dat"
    return [_reading(body, "qaplib" if is_qaplib else "lolib", UNFIT)]


def _after_two_sizes(body: Body) -> list[Reading]:
    (n, m, *more), total, widths = body.sizes, body.total, body.widths
    layouts = []
    with suppress(InputError):  # another reading may fit; else the shop's reader names the fault
        layouts = _shops.layouts(body) if total == 2 * n * m else []
    blocks = bool(layouts) and layouts[0] != "pairs"
    by_job = total == n * m and set(widths) == {m}
    by_machine = total == n * m and set(widths) == {n}
    if set(widths) == {len(body.sizes)}:  # the sizes may be just another row
        if more or not (by_job or blocks and m > 1):
            return []
        shop = _reading(body, "jobshop", STRONG) if blocks else _reading(body, "flowshop", LIKELY)
        return [_reading(body, "points", LIKELY), shop]
    if more:
        return [_reading(body, "jobshop", CLEAR)] * bool(layouts or by_job or by_machine)
    qap = total == 2 * n * n and max(widths) <= n or _is_rectangular(body)
    ends = (x for i in range(len(widths)) for x in body.row(i + 1)[:2])
    roads = set(widths) == {3} and len(widths) == m
    roads = roads and all(x.isdecimal() and roughly(x) <= n for x in ends)
    readings = [
        _reading(body, "qaplib", LIKELY * bool(qap)),
        _reading(body, "jobshop", (STRONG if blocks else LIKELY) * bool(layouts)),
        _reading(body, "flowshop", LIKELY * (by_job or by_machine)),
        _reading(body, "edges", (POSSIBLE if by_machine else LIKELY) * roads),
    ]
    qaplib_first = body.source.suffix == ".dat" and 2 * m not in widths
    return readings if qaplib_first else readings[1:] + readings[:1]


def _readings(body: Body) -> list[Reading]:
    """Those of a file that has sizes first. None, for a table."""
    if body.titled or body.blocks:
        return [_reading(body, "jobshop", CLEAR)]
    if not body.lines or body.sizes[0] < 1:
        return []
    if not body.widths:  # all on one line
        return _after_one_size(body) if len(body.sizes) != 2 else []
    steps = set(np.diff([len(body.sizes), *body.widths][-max(len(body.widths), 3) :]).tolist())
    ragged = len(body.widths) > 1 and steps in ({1}, {-1})
    if ragged or ";" in "".join(body.row(1)) or not looks_numeric(body.row(1)[0]):
        return []
    readings = _after_one_size(body) if len(body.sizes) == 1 else _after_two_sizes(body)
    tabs = {body.source.lines[i].count("\t") for i in body.lines[:9]}
    blanks = len(tabs) == 1 and tabs != {0}  # the lines differ in width, but not in cells
    return [] if blanks and not any(each.evidence for each in readings) else readings


def _has_sizes(body: Body) -> bool:
    """Whether a flow shop's first line gives its size, rather than its first times."""
    if body.titled or body.blocks or not body.lines or not body.widths:
        return bool(body.lines) or body.titled
    operations = np.prod(body.sizes[:2])
    uneven = len(body.sizes) <= 2 and set(body.widths) != {len(body.sizes)}
    return uneven or body.total in (operations, 2 * operations)


def read(body: Body, format: str | None) -> Draft:
    """The problem in a text file that is not TSPLIB's."""
    if format == "flowshop" and not _has_sizes(body) or format == "jobshop" and not body.lines:
        return _tables.read(_delimited.sheet(body.source), format)
    if format:
        return _draft(body, format, told=True)
    if readings := _readings(body):
        return choose(body.source, body.lines[0] if body.lines else None, *readings)()
    is_one_of_several = body.name != body.source.name
    return _draft(body, "jobshop" if is_one_of_several else None)
