"""The search that evaluates from the host, and never evaluates a solution twice."""

import math
import os
import threading
import time
from itertools import chain, repeat
from typing import Any

import numpy as np

from jaxperm import io
from jaxperm.ga import Info, State
from jaxperm.io._atomic import check_writable
from jaxperm.recipes._frugal import Brood, Population, Portfolio
from jaxperm.solving._answers import Answer, Top
from jaxperm.solving._background import Background, Limits, Poll
from jaxperm.solving._objective import Objective
from jaxperm.solving._seen import Seen

_BROODS = 4  # that are bred for one generation, before random rows fill it
_MISSES = 100_000  # random rows in a row that were all seen, after which none is thought left
_SAVE_EVERY = 1.0  # seconds


class HostSearch(Background):
    """Asks the frugal recipe for children, and evaluates those that are new.

    A generation's draws come from the seed and its number, so a resumed run takes the same path.
    """

    def __init__(
        self,
        objective: Objective,
        portfolio: Portfolio,
        limits: Limits,
        *,
        size: int,
        seed: int,
        keep: int,
        sign: int,
        initial: np.ndarray,
        checkpoint: Any,
    ) -> None:
        super().__init__(limits, 1, seed)
        self.objective, self.portfolio, self.size, self.sign = objective, portfolio, size, sign
        self.in_python, self.is_constrained = objective.runs_in_python, objective.is_constrained
        self._population = Population.empty(objective.problem.n, len(portfolio))
        self._seen, self._top, self._given = Seen(np.zeros(0), np.zeros(0)), Top(keep), initial
        self._made = self._evaluated = self._improved = 0
        self._solutions = objective.form.solutions() if objective.is_function else math.inf
        self._is_spent, self._lock, self._saved = False, threading.RLock(), -math.inf
        self._pending: tuple[Brood, list[int], list[Any]] | None = None  # a brood, its keys, scores
        self._path = checkpoint
        self._recorded: Any = {
            "algorithm": objective.identity,
            "notes": {"seed": seed, "sign": sign},
        }
        if checkpoint is not None:
            check_writable(checkpoint)
            if os.path.exists(checkpoint):
                self._resume(io.load_state(checkpoint, **self._recorded))
        self.first = self._made

    def evaluate_first(self) -> None:
        """Evaluate the initial solutions, or a random one: there must be an answer to report."""
        random = np.random.default_rng(self.seed).permutation(self.objective.problem.n)[None]
        given = self._given if len(self._given) or self._top.answers else random.astype(np.int32)
        if len(given):
            count = min(len(given), self.limits.evaluations or len(given))
            self._evaluate(*self._fresh([lambda: Brood.of(given)], count))

    @property
    def best(self) -> Answer:  # type: ignore[override]
        if not self._top.answers:
            raise AttributeError("nothing has been evaluated yet")
        return self._top.answers[0]

    @property
    def generation(self) -> int:
        return self._made

    @property
    def evaluations(self) -> int:
        return self._evaluated

    @property
    def has_begun(self) -> bool:
        return bool(self._top.answers)

    def top(self) -> list[Answer]:
        answers = self._top.answers
        known = {x.permutation.tobytes(): self.sign * x.cost for x in answers}
        self.objective.form.known.update(known)  # so that saving a result evaluates nothing
        return answers

    def reason(self) -> str | None:
        generations, target, stagnation, evaluations = self.limits
        if target is not None and not self.best.faults and self.best.cost <= target:
            return "target"
        if self._evaluated >= self._solutions:
            return "exhausted"
        if evaluations is not None and self._evaluated >= evaluations:
            return "evaluations"
        if generations is not None and self._made >= generations:
            return "generations"
        has_stood = stagnation is not None and self._made - self._improved >= stagnation
        return "stagnation" if has_stood or self._is_spent else None

    def _fresh(self, sources: Any, count: int, enough: int = 0) -> tuple[Brood, list[int]]:
        """Up to `count` rows that are new, from each of the `sources` in turn, and their keys.

        It takes no further source once it has `enough`.
        """
        parts, taken = [], dict[int, None]()
        for source in sources:
            brood = source()
            x, keys = self.objective.repaired(brood.x)
            parts.append(brood._replace(x=x).rows(self._seen.fresh(keys, taken, count)))
            if len(taken) >= (enough or count) or self.halt.is_set() and self.has_begun:
                break
        return Brood(*map(np.concatenate, zip(*parts))), list(taken)

    def _evaluate(self, brood: Brood, keys: list[int]) -> None:
        """Evaluate the rows in turn, until the target is met or the search is halted."""
        if not keys:
            return
        scores: list[Any] = []
        self._pending, top, sign = (brood, keys, scores), self._top, self.sign
        last = top.answers[-1] if len(top.answers) == top.keep else None
        worst = (math.inf, math.nan) if last is None else (last.faults, last.cost)
        target = math.nan if self.limits.target is None else self.limits.target
        costs, is_halted = self.objective.costs(brood.x), self.halt.is_set
        for violation, (value, aux) in zip(self.objective.violations(brood.x), costs):
            score = violation, sign * value
            if not score >= worst:
                row = len(scores)
                top.offer(keys[row], Answer(brood.x[row], score[1], violation, aux))
            scores.append(score)
            self._evaluated += 1
            if is_halted() or score[1] <= target and not violation:
                break
        costs.close()  # type: ignore[attr-defined]
        self._absorb()

    def _absorb(self) -> None:
        """Let the rows that have been evaluated into the population."""
        with self._lock:
            (brood, keys, scores), self._pending = self._pending or (None, [], []), None
            score = np.fromiter(chain.from_iterable(scores[:]), np.float64).reshape(-1, 2)
            if brood is not None and len(score):
                self._seen.add(keys[: len(score)])
                children = brood.rows(slice(len(score)))
                self._population = self._population.with_children(children, score, self.size)

    def _candidates(self) -> tuple[Brood, list[int]]:
        random, n = np.random.default_rng([self.seed, self._made]), self.objective.problem.n
        wanted, whole = self._population.brood_sizes(self.size)
        most = min(self.limits.evaluations or math.inf, self._solutions)
        count = int(min(wanted, most - self._evaluated))

        def at_random() -> Brood:
            rows = np.tile(np.arange(n, dtype=np.int32), (whole, 1))
            return Brood.of(random.permuted(rows, axis=1))

        is_full = len(self._population.x) >= self.size
        bred = [self._population.breeder(self.portfolio, random, whole)] * _BROODS * is_full
        misses = _MISSES if self._solutions == math.inf else max(_MISSES, 30 * self._solutions)
        return self._fresh(
            chain(bred, repeat(at_random, int(misses) // whole)), count, -(-count // 2)
        )

    def _search(self, poll: Poll) -> None:
        while not (self.halt.is_set() or self.reason()):
            before, (brood, keys) = self.best, self._candidates()
            self._is_spent = not keys and not self.halt.is_set()
            self._evaluate(brood, keys)
            x, score = self._population[:2]
            cost = score[np.isfinite(score[:, 1]), 1]
            means = (
                cost.sum() / len(cost) if len(cost) else math.nan,
                (x[1:] != x[:-1]).sum() / max(x[1:].size, 1),
            )
            self.history.append(Info(*np.array([[self.best.cost], *zip(means)], np.float64)))
            self._made += 1
            self._improved = self._improved if self.best is before else self._made
            self._save()
            poll()

    def finish(self) -> None:
        self._save(last=True)

    def _save(self, last: bool = False) -> None:
        began = time.monotonic()
        if self._path is None or not last and began - self._saved < _SAVE_EVERY:
            return
        with self._lock:
            if self._saved == math.inf:
                return
            self._absorb()
            (x, score, record, stalled), top = self._population, self._top.answers
            wide = {
                "score": score,
                "record": record,
                "seen": np.fromiter(self._seen.exact, np.uint64),
            }
            wide["top_score"] = np.array(
                [(answer.faults, answer.cost) for answer in top], np.float64
            )
            wide["counts"] = np.array([self._evaluated, self.size], np.uint64)
            extra = {name: np.ascontiguousarray(a).view(np.uint32) for name, a in wide.items()}
            extra |= {
                "top": np.stack([answer.permutation for answer in top]),
                "bloom": self._seen.bloom,
            }
            counters = map(np.int32, (self._made, self._improved, stalled))
            fields: Any = (
                x,
                np.float32(score[:, 1]),
                top[0].permutation,
                np.float32(top[0].cost),
                *counters,
            )
            io.save_state(self._path, State(*fields, extra), **self._recorded)  # type: ignore[call-arg]
            self._saved = math.inf if last else began + 10 * (time.monotonic() - began)

    def _resume(self, state: State) -> None:
        """The stored best is evaluated once more. If its cost has changed, so may all others."""

        def wide(name: str, dtype: Any = np.float64) -> np.ndarray:
            return np.array(state.extra[name]).view(dtype)

        x, (top, keys) = (
            np.array(state.population),
            self.objective.repaired(np.array(state.extra["top"])),
        )
        (value, aux), violation = (
            next(self.objective.costs(top[:1])),
            self.objective.violations(top[:1])[0],
        )
        self._made = self._improved = int(state.generation)
        self._evaluated, self.size = wide("counts", np.uint64).tolist()
        scores = wide("top_score").tolist()
        if not np.array_equal(scores[0], [violation, self.sign * value], equal_nan=True):
            self._given, self._evaluated = np.concatenate([self._given, top, x]), 0
            return
        self._top.offer(int(keys[0]), Answer(top[0], self.sign * value, violation, aux))
        for key, row, (violation, cost) in zip(keys.tolist(), top, scores):
            is_whole = isinstance(value, int) and cost.is_integer()
            self._top.offer(key, Answer(row, int(cost) if is_whole else cost, violation))
        record = (
            wide("record")
            if wide("record").shape[1] == len(self.portfolio)
            else self._population.record
        )
        self._population = Population(x, wide("score"), record, int(state.stale))
        self._seen = Seen(wide("seen", np.uint64), np.asarray(state.extra["bloom"]))
        self._improved = int(state.improved)
