"""Flow and job shops: Taillard's (1993) layouts, OR-Library's, and a row for each job."""

import re
from typing import Any

import numpy as np

from jaxperm.io._readings import CLEAR, LIKELY, POSSIBLE, UNFIT, Draft, Reading, choose
from jaxperm.io.formats._body import Body
from jaxperm.io.sheets import _layout, _records
from jaxperm.io.sheets._layout import Table
from jaxperm.io.text._source import MAX_ITEMS, Source
from jaxperm.problems import FlowShop, JobShop


def _size(body: Body) -> tuple[int, int, int]:
    """The numbers of jobs and of machines, and how many numbers come before the times."""
    source, values, line = body.source, body.numbers.values, body.lines[0]
    if len(values) < 2:
        raise source.error(line, "expected the numbers of jobs and of machines")
    n = source.count(line, "the number of jobs", values[0], MAX_ITEMS)
    m = source.count(line, "the number of machines", values[1], MAX_ITEMS)
    source.count(line, "the number of operations", n * m, MAX_ITEMS)
    more = body.titled or body.blocks or body.total in (n * m, 2 * n * m)  # seeds and bounds
    return n, m, max(len(body.sizes), 2) if more else 2


def _rows_are(source: Source, line: int, jobs: int, machines: int) -> str:
    """What the caller says that each row is, or else the evidence."""
    by_machine = Reading("a row for each machine", "--rows machines", machines, "machines")
    by_job = Reading("a row for each job", "--rows jobs", jobs, "jobs")
    return source.hint("rows") or choose(source, line, by_machine, by_job)


def _flow_times(body: Body, n: int, m: int, skip: int) -> np.ndarray:
    times = body.numbers.exactly(n * m, f"a flow shop of {n} jobs and {m} machines", skip)
    body.numbers.require(times >= 0, "is negative", skip)
    by_machine, by_job = body.widths == [n] * m, body.widths == [m] * n
    jobs, machines = POSSIBLE, LIKELY
    if by_job and not by_machine:  # the sizes may be the other way round
        jobs, machines = LIKELY, POSSIBLE * (n < m)
    elif body.titled or body.blocks or by_machine and not by_job or 1 in (n, m):
        jobs = UNFIT
    rows = _rows_are(body.source, body.lines[0], jobs, machines)
    if by_job or by_machine:
        table = times.reshape(len(body.widths), -1)
    else:
        table = times.reshape((n, m) if rows == "jobs" else (m, n))
    return table if rows == "jobs" else table.T


def _places(layout: str, n: int, m: int) -> np.ndarray:
    """Where a layout has the machine and the time `[2, n, m]` of each operation."""
    if layout == "pairs":
        return np.arange(2 * n * m).reshape(n, m, 2).transpose(2, 0, 1)
    return np.arange(2 * n * m).reshape(2, n, m)[:: -1 if layout == "times" else 1]


def layouts(body: Body) -> list[str]:
    """Those of "pairs", "times" first and "machines" first in which each job has each machine."""
    n, m, skip = _size(body)
    values = body.numbers.values[skip:]

    def fits(layout: str) -> bool:
        machines = np.sort(values[_places(layout, n, m)[0]])
        return bool(np.all(machines - machines.min() == np.arange(m)))

    order = ["pairs", "times", "machines"]
    if body.widths == [m] * 2 * n and m > 1:
        order = order[1:] + order[:1]
    return list(filter(fits, order)) if len(values) == 2 * n * m else []


def _operations(body: Body, format: str | None) -> tuple[np.ndarray, np.ndarray, int]:
    """The machine and the time of each job's operations, and the number of the first machine."""
    (n, m, skip), numbers = _size(body), body.numbers
    values = numbers.exactly(2 * n * m, f"a shop of {n} jobs and {m} machines", skip)
    numbers.require(values >= 0, "is negative", skip)
    likely = "times" if body.widths == [m] * 2 * n and m > 2 else "pairs"
    places = _places([*body.blocks, *layouts(body), likely][0], n, m)
    machines, times = values[places]
    first = int(machines.min() == 1)
    machines -= first

    def require(condition: np.ndarray, cause: str) -> None:
        good = np.ones(len(values), bool)
        good[places[0]] = condition
        numbers.require(good, cause, skip)

    require(np.isin(machines, np.arange(m)), f"is not a machine in 0..{m - 1}")
    visits = (np.sort(machines) == np.arange(m)).all(axis=1, keepdims=True)
    require(visits, "starts a job that does not visit each machine once")
    if format == "flowshop":
        in_order = machines == np.arange(m)
        require(in_order, "is out of order for a flow shop; this looks like a job shop")
    return machines, times, first


def read(body: Body, format: str | None) -> Draft:
    """A flow shop, if there are only times or every job has the machines in order."""
    n, m, skip = _size(body)
    count = len(body.numbers.values) - skip
    only_times = count == n * m or body.titled and count != 2 * n * m
    if only_times and format != "jobshop" and "machines" not in body.blocks:
        machines, times = None, _flow_times(body, n, m, skip)
    else:
        machines, times, first = _operations(body, format)
    common = {"times": times, "name": body.name, "labels": range(1, len(times) + 1)}
    if machines is None or format != "jobshop" and np.all(np.diff(machines) == 1):
        return FlowShop, common
    return JobShop, {"machines": machines, "machine_labels": range(first, first + m), **common}


def _are_machines(names: list[str]) -> bool:
    return bool(names) and all(re.match(r"(?i)m(achine|aschine)?[ _]?\d|machine", x) for x in names)


def from_table(table: Table) -> Draft:
    """A flow shop from a sheet of times."""
    header, rows, source = table.header, table.rows, table.source
    first = rows[0][1]
    if table.may_have_headings and (not first[0] or _layout.counts_from(first) == 0):
        header, rows = rows[0], rows[1:]
        if first[0]:
            cause = "the first row may be times or a heading; choose with --no-header or --header"
            raise source.error(header[0], cause)
    named = _layout.is_text(rows, 0) or bool(header and not header[1][0])
    is_headed_as_times = header is not None and _are_machines(header[1][:1])
    if not (named or is_headed_as_times) and len(rows) > 3 and _layout.is_index(rows, 0):
        named = True
        if not header:
            advice = "leave it out with --ignore 1, or add the headings M1, M2 and so on"
            raise source.error(rows[0][0], f"the first column may number the rows; {advice}")
    width = max(len(rows[0][1]), len(header[1]) if header else 0, named + 1)
    source.count(rows[-1][0], "the number of operations", len(rows) * (width - named), MAX_ITEMS)
    times = _layout.values(table.sheet, rows, range(named, width), width)
    for i, k in np.argwhere(times < 0)[:1]:
        raise source.error(rows[i][0], f"{times[i, k]:g} is negative")
    down: list[Any] = _records.labels(table.sheet, rows, 0 if named else None)
    across = header[1][named - width :] if header else []
    jobs = CLEAR if _are_machines(across) else LIKELY
    machines = 2 * CLEAR if _are_machines(list(map(str, down))) else POSSIBLE
    if _rows_are(source, rows[0][0], jobs, machines) == "machines":
        times, down = times.T, across if len(across) == width - named else []
    labels = down or range(1, len(times) + 1)
    return FlowShop, {"times": times, "name": source.name, "labels": labels}
