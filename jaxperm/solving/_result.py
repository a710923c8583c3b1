"""What `solve` returns."""

import html
import json
import math
import os
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxperm import plot
from jaxperm._core.base import files
from jaxperm._core.base.files import PathLike
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.base.text import amount, listed, plain
from jaxperm.io.write._general import cost_text, describe, names
from jaxperm.io.write._solution import RESULT_VERSION, write_solution
from jaxperm.problems import Problem
from jaxperm.problems._family import family_part
from jaxperm.problems._form import Form
from jaxperm.problems._function import Function
from jaxperm.spaces import Permutation

Value = Any  # an exact Python number, or a tuple with one for each objective
_REASONS = {
    "target": "the target was reached",
    "time_limit": "the time limit was reached",
    "generations": "all generations were made",
    "stagnation": "the best had stopped improving",
    "evaluations": "all evaluations were used",
    "exhausted": "every solution was evaluated",
    "noise": "a lucky draw met the target",
    "callback": "the callback asked for it",
    "interrupted": "interrupted",
    "error": "by an error",
    "running": "not yet",
}


def _listed(genome: Genomes) -> Any:
    return jax.tree.map(lambda x: x.tolist(), genome)


class History(NamedTuple):
    """The fields of `Info`, as arrays over the generations, and the evaluations after each."""

    best_cost: np.ndarray
    mean_cost: np.ndarray
    diversity: np.ndarray
    evaluations: np.ndarray


class Candidate(NamedTuple):
    """One entry of `Result.top` or `Result.front`.

    Attributes:
        permutation: The solution, from 0.
        cost: Its exact cost; with several objectives, a tuple.
        violation: By how much it breaks the `constraint`; 0 if it does not.
        aux: What a `Cost` with `has_aux` returned beside it.
        solution: What the cost was given.
        standard_error: That of a noisy cost; otherwise 0.

    Examples:
        >>> result = jp.solve(lambda x: int(x[0]), n=3, k=1, keep=2)
        >>> [solution.cost for solution in result.top]
        [0, 1]
    """

    permutation: np.ndarray
    cost: Value
    violation: float = 0
    aux: PyTree = None
    solution: Any = None
    standard_error: float = 0.0


@dataclass(frozen=True, repr=False, eq=False)
class Result:
    """The best solution that a search found. It prints as a short report.

    Attributes:
        permutation: the solution, from 0, with any fixed ends and edges in place; in a space,
            the genome.
        cost: its exact cost, as a Python number; infinite if it breaks the problem's own limits.
        front: with several objectives, a `Candidate` for each non-dominated cost that was seen,
            from the best in the first objective. That first one is the result's own solution.
            They are feasible if any solution was. With one objective, it holds the best alone.
        top: the `keep` best distinct solutions, best first, each a `Candidate`.
        evaluations: how many candidates were evaluated, not counting a local search's moves.
        in_python: whether the cost ran in Python, instead of being compiled.
        why_in_python: the reason for that, if JAX could trace the cost or the constraint.
        learnt: what the search found out about a cost function, in words.
        history: NumPy arrays of `best_cost`, `mean_cost`, `diversity` and `evaluations`, with an
            entry for each generation, those of a resumed checkpoint included.
        signal: the number of the SIGTERM or SIGHUP that ended the search; otherwise None.
        stopped: `"target"`, `"time_limit"`, `"generations"`, `"evaluations"`,
            `"stagnation"`, `"exhausted"`, `"callback"` or `"interrupted"`; `"noise"` if only a
            lucky draw met the target; in a callback, `"running"`; on an exception, `"error"`.
        generations: how many have been made, those of a resumed checkpoint included.
        backend: the platform on which the search ran, such as `"cpu"` or `"gpu"`.
        batch: the width of the search: the candidates in a generation on each island.
    """

    problem: Problem
    permutation: np.ndarray
    cost: Value
    history: History
    stopped: str
    generations: int
    seconds: float
    islands: int
    seed: int
    backend: str
    maximized: bool | tuple[bool, ...] = False
    top: list[Candidate] = field(default_factory=list)
    evaluations: int = 0
    in_python: bool = False
    why_in_python: str = ""
    learnt: str = ""
    signal: int | None = None
    front: list[Candidate] = field(default_factory=list)
    batch: int = 1

    @property
    def solution(self) -> Any:
        """What the cost was given: an array, or your own items; for a problem, the permutation."""
        return self.top[0].solution if self.top else self.permutation

    @property
    def standard_error(self) -> float:
        """That of a noisy `cost`; otherwise 0."""
        return self.top[0].standard_error if self.top else 0.0

    @property
    def aux(self) -> PyTree:
        """What a `Cost` with `has_aux` returned beside the best cost."""
        return self.top[0].aux if self.top else None

    @property
    def feasible(self) -> bool:
        """Whether the solution has no `faults`."""
        return not self.faults

    @property
    def faults(self) -> list[str]:
        """What makes the solution infeasible, such as each missing road that it needs."""
        broken = [
            f"the constraint is broken by {x.violation:.6g}" for x in self.top[:1] if x.violation
        ]
        return self.problem.faults(self.permutation) + broken

    @property
    def details(self) -> dict[str, Any]:
        """The fields that the problem's family adds to the JSON result: see `register_family`."""
        return family_part(self.problem, "details")(self.problem, self.permutation)

    @property
    def schedule(self) -> list[dict[str, Any]]:
        """For a shop, each operation's `job`, `machine`, `start` and `end`."""
        return self.details.get("schedule", [])

    @property
    def routes(self) -> list[list[int]]:
        """For a `VRP`, each route's items, from 0 as in `permutation`. JSON counts from 1."""
        return [[item - 1 for item in route] for route in self.details.get("routes", [])]

    @property
    def labels(self) -> list[Any]:
        """The items' names in the solution's order; without names, their numbers from 1."""
        if self._is_in_a_space:
            raise TypeError("a genome of a space has no labels; see result.solution")
        chosen = self._form.k if self._form else None
        return names(self.problem, self.permutation[:chosen].tolist())

    @property
    def _form(self) -> Form | None:
        return self.problem.form if isinstance(self.problem, Function) else None

    @property
    def _is_in_a_space(self) -> bool:
        """Whether the solution is of a space, and may be no permutation."""
        if (own := self._form) is None or not own.is_declared:
            return False
        return not (isinstance(own.space, Permutation) and own.space.n == own.n)

    @property
    def _has_front(self) -> bool:
        return isinstance(self.cost, tuple)

    def plot(self, path: PathLike | None = None) -> Any:
        """A figure of the search beside the solution, or of the front; also written to `path`."""
        first = self.generations - len(self.history.best_cost)
        if self._has_front:
            figure = plot.front(self.front)
        elif self._is_in_a_space:
            figure = plot.convergence(self.history, first=first)
        else:
            figure = plot.result(self.problem, self.permutation, self.history, first=first)
        if path is not None:
            plot.save(figure, path)
        return figure

    def save(self, path: PathLike) -> None:
        """Write the solution in the format that the extension names: see `io.write_solution`."""
        if not (self._is_in_a_space or self._has_front):
            write_solution(path, self.problem, self.permutation)
        elif os.fspath(path).lower().endswith(".json"):
            files.write(path, (json.dumps(self.to_dict()) + "\n").encode())
        else:
            raise ValueError(
                f"{path}: a front, or a genome of a space, can only be written as .json"
            )

    def to_dict(self) -> dict[str, Any]:
        """What `jaxperm solve --json` prints."""
        name = "solution" if self._is_in_a_space else "permutation"
        optional: dict[str, Any] = {"maximized": self.maximized, "faults": self.faults}
        optional["standard_error"] = self.standard_error < math.inf and self.standard_error
        lists = {"top": self.top * (len(self.top) > 1), "front": self.front * self._has_front}
        for key, entries in lists.items():
            rows = ((describe(self.problem, x.cost)["cost"], x.permutation) for x in entries)
            optional[key] = [{"cost": cost, name: _listed(x)} for cost, x in rows]
        return (
            {
                "version": RESULT_VERSION,
                **describe(self.problem, self.cost),
                "generations": self.generations,
                "evaluations": self.evaluations,
                "seconds": round(self.seconds, 3),
                "backend": self.backend,
                "islands": self.islands,
                "seed": self.seed,
                "stopped": self.stopped,
                "interrupted": self.stopped == "interrupted",
                name: _listed(self.permutation),
            }
            | ({} if self._is_in_a_space else {"labels": self.labels})
            | {key: value for key, value in optional.items() if value}
            | self.details
        )

    def _report(self) -> tuple[str, dict[str, str]]:
        problem = self.problem
        title = f"{plain(problem.name)}: " * bool(problem.name) + type(problem).__name__
        lines = {
            "front": f"{len(self.front):,} solution(s), and this is the first" * self._has_front,
            "cost": cost_text(problem, self.cost) + " (maximised)" * (self.maximized is True),
            "standard error": f"{self.standard_error:.3g}" * bool(self.standard_error),
            "infeasible": listed(self.faults, "; "),
            "search": f"{self.generations} generations of {self.batch:,} on"
            f" {self.islands} island(s), {self.seconds:.1f} s on {self.backend}",
            "evaluations": f"{self.evaluations:,}, of a cost that ran in Python" * self.in_python,
            "learnt": self.learnt,
            "not compiled": self.why_in_python,
            "stopped": _REASONS[self.stopped],
        } | family_part(problem, "report")(problem, self.permutation)
        return f"{title}, n = {problem.n}", {name: text for name, text in lines.items() if text}

    def __repr__(self) -> str:
        title, lines = self._report()
        return "\n".join([title, *(f"{name}: {text}" for name, text in lines.items())])

    def _repr_html_(self) -> str:
        title, lines = self._report()
        lines["cost"] = lines["cost"] if self._has_front else amount(self.cost, self.problem.unit)
        cell = '<td style="text-align: left">{}</td>'
        rows = (f"<tr><th>{k}</th>{cell.format(html.escape(v))}</tr>" for k, v in lines.items())
        return f"<table><caption><b>{html.escape(title)}</b></caption>{''.join(rows)}</table>"
