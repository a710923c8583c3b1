"""What `solve` returns."""

import html
import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from jaxperm import io, plot
from jaxperm._base.text import amount, plain
from jaxperm.ga import Info
from jaxperm.io.formats._routes import numbered
from jaxperm.io.sheets._operations import timed
from jaxperm.io.text._source import PathLike
from jaxperm.io.write._solution import RESULT_VERSION, names
from jaxperm.problems import QAP, VRP, LinearOrdering, Problem

_SHOWN = 200  # the most items that are printed
_REASONS = {
    "target": "the target was reached",
    "time_limit": "the time limit was reached",
    "generations": "all generations were made",
    "stagnation": "the best had long stood still",
    "callback": "the callback asked for it",
    "interrupted": "interrupted",
    "error": "by an error",
    "running": "not yet",
}


def describe(problem: Problem, cost: Any) -> dict[str, Any]:
    """The fields that every result has in JSON."""
    fields = {"problem": type(problem).__name__, "name": problem.name, "n": problem.n}
    fields["cost"] = None if cost == math.inf else cost  # JSON has no infinity
    return fields | ({"value": -cost} if isinstance(problem, LinearOrdering) else {})


def listed(items: list[Any], between: str = ", ") -> str:
    """The first items, and the number of all if there are more."""
    rest = [f"... ({len(items):,} in all)"] * (len(items) > _SHOWN)
    return between.join(map(plain, items[:_SHOWN] + rest))


def cost_text(problem: Problem, cost: Any) -> str:
    """The cost in full, with LOLIB's value where there is one."""
    text = f"{cost:.12g}" if isinstance(cost, float) else str(cost)
    if isinstance(problem, LinearOrdering):
        return f"{text} (the sum above the diagonal is {-cost})"
    return text


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The best solution that a search found. It prints as a short report.

    Attributes:
        permutation: the solution, from 0, with any fixed ends and edges in place.
        cost: its exact cost, as a Python number; infinite if it is infeasible.
        history: an `Info` of NumPy arrays, with an entry for each generation of this call.
        stopped: `"target"`, `"time_limit"`, `"generations"`, `"stagnation"`, `"callback"` or
            `"interrupted"`; in a callback, `"running"`; on an exception, `"error"`.
        generations: how many have been made, those of a resumed checkpoint included.
    """

    problem: Problem
    permutation: np.ndarray
    cost: int | float
    history: Info
    stopped: str
    generations: int
    seconds: float
    islands: int
    seed: int
    backend: str
    maximized: bool = False

    @property
    def faults(self) -> list[str]:
        """What makes the solution infeasible, such as each missing road that it needs."""
        return self.problem.faults(self.permutation)

    @property
    def schedule(self) -> list[dict[str, Any]]:
        """For a shop, each operation's `job`, `machine`, `start` and `end`."""
        return list(filter(None, timed(self.problem, self.permutation)))

    @property
    def routes(self) -> list[list[int]]:
        """For a `VRP`, each route's items, from 0 as in `permutation`. JSON counts from 1."""
        return self.problem.routes(self.permutation) if isinstance(self.problem, VRP) else []

    @property
    def labels(self) -> list[Any]:
        """The items' names in the solution's order; without names, their numbers from 1."""
        return names(self.problem, self.permutation.tolist())

    def plot(self, path: PathLike | None = None) -> Any:
        """A figure of the search beside the solution; with a `path`, it is also written there."""
        first = self.generations - len(self.history.best_cost)
        figure = plot.result(self.problem, self.permutation, self.history, first=first)
        if path is not None:
            plot.save(figure, path)
        return figure

    def save(self, path: PathLike) -> None:
        """Write the solution in the format that the extension names: see `io.write_solution`."""
        io.write_solution(path, self.problem, self.permutation)

    def to_dict(self) -> dict[str, Any]:
        """What `jaxperm solve --json` prints."""
        optional = {name: getattr(self, name) for name in ("maximized", "faults", "schedule")}
        optional["routes"] = numbered(self.routes)
        return {
            "version": RESULT_VERSION,
            **describe(self.problem, self.cost),
            "generations": self.generations,
            "seconds": round(self.seconds, 3),
            "backend": self.backend,
            "islands": self.islands,
            "seed": self.seed,
            "stopped": self.stopped,
            "interrupted": self.stopped == "interrupted",
            "permutation": self.permutation.tolist(),
            "labels": self.labels,
        } | {name: value for name, value in optional.items() if value}

    def _report(self) -> tuple[str, dict[str, str]]:
        problem = self.problem
        title = f"{plain(problem.name)}: " * bool(problem.name) + type(problem).__name__
        named = problem.labels is not None or problem.name
        items = self.labels if named else self.permutation.tolist()
        used = problem.facilities if isinstance(problem, QAP) else problem.n
        lines = {
            "cost": cost_text(problem, self.cost) + " (maximised)" * self.maximized,
            "infeasible": listed(self.faults, "; "),
            "search": f"{self.generations} generations on {self.islands} island(s),"
            f" {self.seconds:.1f} s on {self.backend}",
            "stopped": _REASONS[self.stopped],
            "order" if named else "permutation": listed(items[:used]),
            "empty": listed(items[used:]),
        }
        if routes := self.routes:
            del lines["order" if named else "permutation"]
            lines["routes"] = f"{len(routes)}"
            for number, route in enumerate(routes[:_SHOWN], 1):
                lines[f"route {number}"] = listed(names(problem, route))
        return f"{title}, n = {problem.n}", {name: text for name, text in lines.items() if text}

    def __repr__(self) -> str:
        title, lines = self._report()
        return "\n".join([title, *(f"{name}: {text}" for name, text in lines.items())])

    def _repr_html_(self) -> str:
        title, lines = self._report()
        lines["cost"] = amount(self.cost, self.problem.unit)
        cell = '<td style="text-align: left">{}</td>'
        rows = (f"<tr><th>{k}</th>{cell.format(html.escape(v))}</tr>" for k, v in lines.items())
        return f"<table><caption><b>{html.escape(title)}</b></caption>{''.join(rows)}</table>"
