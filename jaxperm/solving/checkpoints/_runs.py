"""The checkpoint of `solve`, whichever stepper made it."""

import math
import os
from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxperm._core.base import files, rows
from jaxperm._core.base.digests import digest
from jaxperm._core.base.files import PathLike
from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms import Algorithm, IslandState
from jaxperm.algorithms._reading import agree
from jaxperm.solving._answers import Answer, estimate, real
from jaxperm.solving._arguments import Request
from jaxperm.solving._stepper import Run, Stepper
from jaxperm.solving.checkpoints import _format, _upgrade
from jaxperm.solving.checkpoints._format import Stored
from jaxperm.solving.checkpoints._rule import opened, require_same, require_same_costs, stored_state
from jaxperm.solving.checkpoints._settings import described, difference
from jaxperm.solving.driving._limits import Progress
from jaxperm.solving.objective._objective import Objective
from jaxperm.spaces._tree import checked

_FEW = 4  # of the answers, that a cost in Python pays for if its data are known to be the same
_DRAWS, _ERRORS = 8, 8  # of a noisy cost, and the standard errors by which their mean may be off


def _identity(request: Request) -> dict[str, Any]:
    """What is searched, as JSON."""
    form, given, constraint = request.form, request.given, request.constraint
    function = getattr(given, "given", given) if request.is_function else None
    return described(
        {
            "problem": None if request.is_function else given,
            "cost": None if function is None else getattr(function, "__name__", ""),
            "noisy": request.is_function and getattr(given, "noisy", False) is True,
            "constraint": None
            if constraint is None
            else getattr(constraint, "__name__", "a function"),
            "maximize": request.maximize,
            "space": form.space if form.is_declared else None,
            "k": form.k,
            "items": form.kinds,
            "algorithm": request.algorithm,
        }
    )


def _numbers(answers: Sequence[Answer]) -> list[list[float]]:
    """A column of violations, and one for each objective."""
    own = ([x.faults, *(x.cost if isinstance(x.cost, tuple) else [x.cost])] for x in answers)
    return list(map(list, zip(*own)))


class Checkpoint:
    """The file at `path`, if there is a path. It is refused if it holds another search."""

    _stored: Stored | None

    def __init__(self, path: PathLike | None, request: Request) -> None:
        self._path, self._request, self._stored = path, request, None
        if path is None:
            return
        files.check_writable(path)
        self._identity, self._digest = _identity(request), self._data()
        if os.path.exists(path):
            self._stored = stored = opened(path)
            _upgrade.as_a_run(stored, request, self._identity)
            if "solve" not in stored.header:
                raise stored.refusal("it was not made by solve")
            if cause := difference(stored.header["solve"]["objective"], self._identity):
                raise stored.refusal(cause)
            notes, state = stored.header["notes"] or {}, stored.tree("state")
            size = request.population or notes.get("population")
            require_same(stored, notes={"seed": request.seed, "population": size})
            if isinstance(state, IslandState) and request.islands not in (None, rows.length(state)):
                raise stored.refusal("it was made with another number of islands")

    def _data(self) -> str | None:
        """A hash of the user's functions, and of all the data that they can be seen to read."""
        request = self._request
        function = getattr(request.given, "given", request.given) if request.is_function else None
        constraint = getattr(request.constraint, "given", request.constraint)
        return digest((function, constraint, request.form.items))

    def require(self, algorithm: object) -> None:
        """Refuse a checkpoint of another algorithm."""
        if self._stored is not None:
            require_same(self._stored, algorithm=algorithm)

    def in_own_classes(self, algorithm: Algorithm) -> PyTree:
        """The stored state, in the containers of the algorithm's."""
        return self._stored and stored_state(self._stored, algorithm=algorithm)

    def resumed(self, objective: Objective) -> Run:
        """The stored run, with its answers evaluated again; or an empty one."""
        if (stored := self._stored) is None:
            return Run()
        own, x = stored.header["solve"], stored.tree("solutions")
        count = own["answers"]
        try:
            checked(objective.form.space, "a stored solution", x)
        except (ValueError, TypeError) as error:
            raise stored.refusal(f"it belongs to another instance: {error}") from None
        was = [
            Answer(
                rows.at(x, k), tuple(cost) if isinstance(cost, list) else cost, faults, None, error
            )
            for k, (faults, cost, error) in enumerate(own["scores"])
        ]
        values = len(was[0].cost) if isinstance(was[0].cost, tuple) else 1
        if objective.count not in (None, values):
            raise stored.refusal(f"it was made with {values} objective(s)")
        is_certain = self._digest is not None and self._digest in own["digests"]
        judge = _redrawn if objective.is_noisy else _judged_again
        now = judge(stored, objective, was, count, is_certain)
        answers = (
            now[:count]
            if values > 1 or objective.is_noisy
            else sorted(now[:count], key=lambda x: x.rank)
        )
        progress = Progress(
            None, own["generation"], own["evaluations"], own["stood"], answers=answers
        )
        size, arrays = (
            (stored.header["notes"] or {}).get("population"),
            stored.tree("stepper") or {},
        )
        history, state = stored.tree("history"), stored.tree("state")
        return Run(progress, history, state, size, now[count:], own["stepper"], arrays, is_certain)

    def write(
        self,
        stepper: Stepper,
        progress: Progress,
        history: PyTree,
        is_last: bool,
    ) -> None:
        """Replace the file, if the stepper has anything to add.

        A function may change its own data, say to count its calls. So the last write also has their
        hash as they are then.
        """
        if self._path is None or (run := stepper.run(progress)) is None:
            return
        now, solutions = run.progress, [*run.progress.answers, *run.witnesses]
        digests = [self._digest, self._data() if is_last else None] if run.is_certain else []
        own = {
            "objective": self._identity,
            "generation": now.generation,
            "evaluations": now.evaluations,
            "stood": now.stood,
            "answers": len(now.answers),
            "scores": [(x.faults, x.cost, x.standard_error) for x in solutions],
            "digests": [*filter(None, digests)],
            "stepper": run.fields,
        }
        notes = {"seed": self._request.seed, "population": run.size}
        header = {"algorithm": described(run.algorithm), "notes": notes, "solve": own}
        x = rows.stacked([answer.genome for answer in solutions])
        trees = {"state": run.state, "history": history, "solutions": x, "stepper": run.arrays}
        _format.write(self._path, header, **trees)


def _judged_again(
    stored: Stored, objective: Objective, was: list[Answer], count: int, is_certain: bool
) -> list[Answer]:
    """The first `count` solutions, which are the answers, and the witnesses after them.

    A slow cost whose data are known to be the same pays for only a few of the answers. A built-in
    problem is known by its data, so its costs are not compared.
    """
    has_aux = any(function.cost.has_aux for function in objective.functions)
    is_spared = is_certain and not (objective.is_traced or has_aux)
    chosen = [k for k in range(len(was)) if not is_spared or k < _FEW or k >= count]
    keys = objective.keys(x := rows.stacked([answer.genome for answer in was])).tolist()
    distinct = list({keys[k]: k for k in reversed(chosen)}.values())[::-1]
    found = dict(zip((keys[k] for k in distinct), objective.answers(rows.at(x, distinct))))
    now = [found.get(key, answer) for key, answer in zip(keys, was)]
    pairs = [(a, b) for a, b in zip(was, now) if a.cost is not None]
    if pairs and not objective.is_built_in:
        old, new = map(_numbers, zip(*pairs))
        require_same_costs(stored, len(old) == len(new) and all(map(agree, old, new)))
    return now


def _redrawn(
    stored: Stored, objective: Objective, was: list[Answer], count: int, is_certain: bool
) -> list[Answer]:
    """The like for a noisy cost: a few draws of the best must bear out its estimate."""
    best = was[0]
    if best.standard_error < math.inf:
        draws = objective.answers(rows.at(rows.at(best.genome, None), np.zeros(_DRAWS, int)))
        mean, error = estimate([real(x.cost) for x in draws])
        margin = _ERRORS * math.hypot(error, 2 * best.standard_error)
        is_near = not abs(mean - best.cost) > margin or agree([best.cost], [mean])
        require_same_costs(stored, is_near and agree([best.faults], [draws[0].faults]))
        was = [best._replace(aux=draws[-1].aux), *was[1:]]
    return was[:count]
