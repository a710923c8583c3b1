"""The search of a noisy cost, whose lucky draws must neither choose the answer nor be reported.

The algorithm is told fresh draws. From time to time, and with the last fifth of the budget, the
most promising solutions are raced by successive halving (Karnin, Koren and Somekh 2013). The winner
is then evaluated anew, and only those last draws make the estimate that is reported.
"""

import math
import time
from typing import Any

import numpy as np

from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm.running._ledger import Answer, Top, hashes, real
from jaxperm.running._limits import Progress
from jaxperm.solving._host_search import HostSearch
from jaxperm.solving._regression import modelled_best

_SEARCHING = 0.8  # the share of the budget; the race and the estimate each have half of the rest
_WINDOW = 20_000  # the latest draws, from which solutions are chosen
_RACERS, _AT_ONCE = 8, 32
_MARGIN = 1.5  # standard errors, by which a racer must beat the model's choice
_MODELLING_SECONDS = 2


def _estimate(draws: list[float]) -> tuple[float, float]:
    """The mean and its standard error."""
    with np.errstate(invalid="ignore"):
        error = np.std(draws, ddof=1) / len(draws) ** 0.5 if len(draws) > 1 else math.inf
        return float(np.mean(draws)), float(error)


class NoisySearch(HostSearch):
    """Each draw has an entry of its own in the ledger. The checkpoint's `extra` has the rest."""

    _aux: list[Any] = []  # of each answer
    _recent: tuple[Any, ...] = ()  # draws that have yet to join the window

    def top(self) -> list[Answer]:
        if (found := self._file.extra.get("answers")) is None:
            return [x._replace(standard_error=math.inf) for x in self.ledger.top.answers[:1]]
        x, table = found
        return [
            Answer(rows.at(x, k), cost, violation, aux, error)
            for k, ((violation, cost, error), aux) in enumerate(
                zip(table.tolist(), self._aux + [None] * len(table))
            )
        ]

    def _identified(self, x: Genomes, generation: int) -> tuple[Genomes, np.ndarray]:
        x = self.objective.identified(x)[0]
        self._latest = x, hashes(generation, np.arange(rows.length(x))[:, None])
        return self._latest

    def _remember(self, is_needed: bool) -> None:
        """Add the draws of the latest rows to the window."""
        x, keys = self._latest
        made = [k for k, key in enumerate(keys.tolist()) if key in self.ledger.scores]
        scores = np.array([list(map(real, s)) for s in self.ledger.recall(keys[made])]).reshape(
            -1, 2
        )
        extra = self._file.extra
        self._recent = (*self._recent, (rows.at(x, made), scores))
        if len(self._recent) >= 16 or is_needed:
            old = [extra["window"]] if "window" in extra else []
            extra["window"] = rows.at(rows.joined(*old, *self._recent), slice(-_WINDOW, None))
            self._recent = ()

    def _started(self, progress: Progress) -> Progress:
        return self._judged(super()._started(progress))

    def advance(self, old: Progress, count: int) -> tuple[Progress, PyTree]:
        new, entry = super().advance(old, count)
        new = new if old.state is None else self._judged(new)
        if entry is not None:
            entry = np.array([self.top()[0].cost]), *entry[1:3], np.array([new.evaluations])
        return new, entry

    def _judged(self, progress: Progress) -> Progress:
        """Choose and estimate, if the budget is nearly spent or has grown fourfold."""
        limits, spent, extra = self.driver.limits, self.ledger.evaluations, self._file.extra
        progress, batch = self._now(progress), len(self._latest[1])
        is_timed_out = limits.seconds_left() < (1 - _SEARCHING) * limits.seconds
        is_spent = spent + batch > _SEARCHING * limits.evaluations
        is_last = is_timed_out or is_spent or bool(limits.reached(progress))
        is_due = is_last or spent >= 4 * extra.get("chosen_at", 0)
        self._remember(is_due)
        if not is_due or progress.is_on_target:
            return progress
        most = limits.evaluations - spent
        budget = most if is_spent else min(most, max(spent // (4 if is_last else 10), 4))
        self._choose(budget, may_model=is_last and limits.seconds_left() > _MODELLING_SECONDS)
        extra["chosen_at"] = np.float64(self.ledger.evaluations)
        state = progress.state and progress.state._replace(counted=self.ledger.evaluations)
        ended = "time_limit" if is_timed_out else progress.ended
        return self._now(progress._replace(state=state, ended=ended))

    def _draws(self, x: Genomes, each: float, until: float) -> list[list[Any]]:
        """Up to `each` scores for every row, taken in turn."""
        size, found = rows.length(x), list[Any]()
        while len(found) < size * each and not self._must_stop(until):
            index = np.arange(len(found), min(len(found) + _AT_ONCE, size * int(each))) % size
            for score in self.objective.scores(rows.at(x, index), Top(1), self._noise_key()):
                found.append(score)
                self.ledger.evaluations += 1
                if self._must_stop(until):
                    break
        return [found[k::size] for k in range(size)]

    def _must_stop(self, until: float) -> bool:
        return self.driver.halt.is_set() or time.monotonic() >= until

    def _promising(self) -> Genomes:
        """The solutions whose mean, plus two standard errors, is lowest."""
        x, scores = self._file.extra["window"]
        _, first, own, counts = np.unique(
            self.objective.identified(x)[1],
            return_index=True,
            return_inverse=True,
            return_counts=True,
        )
        with np.errstate(invalid="ignore"):
            mean = np.bincount(own, scores[:, 1]) / counts
            squares = np.nan_to_num((scores[:, 1] - mean[own]) ** 2, posinf=0).sum()
        doubt = np.sqrt(squares / max(len(own) - len(counts), 1) / counts)
        order = np.lexsort((mean + 2 * doubt, scores[first, 0]))
        return rows.at(x, first[order[: max(_RACERS, self.request.keep)]])

    def _race(self, x: Genomes, budget: float, until: float, is_modelled: bool) -> list[int]:
        """The rows, best first. A model's choice, in row 0, stays first unless it clearly loses."""
        order, keep = list(range(rows.length(x))), self.request.keep
        seen: list[list[Any]] = [[] for _ in order]
        rounds, alive = max(math.ceil(math.log2(len(order) / keep)), 1), len(order)

        def standing(k: int) -> Any:
            if not seen[k]:
                return (math.inf,)
            cost, error = _estimate([real(cost) for _, cost, _ in seen[k]])
            lead = _MARGIN * 2**0.5 * error if is_modelled and k == 0 and error < math.inf else 0
            return Answer(None, cost - lead, seen[k][0][0]).rank

        for _ in range(rounds):
            own = order[:alive]
            for k, more in zip(
                own, self._draws(rows.at(x, own), budget // (rounds * alive), until)
            ):
                seen[k] += more
            order[:alive], alive = sorted(own, key=standing), max(-(-alive // 2), keep)
        return order

    def _choose(self, budget: float, may_model: bool) -> None:
        x, limits = self._promising(), self.driver.limits
        model = (
            may_model
            and budget >= 8 * _RACERS
            and modelled_best(self.objective, *self._file.extra["window"])
        )
        if model:
            x = rows.joined(model[0], x)
            x = rows.at(
                x, np.sort(np.unique(self.objective.identified(x)[1], return_index=True)[1])
            )
        spent, end = self.ledger.evaluations, limits.started + 0.99 * limits.seconds
        order = self._race(x, budget // 2, (time.monotonic() + end) / 2, bool(model))
        left = budget - (self.ledger.evaluations - spent)
        x = rows.at(x, order[: int(max(min(self.request.keep, left), 1))])
        others = rows.length(x) - 1  # they share what the best leaves
        draws = self._draws(rows.at(x, slice(1, None)), left // (others + 1), end) if others else []
        draws = self._draws(rows.at(x, [0]), left - sum(map(len, draws)), end) + draws
        if all(len(own) >= min(2, max(left // len(draws), 1)) for own in draws):
            table = [[real(own[0][0]), *_estimate([real(s[1]) for s in own])] for own in draws]
            self._aux = [own[-1][2] for own in draws]
            self._file.extra["answers"] = x, np.array(table)
