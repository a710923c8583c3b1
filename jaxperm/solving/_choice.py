"""Choose the search for a request, and where it runs."""

import math
from collections.abc import Callable
from contextlib import ExitStack
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxperm._core.backend.cores import usable_cores
from jaxperm._core.backend.devices import chosen_device, default_platform, on
from jaxperm._core.base import rows
from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms import Search, State
from jaxperm.algorithms._learning import Guide
from jaxperm.algorithms._protocols import only_steps
from jaxperm.algorithms._reading import read
from jaxperm.problems import Problem
from jaxperm.problems._base import conditioned
from jaxperm.problems._function import Function, TracedCost
from jaxperm.recipes import Recipe, _asking, recipe
from jaxperm.running._settings import described
from jaxperm.solving import _placement
from jaxperm.solving._arguments import MAX_GENES, Request, check_size
from jaxperm.solving._host_checkpoint import stored_objectives
from jaxperm.solving._host_search import HostSearch
from jaxperm.solving._noisy_search import NoisySearch
from jaxperm.solving._objective import Objective
from jaxperm.solving._recipe_checkpoint import RecipeCheckpoint
from jaxperm.solving._recipe_search import RecipeSearch
from jaxperm.solving._runners import runner_for

_FEW = 100_000  # evaluations, up to which an algorithm of the user's is never told to repeat one
_LISTED = 50_000  # solutions, up to which a search with no limit tries them all


def _stored_inner(request: Request) -> PyTree:
    """The state of the algorithm in a checkpoint of islands, or None."""
    state = request.stored and getattr(request.stored.tree("state"), "islands", None)
    return getattr(state, "inner", state)


def _is_genetic(objective: Objective, request: Request) -> bool:
    """Whether a function gets the general GA: if the request or its checkpoint is a GA's."""
    is_asked = bool(request.options) or request.population is not None or objective.is_noisy
    return is_asked or isinstance(_stored_inner(request), State)


def _space(objective: Objective, algorithm: object) -> PyTree:
    """The space that an algorithm's candidates must be kept in, unless it has that already."""
    own = getattr(algorithm, "space", None)
    is_kept = own is not None and described(own) == described(objective.form.space)
    return None if objective.form.is_plain or is_kept else objective.form.space


def _recipe_for(problem: Problem, objective: Objective, request: Request) -> Recipe:
    """The user's algorithm, a problem's recipe, or the search of a function.

    `problem` is the minimised one, on the device of the search.
    """
    cost: Problem | TracedCost = problem
    if objective.is_function and not objective.form.is_plain and (traced := objective.trust.traced):
        device = chosen_device() or jax.local_devices()[0]
        cost = _placement.moved(traced.negated() if request.maximize else traced, device)
    if (algorithm := request.algorithm) is not None:
        return _asking.for_algorithm(cost, algorithm, _space(objective, algorithm))
    is_old = request.stored is not None and request.stored.version < 3  # it has the problem's GA
    if not objective.is_function or is_old or _asking.needs_problem(request.options):
        return _asking.tracked(recipe(problem, **request.options), problem)
    return _function_recipe(cost, objective, request)


def _function_recipe(cost: Problem | TracedCost, objective: Objective, request: Request) -> Recipe:
    """A GA if one is asked for or generations are counted, and otherwise the learning annealer."""
    form, stored = objective.form, _stored_inner(request)
    patience, batch, has_models = 2000 + 50 * form.n, request.batch, None
    is_counted = stored is None and request.limits.generations < math.inf and batch is None
    if is_counted or _is_genetic(objective, request):
        space = None if form.is_plain else form.space
        algorithm = _asking.genetic(form.n, space, math.inf, False, None, **request.options)[0]
        return _asking.for_algorithm(cost, algorithm, None, batch or 128, patience)
    if stored is not None:  # the new limits may not change the shape of its state
        guide = getattr(stored, "guide", None)
        has_models = guide is not None
        batch = guide.change.low.shape[-1] if isinstance(guide, Guide) else batch
    patience += 8 * form.n**2
    limits, is_on_cpu = request.limits_with(patience), default_platform() == "cpu"
    algorithm = _asking.learning_compiled(form.space, limits, batch, is_on_cpu, has_models)
    return _asking.for_algorithm(cost, algorithm, None, 1, patience)


def _sizes(chosen: Recipe, request: Request, cores: int, n: int) -> tuple[int, int]:
    """The islands and their size, within the memory and the evaluations."""
    size, evaluations = request.population or chosen.size, request.limits.evaluations
    fitting = max(1, int(min(cores, MAX_GENES / (size * n), evaluations / size)))
    is_one_chain = size == 1 and evaluations < math.inf  # which does more with them than several
    islands = request.islands or (fitting if chosen.wants_islands() and not is_one_chain else 1)
    if islands * size > evaluations:
        size = request.population or max(int(evaluations // islands), 2)
    if islands * size > evaluations:
        raise ValueError(f"evaluations must be at least the population of {islands * size:,}")
    return islands, size


def _recipe_search(
    asked: Problem, objective: Objective, request: Request, context: ExitStack
) -> tuple[RecipeSearch, str]:
    minimised = asked.negated() if request.maximize else asked
    build = partial(_recipe_for, objective=objective, request=request)
    chosen = build(minimised)
    file = RecipeCheckpoint(
        request, chosen, objective.is_function and [objective.identity()["cost"], objective.sign]
    )
    repays, usual = partial(_asking.repays_accelerator, chosen, request.limits), default_platform()
    devices = _placement.devices_for(request.device, chosen.suits_accelerator(), repays)
    home, backend, limits = _placement.local(devices), devices[0].platform, request.limits
    context.enter_context(on(home))

    judged = _placement.moved(minimised, home)
    objective.minimised = judged
    searched, restore = conditioned(judged) or (judged, None)
    if searched is not minimised or request.device is not None or backend != usual:
        chosen = build(searched)
    if backend != "cpu":
        chosen = chosen.on_accelerator()
    if limits.generations == math.inf and limits.seconds < math.inf:
        chosen = (chosen.within if backend == "cpu" else chosen.within_on_accelerator)(
            limits.seconds
        )
    cores = usable_cores() if backend == "cpu" and jax.process_count() == 1 else len(devices)
    if file.state is None:
        islands, file.size = _sizes(chosen, request, cores, asked.n)
        chosen = chosen._replace(size=file.size)
    else:
        chosen, islands = file.fitted(chosen, file.state), rows.length(file.state)
    check_size(islands * chosen.size, asked.n)
    x = jax.ShapeDtypeStruct((chosen.size, asked.n), np.int32)
    chosen = chosen._replace(algorithm=read(chosen.algorithm, x)[0])
    runner = runner_for(chosen, islands, devices, cores, request.limits_with(chosen.patience))
    return RecipeSearch(objective, runner, request, islands, file, restore), backend


def _asking_search(
    objective: Objective, compiled: Problem | None, request: Request
) -> tuple[Search, int]:
    """A search without a cost, for the host to ask and tell; and the rows that it starts from."""
    algorithm, size, limits = request.algorithm, _asking.SIZE, request.limits_with(_asking.PATIENCE)
    form, budget, options = objective.form, limits.evaluations, request.options
    space = None if form.is_plain else form.space
    if algorithm is None and objective.has_several:
        algorithm, size = _asking.for_front(form.n, space, budget, objective.objectives, **options)
        size = request.batch or size
    elif algorithm is None and _is_genetic(objective, request):
        minimised = compiled.negated() if compiled and request.maximize else compiled
        is_noisy = objective.is_noisy
        algorithm, size = _asking.genetic(form.n, space, budget, is_noisy, minimised, **options)
        size = request.batch or min(size, 32 if budget == math.inf and not is_noisy else size)
    elif algorithm is None:
        algorithm, size = _asking.learning_on_host(
            form.space, limits, request.batch, request.workers
        )
    check_size(size := request.population or size, form.n)
    return Search(algorithm, None, space=_space(objective, algorithm)), size


def _host_search(
    objective: Objective, compiled: Problem | None, request: Request, context: ExitStack
) -> tuple[HostSearch, str]:
    """The algorithm runs on the host's CPU, and the cost where it would outside `solve`.

    But a compiled cost that is too quick to be worth a call to an accelerator runs on the CPU too.
    """
    home = _placement.local(_placement.devices_for(request.device, False))
    traced, batch = objective.trust.traced, request.batch or request.population or 1
    is_moved = request.device is not None
    if traced and not (is_moved or traced.is_noisy or home.platform == default_platform()):
        is_moved = _asking.is_quicker_on_cpu(traced, objective.form.space, batch)
    if is_moved:
        context.enter_context(on(home))
        objective.move_to(home)
    choose = partial(_asking_search, objective, compiled, request)
    kind = NoisySearch if objective.is_noisy else HostSearch
    return kind(objective, choose, request, partial(on, home)), home.platform


def _judge(objective: Objective) -> Callable[[np.ndarray], Any] | None:
    exact = objective.trust.exact
    return exact and (lambda x: next(exact(x[None])))


def search_for(
    objective: Objective, given: Any, request: Request, context: ExitStack
) -> tuple[Problem, HostSearch | RecipeSearch, str]:
    """The problem that a result speaks of, its search, and the platform of that.

    A search is compiled whole if its cost is, unless it needs a ledger of exact costs.
    """
    asked, form, algorithm = objective.problem, objective.form, request.algorithm
    if request.stored is not None:
        if (count := stored_objectives(request.stored)) != (objective.objectives or count):
            raise request.stored.refusal(f"it was made with {count} objective(s)")
        objective.expect(count)
    traced = None if objective.has_several else objective.trust.traced
    is_compiled = not (objective.runs_in_python or objective.is_noisy or objective.is_constrained)
    is_compiled &= not objective.has_several
    problem: Any = asked
    if objective.is_function:
        problem = (
            Function(given, form.n, traced, _judge(objective))
            if traced and form.is_plain and not objective.is_noisy
            else None
        )
    if only_steps(algorithm):
        if not (is_compiled and problem) or request.maximize:
            raise TypeError(
                "an algorithm without ask and tell evaluates its own cost, so it cannot take a cost"
                " in Python, workers, items, k, a space, a constraint, maximize or several"
                " objectives"
            )
    elif not is_compiled or _wants_a_ledger(objective, request):
        return asked, *_host_search(objective, problem, request, context)
    return problem or asked, *_recipe_search(problem or asked, objective, request, context)


def _wants_a_ledger(objective: Objective, request: Request) -> bool:
    """Whether a cost that compiles should still be searched from the host, with a ledger.

    It should if the checkpoint has a ledger, evaluations are few, runners-up must be kept, or the
    space is small enough to try every solution.
    """
    budget, form = request.limits.evaluations, objective.form
    if request.stored is not None:
        return _stored_inner(request) is None and (
            objective.is_function or "host" in request.stored.header
        )
    if request.algorithm is not None:
        return budget <= _FEW or request.keep > 1
    if not objective.is_function:
        return False
    is_listed = objective.solutions <= (
        4 * budget if budget < math.inf else _LISTED * (not form.is_plain)
    )
    has_population = _is_genetic(objective, request) or request.limits.generations < math.inf
    is_scarce = budget <= _FEW and (has_population or objective.trust.exact is not None)
    return is_listed or is_scarce or request.keep > 1 and not has_population
