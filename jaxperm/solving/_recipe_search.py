"""The search of a recipe: compiled generations on islands."""

import warnings
from collections.abc import Callable, Iterator
from functools import partial

import jax
import numpy as np

from jaxperm._core.base import checks, rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm.algorithms import State, _stages
from jaxperm.algorithms._protocols import problem_of, space_of
from jaxperm.algorithms._vetting import require_valid, users_parts, vet_operators
from jaxperm.running._driver import Driver, up_to_target
from jaxperm.running._ledger import Answer, Top
from jaxperm.running._limits import Progress, Speed
from jaxperm.solving._arguments import Request
from jaxperm.solving._objective import Objective
from jaxperm.solving._recipe_checkpoint import RecipeCheckpoint
from jaxperm.solving._runners import Runner
from jaxperm.spaces._tree import example


def _leader(state: PyTree) -> PyTree:
    """The state of the island that first found the best cost. NaN sorts last."""
    return rows.at(state, np.lexsort((state.improved, state.best_cost))[0])


def _individuals(state: PyTree) -> tuple[Genomes, np.ndarray]:
    """The islands' best rows and any populations, with their costs."""
    own, found = getattr(state, "inner", state), [(state.best, state.best_cost)]
    if isinstance(own, State):
        found += [rows.at((own.population, own.cost), k) for k in range(len(own.cost))]
    return rows.joined(*found)


class RecipeSearch:
    """Runs a recipe. Its progress holds the islands' stacked state, as NumPy arrays.

    Args:
        objective: What answers are judged by. The runner's recipe may search an equivalent problem.
        restore: The map from that problem's costs to these, if it is another.
    """

    slowest = 0.0  # the seconds of the longest evaluation in Python

    def __init__(
        self,
        objective: Objective,
        runner: Runner,
        request: Request,
        islands: int,
        file: RecipeCheckpoint,
        restore: Callable[[np.ndarray], np.ndarray] | None,
    ) -> None:
        self.objective, self.runner, self.recipe = objective, runner, runner.recipe
        self.request, self.islands, self._restore = request, islands, restore
        self._top = Top(request.keep)
        self._key = jax.random.key(request.seed)
        self.close = runner.close
        self._rows = self._step = islands * self.recipe.size
        given = request.initial
        starts = [objective.answer(rows.at(given, k)) for k in range(rows.length(given))]
        order = sorted(range(len(starts)), key=lambda k: starts[k].rank)
        self._initial = rows.at(given, np.array(order, int))
        # Without a first answer the identity stands in, but never wins: the user's own starts and
        # operators may keep a rule that the cost does not know.
        self._offered = first = self.recipe.first_answer()
        self.best = objective.answer(self._stand_in() if first is None else first)
        for k in order[:1]:
            self._offer(rows.at(given, k))
        self._speed = Speed()
        limits, write = request.limits_with(self.recipe.patience), request.checkpoint and file.write
        self.driver = Driver(limits, Progress(), file.history, write, request.callback_every)
        self._early: Iterator[Genomes] = iter(())
        self.driver.progress = self._published(file.state, is_first=True)
        self._first = self.driver.progress.generation

    def top(self) -> list[Answer]:
        return self.driver.progress.answers

    def _answers(self) -> list[Answer]:
        best, others = self.best, self._top.answers
        if others and others[0].rank == best.rank:  # it may be the same solution, written otherwise
            return others
        return [best, *others[: self._top.keep - 1]]

    def progress(self) -> Progress:
        return self.driver.progress

    def _stand_in(self) -> Genomes:
        form = self.objective.form
        return (
            rows.at(form.sample(np.random.default_rng(0), 1), 0)
            if form.is_declared
            else form.genomes(np.arange(form.n))
        )

    def _offer(self, x: Genomes) -> None:
        if self._offered is None or not jax.tree.all(
            jax.tree.map(np.array_equal, x, self._offered)
        ):
            answer = self.objective.answer(x)
            if self._offered is None or answer.rank <= self.best.rank:
                self.best = answer
            self._offered = x

    def _keep_best_rows(self, state: PyTree) -> None:
        x, cost = _individuals(state)
        x = rows.joined(
            rows.at(self.best.genome, None), rows.at(x, np.argsort(cost, kind="stable"))
        )
        keys = self.objective.identified(x)[1]
        for row in np.sort(np.unique(keys, return_index=True)[1])[: self._top.keep]:
            if int(keys[row]) not in self._top:
                self._top.offer(int(keys[row]), self.objective.answer(rows.at(x, row)))

    def learnt(self) -> str:
        state, own = self.driver.progress.state, getattr(self.recipe.algorithm, "algorithm", None)
        return own.report(_leader(state).inner) if state and own and hasattr(own, "report") else ""

    def _paced(self, old: Progress) -> PyTree:
        """The state, with the plan of an algorithm that has one brought up to date."""
        own, limits = getattr(self.recipe.algorithm, "algorithm", None), self.driver.limits
        has_compiled = old.generation > self._first
        left = limits.planned(old, self._speed.at(old.generation) if has_compiled else 0)
        if own is None or not hasattr(own, "paced") or left == np.inf:
            return old.state
        inner = [
            own.paced(rows.at(old.state.inner, k), float(old.generation), left)
            for k in range(self.islands)
        ]
        return old.state._replace(inner=rows.stacked(inner))

    def _published(self, state: PyTree, is_first: bool = False) -> Progress:
        """Take the answers in `state`, which is None before the search has begun."""
        progress, target = Progress(step=self._rows), self.driver.limits.target
        if state is not None:
            leader, algorithm = _leader(state), self.recipe.algorithm
            if users_parts(algorithm):
                require_valid(_individuals(state)[0], algorithm, space_of(algorithm))
            self._offer(leader.best)
            if self._top.keep > 1:
                self._keep_best_rows(state)
            if is_first:
                asked = _stages.candidates_in_a_step(algorithm, leader)
                self._step = self.islands * (asked or self.recipe.size)
            made = int(leader.generation)
            spent, stood = self._rows + made * self._step, made - int(leader.improved)
            progress = Progress(state, made, spent, stood, step=self._step)
        # A checkpoint needs a state, even if the target has been met.
        may_end = self._offered is not None and (state is not None or not self.request.checkpoint)
        is_met = may_end and target is not None and self.best.cost <= target
        return progress._replace(is_on_target=is_met, answers=self._answers())

    def begin(self) -> None:
        """Evaluate a stored population again if its costs are not those of today's problem."""
        limits, state = self.driver.limits, self.driver.progress.state
        if state is None:
            is_open_ended = limits.generations == np.inf and not self.request.checkpoint
            self._early = iter(
                self.recipe.early_answers(self._key, is_open_ended, limits.target is not None)
            )
            return
        leader, searched = _leader(state), problem_of(self.recipe.algorithm)
        is_current = partial(np.isclose, leader.best_cost, rtol=1e-4, atol=0, equal_nan=True)
        with np.errstate(invalid="ignore"):
            if (
                self._restore is None
                and is_current(self.best.cost)
                or is_current(np.asarray(searched(leader.best)))
            ):
                return
        fresh, now = self._fresh_state(self.request.seed, _individuals(state)[0]), state.generation
        self.driver.progress = self._published(fresh._replace(generation=now, improved=now))

    def _fresh_state(self, seed: int, given: Genomes) -> PyTree:
        count, form, x = self._rows, self.objective.form, self.runner.starts(jax.random.key(seed))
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

    def advance(self, old: Progress, count: int) -> tuple[Progress, PyTree]:
        """An early answer; then the first state; then generations, up to the next restart."""
        limits, state, interval = self.driver.limits, old.state, self.recipe.restart_interval()
        if state is None:
            for x in self._early:
                self._offer(x)
                return self._published(None), None
            will_advance = limits.generations > 0 and limits.evaluations >= 2 * self._rows
            self.runner.prepare(self._key, example(self.objective.form.space), will_advance)
            return self._published(self._fresh_state(self.request.seed, self._initial), True), None
        state = self._paced(old)
        if interval and old.generation % interval == 0:
            seed = np.random.SeedSequence([self.request.seed, old.generation]).generate_state(1)[0]
            state = self.recipe.restarted(
                state, partial(self._fresh_state, int(seed), rows.at(self._initial, slice(0)))
            )
        count = min(count, interval - old.generation % interval) if interval else count
        # In whole numbers, the stretch ends in the very generation that meets the target.
        is_whole = state.best_cost.dtype.kind != "f" and self._restore is None
        is_ahead = is_whole and limits.target is not None and state.best_cost.min() > limits.target
        stretch = partial(self.runner.advance, self._key, state)
        state, history = up_to_target(stretch, count, limits.target if is_ahead else None)
        best, mean = map(self._restore, history[:2]) if self._restore else history[:2]
        spent = old.evaluations + self._step * np.arange(1, len(best) + 1)
        return self._published(state), (best, mean, history.diversity, spent)

    def searched_best(self) -> tuple[Genomes, np.floating | np.integer] | None:
        """The best row by the search's own numbers, and its cost in them."""
        state = self.driver.progress.state
        return None if state is None else (_leader(state).best, _leader(state).best_cost)


def warn_if_rounding_hides_differences(
    objective: Objective, best: Answer, searched: np.floating | np.integer
) -> None:
    """Warn if the search's cost `searched` is so large that float32 sees little of its range."""
    if searched.dtype != np.float32 or not 2**20 <= abs(searched) < np.inf or objective.form.n < 4:
        return
    samples = objective.sample(np.random.default_rng(0), 3)
    spread = max(abs(objective.answer(rows.at(samples, k)).cost - best.cost) for k in range(3))
    if (step := np.spacing(abs(searched))) > 1e-3 * spread:
        warnings.warn(
            f"float32 cannot tell apart costs near {searched:.3g} that differ by less than"
            f" {step:.3g}, so the search may have missed better answers; subtract a constant from"
            " the costs, or enable x64 (JAX_ENABLE_X64=1)",
            RuntimeWarning,
            stacklevel=4,
        )
