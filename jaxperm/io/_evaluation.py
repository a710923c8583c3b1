"""Judge a solution file exactly as it is written."""

import math
from typing import Any

import numpy as np

from jaxperm.io._solutions import Solution, read_routes, read_solution
from jaxperm.io.write._general import describe
from jaxperm.problems import QAP, SOP, TSP, VRP, Problem


def _as_written(problem: Problem, x: np.ndarray, path: str) -> tuple[Any, list[str]]:
    """The cost, and what makes the solution infeasible. It is neither repaired nor cut anew."""
    if isinstance(problem, VRP):
        length, faults = problem.evaluate(read_routes(path, problem))
        return math.inf if faults else length, faults
    repaired, faults = np.asarray(problem.repair(x)), problem.faults(x)
    if isinstance(problem, QAP) and not np.array_equal(repaired, x):
        raise ValueError(f"{path}: a pinned facility is not at its location")
    if isinstance(problem, TSP) and not np.array_equal(repaired, x):
        if not problem.closed:
            raise ValueError(f"{path}: the route lacks the fixed start and end, or a fixed edge")
        if not np.array_equal(repaired, np.roll(x, -int(np.argmax(x == repaired[0])))):
            raise ValueError(f"{path}: the tour lacks a fixed edge, or the fixed start and end")
    return math.inf if faults and isinstance(problem, SOP) else problem.exact(x), faults


def _remark(problem: Problem, solution: Solution, cost: Any) -> str | None:
    def agrees(value: Any) -> bool:
        if isinstance(problem, VRP) and round(value, 2) == stated:  # as CVRPLIB states them
            return True
        return value == stated or isinstance(value, float) and math.isclose(value, stated)

    stated: Any = solution.stated_cost
    if stated is None or agrees(cost):
        return None
    if not isinstance(problem, QAP):
        return f"the file states {stated}, which is not this solution's cost"
    if agrees(problem.exact(np.argsort(solution.permutation))):
        return f"the file states {stated}, which is the cost of the inverse permutation"
    return f"the file states {stated}, the cost of neither this permutation nor its inverse"


def evaluation(path: str, problem: Problem) -> tuple[Any, dict[str, Any]]:
    """The exact cost, and the JSON fields, with any `faults` and a `note` on a stated cost."""
    solution = read_solution(path, problem)
    cost, faults = _as_written(problem, solution.permutation, path)
    fields = describe(problem, cost) | ({"faults": faults} if faults else {})
    if remark := _remark(problem, solution, cost):
        fields |= {"stated_cost": solution.stated_cost, "note": remark}
        if isinstance(problem, QAP):
            fields["inverse_cost"] = problem.exact(np.argsort(solution.permutation))
    return cost, fields
