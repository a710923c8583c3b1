"""How a solution of any problem is reported and written, unless its family says otherwise."""

import json
import math
from collections.abc import Hashable
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np

from jaxperm._core.base.text import listed, plain
from jaxperm.problems import Problem
from jaxperm.problems._family import family_part, register_family

ROLES_READ: WeakKeyDictionary[Problem, dict[str, Any]] = WeakKeyDictionary()  # of its sheet


def names(problem: Problem, x: Any) -> list[Any]:
    """The problem's labels in the order `x`; without labels, numbers from 1."""
    items = np.asarray(x).tolist()
    return [i + 1 if problem.labels is None else problem.labels.items[i] for i in items]


def _in_json(cost: Any) -> Any:
    if isinstance(cost, tuple):
        return [value if abs(value) < math.inf else None for value in cost]
    return None if cost == math.inf else cost  # JSON has no infinity


def describe(problem: Problem, cost: Any) -> dict[str, Any]:
    """The fields that every result has in JSON."""
    fields: dict[str, Any] = {"problem": type(problem).__name__, "name": problem.name}
    fields |= {"n": problem.n, "cost": _in_json(cost)}
    if isinstance(problem, Hashable) and ROLES_READ.get(problem):
        fields["columns"] = ROLES_READ[problem]
    score = family_part(problem, "score")
    return fields | ({"value": score[1](cost)} if score else {})


def cost_text(problem: Problem, cost: Any) -> str:
    """The cost in full, with the family's score if it has one."""
    text = f"{cost:.12g}" if isinstance(cost, float) else str(cost)
    score = family_part(problem, "score")
    return f"{text} ({score[0]} is {score[1](cost)})" if score else text


def report(problem: Problem, x: np.ndarray) -> dict[str, str]:
    """The order: by names for a named instance, otherwise by numbers from 0."""
    if problem.labels is not None or problem.name:
        return {"order": listed(names(problem, x))}
    return {"permutation": listed(x.tolist())}


def item_rows(problem: Problem, x: np.ndarray) -> list[list[Any]]:
    """A sheet with the place, name and number of each item."""
    items = enumerate(zip(names(problem, x), x.tolist()), 1)
    return [["order", "name", "id"], *([k, plain(name), i + 1] for k, (name, i) in items)]


def as_json(problem: Problem, x: np.ndarray, fields: dict[str, Any]) -> bytes:
    return (json.dumps(fields, default=str) + "\n").encode()


def as_sln(problem: Problem, x: np.ndarray, fields: dict[str, Any]) -> bytes:
    """QAPLIB's layout: n and the cost, then the items from 1."""
    sizes = problem.n if fields["cost"] is None else f"{problem.n} {fields['cost']}"
    return f"{sizes}\n{' '.join(str(i + 1) for i in x.tolist())}\n".encode()


def tour_file(tour: list[int], name: str, comment: str) -> bytes:
    """TSPLIB's layout, which counts from 1."""
    lines = [f"NAME : {plain(name)}", *[f"COMMENT : {plain(comment)}"] * bool(comment)]
    lines += ["TYPE : TOUR", f"DIMENSION : {len(tour)}", "TOUR_SECTION"]
    return "\n".join([*lines, *(str(i + 1) for i in tour), "-1", "EOF\n"]).encode()


def as_tour(problem: Problem, x: np.ndarray, fields: dict[str, Any]) -> bytes:
    cost = math.inf if fields["cost"] is None else fields["cost"]
    return tour_file(x.tolist(), problem.name or "tour", f"cost {cost}")


MAPS = (".geojson", ".gpx")
FORMATS: dict[str, Any] = {".json": as_json, ".tour": as_tour, ".sln": as_sln, "": as_sln}
FORMATS |= dict.fromkeys(MAPS, "a map needs a tour of latitudes and longitudes (--format latlon)")

register_family(
    Problem, details=lambda problem, x: {}, report=report, sheet=item_rows, formats=lambda _: {}
)
