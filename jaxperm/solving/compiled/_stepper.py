"""Run a recipe's islands in compiled stretches, and judge their best solutions on the host."""

import math
from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np

from jaxperm._core.base import checks, rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm.algorithms import IslandState, Search, SearchState, State, _stages
from jaxperm.algorithms._constraints import INFEASIBLE
from jaxperm.algorithms._protocols import Paced, Reporting, space_of
from jaxperm.algorithms._vetting import require_valid, users_parts, vet_operators
from jaxperm.solving._answers import Answer, Front, Top
from jaxperm.solving._arguments import Request
from jaxperm.solving._stepper import Run, Stepper, starts_of
from jaxperm.solving.compiled._archives import Archiving, with_more_room
from jaxperm.solving.compiled._runners import Runner
from jaxperm.solving.driving._driver import Driver, up_to_target
from jaxperm.solving.driving._limits import Progress, Speed
from jaxperm.solving.objective._hashes import plain_keys
from jaxperm.solving.objective._objective import Objective
from jaxperm.spaces._tree import example

MISLED = "misled"  # why it ends, if the compiled values turn out to be wrong
_CHECKED = 8  # of the solutions that a stretch has found


def _leader(state: PyTree) -> PyTree:
    """The state of the island that first found the best cost. NaN sorts last."""
    first = state.best_cost.reshape(len(state.best_cost), -1)[:, 0]
    return rows.at(state, np.lexsort((state.improved, first))[0])


def _archived(state: SearchState) -> tuple[Genomes, np.ndarray]:
    return rows.at((state.extra["genomes"], state.extra["cost"]), state.extra["used"])


def _individuals(state: PyTree) -> tuple[Genomes, np.ndarray]:
    """The islands' best rows and any populations, with their costs."""
    own = state.inner if isinstance(state, SearchState) else state
    found = [(state.best, state.best_cost)] if state.best_cost.ndim == 1 else []
    if isinstance(own, State):
        found += [rows.at((own.population, own.cost), k) for k in range(len(own.cost))]
    return rows.joined(*found) if found else _archived(state)


class CompiledStepper(Stepper):
    """Its progress holds the islands' stacked state, as NumPy arrays.

    Args:
        run: What it goes on from.
        state: The run's state, if that fits the runner's recipe.
        restore: If the recipe searches an equivalent problem, the map from its costs to the user's.
        recorded: Gives the algorithm that a checkpoint records beside a state.
    """

    def __init__(
        self,
        objective: Objective,
        request: Request,
        runner: Runner,
        run: Run,
        state: PyTree,
        restore: Callable[[np.ndarray], np.ndarray] | None,
        recorded: Callable[[PyTree], object],
    ) -> None:
        self.objective, self.request, self.runner = objective, request, runner
        self.recipe, self.islands, self.platform = runner.recipe, runner.islands, runner.platform
        self._restore, self._recorded = restore, recorded
        self.limits, search = request.limits_with(self.recipe.patience), self.recipe.algorithm
        self._own = search.algorithm if isinstance(search, Search) else None
        self._top = Front() if objective.has_several else Top(request.keep)
        self._judged: set[int] = set()
        self._large = 0  # the answers so far with a large whole cost
        self._key, self._speed = jax.random.key(request.seed), Speed()
        self._early: Iterator[Genomes] = iter(())
        self._rows = self.batch = self.islands * self.recipe.size

        given = objective.answers(request.initial)
        given += run.progress.answers
        if not objective.has_several:
            given.sort(key=lambda answer: answer.rank)
        self._initial = rows.joined(
            rows.at(request.initial, slice(0)),
            *(rows.at(answer.genome, None) for answer in given),
            *starts_of(run),
        )
        if (construction := self.recipe.first_answer()) is not None:
            self._take(objective.answers(construction[None]))
        self._take(given, wins_a_tie=True)
        self._first_generation = run.progress.generation
        if state is not None:
            self._count_candidates(state)
        self.first = self._published(state, run.progress)

    def _take(self, answers: list[Answer], wins_a_tie: bool = False) -> None:
        """Offer them to the top. The first of them may come before its equals."""
        if not answers:
            return
        x = rows.stacked([answer.genome for answer in answers])
        is_alone = self._top.keep == 1  # then a problem's features need not be compiled
        keys = plain_keys(x) if is_alone else self.objective.keys(x)
        for k, (key, answer) in enumerate(zip(keys.tolist(), answers)):
            self._top.offer(key, answer, wins_a_tie and k == 0)

    def _candidates(self, state: PyTree) -> Genomes:
        """The rows of a state that may belong in the top; the best of them first."""
        if self.objective.has_several:
            return _archived(state)[0]
        best = rows.at(_leader(state).best, None)
        if self._top.keep == 1 or self.objective.is_noisy:
            return best
        has_archive = isinstance(self.recipe.algorithm, Archiving)
        x, cost = _archived(state) if has_archive else _individuals(state)
        x = rows.joined(best, rows.at(x, np.argsort(cost, kind="stable")))
        distinct = np.unique(self.objective.keys(self.objective.repaired(x)), return_index=True)[1]
        return rows.at(x, np.sort(distinct)[: self._top.keep])

    def _judge(self, x: Genomes) -> None:
        """Judge the rows that are new, and compare the compiled values with the function's own."""
        marks = plain_keys(x).tolist()
        new = [k for k, mark in enumerate(marks) if mark not in self._judged]
        self._judged = set(marks)
        if new:
            answers = self.objective.answers(rows.at(x, new))
            self._take(answers, wins_a_tie=new[0] == 0)
            x = rows.stacked([answer.genome for answer in answers[:_CHECKED]])
            self.objective.check(x, in_jax=False)
            if self._might_wrap(answers[0]):
                self.objective.check(rows.at(x, [0]), in_jax=True)

    def _might_wrap(self, answer: Answer) -> bool:
        """Whether to check a function in JAX: ever more rarely, while its whole costs are large."""
        size = max((abs(x) for x in np.ravel(answer.cost).tolist() if type(x) is int), default=0)
        self._large += size > 2**24
        return size > 2**30 or size > 2**24 and self._large.bit_count() == 1

    def _stand_in(self) -> list[Answer]:
        """The answer until the search has one.

        It never wins: the user's own starts and operators may keep a rule that the cost lacks.
        """
        form = self.objective.form
        if form.is_declared:
            return self.objective.samples[:1]
        return self.objective.answers(form.genomes(np.arange(form.n)[None]))

    def _count_candidates(self, state: PyTree) -> None:
        asked = _stages.candidates_in_a_step(self.recipe.algorithm, rows.at(state, 0))
        self.batch = self.islands * (asked or self.recipe.size)

    def _published(self, state: PyTree, counts: Progress) -> Progress:
        """The `counts` with the answers in `state`, which is None before the search has begun."""
        if state is not None:
            if users_parts(algorithm := self.recipe.algorithm):
                require_valid(_individuals(state)[0], algorithm, space_of(algorithm))
            self._judge(self._candidates(state))
            made = int(state.generation[0])
            improved = (
                state.improved.max() if self.objective.has_several else _leader(state).improved
            )
            counts = counts._replace(generation=made, stood=made - int(improved))
        # A checkpoint needs a state, even if the target has been met.
        may_end = state is not None or not self.request.has_checkpoint or counts.generation
        return counts._replace(
            state=state,
            step=self.batch,
            answers=self._top.answers or self._stand_in(),
            is_on_target=bool(may_end) and self._top.meets(self.limits.target),
            ended=None if self.objective.is_traced else MISLED,
        )

    def begin(self, driver: Driver) -> Progress:
        if driver.progress.state is None:
            is_open_ended = self.limits.generations == math.inf and not self.request.has_checkpoint
            has_target = self.limits.target is not None
            self._early = iter(self.recipe.early_answers(self._key, is_open_ended, has_target))
        return driver.progress

    def _fresh_state(self, seed: int, given: Genomes) -> PyTree:
        count, form = self._rows, self.objective.form
        if self.request.is_function and self.request.algorithm is None:
            x = form.sample(np.random.default_rng(seed), count)  # which needs no further compiling
        else:
            x = self.runner.starts(jax.random.key(seed))
        if space_of(self.recipe.algorithm) is None:
            x = np.asarray(checks.shaped("the starts", x), np.int32)
            if x.shape != (count, form.n):
                raise ValueError(f"starts must give shape {(count, form.n)}, not {x.shape}")
            checks.every_item("the starts", x, " (in the starts)")
        given = rows.at(given, slice(count))
        x = rows.joined(rows.at(x, slice(count - rows.length(given))), given)
        vet_operators(self.recipe.algorithm, x, space_of(self.recipe.algorithm))
        dealt = rows.at(x, np.arange(count).reshape(-1, self.islands).T)
        return self.runner.init(jax.random.key(self.request.seed ^ 0x9E3779B9), dealt)

    def _started(self, old: Progress) -> Progress:
        """An early answer, or else the first state."""
        for x in self._early:
            self._judge(np.asarray(x)[None])
            return self._published(None, old)
        limits, spent = self.limits, old.evaluations + self._rows
        will_advance = limits.generations > 0 and limits.evaluations >= spent + self._rows
        self.runner.prepare(self._key, example(self.objective.form.space), will_advance)
        state = self._fresh_state(self.request.start_seed, self._initial)
        generation = np.full_like(state.generation, old.generation)
        state = state._replace(generation=generation, improved=generation - old.stood)
        self._count_candidates(state)
        return self._published(state, old._replace(evaluations=spent))

    def _paced(self, old: Progress) -> PyTree:
        """The state, with the plan of an algorithm that has one brought up to date."""
        has_compiled = old.generation > self._first_generation
        left = self.limits.planned(old, self._speed.at(old.generation) if has_compiled else 0)
        if not isinstance(self._own, Paced) or left == math.inf:
            return old.state
        made = (old.evaluations - self._rows) / self.batch
        inner = [
            self._own.paced(rows.at(old.state.inner, k), made, left) for k in range(self.islands)
        ]
        return old.state._replace(inner=rows.stacked(inner))

    def _stretch(self, state: PyTree, count: int) -> tuple[PyTree, PyTree]:
        """So many generations. They are made again if a front has outgrown its archive."""
        new, history = self.runner.advance(self._key, state, count)
        if self.objective.has_several and new.extra["is_full"].any():
            return self._stretch(state._replace(extra=with_more_room(state.extra)), count)
        return new, history

    def advance(self, old: Progress, count: int) -> tuple[Progress, PyTree]:
        """Generations, up to the next restart."""
        if old.state is None:
            return self._started(old), None
        state, interval, target = (
            self._paced(old),
            self.recipe.restart_interval(),
            self.limits.target,
        )
        if interval and old.generation % interval == 0:
            seed = np.random.SeedSequence([self.request.seed, old.generation]).generate_state(1)[0]
            fresh = partial(self._fresh_state, int(seed), rows.at(self._initial, slice(0)))
            state = self.recipe.restarted(state, fresh)
        count = min(count, interval - old.generation % interval) if interval else count
        # In whole numbers, the stretch ends in the very generation that meets the target.
        is_whole = state.best_cost.dtype.kind != "f" and self._restore is None
        is_ahead = is_whole and np.isscalar(target) and state.best_cost.min() > target
        stretch = partial(self._stretch, state)
        state, history = up_to_target(stretch, count, target if is_ahead else None)
        best, mean = map(self._shown, history[:2])
        spent = old.evaluations + self.batch * np.arange(1, len(best) + 1)
        new = self._published(state, old._replace(evaluations=int(spent[-1])))
        return new, (best, mean, history.diversity, spent)

    def _shown(self, told: np.ndarray) -> np.ndarray:
        """Costs for the history. With a constraint, the best is infinite until it is feasible."""
        if self.objective.constraint is not None:
            told = np.where(told >= INFEASIBLE, np.inf, told)
        with np.errstate(invalid="ignore"):
            return self._restore(told) if self._restore else told

    def learnt(self, progress: Progress) -> str:
        if progress.state is None or not isinstance(self._own, Reporting):
            return ""
        return self._own.report(_leader(progress.state).inner)

    def run(self, progress: Progress) -> Run | None:
        if progress.state is None:
            return None
        state, witnesses = IslandState(progress.state), self.objective.samples
        algorithm = self._recorded(progress.state)
        return Run(progress, None, state, self.recipe.size, witnesses, algorithm=algorithm)

    def draws(self, progress: Progress) -> tuple[Genomes, np.ndarray] | None:
        if (state := progress.state) is None:
            return None
        used = state.extra["used"]
        turn = (np.arange(used.shape[1])[None] - state.extra["next"][:, None]) % used.shape[1]
        x, told = rows.at(_archived(state), np.argsort(turn[used], kind="stable"))
        is_infeasible = (told >= INFEASIBLE) & (self.objective.constraint is not None)
        return x, np.stack([np.where(is_infeasible, told, 0), told], axis=1).astype(np.float64)

    def charged(self, progress: Progress, evaluations: int) -> Progress:
        return progress._replace(evaluations=progress.evaluations + evaluations)

    def is_blurred(self, progress: Progress) -> bool:
        """Whether the search's costs are in float32, and too large for it to tell them apart."""
        if progress.state is None or progress.state.best_cost.dtype != np.float32:
            return False
        size = float(np.abs(_leader(progress.state).best_cost).min())
        is_large = 2**20 <= size < INFEASIBLE and self.objective.form.n > 3
        return is_large and self.objective.is_blurred(progress.answers[0], size)

    def close(self) -> None:
        self.runner.close()
