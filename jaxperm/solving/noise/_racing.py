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
from jaxperm.solving._answers import Answer, Top, estimate, real
from jaxperm.solving._arguments import Request
from jaxperm.solving._stepper import Run, Stepper
from jaxperm.solving.driving._driver import Driver
from jaxperm.solving.driving._limits import Progress
from jaxperm.solving.noise._regression import modelled_best
from jaxperm.solving.objective._objective import Objective

_SEARCHING = 0.8  # the share of the budget; the race and the estimate each have half of the rest
_RACERS, _AT_ONCE = 8, 32
_MARGIN = 1.5  # standard errors, by which a racer must beat the model's choice
_MODELLING_SECONDS = 2


class Racing(Stepper):
    """Another stepper's search, with answers that are chosen and estimated by further draws."""

    _driver: Driver

    def __init__(self, inner: Stepper, objective: Objective, request: Request, run: Run) -> None:
        self.inner, self.objective, self.request = inner, objective, request
        self.limits, self.platform, self.islands = inner.limits, inner.platform, inner.islands
        self._chosen_at = run.fields.get("chosen_at", 0)
        self._answers = list(run.progress.answers) if self._chosen_at else []
        self._spent = self._drawn = 0  # the evaluations before the race that is on, and in it
        self.first = self.now(inner.first)

    def now(self, progress: Progress) -> Progress:
        progress, best = self.inner.now(progress), Top(1)
        self.slowest, best.answers = self.inner.slowest, self._answers or [*progress.answers[:1]]
        return progress._replace(
            answers=best.answers,
            evaluations=progress.evaluations + self._drawn,
            pending=progress.pending + self._drawn,
            is_on_target=best.meets(self.limits.target),
        )

    def begin(self, driver: Driver) -> Progress:
        self._driver, before = driver, driver.progress.evaluations
        progress = self.inner.begin(driver)
        return self._judged(progress) if progress.evaluations > before else self.now(progress)

    def advance(self, old: Progress, count: int) -> tuple[Progress, PyTree]:
        due = min(4 * self._chosen_at, _SEARCHING * self.limits.evaluations)
        new, entry = self.inner.advance(
            old, int(max(min(count, (due - old.evaluations) / self.inner.batch), 1))
        )
        new = self._judged(new)
        if entry is not None:
            spent = np.append(entry[3][:-1], new.evaluations)
            entry = np.full(len(spent), real(new.answers[0].cost)), *entry[1:3], spent
        return new, entry

    def learnt(self, progress: Progress) -> str:
        return self.inner.learnt(progress)

    def run(self, progress: Progress) -> Run | None:
        run = self.inner.run(progress)
        fields = {"chosen_at": self._chosen_at * bool(self._answers)}
        return run and run._replace(progress=self.now(progress), fields=run.fields | fields)

    def draws(self, progress: Progress) -> tuple[Genomes, np.ndarray] | None:
        return self.inner.draws(progress)

    def charged(self, progress: Progress, evaluations: int) -> Progress:
        return self.now(self.inner.charged(progress, evaluations))

    def close(self) -> None:
        self.inner.close()

    def _judged(self, progress: Progress) -> Progress:
        """Choose and estimate, if the budget is nearly spent or has grown fourfold."""
        progress, limits = self.now(progress), self.limits
        spent = progress.evaluations
        is_timed_out = limits.seconds_left() < (1 - _SEARCHING) * limits.seconds
        is_spent = spent + self.inner.batch > _SEARCHING * limits.evaluations
        is_last = is_timed_out or is_spent or bool(limits.reached(progress))
        is_due = is_last or spent >= 4 * self._chosen_at
        if not is_due or progress.is_on_target or (window := self.draws(progress)) is None:
            return progress
        most, self._spent = limits.evaluations - spent, spent
        budget = most if is_spent else min(most, max(spent // (4 if is_last else 10), 4))
        self._choose(window, budget, is_last and limits.seconds_left() > _MODELLING_SECONDS)
        drawn, self._drawn, self._chosen_at = self._drawn, 0, spent + self._drawn
        return self.charged(
            progress._replace(ended="time_limit" if is_timed_out else progress.ended), drawn
        )

    def _redrawn(self, x: Genomes, each: float, until: float) -> list[list[Any]]:
        """Up to `each` scores for every row, taken in turn."""
        size, found = rows.length(x), list[Any]()
        while len(found) < size * each and not self._must_stop(until):
            index = np.arange(len(found), min(len(found) + _AT_ONCE, size * int(each))) % size
            key = [self.request.seed ^ 0x9E3779B9, (self._spent + self._drawn) % 2**32]
            for score in self.objective.scores(rows.at(x, index), np.array(key, np.uint32)):
                found.append(score)
                self._drawn += 1
                if self._must_stop(until):
                    break
        return [found[k::size] for k in range(size)]

    def _must_stop(self, until: float) -> bool:
        return self._driver.halt.is_set() or time.monotonic() >= until

    def _promising(self, x: Genomes, scores: np.ndarray) -> Genomes:
        """The solutions whose mean, plus two standard errors, is lowest."""
        _, first, own, counts = np.unique(
            self.objective.keys(x), return_index=True, return_inverse=True, return_counts=True
        )
        with np.errstate(invalid="ignore"):
            mean = np.bincount(own, scores[:, 1]) / counts
            is_feasible = scores[:, 0] == 0
            squares = np.nan_to_num((scores[:, 1] - mean[own])[is_feasible] ** 2, posinf=0).sum()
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
            cost, error = estimate([real(cost) for _, cost, _ in seen[k]])
            lead = _MARGIN * 2**0.5 * error if is_modelled and k == 0 and error < math.inf else 0
            return Answer(None, cost - lead, seen[k][0][0]).rank

        for _ in range(rounds):
            own = order[:alive]
            for k, more in zip(
                own, self._redrawn(rows.at(x, own), budget // (rounds * alive), until)
            ):
                seen[k] += more
            order[:alive], alive = sorted(own, key=standing), max(-(-alive // 2), keep)
        return order

    def _choose(self, window: tuple[Genomes, np.ndarray], budget: float, may_model: bool) -> None:
        x, limits = self._promising(*window), self.limits
        model = may_model and budget >= 8 * _RACERS and modelled_best(self.objective.form, *window)
        if model:
            x = rows.joined(model[0], x)
            x = rows.at(x, np.sort(np.unique(self.objective.keys(x), return_index=True)[1]))
        end = limits.started + 0.99 * limits.seconds
        order = self._race(x, budget // 2, (time.monotonic() + end) / 2, bool(model))
        left = budget - self._drawn
        x = rows.at(x, order[: int(max(min(self.request.keep, left), 1))])
        others = rows.length(x) - 1  # they share what the best leaves
        draws = (
            self._redrawn(rows.at(x, slice(1, None)), left // (others + 1), end) if others else []
        )
        draws = self._redrawn(rows.at(x, [0]), left - sum(map(len, draws)), end) + draws
        if all(len(own) >= min(2, max(left // len(draws), 1)) for own in draws):
            found = [estimate([real(cost) for _, cost, _ in own]) for own in draws]
            self._answers = [
                Answer(rows.at(x, k), cost, real(own[0][0]), own[-1][2], error)
                for k, (own, (cost, error)) in enumerate(zip(draws, found))
            ]
