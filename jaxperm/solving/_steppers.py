"""Step 3 of `solve`: choose the stepper, its devices and its islands."""

import math
from contextlib import ExitStack
from functools import partial
from typing import Any

import jax
import numpy as np
from jax import Device

from jaxperm._core.backend.cores import usable_cores
from jaxperm._core.backend.devices import default_platform, on
from jaxperm._core.base import rows
from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms import Islands, IslandState, Search, SearchState, State
from jaxperm.algorithms._protocols import wants_aux
from jaxperm.algorithms._reading import read
from jaxperm.problems._base import conditioned
from jaxperm.recipes import Recipe
from jaxperm.solving import _choice, _placement
from jaxperm.solving._arguments import MAX_GENES, Request, check_size
from jaxperm.solving._stepper import Run, Stepper
from jaxperm.solving.checkpoints._runs import Checkpoint
from jaxperm.solving.compiled._archives import Archive, Archiving, Best, Latest, NonDominated
from jaxperm.solving.compiled._runners import runner_for
from jaxperm.solving.compiled._stepper import CompiledStepper
from jaxperm.solving.host._stepper import HostStepper
from jaxperm.solving.noise._racing import Racing
from jaxperm.solving.objective._objective import Objective
from jaxperm.spaces._tree import example

_LISTED = 10_000  # solutions, up to which even a cost in JAX has them all tried
_POINTS, _DRAWS = 512, 4096  # the first room for a front; the draws of a noisy cost that are kept


def stepper_for(
    objective: Objective, request: Request, run: Run, checkpoint: Checkpoint, context: ExitStack
) -> Stepper:
    """One that goes on from `run`. Its device is the default until the `context` ends."""
    build = _compiled if _choice.is_whole(request) or _compiles(objective, request) else _on_host
    stepper = build(objective, request, run, checkpoint, context)
    return Racing(stepper, objective, request, run) if objective.is_noisy else stepper


def _compiles(objective: Objective, request: Request) -> bool:
    """An objective in JAX is compiled with its algorithm, unless the host must keep the books.

    It must to know when a tiny space is exhausted, to stop within the first population, or to tell
    the algorithm costs that float32 would blur beside a constraint's penalties.
    """
    budget, islands = request.limits.evaluations, request.islands or 1
    is_tiny = objective.solutions <= min(4 * budget, _LISTED) and islands == 1
    is_tiny &= not wants_aux(request.algorithm)
    if not objective.is_traced or is_tiny or budget < islands * (request.population or 2):
        return False
    return objective.constraint is None or not objective.is_blurred()


def _on_host(
    objective: Objective, request: Request, run: Run, checkpoint: Checkpoint, context: ExitStack
) -> Stepper:
    """The algorithm runs on the host's CPU, and the cost where it would outside `solve`.

    But a compiled cost that is too quick to be worth a call to an accelerator runs on the CPU too.
    """
    if wants_aux(request.algorithm) and getattr(request.given, "has_aux", False):
        raise TypeError(
            "the algorithm's init and tell can be given aux only if the cost is compiled with them;"
            " write it with jax.numpy, or call Search.ask and Search.tell yourself"
        )
    home = _placement.local(_placement.devices_for(request.device, False))
    traced, is_moved = objective.function and objective.function.traced, request.device is not None
    if traced and not (is_moved or home.platform == default_platform()):
        batch = request.batch or request.population or 1
        is_moved = _placement.is_quicker_on_cpu(traced, objective.form.space, batch)
    if is_moved:
        context.enter_context(on(home))
        objective.move(partial(_placement.moved, device=home))

    def choose() -> tuple[Search, int]:
        recipe = _choice.asking_recipe(objective, request, None, _choice.HOST)
        check_size(recipe.size, objective.form.n)
        checkpoint.require(recipe.algorithm.algorithm)
        return recipe.algorithm, recipe.size

    return HostStepper(objective, request, run, choose, home)


def _archive(objective: Objective, request: Request) -> Archive | None:
    if objective.is_noisy:
        return Latest(_DRAWS)
    if objective.has_several:
        return NonDominated(_POINTS)
    return Best(request.keep) if request.keep > 1 or objective.constraint else None


def _recipe(objective: Objective, request: Request, problem: Any, platform: str) -> Recipe:
    if _choice.is_whole(request):
        return _choice.whole_recipe(objective, request, problem)
    recipe = _choice.asking_recipe(objective, request, objective.told(problem), platform)
    if (archive := _archive(objective, request)) is None:
        return recipe
    return recipe._replace(algorithm=Archiving(recipe.algorithm, archive))


def _compiled(
    objective: Objective, request: Request, run: Run, checkpoint: Checkpoint, context: ExitStack
) -> Stepper:
    usual = _recipe(objective, request, objective.problem, default_platform())
    is_whole = _choice.is_whole(request)
    state = run.state.islands if isinstance(run.state, IslandState) else None

    def recorded(state: PyTree) -> object:
        """It is neither sized nor placed, so a run may go on with other limits and devices."""
        if is_whole:
            return Islands(_resumed(usual, state, run).algorithm, migrants=0)
        return usual.algorithm.algorithm

    checkpoint.require(recorded(state))
    repays = partial(_placement.repays_accelerator, usual, request.limits)
    devices = _placement.devices_for(request.device, usual.suits_accelerator(), repays)
    recipe, restore = _placed(usual, objective, request, _placement.local(devices), context)
    is_threaded = devices[0].platform == "cpu" and jax.process_count() == 1
    cores = usable_cores() if is_threaded else len(devices)
    if state is not None and is_whole:
        state = checkpoint.in_own_classes(Islands(usual.algorithm)).islands
    elif state is not None:
        state = _fitted(state, recipe._replace(size=run.size or recipe.size), objective)
    if state is None:
        islands, size = _sizes(recipe, objective, request, cores)
        recipe = recipe._replace(size=size)
    else:
        recipe, islands = _resumed(recipe, state, run), rows.length(state)
    check_size(islands * recipe.size, objective.form.n)
    x = jax.ShapeDtypeStruct((recipe.size, objective.form.n), np.int32)
    recipe = recipe._replace(algorithm=read(recipe.algorithm, x))
    runner = runner_for(recipe, islands, devices, cores, request.limits_with(recipe.patience))
    return CompiledStepper(objective, request, runner, run, state, restore, recorded)


def _placed(
    recipe: Recipe, objective: Objective, request: Request, home: Device, context: ExitStack
) -> tuple[Recipe, Any]:
    """The recipe for a device and the time limit; and any map back from the costs it searches."""
    asked, limits = objective.problem, request.limits
    is_moved = request.device is not None or home.platform != default_platform()
    context.enter_context(on(home))
    objective.move(partial(_placement.moved, device=home))
    problem = objective.problem
    searched, restore = problem and conditioned(problem) or (problem, None)
    if is_moved or searched is not asked or objective.functions:
        recipe = _recipe(objective, request, searched, home.platform)
    if home.platform != "cpu":
        recipe = recipe.on_accelerator()
    if limits.generations == math.inf and limits.seconds < math.inf:
        within = recipe.within if home.platform == "cpu" else recipe.within_on_accelerator
        recipe = within(limits.seconds)
    return recipe, restore


def _resumed(recipe: Recipe, state: PyTree, run: Run) -> Recipe:
    """The recipe that goes on from the islands' `state`."""
    if isinstance(state, State):
        return recipe.resumed(state)
    return recipe._replace(size=run.size or recipe.size)


def _fitted(state: PyTree, recipe: Recipe, objective: Objective) -> PyTree:
    """The islands' stored state in the classes of the recipe's; None if it has other arrays."""
    one = example(objective.form.space)
    x = jax.tree.map(lambda x: jax.ShapeDtypeStruct((recipe.size, *x.shape), x.dtype), one)
    wanted, found = (
        jax.eval_shape(recipe.algorithm.init, jax.random.key(0), x),
        rows.types(state, 1),
    )
    if not isinstance(state, SearchState) or wanted.extra.keys() != found.extra.keys():
        return None
    if objective.has_several:  # its archive may have grown
        wanted = wanted._replace(extra=found.extra)
    if jax.tree.leaves(rows.types(wanted)) != jax.tree.leaves(found):
        return None
    return jax.tree.unflatten(jax.tree.structure(wanted), jax.tree.leaves(state))


def _sizes(recipe: Recipe, objective: Objective, request: Request, cores: int) -> tuple[int, int]:
    """The islands and their size, within the memory and the evaluations.

    One search does more with a budget of evaluations than several, and a front or a race needs one.
    """
    size, evaluations = request.population or recipe.size, request.limits.evaluations
    fitting = max(1, int(min(cores, MAX_GENES / (size * objective.form.n), evaluations / size)))
    is_budgeted = evaluations < math.inf and (size == 1 or not _choice.is_whole(request))
    is_alone = is_budgeted or objective.has_several or objective.is_noisy
    islands = request.islands or (fitting if recipe.wants_islands() and not is_alone else 1)
    if islands * size > evaluations:
        size = request.population or max(int(evaluations // islands), 2)
    if islands * size > evaluations:
        raise ValueError(f"evaluations must be at least the population of {islands * size:,}")
    return islands, size
