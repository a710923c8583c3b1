"""TSPLIB's .tsp, .atsp, .sop and .tour files (Reinelt 1991)."""

import re
from typing import Any

import numpy as np

from jaxperm._core.base.files import InputError
from jaxperm.io._readings import Draft
from jaxperm.io.sheets import _lengths
from jaxperm.io.text._numbers import Numbers, is_number, narrow, parse, roughly
from jaxperm.io.text._source import MAX_ITEMS, MAX_MATRIX, Source, quoted
from jaxperm.problems import SOP, TSP
from jaxperm.problems._metrics import METRICS, REAL, ROUNDED

_KEYWORD = re.compile(r"\s*([A-Za-z_]\w*)\s*(:?)\s*(.*?)\s*$")
_SIGNATURE = re.compile(r"(?i)\s*(\w+_SECTION\s*:?\s*$|EDGE_WEIGHT_TYPE\b|(DIMENSION|TYPE)\s*:)")
_FIELDS = ("NAME", "TYPE", "DIMENSION", "EDGE_WEIGHT_TYPE", "EDGE_WEIGHT_FORMAT")
_SECTIONS = ("NODE_COORD", "EDGE_WEIGHT", "DISPLAY_DATA", "FIXED_EDGES", "TOUR")
_ROUTING = ("CVRP", "ACVRP", "DCVRP", "VRP", "VRPTW", "CVRPTW")
_ROUTING_SECTIONS = ("DEMAND", "DEPOT", "SERVICE_TIME", "TIME_WINDOW")
_HARMLESS = re.compile(
    r"COMMENTS?|DISPLAY_DATA_TYPE|NODE_COORD_TYPE|EOF|AUTHOR|DATE|SOURCE|NOTE|TITLE|BEST.*|OPTIM.*"
)
_CHANGES_THE_PROBLEM = re.compile(  # the keywords of other solvers' extensions
    "SALESM|VEHICLE|CAPACIT|DISTANCE|SERVICE|DEMAND|DEPOT|LIMIT|BUDGET|MAX|^MIN|SCALE|GRID|SETS|"
    "CLUSTER|GROUP|RISK|WINDOW|PRECED|EDGE_DATA|OBJECTIVE|COLOR|PENALT|^START|^END|FIXED|DRONE"
)
_TRIANGLE = re.compile(r"(UPPER|LOWER)(_DIAG)?_(ROW|COL)")


def recognises(source: Source) -> bool:
    """Whether the file has TSPLIB's keywords."""
    return any(_SIGNATURE.match(line) for line in source.lines[:1000])


class Document:
    """The header's `fields` and `others`, as (line, value), and the lines of the `sections`."""

    def __init__(self, source: Source) -> None:
        self.source = source
        self.fields: dict[str, tuple[int, str]] = {}
        self.others: dict[str, tuple[int, str]] = {}
        self.sections: dict[str, range] = {}
        section, ended = None, False
        for i, line in enumerate(source.lines):
            match = _KEYWORD.match(line[:1000])
            word, colon, value = (match[1].upper(), match[2], match[3]) if match else ("", "", "")
            word += "_SECTION" * (word == "FIXED_EDGES" and not value)
            name = word.removesuffix("_SECTION")
            is_capitals = len(word) > 3 and line.lstrip().startswith(word)
            setting = colon or is_capitals and roughly(value.lstrip("= ")) >= 0
            if not (setting or name != word or word in (*_FIELDS, "EOF", "COMMENT")):
                if section is None and self.sections and line.lstrip()[:1].isdigit():
                    raise source.error(i, "these numbers are outside any section")
                continue
            if section:
                self.sections[section], section = range(self.sections[section].start, i), None
            if ended and (name != word or word in _FIELDS):
                raise source.error(i, f"{word} comes after EOF; give one instance per file")
            if name in self.sections and name != word or word in self.fields:
                raise source.error(i, f"{word} appears twice")
            if name != word:
                self.require_type("TSP", "ATSP", "SOP", *_ROUTING, "TOUR")
                may_route = "TYPE" not in self.fields or self.is_routing
                known = (*_SECTIONS, *_ROUTING_SECTIONS) if may_route else _SECTIONS
                if name not in known or value or self.is_routing and name == "FIXED_EDGES":
                    raise source.error(i, f"{quoted(line.strip())} is not a supported section")
                section, self.sections[name] = name, range(i + 1, len(source.lines))
            elif word in _FIELDS:
                self.fields[word] = (i, value)
            elif not ended:
                self.others[word] = (i, value.lstrip("= "))
            ended |= word == "EOF"
        self.name = self.fields.get("NAME", (0, ""))[1] or source.name

    def word(self, field: str) -> tuple[int, str]:
        """The line of a field that must be there, and its value's first word in capitals."""
        if field not in self.fields:
            starts = [len(self.source.lines), *(lines.start for lines in self.sections.values())]
            raise self.source.error(min(starts) - 1, f"{field} is missing")
        line, value = self.fields[field]
        return line, "".join(value.split()[:1]).upper()

    def error(self, field: str, cause: str) -> InputError:
        """The error for the line of a field."""
        return self.source.error(self.word(field)[0], cause)

    @property
    def is_routing(self) -> bool:
        """Whether it is a .vrp file."""
        if "TYPE" in self.fields:
            return self.word("TYPE")[1] in _ROUTING
        return "DEMAND" in self.sections

    def require_type(self, *allowed: str) -> None:
        if "TYPE" in self.fields and (kind := self.word("TYPE")[1]) not in allowed:
            raise self.error("TYPE", f"TYPE is {quoted(kind)}, but must be {' or '.join(allowed)}")

    def check_others(self) -> None:
        """Refuse a keyword that would change the problem, and an unknown one with a number."""
        for word, (line, value) in self.others.items():
            neutral = word in ("SALESMEN", "VEHICLES", "SCALE") and roughly(value) == 1
            if neutral or _HARMLESS.fullmatch(word):
                continue
            if _CHANGES_THE_PROBLEM.search(word) or is_number(value):
                cause = "changes the problem, and is not supported; for a plain tour, remove it"
                raise self.source.error(line, f"{word[:40]} {cause}")
            self.source.remark(line, f"{word[:40]} is not a known keyword, and is ignored")

    def dimension(self, limit: int) -> int:
        line, value = self.word("DIMENSION")[0], narrow(self.fields["DIMENSION"][1])
        if not re.fullmatch(r"\+?[0-9]{1,30}(\.0*)?", value):
            raise self.source.error(line, f"DIMENSION must be a whole number, not {quoted(value)}")
        return self.source.count(line, "DIMENSION", float(value), limit)

    def numbers(self, section: str, parse: Any = parse) -> Numbers:
        if section not in self.sections:
            raise self.source.error(len(self.source.lines) - 1, f"{section}_SECTION is missing")
        return Numbers(self.source, self.sections[section], parse)


def points(
    document: Document, section: str, n: int, axes: int, what: str = "coordinates"
) -> tuple[np.ndarray, int]:
    """A section's rows in the order of their ids, and the first id."""
    numbers, error = document.numbers(section), document.source.error
    for line, cells in numbers:
        if len(cells) != axes + 1:
            cause = f"expected a node and {axes} {what}, but found {len(cells)} number(s)"
            raise error(line, cause)
    table = numbers.values.reshape(-1, axes + 1)
    if len(table) != n:
        cause = f"DIMENSION is {n}, but {section}_SECTION has {len(table)} nodes"
        raise error(numbers.line(n * (axes + 1)), cause)
    ids, good = table[:, 0], np.ones(table.shape, bool)
    first = 0 if ids.min() == 0 and ids.max() < n else 1
    good[:, 0] = np.isin(ids, np.arange(first, first + n))
    numbers.require(good, f"is not a node in 1..{n}")
    good[:, 0] = np.isin(np.arange(n), np.unique(ids, return_index=True)[1])
    numbers.require(good, "is a node that was listed before")
    return table[np.argsort(ids), 1:], first


def matrix(document: Document, n: int) -> np.ndarray:
    """The explicit edge weights."""
    line, layout = document.word("EDGE_WEIGHT_FORMAT")
    if layout != "FULL_MATRIX" and not _TRIANGLE.fullmatch(layout):
        cause = f"EDGE_WEIGHT_FORMAT {quoted(layout)} is not a matrix layout"
        raise document.source.error(line, cause)
    numbers = document.numbers("EDGE_WEIGHT", _lengths.parse_lengths)
    what = f"{layout} with DIMENSION {n}"
    if layout == "FULL_MATRIX":
        return numbers.exactly(n * n, what).reshape(n, n)
    upper, diagonal = ("UPPER" in layout) == ("ROW" in layout), "DIAG" in layout  # read by rows
    values = numbers.exactly(n * (n - 1) // 2 + n * diagonal, what)
    half, listed = np.zeros((n, n)), np.tri(n, k=diagonal - 1, dtype=bool)
    half[listed.T if upper else listed] = values
    return half + half.T


def _fixed_edges(document: Document, n: int, first: int) -> np.ndarray:
    if "FIXED_EDGES" not in document.sections:
        return np.zeros((0, 2), int)
    numbers = document.numbers("FIXED_EDGES")
    ends = numbers.values[:-1] if numbers.values[-1:].tolist() == [-1] else numbers.values
    numbers.require(np.isin(ends, np.arange(first, first + n)), f"is not a node in 1..{n}")
    if len(ends) % 2:
        raise document.source.error(numbers.line(len(ends)), "a fixed edge lacks its second node")
    return ends.astype(int).reshape(-1, 2) - first


def doubt_rounding(source: Source, line: int, kind: str, points: np.ndarray) -> None:
    """Remark on points so close that rounding loses their distances."""
    spacing = np.linalg.norm(np.ptp(points, axis=0)) / np.sqrt(len(points))
    if kind in ROUNDED and 0 < spacing < 2 and np.any(points != points.round()):
        doubt = "rounds each edge to a whole number, and these points are so close that many become"
        source.remark(line, f"{kind} {doubt} 0 or 1; scale them up, or give them as a sheet")


def _sequential_ordering(document: Document) -> Draft:
    """-1 in row i and column j puts j before i. The matrix follows a repeat of its dimension."""
    n, numbers = document.dimension(MAX_MATRIX), document.numbers("EDGE_WEIGHT")
    for field, value in (("EDGE_WEIGHT_TYPE", "EXPLICIT"), ("EDGE_WEIGHT_FORMAT", "FULL_MATRIX")):
        if field in document.fields and document.word(field)[1] != value:
            raise document.error(field, f"an SOP's {field} must be {value}")
    skip = int(numbers.values[:1].tolist() == [n])
    table = numbers.exactly(n * n, f"FULL_MATRIX with DIMENSION {n}", skip).reshape(n, n)
    numbers.require((table >= 0) | (table == -1), "is neither a cost nor -1", skip)
    arguments = {"matrix": np.maximum(table, 0), "precedences": np.argwhere(table.T == -1)}
    return SOP, arguments | {"name": document.name, "labels": range(1, n + 1)}


def read(document: Document) -> Draft:
    """The file's `TSP` or `SOP`."""
    source = document.source
    document.require_type("TSP", "ATSP", "SOP", "CVRP")
    document.check_others()
    for name in sorted(document.sections.keys() & _ROUTING_SECTIONS):
        raise source.error(document.sections[name].start - 1, f"{name}_SECTION needs TYPE : CVRP")
    if "TYPE" in document.fields and document.word("TYPE")[1] == "SOP":
        return _sequential_ordering(document)
    line, kind = document.word("EDGE_WEIGHT_TYPE")
    if kind != "EXPLICIT" and (kind not in METRICS or kind in REAL):
        raise source.error(line, f"EDGE_WEIGHT_TYPE {quoted(kind)} is not supported")
    n = document.dimension(MAX_MATRIX if kind == "EXPLICIT" else MAX_ITEMS)
    arguments: dict[str, Any]
    if kind == "EXPLICIT":
        table = _lengths.completed(source, line, matrix(document, n), zeros=False)
        build, arguments, first = TSP.from_matrix, {"matrix": table}, 1
        if "DISPLAY_DATA" in document.sections:
            arguments["coordinates"] = points(document, "DISPLAY_DATA", n, 2)[0]
    else:
        places, first = points(document, "NODE_COORD", n, 3 if kind.endswith("3D") else 2)
        doubt_rounding(source, line, kind, places)
        if "EDGE_WEIGHT" in document.sections:
            advice = "write EXPLICIT to use it, or remove it"
            raise source.error(line, f"{kind} would leave EDGE_WEIGHT_SECTION unused; {advice}")
        build, arguments = TSP.from_coordinates, {"coordinates": places, "metric": kind}  # type: ignore
    arguments["fixed_edges"] = _fixed_edges(document, n, first)
    return build, arguments | {"name": document.name, "labels": range(first, first + n)}
