"""A search that asks and tells on the host, and never evaluates a solution twice."""

import functools
import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, closing

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm.algorithms import Search
from jaxperm.algorithms._ranks import ranks
from jaxperm.algorithms._vetting import require_valid, users_parts
from jaxperm.recipes._asking import PATIENCE
from jaxperm.running._driver import Driver
from jaxperm.running._front import Front
from jaxperm.running._ledger import Answer, Ledger, Score, Top, lowest_costs
from jaxperm.running._limits import Progress, Speed
from jaxperm.running._told import Scale, hides_a_difference, mean_cost
from jaxperm.running._turns import Turns
from jaxperm.solving._arguments import Request
from jaxperm.solving._host_checkpoint import HostCheckpoint, Standing
from jaxperm.solving._objective import Objective
from jaxperm.spaces._tree import example

_LISTABLE = 1 << 19  # solutions, up to which a search goes on until it has tried them all
_RECENT = 100  # candidates


class HostSearch:
    """A generation's keys come from the seed and its number, so a resumed run takes the same path.

    One that is cut short leaves the state as it was, and is replayed from the ledger.

    Args:
        choose: Gives the search for the objective, and the rows that it starts from. It is asked
            again if a cost in Python turns out to have several objectives.
        placed: Gives the context in which the algorithm is compiled, but the cost does not run.
    """

    islands, slowest = 1, 0.0  # the seconds of the longest evaluation

    def __init__(
        self,
        objective: Objective,
        choose: Callable[[], tuple[Search, int]],
        request: Request,
        placed: Callable[[], AbstractContextManager[object]],
    ) -> None:
        self.objective, self.request, self._placed = objective, request, placed
        self.ledger, self._choose_search = Ledger(request.keep), choose
        self._prepare()
        self._given, self._speed = request.initial, Speed()
        self._file = HostCheckpoint(request, objective, self.ledger, self.size, lambda: self.turns)
        limits = request.limits_with(PATIENCE)
        write = request.checkpoint and self._file.write
        self.driver = Driver(limits, *self._file.read(), write, request.callback_every)
        is_listable = objective.solutions <= min(4 * limits.evaluations, _LISTABLE)
        is_owed = is_listable or limits.evaluations < math.inf
        # Where an algorithm of ours runs out of new solutions, random ones make up for that.
        self._fills = is_owed and request.algorithm is None and not objective.is_noisy

    def _prepare(self) -> None:
        self.search, self.size = self._choose_search()
        self._algorithm = self.search.algorithm
        self._is_users = bool(users_parts(self._algorithm))
        if self.objective.has_several:
            self.ledger.top = Front()

    def top(self) -> list[Answer]:
        return self.ledger.top.answers

    def progress(self) -> Progress:
        """The driver's, with what has been evaluated since."""
        return self._now(self.driver.progress)

    def _now(self, progress: Progress) -> Progress:
        is_met = self.ledger.top.meets(self.driver.limits.target, self.top())
        is_spent = (
            len(self.ledger.scores) >= self.objective.solutions
            or len(self.ledger.bloom)
            and self.ledger.evaluations >= self.objective.solutions
        )
        ended = "exhausted" if is_spent else progress.ended
        return progress._replace(
            evaluations=self.ledger.evaluations, is_on_target=is_met, ended=ended
        )

    def begin(self) -> None:
        """Find a first answer, or take up the checkpoint's."""
        progress, rest = self._file.resumed(self.driver.progress)
        self.driver.progress, self._file.is_read = progress, True
        self._given, self.size = rows.joined(self._given, *rest), self._file.size
        if progress.state is None or rows.length(self._given):
            progress = self._started(progress)
        self.driver.progress = self._now(progress)

    def close(self) -> None:
        """It has no threads."""

    def _evaluate(self, x: Genomes, keys: np.ndarray, most: float = math.inf) -> bool:
        """Evaluate up to `most` rows that are new. Returns whether no limit came in between."""
        ledger, driver, top = self.ledger, self.driver, self.ledger.top
        limits, fresh = driver.limits, ledger.fresh(keys)
        wanted = int(min(len(fresh), most))
        fresh = fresh[: int(min(wanted, limits.evaluations - ledger.evaluations))]
        is_halted = driver.halt.is_set() and top.answers
        if not fresh or is_halted or self._now(driver.progress).is_on_target:
            return not wanted
        x, own, trust = rows.at(x, fresh), keys[fresh].tolist(), self.objective.trust
        target, is_met = None if self.objective.is_noisy else limits.target, False
        deadline, then, done = limits.started + limits.seconds, time.monotonic(), 0
        with closing(self.objective.scores(x, top, self._noise_key())) as scores:
            for violation, cost, aux in scores:
                if not top.answers and self.objective.has_several and type(top) is Top:
                    self._prepare()
                    top, self._file.size = ledger.top, self.size
                if top.admits((violation, cost)):
                    top.offer(own[done], Answer(rows.at(x, done), cost, violation, aux))
                    is_met = top.meets(target, top.answers)
                ledger.scores[own[done]] = violation, cost
                ledger.evaluations, done, now = ledger.evaluations + 1, done + 1, time.monotonic()
                if now - then > 0.001:
                    self.slowest = max(self.slowest, now - then)
                    driver.save(at_risk=now - then)
                    now = time.monotonic()
                then = now
                if now >= deadline or driver.halt.is_set() or is_met:
                    break
        if self.objective.trust is not trust:  # the compiled values were wrong
            ledger.forget()
            self._evaluate(x, keys[fresh])
            return False
        return done == wanted

    def _noise_key(self) -> np.ndarray:
        return np.array(
            [self.request.seed ^ 0x9E3779B9, self.ledger.evaluations % 2**32], np.uint32
        )

    def _identified(self, x: Genomes, generation: int) -> tuple[Genomes, np.ndarray]:
        """The solutions that the rows of a generation stand for, and their keys in the ledger."""
        return self.objective.identified(x)

    @functools.cached_property
    def turns(self) -> Turns:
        """The algorithm's programs, which compile at the first use."""
        shapes = example(self.objective.form.space)
        x = jax.tree.map(lambda x: np.zeros((self._file.size, *x.shape), x.dtype), shapes)
        with self._placed():
            shape = (self.objective.objectives or 1,) * self.objective.has_several
            return Turns(self.search, x, self.request.seed, shape)

    def _started(self, progress: Progress) -> Progress:
        """Evaluate the given solutions and random ones, and start from them."""
        size = self.size
        count = max(size - rows.length(self._given), 0) * (progress.state is None)
        random = self.objective.sample(np.random.default_rng(self.request.seed), count)
        x, keys = self._identified(rows.joined(self._given, random), ~progress.generation)
        if not self._evaluate(x, keys) or progress.state is not None:
            return progress
        if self.size != size:  # the first costs have changed the search
            return self._started(progress)
        return progress._replace(
            state=self._from_rows(x, self.ledger.recall(keys), progress.generation)
        )

    def _from_rows(
        self, x: Genomes, scores: list[Score], generation: int, is_blurred: bool = False
    ) -> Standing:
        scale = Scale.fitting(scores, is_blurred)
        told = scale.told(scores, self.objective.is_constrained)
        is_chosen = told.ndim > 1 and len(told) > self.size
        merit = (
            ranks(jnp.asarray(told), None)[0] if is_chosen else told.reshape(len(told), -1)[:, 0]
        )
        kept = np.resize(np.sort(np.argsort(merit, kind="stable")[: self.size]), self.size)
        flat, asked = self.turns.first(rows.at(x, kept), told[kept], generation, self._plan())
        return Standing(flat, asked, scale, self.ledger.evaluations, 0, self.ledger.top.mark())

    def _fill(self, generation: int, count: int, before: int) -> bool:
        """Bring a generation's evaluations up to `count` with random rows, which are not told."""
        random = np.random.default_rng([self.request.seed, generation])
        whole = self.objective.solutions
        left = max(whole - len(self.ledger.scores), 1)
        rarity = 1 if whole == math.inf else whole / left
        x = self.objective.sample(random, int(2 * min(count, left) * rarity))
        return self._evaluate(
            *self.objective.identified(x), max(before + count - self.ledger.evaluations, 0)
        )

    def learnt(self) -> str:
        state, own = self.driver.progress.state, self._algorithm
        return (
            own.report(self.turns.unpacked(state.flat)[1].inner)
            if state and hasattr(own, "report")
            else ""
        )

    def _plan(self, fresh: float = 1) -> tuple[float, float]:
        """The generations' worth of evaluations that have been made, and are left (or -1).

        An algorithm that mostly repeats itself is set back to an earlier part of its plan.
        """
        spent, batch = self.ledger.evaluations, self.turns.batch
        rate = self._speed.at(spent / batch)
        left = self.driver.limits.planned(Progress(evaluations=spent, step=batch), rate)
        made = spent / batch * min(2 * fresh, 1)
        return made, spent / batch + left - made if left < math.inf else -1

    def advance(self, old: Progress, count: int) -> tuple[Progress, PyTree]:
        """One generation."""
        if old.state is None:
            return self._now(self._started(old)), None
        flat, asked, scale, before, idle, record, fresh = old.state
        generation, form = old.generation + 1, self.objective.form
        x = jax.tree.map(np.asarray, asked)
        if self._is_users:
            require_valid(x, self._algorithm, None if form.is_plain else form.space)
        x, keys = self._identified(x, generation)
        is_whole = self._evaluate(x, keys)
        count, size = min(self.ledger.evaluations - before, len(keys)), len(keys)
        fresh += (count / size - fresh) * min(size / _RECENT, 0.5)
        if is_whole and self._fills and fresh < 0.25:
            is_whole = self._fill(generation, max(size, 8), before)
        if not is_whole:
            return self._now(old), None
        top = self.ledger.top
        scores = [(top.answers[0].faults, top.answers[0].cost), *self.ledger.recall(keys)]
        told = scale.told(scores, self.objective.is_constrained)
        flat, asked, diversity = self.turns(flat, told[1:], generation, self._plan(fresh))
        idle = idle + 1 if self.ledger.evaluations == before else 0
        state = Standing(flat, asked, scale, self.ledger.evaluations, idle, top.mark(), fresh)
        if hides_a_difference(scores, told) and scale.offset != scores[0][1]:
            x = rows.joined(rows.at(top.answers[0].genome, None), x)
            state = self._from_rows(x, scores, generation, is_blurred=True)
        ended = "stagnation" if idle >= PATIENCE else None
        stood = 0 if top.is_beyond(record) else old.stood + 1
        row = lowest_costs(self.top()), mean_cost(scores), np.asarray(diversity)
        entry = [np.array([x], np.float64) for x in row]
        new = Progress(state, generation, stood=stood, ended=ended)
        return self._now(new), (*entry, np.array([state.counted]))
