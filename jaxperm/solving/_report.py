"""Step 5 of `solve`: turn the progress of a search into its `Result`."""

import math
import time
from typing import Any

import jax
import numpy as np

from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.base.text import listed
from jaxperm.algorithms._reading import agree
from jaxperm.io.write._general import item_rows
from jaxperm.problems._family import register_family
from jaxperm.problems._form import Form
from jaxperm.problems._function import Function
from jaxperm.solving._answers import Answer, estimate, lowest_costs, real
from jaxperm.solving._arguments import Request, minimised
from jaxperm.solving._result import Candidate, History, Result
from jaxperm.solving._stepper import Stepper
from jaxperm.solving.driving import _watch
from jaxperm.solving.driving._limits import Progress
from jaxperm.solving.objective._objective import Objective

_NOISY = (
    "the cost gave two values for one solution, so this cost is from fresh draws; to search it"
    " well, give jaxperm.Cost(function, noisy=True)"
)


def _candidate(answer: Answer, request: Request) -> Candidate:
    form, cost = request.form, answer.cost
    x = solution = form.permutation(answer.genome)
    if request.is_function:
        solution = next(iter(form.each(rows.at(answer.genome, None))))
    if request.is_function or not (cost == math.inf and request.given.faults(x)):
        cost = minimised(cost, request.maximize)
    violation = 0 if request.constraint is None else answer.faults
    return Candidate(x, cost, violation, answer.aux, solution, answer.standard_error)


def _history(progress: Progress, log: PyTree, is_cut_short: bool, maximize: Any) -> History:
    """With a last entry for a generation that a limit has cut short."""
    columns = [np.zeros(0)] * 3 + [np.zeros(0, int)] if log is None else list(log[:4])
    if is_cut_short:
        lowest = np.array(lowest_costs(progress.answers))
        mean, diversity = (x[-1] if len(x) else math.nan for x in columns[1:3])
        last = lowest, np.broadcast_to(mean, lowest.shape), diversity, progress.evaluations
        columns = [np.append(x, y).reshape(-1, *np.shape(y)) for x, y in zip(columns, last)]
    best, mean = (np.where(maximize, -x, x) if x.size else x for x in columns[:2])
    return History(best, mean, *columns[2:])


def _with_redraws(progress: Progress, stopped: str) -> tuple[Progress, str, str]:
    """The progress with the last draws of its winner; why it stopped, and any word on noise."""
    draws, best = progress.redrawn, progress.answers[0]
    progress = progress._replace(evaluations=progress.evaluations + len(draws))
    if not draws or agree([best.cost], [draws[0].cost]):
        return progress, stopped, ""
    cost, error = estimate([real(draw.cost) for draw in draws])
    answers = [draws[-1]._replace(cost=cost, standard_error=error)]
    return progress._replace(answers=answers), "noise" if stopped == "target" else stopped, _NOISY


def report(
    objective: Objective,
    request: Request,
    stepper: Stepper,
    progress: Progress,
    log: PyTree,
    stopped: str,
) -> Result:
    """The result of a search that stands at `progress`, with the history `log`."""
    is_cut_short = progress.pending > 0 and stopped != "running"
    history = _history(progress, log, is_cut_short, request.maximize)
    progress, stopped, noise = _with_redraws(progress, stopped)
    if progress.redrawn and len(history.evaluations):
        history = history._replace(
            evaluations=np.append(history.evaluations[:-1], progress.evaluations)
        )
    found = [_candidate(answer, request) for answer in progress.answers]
    top = found[: request.keep]
    # Saving a result should evaluate nothing.
    known = {
        x.permutation.tobytes(): x.cost for x in found if isinstance(x.permutation, np.ndarray)
    }
    return Result(
        problem=objective.as_problem(known),
        maximized=request.maximize,
        permutation=top[0].permutation,
        cost=top[0].cost,
        top=top,
        front=found if objective.has_several else top[:1],
        evaluations=progress.evaluations,
        in_python=objective.function is not None and objective.function.is_in_python,
        why_in_python=next(filter(None, (x.doubt for x in objective.functions)), ""),
        history=history,
        learnt=noise or stepper.learnt(progress),
        stopped=stopped,
        signal=_watch.received[0] if _watch.received else None,
        generations=progress.generation + is_cut_short,
        seconds=time.monotonic() - request.limits.started,
        islands=stepper.islands,
        seed=request.seed,
        backend=stepper.platform,
        batch=stepper.batch // stepper.islands,
    )


def _lines(problem: Function, x: Genomes) -> dict[str, str]:
    form = problem.form or Form(problem.n)
    if form.is_declared:
        found = jax.tree.leaves_with_path(x)
        return {
            f"solution{jax.tree_util.keystr(k)}": listed(np.ravel(a).tolist()) for k, a in found
        }
    chosen = x[: form.k].tolist()
    if form.labels is None:
        return {"permutation": listed(chosen)}
    return {"order": listed([form.labels.items[i] for i in chosen])}


def _sheet(problem: Function, x: np.ndarray) -> list[list[Any]]:
    return item_rows(problem, x[: problem.form.k] if problem.form else x)


register_family(Function, report=_lines, sheet=_sheet)
