"""CVRPLIB's .sol files: a line for each route, without the depot, and then the cost."""

import math
import re

import numpy as np

from jaxperm.io.text._numbers import Numbers
from jaxperm.io.text._source import Source

_ROUTE = re.compile(r"(?i)\s*route\s*#?\s*\d+\s*:(.*)")
_COST = re.compile(r"(?i)\s*cost\b\s*:?(.*)")


def recognises(source: Source) -> bool:
    """Whether the file has a line for a route."""
    return any(_ROUTE.match(line[:99]) for line in source.lines[:100])


def read(source: Source) -> tuple[Numbers, np.ndarray]:
    """The numbers on the routes' lines, and the costs that the file states."""
    found: dict[re.Pattern[str], list[int]] = {_ROUTE: [], _COST: []}
    for i, line in enumerate(source.lines):
        for kind, lines in found.items():
            if match := kind.match(line[:99]):
                source.lines[i] = line[match.start(1) :]
                lines.append(i)
    return Numbers(source, found[_ROUTE]), Numbers(source, found[_COST]).values


def numbered(routes: list[list[int]]) -> list[list[int]]:
    """Routes of items, with the customers' numbers from 1."""
    return [[customer + 1 for customer in route] for route in routes]


def written(routes: list[list[int]], cost: float) -> bytes:
    """The file. Infeasible routes get no cost."""
    lines = [f"Route #{k}: {' '.join(map(str, x))}" for k, x in enumerate(numbered(routes), 1)]
    return "\n".join([*lines, "Infeasible\n" if cost == math.inf else f"Cost {cost}\n"]).encode()
