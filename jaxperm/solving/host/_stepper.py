"""Ask and tell from the host, and never evaluate a solution twice."""

import functools
import math
import time
from collections.abc import Callable
from contextlib import closing
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, Device

from jaxperm._core.backend.devices import on
from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm.algorithms import Search
from jaxperm.algorithms._constraints import Costs
from jaxperm.algorithms._protocols import Reporting
from jaxperm.algorithms._ranks import ranks
from jaxperm.algorithms._reading import agree
from jaxperm.algorithms._vetting import require_valid, users_parts
from jaxperm.recipes._asking import PATIENCE
from jaxperm.solving._answers import Answer, Front, Score, Top, real
from jaxperm.solving._arguments import Request
from jaxperm.solving._stepper import Run, Stepper, starts_of
from jaxperm.solving.driving._driver import Driver
from jaxperm.solving.driving._limits import Progress, Speed
from jaxperm.solving.host._ledger import Ledger
from jaxperm.solving.host._turns import Turns
from jaxperm.solving.objective._hashes import hashes
from jaxperm.solving.objective._objective import Objective
from jaxperm.solving.objective._precision import Scale, hides_a_difference, mean_cost
from jaxperm.spaces._tree import example

_LISTABLE = 1 << 19  # solutions, up to which a search goes on until it has tried them all
_RECENT = 100  # candidates, over which the share of new ones is taken
_REDRAWS = 30  # of a winner whose cost turns out to be noisy, if the limits leave room
_DRAWS = 20_000  # of a noisy cost, that are remembered


class Standing(NamedTuple):
    """A search on the host after a whole generation."""

    flat: list[Array]  # the state of its `Search`, as `Turns` packs it
    asked: Genomes  # the candidates that are out
    scale: Scale
    counted: int  # the evaluations until then
    idle: int  # generations since one had a new solution
    best: Score  # the `mark` of the top
    fresh: float = 1  # the share of the recent candidates that were new


class HostStepper(Stepper):
    """A generation's keys come from the seed and its number, so a resumed run takes the same path.

    One that is cut short leaves the state as it was, and is replayed from the ledger.

    Args:
        choose: Gives the search for the objective, and the rows that it starts from. It is asked
            again if a cost in Python turns out to have several objectives.
        device: Where the algorithm runs, but not the cost.
    """

    _driver: Driver

    def __init__(
        self,
        objective: Objective,
        request: Request,
        run: Run,
        choose: Callable[[], tuple[Search, int]],
        device: Device,
    ) -> None:
        self.objective, self.request, self.limits = (
            objective,
            request,
            request.limits_with(PATIENCE),
        )
        self._resumed, self._choose, self._speed = run, choose, Speed()
        self._device, self.platform = device, device.platform
        self._ledger, self._evaluations = Ledger(), run.progress.evaluations
        self._witnesses = dict(enumerate(run.witnesses))
        self._draws = [run.arrays["draws"]] if "draws" in run.arrays else []
        self._given, self._has_begun = request.initial, False
        self._recent = 0.0  # the seconds that an evaluation has lately taken
        self._prepare()
        self._recall(run)
        self.first = self.now(run.progress)
        is_listable = objective.solutions <= min(4 * self.limits.evaluations, _LISTABLE)
        is_owed = is_listable or self.limits.evaluations < math.inf
        # Where an algorithm of ours runs out of new solutions, random ones make up for that.
        self._fills = is_owed and request.algorithm is None and not objective.is_noisy

    def _prepare(self) -> None:
        self._search, self._size = self._choose()
        self.batch = self._size
        self._is_users = bool(users_parts(self._search))
        budget = self.request.limits.evaluations  # of which one is kept back, for `finish`
        is_needed = budget <= max(rows.length(self._given), 1) or budget == self.objective.solutions
        self._confirms = self.objective.may_hide_noise and not is_needed
        self.limits = self.limits._replace(evaluations=budget - self._confirms)
        self._top = Front() if self.objective.has_several else Top(self.request.keep)

    def _recall(self, run: Run) -> None:
        """Fill the ledger and the top from a stored run."""
        ledger, judged = self._ledger, [*run.progress.answers, *run.witnesses]
        if "keys" in run.arrays:
            self._size = self.request.population or run.size or self._size
            scores = ((v, tuple(c) if isinstance(c, list) else c) for v, c in run.fields["scores"])
            ledger.scores = dict(zip(run.arrays["keys"].tolist(), scores))
            ledger.bloom = run.arrays["bloom"]
            ledger.filtered = max(self._evaluations - len(ledger), 0) if len(ledger.bloom) else 0
            ledger.doubted = set() if run.is_certain else set(ledger.scores)
        keys = (
            self.objective.keys(rows.stacked([x.genome for x in judged])).tolist() if judged else []
        )
        for key, answer in zip(keys, run.progress.answers):
            self._top.offer(key, answer)
        if not self.objective.is_noisy:
            known = len(judged) if "keys" in run.arrays else len(run.progress.answers)
            ledger.scores |= {key: x.score for key, x in zip(keys[:known], judged)}
            ledger.doubted -= set(keys)

    def now(self, progress: Progress) -> Progress:
        is_spent = len(self._ledger) >= self.objective.solutions and not self._ledger.doubted
        if self._top.answers and self._is_out_of_time and not self.limits.reached(progress):
            progress = progress._replace(ended="time_limit")
        counted = self._resumed.fields.get("counted", self._resumed.progress.evaluations)
        return progress._replace(
            evaluations=self._evaluations,
            pending=self._evaluations - (progress.state.counted if progress.state else counted),
            answers=self._top.answers,
            is_on_target=self._top.meets(self.limits.target),
            ended="exhausted" if is_spent else progress.ended,
        )

    @property
    def _time_to_confirm(self) -> float:
        return self._confirms * (self._recent + 0.01)

    @property
    def _is_out_of_time(self) -> bool:
        return self.limits.seconds_left() <= self._time_to_confirm

    def finish(self, progress: Progress) -> Progress:
        """Evaluate the winner once more. If that differs, there are further draws of it."""
        halt, left = self._driver.halt, self.request.limits.evaluations - self._evaluations
        if not (self._confirms and self._evaluations > 1 and left > 0) or halt.is_set():
            return progress
        best, draws = self._top.answers[0], list[Answer]()
        if self._evaluations == self._resumed.progress.evaluations:  # resuming has done it
            return progress._replace(redrawn=[best])
        while len(draws) < min(_REDRAWS, left):
            draws += self.objective.answers(rows.at(best.genome, None))
            if agree([best.cost], [draws[0].cost]) or halt.is_set() or self._is_out_of_time:
                break
        return progress._replace(redrawn=draws)

    def begin(self, driver: Driver) -> Progress:
        """Take up a stored state, or find a first answer."""
        self._driver, run = driver, self._resumed
        progress = driver.progress._replace(state=self._stored_standing(run))
        is_cut_short = "keys" in run.arrays and run.state is None and not progress.generation
        if progress.state is None and not is_cut_short:  # whose first rows will come again
            answers = (rows.at(answer.genome, None) for answer in run.progress.answers)
            self._given = rows.joined(self._given, *answers, *starts_of(run))
        driver.progress, self._has_begun = progress, True
        if progress.state is None or rows.length(self._given):
            progress = self._started(progress)
        return self.now(progress)

    def _stored_standing(self, run: Run) -> Standing | None:
        if not run.fields.get("standing"):
            return None
        asked = run.arrays["asked"]
        if rows.types(jax.tree.leaves((asked, run.state))) != jax.tree.leaves(self._turns.types):
            return None
        scale, *counts = run.fields["standing"]
        return Standing(self._turns.packed(asked, run.state), asked, Scale(*scale), *counts)

    def run(self, progress: Progress) -> Run | None:
        standing, ledger, now = progress.state, self._ledger, self.now(progress)
        has_news = standing is not None or self._evaluations > self._resumed.progress.evaluations
        if not (self._has_begun and has_news and now.answers):
            return None
        scores, (asked, state) = ledger.scores.copy(), (None, None)
        if standing is not None:
            asked, state = self._turns.unpacked(standing.flat)
        fields = {"standing": standing and standing[2:], "scores": [*scores.values()]}
        fields["counted"] = now.evaluations - now.pending
        arrays = {"keys": np.fromiter(scores, np.uint64), "bloom": ledger.bloom, "asked": asked}
        arrays |= {"draws": self.draws(progress)} if self._draws else {}
        witnesses = [*self._witnesses.copy().values()]
        run = Run(now, None, state, self._size, witnesses, fields, arrays, not ledger.doubted)
        return run._replace(algorithm=self._search.algorithm)

    def close(self) -> None:
        """It has no threads."""

    def _evaluate(self, x: Genomes, keys: np.ndarray, most: float = math.inf) -> bool:
        """Evaluate up to `most` rows that are new. Returns whether no limit came in between."""
        ledger, driver, limits = self._ledger, self._driver, self.limits
        if ledger.doubted and len(ledger) >= self.objective.solutions:
            ledger.forget_the_doubted()  # no space is called exhausted on their word
        fresh = ledger.fresh(keys)
        wanted = int(min(len(fresh), most))
        fresh = fresh[: int(max(min(wanted, limits.evaluations - self._evaluations), 0))]
        is_halted = (driver.halt.is_set() or self._is_out_of_time) and self._top.answers
        if not fresh or is_halted or self._top.meets(limits.target):
            return not wanted
        x, own, is_met = rows.at(x, fresh), keys[fresh].tolist(), False
        error, is_stored = math.inf if self.objective.is_noisy else 0, self.request.has_checkpoint
        deadline, then, done = limits.started + limits.seconds, time.monotonic(), 0
        noise = np.array([self.request.seed ^ 0x9E3779B9, self._evaluations % 2**32], np.uint32)
        with closing(self.objective.scores(x, noise)) as scores:
            for violation, cost, aux in scores:
                if self.objective.has_several and type(self._top) is Top:
                    self._prepare()
                    driver.limits = self.limits
                if self._top.admits((violation, cost)):
                    self._top.offer(
                        own[done], Answer(rows.at(x, done), cost, violation, aux, error)
                    )
                    is_met = self._top.meets(limits.target)
                if is_stored and not error:
                    self._note_a_witness(x, done, (violation, cost))
                ledger.scores[own[done]] = violation, cost
                self._evaluations, done, now = self._evaluations + 1, done + 1, time.monotonic()
                self._recent = max(now - then, 0.8 * self._recent)
                if now - then > 0.001:
                    self.slowest = max(self.slowest, now - then)
                    driver.save(at_risk=now - then)
                    now = time.monotonic()
                then = now
                if now + self._time_to_confirm >= deadline or driver.halt.is_set() or is_met:
                    break
        if self.objective.is_noisy and done:
            drawn = [list(map(real, ledger.scores[key])) for key in own[:done]]
            self._draws = [*self._draws, (rows.at(x, slice(done)), np.array(drawn))]
            self._draws = [self.draws(None)] if len(self._draws) > 16 else self._draws
        return done == wanted

    def _note_a_witness(self, x: Genomes, row: int, score: Score) -> None:
        """Keep the first solution, a later one, and the cheapest that is infeasible."""
        count, own = self._evaluations, self._witnesses
        slot = min(count, 1) if count & count - 1 == 0 else None
        if score[0] and (2 not in own or score[1] < own[2].cost):
            slot = 2 if len(own) > 1 else slot
        if slot is not None:
            own[min(slot, len(own))] = Answer(rows.at(x, row), score[1], score[0])

    def draws(self, progress: Progress | None) -> Any:
        return rows.at(rows.joined(*self._draws), slice(-_DRAWS, None)) if self._draws else None

    def charged(self, progress: Progress, evaluations: int) -> Progress:
        self._evaluations += evaluations
        standing = progress.state and progress.state._replace(counted=self._evaluations)
        return self.now(progress._replace(state=standing))

    def _identified(self, x: Genomes, generation: int) -> tuple[Genomes, np.ndarray]:
        """The solutions that the rows stand for, and their keys. Each noisy draw has its own."""
        x = self.objective.repaired(x)
        if self.objective.is_noisy:
            return x, hashes(generation, np.arange(rows.length(x))[:, None])
        return x, self.objective.keys(x)

    @functools.cached_property
    def _turns(self) -> Turns:
        """The algorithm's programs, which compile at the first use."""
        shapes = example(self.objective.form.space)
        x = jax.tree.map(lambda x: np.zeros((self._size, *x.shape), x.dtype), shapes)
        with on(self._device):
            shape = (self.objective.count or 1,) * self.objective.has_several
            is_constrained = self.objective.constraint is not None
            return Turns(self._search, x, self.request.seed, shape, is_constrained)

    def _started(self, progress: Progress) -> Progress:
        """Evaluate the given solutions and random ones, and start from them."""
        size = self._size
        count = max(size - rows.length(self._given), 0) * (progress.state is None)
        random = self.objective.form.sample(np.random.default_rng(self.request.start_seed), count)
        x, keys = self._identified(rows.joined(self._given, random), ~progress.generation)
        if not self._evaluate(x, keys) or progress.state is not None:
            return progress
        if self._size != size:  # the first costs have changed the search
            return self._started(progress)
        standing = self._from_rows(x, self._ledger.recall(keys), progress.generation)
        return progress._replace(state=standing)

    def _from_rows(
        self, x: Genomes, scores: list[Score], generation: int, are_close: bool = False
    ) -> Standing:
        scale = Scale.fitting(scores, are_close)
        costs = scale.told(scores, self.objective.constraint is not None)
        told = costs.ranked
        is_chosen = told.ndim > 1 and len(told) > self._size
        merit = (
            ranks(jnp.asarray(told), None)[0] if is_chosen else told.reshape(len(told), -1)[:, 0]
        )
        kept = np.resize(np.sort(np.argsort(merit, kind="stable")[: self._size]), self._size)
        x, costs = rows.at((x, costs), kept)
        flat, asked = self._turns.first(x, costs, generation, self._plan())
        return Standing(flat, asked, scale, self._evaluations, 0, self._top.mark())

    def _fill(self, generation: int, count: int, before: int) -> bool:
        """Bring a generation's evaluations up to `count` with random rows, which are not told."""
        random = np.random.default_rng([self.request.seed, generation])
        whole = self.objective.solutions
        left = max(whole - len(self._ledger.scores), 1)
        rarity = 1 if whole == math.inf else whole / left
        x = self.objective.form.sample(random, int(2 * min(count, left) * rarity))
        most = max(before + count - self._evaluations, 0)
        return self._evaluate(*self._identified(x, generation), most)

    def learnt(self, progress: Progress) -> str:
        if progress.state is None or not isinstance(own := self._search.algorithm, Reporting):
            return ""
        return own.report(self._turns.unpacked(progress.state.flat)[1].inner)

    def _plan(self, fresh: float = 1) -> tuple[float, float]:
        """The generations' worth of evaluations that have been made, and are left (or -1).

        An algorithm that mostly repeats itself is set back to an earlier part of its plan.
        """
        spent, batch = self._evaluations, self._turns.batch
        rate = self._speed.at(spent / batch)
        left = self.limits.planned(Progress(evaluations=spent, step=batch), rate)
        made = spent / batch * min(2 * fresh, 1)
        return made, spent / batch + left - made if left < math.inf else -1

    def advance(self, old: Progress, count: int) -> tuple[Progress, PyTree]:
        """One generation."""
        if old.state is None:
            return self.now(self._started(old)), None
        flat, asked, scale, before, idle, record, fresh = old.state
        generation, form, top = old.generation + 1, self.objective.form, self._top
        x = jax.tree.map(np.asarray, asked)
        if self._is_users:
            require_valid(x, self._search, None if form.is_plain else form.space)
        x, keys = self._identified(x, generation)
        self.batch = len(keys)
        is_whole = self._evaluate(x, keys)
        count, size = min(self._evaluations - before, len(keys)), len(keys)
        fresh += (count / size - fresh) * min(size / _RECENT, 0.5)
        scores = self._ledger.recall(keys)
        if is_whole and self._fills and fresh < 0.25:
            is_whole = self._fill(generation, max(size, 8), before)
        if not is_whole:
            return self.now(old), None
        scores = [top.answers[0].score, *scores]
        told = scale.told(scores, self.objective.constraint is not None)
        own = Costs(told.cost[1:], None if told.violation is None else told.violation[1:])
        flat, asked, diversity = self._turns(flat, own, generation, self._plan(fresh))
        idle = idle + 1 if self._evaluations == before else 0
        state = Standing(flat, asked, scale, self._evaluations, idle, top.mark(), fresh)
        if hides_a_difference(scores, told.cost) and scale.offset != scores[0][1]:
            x = rows.joined(rows.at(top.answers[0].genome, None), x)
            state = self._from_rows(x, scores, generation, are_close=True)
        ended = "stagnation" if idle >= PATIENCE else None
        stood = 0 if top.is_beyond(record) else old.stood + 1
        row = top.lowest(), mean_cost(scores), np.asarray(diversity)
        entry = [np.array([x], np.float64) for x in row]
        new = Progress(state, generation, stood=stood, ended=ended)
        return self.now(new), (*entry, np.array([state.counted]))
