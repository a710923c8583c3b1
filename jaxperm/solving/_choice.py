"""Step 2 of `solve`: choose the algorithm from what was asked for.

That is `algorithm=`; or else a problem's recipe; or else a GA, if one of its options was given or
the cost has noise or more than three objectives; or else the learning annealer. The limits,
`batch=` and `workers=` only size it.
"""

import math
from typing import Any

from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms import AskTell, LearningAnnealer, Search
from jaxperm.algorithms._protocols import only_steps
from jaxperm.algorithms._search import Tracked
from jaxperm.problems import Problem
from jaxperm.recipes import Recipe, _asking, recipe
from jaxperm.recipes._operators import named_operator
from jaxperm.solving._arguments import Request
from jaxperm.solving._placement import filling_width, repays_merging
from jaxperm.solving.checkpoints._settings import described
from jaxperm.solving.driving._limits import Limits
from jaxperm.solving.objective._objective import Objective
from jaxperm.spaces._tree import gene_count

HOST = "host"  # in place of a platform, for the stepper that evaluates from the host
_MODELLED = 2_000_000  # evaluations of a compiled cost, up to which models are worth their time
_GENERATIONS = 200_000  # into which a larger budget is cut
_WIDE = 32  # the batch that fills a CPU core
_SWEPT = 3  # the most objectives whose front the annealer's moving weights can cover
_ROUND = 256  # the batch on a CPU, if generations are what is counted


def is_whole(request: Request) -> bool:
    """Whether the algorithm evaluates inside its own steps, and so comes as a recipe."""
    return request.has_recipe or only_steps(request.algorithm)


def whole_recipe(objective: Objective, request: Request, problem: Problem | None) -> Recipe:
    """The recipe of the minimised `problem`, or that of an algorithm which only steps."""
    if problem is not None and request.has_recipe:
        return _asking.tracked(recipe(problem, **_options(objective, request, problem)), problem)
    is_plain = objective.form.is_plain and not (objective.has_several or objective.is_noisy)
    if not (is_plain and objective.is_traced) or objective.constraint or request.maximize:
        raise TypeError(
            "an algorithm without ask and tell evaluates its own cost, so it cannot take a cost in"
            " Python, workers, items, k, a space, a constraint, maximize or several objectives"
        )
    tracked = Tracked(request.algorithm, problem or objective.as_problem())
    return Recipe(tracked, _asking.SIZE, _asking.PATIENCE)


def asking_recipe(objective: Objective, request: Request, cost: Any, platform: str) -> Recipe:
    """A `Search` of `cost`, sized for a platform. On the `HOST` it has no cost."""
    form, budget = objective.form, request.limits.evaluations
    space, patience = None if form.is_plain else form.space, _asking.PATIENCE
    is_genetic = bool(request.options) or request.population is not None
    if request.algorithm is not None:
        algorithm, size = request.algorithm, _asking.SIZE
    elif objective.has_several and (is_genetic or (objective.count or 0) > _SWEPT):
        options = _options(objective, request)
        algorithm, size = _asking.for_front(form.n, space, budget, objective.count, **options)
    elif is_genetic or objective.is_noisy:
        algorithm, size = _genetic(objective, request, space, platform)
        patience += 50 * form.n * (platform != HOST and not objective.is_noisy)
    elif platform == HOST:
        algorithm, size = _annealer_on_host(request)
    else:
        batch = request.batch or _compiled_width(request.limits, cost, form.space, platform)
        patience += int((50 * form.n + 8 * form.n**2) * min(2 * _WIDE / batch, 1))
        algorithm, size = _compiled_annealer(request, patience, cost, batch, platform)
    if not isinstance(algorithm, LearningAnnealer):
        size = request.batch or size
    is_kept = described(getattr(algorithm, "space", None)) == described(space)
    search = Search(algorithm, cost, space=None if is_kept else space)
    return _asking.for_search(search, request.population or size, patience)


def _options(
    objective: Objective, request: Request, searched: Problem | None = None
) -> dict[str, Any]:
    """The GA's options, with operators in place of their names."""
    problem = None if request.maximize else searched
    return request.options | {
        kind: named_operator(name, problem or objective.as_problem())
        for kind in ("crossover", "mutation")
        if isinstance(name := request.options.get(kind), str)
    }


def _genetic(
    objective: Objective, request: Request, space: PyTree, platform: str
) -> tuple[AskTell, int]:
    options, budget, problem = _options(objective, request), request.limits.evaluations, None
    if _asking.needs_problem(options) and objective.is_traced and space is None:
        own = objective.as_problem()
        problem = objective.problem or (own.negated() if request.maximize else own)
    ga, size = _asking.genetic(
        objective.form.n, space, budget, objective.is_noisy, problem, **options
    )
    is_open_ended = platform == HOST and budget == math.inf and not objective.is_noisy
    return ga, min(size, _WIDE) if is_open_ended else size


def _longest_cycle(limits: Limits, batch: int) -> int | None:
    """In evaluations: two cycles of cooling must fit before the search counts as stagnant."""
    return None if limits.stagnation == math.inf else int(limits.stagnation * batch // 2 + 1)


def _annealer_on_host(request: Request) -> tuple[AskTell, int]:
    """One candidate at a time for a small budget, and more as our own time starts to count.

    It starts from the best of a batch. A wide batch loses least if most moves fail, as they do when
    the budget is several times n squared. There is always a candidate for each worker.
    """
    limits, space, workers = (
        request.limits_with(_asking.PATIENCE),
        request.form.space,
        request.workers,
    )
    usual, budget = 8.0, limits.evaluations
    if budget < math.inf:
        is_ample = budget >= max(20_000, 5 * gene_count(space) ** 2)
        usual = _WIDE if is_ample else min(max((budget / 5000) ** 2 // 1, 1), 16)
    is_counted = limits.generations < math.inf or limits.stagnation < math.inf
    at_once = getattr(workers, "_max_workers", 8) if hasattr(workers, "submit") else workers or 1
    batch = request.batch or int(max(_WIDE if is_counted else usual, at_once))
    first = None if budget == math.inf or limits.target is None else min(int(budget), 4000)
    longest = _longest_cycle(limits, batch)
    return LearningAnnealer(space, evaluations=first, batch=batch, longest=longest), batch


def _compiled_width(limits: Limits, cost: Any, space: PyTree, platform: str) -> int:
    """Narrow where evaluations are scarce, and wide where time or generations are."""
    budget, is_in_rounds = limits.evaluations, limits.generations < math.inf
    if platform == "cpu":
        narrow, wide = 1.0, _ROUND if is_in_rounds else _WIDE * (1 + (limits.seconds == math.inf))
    else:
        narrow, wide = min(_WIDE, budget**0.5), filling_width(cost, space)
    if is_in_rounds:
        return int(min(max(budget / (limits.generations + 1), 1), wide))
    return int(min(max(budget / _GENERATIONS, narrow), wide))


def _compiled_annealer(
    request: Request, patience: int, cost: Any, batch: int, platform: str
) -> tuple[AskTell, int]:
    """Where time is what is scarce, it has no models, and a CPU merges only beside a slow cost.

    Where rounds are scarce, the first one picks the start.
    """
    limits, space = request.limits_with(patience), request.form.space
    is_in_rounds = batch > 2 * _WIDE or request.batch is None and limits.generations < math.inf
    has_models = limits.evaluations <= _MODELLED
    is_in_a_hurry = platform == "cpu" and not (has_models or is_in_rounds or request.batch)
    merge = not is_in_a_hurry or repays_merging(cost, space, batch)
    longest = _longest_cycle(limits, batch)
    annealer = LearningAnnealer(space, batch=batch, models=has_models, longest=longest, merge=merge)
    return annealer, batch if is_in_rounds else 1
