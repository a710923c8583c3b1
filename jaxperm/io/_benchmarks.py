"""The number-only formats: QAPLIB, LOLIB, and flow and job shops."""

import re
from typing import Any, NamedTuple

import numpy as np

from jaxperm.io._numbers import Numbers, looks_numeric, words
from jaxperm.io._source import MAX_ITEMS, MAX_MATRIX, Source
from jaxperm.problems import QAP, FlowShop, JobShop, LinearOrdering

FORMATS = ("qaplib", "lolib", "flowshop", "jobshop")
_INSTANCE = re.compile(r"(?i)[\s#]*instance\s+(\S+)\s*$")
_TAILLARD = re.compile(r"(?i)\s*number\s+of\s+jobs\s*,")
_TIMES = re.compile(r"(?i)\s*processing\s+times\s*:?\s*$")
_RULE = re.compile(r"\s*\+{3,}")


class Instance(NamedTuple):
    name: str
    lines: range


def _numeric(line: str) -> bool:
    cells = words(line[:200])
    return bool(cells) and all(re.fullmatch(r"[+-]?\d+(\.\d*)?", cell) for cell in cells[:5])


def instances(source: Source) -> list[Instance]:
    """The parts of a file that holds Taillard's headings or OR-Library's; else the whole."""
    starts = []
    for i, line in enumerate(source.lines):
        if match := _INSTANCE.match(line[:200]):
            starts.append((match[1], i))
        elif _TAILLARD.match(line[:200]):
            starts.append((f"{source.name}-{len(starts) + 1}", i))
    starts = starts or [(source.name, 0)]
    stops = [start for _, start in starts[1:]] + [len(source.lines)]
    return [Instance(name, range(start, stop)) for (name, start), stop in zip(starts, stops)]


def _body(source: Source, lines: range) -> range:
    """From the header's numbers, past any title, up to any rule of plus signs."""
    numeric = (i for i in lines[:1000] if _numeric(source.lines[i]))
    start = next(numeric, lines.stop)
    if start < lines.stop and len(words(source.lines[start])) == 1:
        second = next(numeric, None)  # a title may be a year: then a lone n follows it
        if second is not None and len(words(source.lines[second])) == 1:
            third = next(numeric, None)
            start = second if third is not None and len(words(source.lines[third])) > 1 else start
    rules = (i for i in range(start, lines.stop) if _RULE.match(source.lines[i]))
    return range(start, next(rules, lines.stop))


def recognises(source: Source, instance: Instance) -> bool:
    """Whether a short header is followed by numbers, rather than this being a table."""
    body = _body(source, instance.lines)
    if instance.name != source.name:
        return True
    sizes = [len(words(source.lines[i])) for i in body[:1000] if words(source.lines[i])]
    if len(sizes) == 1:
        return sizes[0] != 2 or source.suffix == ".dat"
    following = [source.lines[i] for i in body[1:1000] if words(source.lines[i])][:1]
    spaced = all(looks_numeric(words(line)[0]) and ";" not in line for line in following)
    return bool(sizes) and spaced and (sizes[0] == 1 or sizes[0] == 2 and set(sizes) != {2})


def _times(numbers: Numbers, count: int, what: str, skip: int) -> np.ndarray:
    values = numbers.exactly(count, what, skip)
    numbers.require(values >= 0, "is negative", skip)
    return values


def _shop_size(numbers: Numbers) -> tuple[int, int]:
    source, line = numbers.source, numbers.line(0)
    if len(numbers.values) < 2:
        raise source.error(line, "expected the numbers of jobs and of machines")
    n = source.count(line, "the number of jobs", numbers.values[0], MAX_ITEMS)
    m = source.count(line, "the number of machines", numbers.values[1], MAX_ITEMS)
    source.count(line, "the number of operations", n * m, MAX_ITEMS)
    return n, m


def _by_machine(source: Source, body: range) -> np.ndarray:
    """Taillard's layout: a header, perhaps a heading, and a row of times for each machine."""
    n, m = _shop_size(Numbers(source, body[:1]))
    start = next((i + 1 for i in body[:20] if _TIMES.match(source.lines[i])), body.start + 1)
    numbers = Numbers(source, range(start, body.stop))
    return _times(numbers, n * m, f"a flow shop of {n} jobs and {m} machines", 0).reshape(m, n).T


def _by_job(numbers: Numbers, format: str | None) -> tuple[np.ndarray, np.ndarray]:
    """OR-Library's layout: (machine, time) pairs for each job."""
    n, m = _shop_size(numbers)
    pairs = _times(numbers, 2 * n * m, f"a shop of {n} jobs and {m} machines", 2).reshape(n, m, 2)
    machines, good = pairs[..., 0] - (pairs[..., 0].min() == 1), np.ones(pairs.shape, bool)
    good[..., 0] = np.isin(machines, np.arange(m))
    numbers.require(good, f"is not a machine in 0..{m - 1}", 2)
    good[..., 0] = (np.sort(machines) == np.arange(m)).all(axis=1, keepdims=True)
    numbers.require(good, "starts a job that does not visit each machine once", 2)
    good[..., 0] = (machines == np.arange(m)) | (format != "flowshop")
    numbers.require(good, "is out of order for a flow shop; this looks like a job shop", 2)
    return machines, pairs[..., 1]


def _detect(numbers: Numbers) -> str:
    """One of the `FORMATS`, or `"shop"` or `"taillard"`; a near miss picks the reader to blame."""
    source, (line, header) = numbers.source, next(iter(numbers.rows()))
    widths = {len(cells) for i, cells in numbers.rows() if i != line}
    n, total = numbers.values[0], len(numbers.values)
    if len(header) != 2:
        if total == 1 + n * n and source.suffix == ".dat" and source.name[:2].upper() != "N-":
            cause = "one matrix fits both LOLIB and a QAPLIB file cut short; choose with --format"
            raise source.error(numbers.line(total), f"{cause} lolib or --format qaplib")
        return "qaplib" if total > 1 + 1.5 * n * n or source.suffix == ".dat" else "lolib"
    m, fits = numbers.values[1], []
    if total == 2 + 2 * n * n and max(widths) <= n:
        fits.append("qaplib")
    if total == 2 + 2 * n * m:
        machines = np.sort(numbers.values[2::2].reshape(-1, int(m) if m == int(m) > 0 else 1))
        fits += ["shop"] * bool(np.all(machines - machines.min() == np.arange(machines.shape[1])))
    if total == 2 + n * m and widths == {n} and n != m:
        fits.append("taillard")
    if len(fits) > 1:
        other = "jobshop or flowshop" if "shop" in fits else "flowshop"
        raise source.error(line, f"this fits two formats; choose with --format qaplib, or {other}")
    return (
        fits[0] if fits else "qaplib" if source.suffix == ".dat" and 2 * m not in widths else "shop"
    )


def read(source: Source, instance: Instance, format: str | None) -> tuple[Any, dict[str, Any]]:
    """The constructor of the instance's problem, and its arguments."""
    body, name = _body(source, instance.lines), instance.name
    if not body:
        raise source.error(instance.lines.stop - 1, "expected a line that gives the size")
    layout = "taillard"
    if not _TAILLARD.match(source.lines[instance.lines.start]) or format not in (None, "flowshop"):
        numbers = Numbers(source, body)
        pairs = len(numbers.values) - 2 != np.prod(numbers.values[:2])
        layout = format or _detect(numbers)
        layout = "taillard" if format == "flowshop" and not pairs else layout
    if layout == "taillard":
        times = _by_machine(source, body)
        return FlowShop, {"times": times, "name": name, "labels": range(1, len(times) + 1)}
    if layout in ("qaplib", "lolib"):
        n = source.count(body.start, "n", numbers.values[0], MAX_MATRIX)
        common: dict[str, Any] = {"name": name, "labels": range(1, n + 1)}
        if layout == "lolib":
            matrix = numbers.exactly(n * n, f"a LOLIB matrix of n = {n}", 1).reshape(n, n)
            return LinearOrdering, {"matrix": matrix, **common}
        skip = 2 if len(words(source.lines[body.start])) == 2 else 1  # an optimum may follow n
        both = numbers.exactly(2 * n * n, f"a QAPLIB instance of n = {n}", skip).reshape(2, n, n)
        return QAP, {"flow": both[0], "distance": both[1], **common}
    machines, times = _by_job(numbers, format)
    common = {"times": times, "name": name, "labels": range(1, len(times) + 1)}
    if format != "jobshop" and np.all(np.diff(machines) == 1):
        return FlowShop, common
    return JobShop, {"machines": machines, **common}
