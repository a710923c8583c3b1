"""The checkpoint of a search on the host: the algorithm's state, and the ledger."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm.algorithms import State
from jaxperm.running import _format
from jaxperm.running._checkpoint import require_same
from jaxperm.running._format import Stored
from jaxperm.running._ledger import FORGOTTEN, Answer, Ledger, Score, Top
from jaxperm.running._limits import Progress
from jaxperm.running._settings import described
from jaxperm.running._told import Scale
from jaxperm.running._turns import Turns
from jaxperm.solving._arguments import Request
from jaxperm.solving._objective import Objective


class Standing(NamedTuple):
    """A search on the host after a whole generation."""

    flat: list[Array]  # the state of its `Search`, as `Turns` packs it
    asked: Genomes  # the candidates that are out
    scale: Scale
    counted: int  # the evaluations until then
    idle: int  # generations since one had a new solution
    best: Score  # the `mark` of the ledger's top
    fresh: float = 1  # the share of the recent candidates that were new


def _of_version_2(stored: Stored) -> tuple[dict[str, Any], dict[str, Any]]:
    """That version kept the scores of its population and its top alone, as words of a `State`."""
    state = stored.tree("state")

    def wide(name: str, dtype: DTypeLike = np.float64) -> Any:
        return np.array(state.extra[name]).view(dtype)

    (evaluations, size), keys = wide("counts", np.uint64).tolist(), wide("seen", np.uint64)
    fields = {"evaluations": evaluations, "size": size, "generation": int(state.generation)}
    fields |= {"stood": int(state.generation - state.improved), "standing": None}
    fields |= {"scores": [FORGOTTEN] * len(keys), "top": wide("top_score").tolist()}
    arrays = {"keys": keys, "bloom": state.extra["bloom"], "top": state.extra["top"]}
    return fields | {"population": wide("score").tolist()}, arrays


def stored_objectives(stored: Stored) -> int:
    """How many values the cost of a checkpoint had."""
    cost = stored.header["host"]["top"][0][1] if "host" in stored.header else 0
    return len(cost) if isinstance(cost, list) else 1


class HostCheckpoint:
    """Fills a `ledger` from the request's checkpoint, and saves it there. `size` is that in force.

    The exact scores are in the JSON, which holds integers of any size.
    """

    def __init__(
        self,
        request: Request,
        objective: Objective,
        ledger: Ledger,
        size: int,
        turns: Callable[[], Turns],
    ) -> None:
        self._turns = turns
        self.request, self.objective, self.ledger, self.size = request, objective, ledger, size
        self._algorithm = objective.identity() | {"algorithm": request.algorithm}
        self._notes: dict[str, Any] = {"seed": request.seed, "sign": objective.sign}
        if isinstance(request.maximize, tuple):
            self._notes["sign"] = [-1 if flag else 1 for flag in request.maximize]
        self.extra: dict[str, Any] = {}  # further arrays, which a search may keep here
        self._fields: dict[str, Any] = {}
        self._arrays: dict[str, Any] = {}
        self.is_read = request.stored is None  # until then, the file must stay as it is

    def write(self, progress: Progress, history: PyTree) -> None:
        ledger, standing = self.ledger, progress.state
        scores, top = ledger.scores.copy(), ledger.top.answers
        if not (top and self.is_read):
            return
        fields = {"evaluations": ledger.evaluations, "size": self.size, "stood": progress.stood}
        fields |= {"generation": progress.generation, "standing": standing and standing[2:]}
        header = {"algorithm": described(self._algorithm), "notes": described(self._notes)}
        header["host"] = fields | {
            "scores": [*scores.values()],
            "top": [(x.faults, x.cost) for x in top],
        }
        arrays = {"keys": np.fromiter(scores, np.uint64), "bloom": ledger.bloom}
        arrays["top"] = rows.stacked([answer.genome for answer in top])
        asked, state = self._turns().unpacked(standing.flat) if standing else (None, None)
        trees = {"state": state, "asked": asked, "history": history, "ledger": arrays}
        trees["extra"] = self.extra.copy()
        _format.write(self.request.checkpoint, header, **trees)

    def read(self) -> tuple[Progress, PyTree]:
        """The progress, as yet without a state, and the history. It refuses another search's."""
        if (stored := self.request.stored) is None:
            return Progress(), None
        require_same(stored, self._algorithm, self._notes)
        if stored.version > 2 and "host" not in stored.header or stored.header["notes"] is None:
            raise stored.refusal("it was not made by solve with this cost")
        is_old = stored.version < 3
        fields, self._arrays = (
            _of_version_2(stored) if is_old else (stored.header["host"], stored.tree("ledger"))
        )
        for name in ("scores", "top"):  # JSON has made lists of the tuples
            fields[name] = [(v, tuple(c) if isinstance(c, list) else c) for v, c in fields[name]]
        if not is_old and self.request.population not in (None, fields["size"]):
            raise stored.refusal(f"it was made with a population of {fields['size']}")
        self._fields, self.size, self.extra = fields, fields["size"], stored.tree("extra") or {}
        return Progress(None, fields["generation"], stood=fields["stood"]), stored.tree("history")

    def resumed(self, progress: Progress) -> tuple[Progress, list[Genomes]]:
        """The progress with its state; or, if that is not this algorithm's, rows to start from.

        The stored best is evaluated once more. If its cost has changed, so may all others.
        """
        if (stored := self.request.stored) is None:
            return progress, []
        fields, ledger, state = self._fields, self.ledger, stored.tree("state")
        inner: Any = getattr(state, "inner", state)
        starts = [self._arrays["top"], *([inner.population] if isinstance(inner, State) else [])]
        if stored.version < 3:
            starts = list(map(self.objective.form.genomes, starts))
        top, keys = self.objective.identified(starts[0])
        now: Any = *fields["top"][0], None
        was = now[:2]
        if not self.objective.is_noisy:
            now = next(self.objective.scores(rows.at(top, [0]), Top(1)))
        violation, cost, aux = now
        if stored.version < 3 and isinstance(cost, int):  # which rounded to float64
            fields["top"] = [(v, int(c) if c.is_integer() else c) for v, c in fields["top"]]
        is_same = all(
            a == b or a != a and b != b or stored.version < 3 and math.isclose(a, b, rel_tol=1e-6)
            for a, b in zip(was, (violation, cost))
        )
        if isinstance(cost, tuple) and not is_same:
            raise stored.refusal("it belongs to another instance: its front has other costs")
        if is_same:
            ledger.scores = dict(zip(self._arrays["keys"].tolist(), fields["scores"]))
            ledger.bloom, ledger.evaluations = self._arrays["bloom"], fields["evaluations"]
            if "population" in fields and fields["population"]:
                own = self.objective.identified(starts[1])[1].tolist()
                ledger.scores.update(zip(own, map(tuple, fields["population"])))
        scores = [(violation, cost), *fields["top"][1:] * is_same]
        for row, (key, (v, c)) in enumerate(zip(keys.tolist(), scores)):
            ledger.scores[key] = v, c
            ledger.top.offer(key, Answer(rows.at(top, row), c, v, None if row else aux))
        if is_same and fields["standing"]:
            turns, asked = self._turns(), stored.tree("asked")
            if rows.types(jax.tree.leaves((asked, state))) == jax.tree.leaves(turns.types):
                scale, *counts = fields["standing"]
                standing = Standing(turns.packed(asked, state), asked, Scale(*scale), *counts)
                return progress._replace(state=standing), []
        if is_same and stored.version > 2 and not (fields["standing"] or progress.generation):
            return progress, []  # the first rows were cut short, and will come again
        return progress._replace(stood=progress.stood * is_same), starts
