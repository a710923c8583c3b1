"""How the routes of a `VRP` are reported and written."""

import math
from typing import Any

import numpy as np

from jaxperm._core.base.text import SHOWN, clock_time, listed
from jaxperm.io.formats import _routes
from jaxperm.io.write._general import MAPS, item_rows, names
from jaxperm.problems import VRP
from jaxperm.problems._family import register_family
from jaxperm.problems.routing._vrp import instance_of


def _details(vrp: VRP, x: np.ndarray) -> dict[str, Any]:
    return {"routes": _routes.numbered(vrp.routes(x))}


def _report(vrp: VRP, x: np.ndarray) -> dict[str, str]:
    routes = vrp.routes(x)
    lines = {f"route {k}": listed(names(vrp, route)) for k, route in enumerate(routes[:SHOWN], 1)}
    return {"routes": str(len(routes))} | lines


def _sheet(vrp: VRP, x: np.ndarray) -> list[list[Any]]:
    has_windows = bool(instance_of(vrp).ready.any())
    fields = ["vehicle", "arrival", *["start"] * has_windows, "load"]
    headings, *rows = item_rows(vrp, x)
    for row, stop in zip(rows, vrp.stops(x)):
        times = {k: clock_time(stop[k]) for k in ("arrival", "start") if vrp.clock}
        row += [(stop | times)[field] for field in fields]
    return [headings + fields, *rows]


def _as_sol(vrp: VRP, x: np.ndarray, fields: dict[str, Any]) -> bytes:
    return _routes.written(vrp.routes(x), math.inf if fields["cost"] is None else fields["cost"])


def _formats(vrp: VRP) -> dict[str, Any]:
    refusal = "a map holds one tour; write routes as .csv, .json or .sol"
    return {"": _as_sol, **dict.fromkeys(MAPS, refusal)}


register_family(VRP, details=_details, report=_report, sheet=_sheet, formats=_formats)
