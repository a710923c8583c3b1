"""Read solutions: TSPLIB tours, lists of numbers, spreadsheets of names and JSON."""

import json
import re
from typing import Any, NamedTuple

import numpy as np

from jaxperm._core.base.checks import describe_fault
from jaxperm._core.base.files import PathLike
from jaxperm._core.base.text import plain
from jaxperm.io.formats import _routes, _tsplib
from jaxperm.io.sheets._columns import ROLES
from jaxperm.io.text import _delimited, _workbook
from jaxperm.io.text._numbers import Numbers, words
from jaxperm.io.text._sheet import Sheet, find_column
from jaxperm.io.text._source import MAX_ITEMS, Source, quoted
from jaxperm.io.write._general import names
from jaxperm.io.write._solution import RESULT_VERSION
from jaxperm.labels import Labels
from jaxperm.problems import QAP, VRP, JobShop, Problem
from jaxperm.problems.shop._job_shop import padding

NAMES = ROLES["name"]
_NUMBERS_ONLY = re.compile(r"[-+\d.eE,;\s\[\]>→]*\d[,;\s\]]*")


class Solution(NamedTuple):
    """A permutation of `0..n-1`, and the cost that its file states, if any."""

    permutation: np.ndarray
    stated_cost: int | float | None = None


def _permutation(source: Source, items: Any, line: Any, n: int | None) -> np.ndarray:
    """`items`, counted from 0 or 1, as a permutation; `line(i)` says where item i stands."""
    items = np.asarray(items, np.float64)
    if len(items) != (n or max(len(items), 1)):
        expected = f", but n is {n}" if n else ""
        raise source.error(line(n or 0), f"the solution has {len(items)} items{expected}")
    first = int(0 not in items)
    good = np.isin(items, np.arange(first, first + len(items)))
    good &= np.isin(np.arange(len(items)), np.unique(items, return_index=True)[1])
    if not good.all():
        listed: Any = [int(x) if x == int(x) else x for x in items.tolist()]
        raise source.error(line(int(np.argmin(good))), describe_fault(listed, first))
    return (items - first).astype(np.int32)


def _tour(source: Source, n: int | None) -> np.ndarray:
    document = _tsplib.Document(source)
    document.require_type("TOUR")
    numbers = document.numbers("TOUR")
    if "DIMENSION" in document.fields:
        stated = document.dimension(MAX_ITEMS)
        if n not in (None, stated):
            raise document.error("DIMENSION", f"DIMENSION is {stated}, but n is {n}")
        n = stated
    stop = next(iter(np.flatnonzero(numbers.values == -1).tolist()), len(numbers.values))
    numbers.require(numbers.values[stop:] == -1, "starts a second tour; give one", stop)
    if n is None and stop == len(numbers.values):
        raise source.error(numbers.line(stop), "the tour has no closing -1; is it cut short?")
    return _permutation(source, numbers.values[:stop], numbers.line, n)


def _solution(x: np.ndarray, stated: np.ndarray) -> Solution:
    cost = stated[0].item() if len(stated) else None
    return Solution(x, int(cost) if cost is not None and cost == int(cost) else cost)


def _route(source: Source, n: int) -> Solution:
    """CVRPLIB's layout, which leaves out the depot, city 0."""
    numbers, costs = _routes.read(source)
    routes, items = numbers.lines, numbers.values
    if len(routes) > 1:
        raise source.error(routes[1], f"there are {len(routes)} routes, but a tour is one")
    if len(items) == n - 1 and 0 not in items:
        items = np.concatenate([[int(n in items)], items])
    elif len(items) == n + 1 and items[0] == items[-1]:
        items = items[:-1]
    return _solution(_permutation(source, items, lambda _: routes[0], n), costs)


def _customers(source: Source, items: np.ndarray, line: Any, n: int) -> np.ndarray:
    """Customers numbered from 1, each once, as a permutation."""
    for i in np.flatnonzero(items == 0)[:1]:
        raise source.error(line(i), "0 is the depot; a route lists its customers alone, from 1")
    for lost in np.setdiff1d(np.arange(1, n + 1), items)[: int(len(items) < n)]:
        raise source.error(line(n), f"no route has customer {lost}")
    return _permutation(source, items, line, n)


def _listed(source: Source, problem: Problem) -> Solution:
    """Numbers, perhaps after n (Concorde) or after n and the cost (QAPLIB)."""
    source.lines = [re.sub(r"[,;\[\]→]|->", " ", line) for line in source.lines]
    start = next((i for i, line in enumerate(source.lines) if re.match(r"\s*[-+.\d]", line)), 0)
    numbers, n = Numbers(source, range(start, len(source.lines))), problem.n
    values, widths = numbers.values, [len(cells) for _, cells in numbers]
    if isinstance(problem, QAP) and len(values) == problem.facilities < n:
        first = int(0 not in values)  # the locations that are not listed stay empty
        values = np.concatenate([values, np.setdiff1d(np.arange(first, first + n), values)])[:n]
        return Solution(_permutation(source, values, numbers.line, n))
    closes = len(values) > n and values[-1] in (-1, values[-n - 1])
    header = widths[:1] == [2]
    counted = len(values) > n and values[0] == n and widths[0] == 1
    n_then_rows = max(widths, default=0) > 1 and len(values) == n + 1 + closes
    if counted and (n_then_rows or len(values) == n + 1 and not closes):
        skip, values = 1, values[: n + 1]
    else:
        if len(values) == n + 1 and closes and (values[-1] == -1 or not header):
            values = values[:-1]
        skip = 2 if len(values) != n and (header or len(values) == n + 2) or header and n > 2 else 0
    if skip and values[0] != n:
        raise source.error(start, f"the solution is for n = {values[0]:g}, but n is {n}")
    x = _permutation(source, values[skip:], lambda i: numbers.line(skip + i), n)
    return _solution(x, values[1:skip])


def _are_whole(items: Any) -> bool:
    return isinstance(items, list) and all(type(i) is int and abs(i) < 2**53 for i in items)


def _json(source: Source, problem: Problem) -> tuple[Solution, list[int]]:
    """The solution of a JSON result, and each position's vehicle if it lists routes."""
    try:
        result = json.loads("\n".join(source.lines))
    except (ValueError, RecursionError) as error:
        raise source.error(getattr(error, "lineno", 1) - 1, "this is not valid JSON") from None
    items, cost, version = result.get("permutation"), result.get("cost"), result.get("version", 1)
    if version != RESULT_VERSION:
        raise source.error(0, f"result version {quoted(str(version))} needs a newer jaxperm")
    if not _are_whole(items):
        raise source.error(0, '"permutation" must be a list of whole numbers')
    x = _permutation(source, items, lambda _: 0, problem.n)
    routes = result.get("routes") if isinstance(problem, VRP) else None
    if routes is not None and not (isinstance(routes, list) and all(map(_are_whole, routes))):
        raise source.error(0, '"routes" must be lists of whole numbers')
    if routes:
        x = _customers(source, np.concatenate(routes), lambda _: 0, problem.n)
    vehicles = [k for k, route in enumerate(routes or ()) for _ in route]
    return Solution(x, cost if type(cost) in (int, float) else None), vehicles


def _named(sheet: Sheet, problem: Problem) -> tuple[Solution, list[Any]]:
    """The solution in a column of names, and each position's vehicle if there is such a column."""
    known = Labels(plain(name).strip() for name in names(problem, list(range(problem.n))))
    source, rows, allowed = sheet.source, sheet.rows, set(known.items)
    if source.lines and all(line.strip() in allowed or not line.strip() for line in source.lines):
        rows = [(i, [line.strip()]) for i, line in enumerate(source.lines) if line.strip()]
    top = next((i for i, (_, cells) in enumerate(rows[:50]) if find_column(cells, NAMES)), None)
    header: list[str] = []
    if top is not None and not (len(rows) == problem.n and rows[0][1][0] in allowed):
        header, rows = rows[top][1], rows[top + 1 :]

    def column(headings: str) -> list[str]:
        return ["".join(c[k : k + 1]) for k in find_column(header, headings)[:1] for _, c in rows]

    places = column("order")
    if sorted(places) == sorted(str(i + 1) for i in range(len(rows))):
        rows = [row for _, row in sorted(zip(map(int, places), rows))]
    given = [plain(sheet.name(x)) for x in column(NAMES) or [cells[0] for _, cells in rows]]
    for (line, _), name in zip(rows, given):
        if name not in allowed:
            raise source.error(line, f"{quoted(name)} is not a name in the instance")
    if isinstance(problem, JobShop) and len(given) < problem.n:
        given += [known.items[i] for i in np.flatnonzero(padding(problem))]
    try:
        x, ids = known.encode(given), column("id")
    except ValueError as error:
        raise source.error(rows[-1][0] if rows else 0, str(error)) from None
    if len(allowed) < problem.n and sorted(ids) == sorted(str(i + 1) for i in range(problem.n)):
        by_id = np.array(ids, np.int32) - 1  # tells apart items that share a name
        x = by_id if known.decode(by_id) == given else x
    return Solution(x), column("vehicle route")


def read_tour(path: PathLike) -> np.ndarray:
    """Read a TSPLIB .tour file.

    Args:
        path: The file's path.

    Returns:
        The permutation, from 0.

    Examples:
        >>> jp.io.write_tour("best.tour", [2, 0, 1])
        >>> jp.io.read_tour("best.tour").tolist()
        [2, 0, 1]
    """
    return _tour(Source(path), None)


def _read(source: Source, problem: Problem) -> tuple[Solution, list[Any]]:
    """The solution; and the vehicle of each position, if the file says."""
    if source.workbook:
        return _named(_workbook.sheet(source, _workbook.titles(source)[0]), problem)
    if _routes.recognises(source):
        if not isinstance(problem, VRP):
            return _route(source, problem.n), []
        numbers, costs = _routes.read(source)
        x = _customers(source, numbers.values, numbers.line, problem.n)
        return _solution(x, costs), [line for line, cells in numbers for _ in cells]
    if _tsplib.recognises(source):
        return Solution(_tour(source, problem.n)), []
    if "".join(source.lines[:100]).lstrip().startswith("{"):
        return _json(source, problem)
    filled = [line.strip() for line in source.lines if words(line)]
    is_numeric = any(_NUMBERS_ONLY.fullmatch(line.partition("#")[0][:500]) for line in filled[:3])
    is_headed = any(find_column(re.split(r"[,;\t|]", line[:500]), NAMES) for line in filled[:50])
    are_names = problem.labels is not None and set(map(str, problem.labels.items)) >= set(filled)
    if is_numeric and not is_headed and not are_names:
        return _listed(source, problem), []
    return _named(_delimited.sheet(source), problem)


def read_solution(path: PathLike, problem: Problem) -> Solution:
    """Read a solution: a plain list, or any format of `write_solution` but GPX.

    Args:
        path: The file's path.
        problem: The problem that the solution belongs to.

    Returns:
        A `Solution`, with the permutation and any cost that the file states.

    Examples:
        >>> tsp = jp.io.read("examples/towns.csv")
        >>> jp.io.write_solution("route.csv", tsp, range(10))
        >>> jp.io.read_solution("route.csv", tsp).permutation.tolist()
        [0, 1, 2, 3, 4, 5, 6, 7, 8, 9]
    """
    return _read(Source(path), problem)[0]


def read_routes(path: PathLike, problem: VRP) -> list[list[int]]:
    """Read a solution's routes as its file has them. A plain order is cut into its best routes.

    Args:
        path: The file's path.
        problem: The `VRP`.

    Returns:
        A list of customers, from 0, for each route.

    Examples:
        >>> vrp = jp.problems.VRP.from_coordinates([[0, 0], [0, 3], [4, 3]], demands=1, capacity=1)
        >>> jp.io.write_solution("routes.sol", vrp, [1, 0])
        >>> jp.io.read_routes("routes.sol", vrp)
        [[1], [0]]
    """
    if not isinstance(problem, VRP):
        raise TypeError(f"only a VRP has routes, not a {type(problem).__name__}")
    solution, vehicles = _read(Source(path), problem)
    routes: dict[Any, list[int]] = {}
    for vehicle, customer in zip(vehicles, solution.permutation.tolist()):
        routes.setdefault(vehicle, []).append(customer)
    return list(routes.values()) or problem.routes(solution.permutation)
