"""How each kind of problem is reported, written and drawn. `io/` and `plot/` register the parts."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from jaxperm.problems._base import Problem

Writer = Callable[[Any, np.ndarray, dict[str, Any]], bytes]
_PARTS: dict[type, dict[str, Any]] = {}


def register_family(
    kind: type[Problem],
    *,
    details: Callable[[Any, np.ndarray], dict[str, Any]] | None = None,
    report: Callable[[Any, np.ndarray], dict[str, str]] | None = None,
    sheet: Callable[[Any, np.ndarray], list[list[Any]]] | None = None,
    formats: Callable[[Any], Mapping[str, Writer | str]] | None = None,
    draw: Callable[[Any, Any, np.ndarray], None] | None = None,
    score: tuple[str, Callable[[Any], Any]] | None = None,
) -> None:
    """Say how the solutions of a problem class are reported, written and drawn.

    Subclasses inherit each part. A part that is left out keeps its earlier or inherited value.
    Below, `x` is one repaired permutation, as a NumPy array.

    Args:
        kind: A subclass of `Problem`.
        details: `details(problem, x)` returns more fields for the JSON result and for
            `Result.details`.
        report: `report(problem, x)` returns the lines that show the solution in a printed
            `Result`, as a dict from heading to text.
        sheet: `sheet(problem, x)` returns the rows of a .csv, .tsv or .xlsx file, headings first.
        formats: `formats(problem)` returns a dict from a file extension to a
            `writer(problem, x, json_fields) -> bytes`. The key `""` serves unknown extensions. A
            string in place of a writer refuses the extension and gives the reason.
        draw: `draw(ax, problem, x)` draws the solution on matplotlib axes.
        score: A name and a function, if the field publishes another figure than the cost, such as
            a profit. The report and the JSON field `value` then give `function(cost)`.

    Examples:
        >>> class Queue(jp.problems.Problem):
        ...     def cost(self, x):
        ...         return x[0]
        >>> jp.register_family(Queue, report=lambda problem, x: {"first": f"item {x[0]}"})
        >>> print(str(jp.solve(Queue(3), time_limit=0)).splitlines()[-1])
        first: item 0
    """
    if not (isinstance(kind, type) and issubclass(kind, Problem)):
        raise TypeError(f"kind must be a subclass of jaxperm.problems.Problem, not {kind!r}")
    parts = {"details": details, "report": report, "sheet": sheet, "formats": formats}
    given = parts | {"draw": draw, "score": score}
    _PARTS.setdefault(kind, {}).update({k: part for k, part in given.items() if part is not None})


def family_part(problem: Problem, name: str) -> Any:
    """The part that is registered for the problem's class or its nearest ancestor, or None."""
    owners = (_PARTS.get(kind, {}) for kind in type(problem).__mro__)
    return next((parts[name] for parts in owners if name in parts), None)
