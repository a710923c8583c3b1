"""Check the arguments of `solve`, in the user's words."""

import contextlib
import difflib
import inspect
import math
import os
from collections.abc import Callable
from concurrent.futures import Executor
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Device

from jaxperm._core.base import checks, rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.base.pytree import required
from jaxperm.io._read import read
from jaxperm.problems import Problem
from jaxperm.problems._base import read_afresh
from jaxperm.problems._form import Form
from jaxperm.problems._function import Cost
from jaxperm.recipes import OPTIONS
from jaxperm.solving._answers import real
from jaxperm.solving.driving._limits import Limits
from jaxperm.spaces._base import Space
from jaxperm.spaces._tree import checked, example, parts

MAX_GENES = 100_000_000


class Request(NamedTuple):
    """The checked arguments of `solve`. The target in `limits` is that of the minimised cost."""

    given: Any  # the problem as it is now, or the cost function
    form: Form
    constraint: Callable[..., Any] | None
    limits: Limits
    has_default_limits: bool
    maximize: bool | tuple[bool, ...]
    seed: int
    keep: int
    islands: int | None
    population: int | None
    initial: Genomes
    batch: int | None
    workers: int | Executor | None
    has_checkpoint: bool
    callback: Callable[[Any], object] | None
    callback_every: int | None
    progress: bool | None
    device: Device | str | None
    algorithm: Any
    options: dict[str, Any]

    @property
    def is_function(self) -> bool:
        return not isinstance(self.given, Problem)

    @property
    def start_seed(self) -> int:
        """The seed of the first solutions. A user may have planted an optimum with `seed`."""
        return self.seed ^ 0x5BD1E995

    @property
    def has_recipe(self) -> bool:
        """Whether a problem's own recipe is to search it."""
        return not self.is_function and self.constraint is None and self.algorithm is None

    def limits_with(self, patience: int) -> Limits:
        """With no limit and no target, the search stops after `patience` fruitless generations."""
        limits = self.limits
        is_open = (
            self.has_default_limits and limits.target is None and limits.stagnation == math.inf
        )
        return limits._replace(stagnation=patience) if is_open else limits


def check_size(rows: int, n: int) -> None:
    """Refuse populations that would exhaust the memory."""
    if rows * n > MAX_GENES:
        raise ValueError(
            f"{rows:,} individuals of n = {n:,} exceed the limit of {MAX_GENES:,} genes"
        )


def minimised(cost: Any, maximize: bool | tuple[bool, ...]) -> Any:
    """A number or a tuple, with the maximised objectives negated. It is its own inverse."""
    if not isinstance(cost, tuple):
        return 0 - cost if maximize else cost
    flags = maximize if isinstance(maximize, tuple) else (maximize,) * len(cost)
    return tuple(map(minimised, cost, flags))


def checked_goal(target: Any, maximize: Any) -> tuple[Any, bool | tuple[bool, ...]]:
    """The minimised `target`, and `maximize`. Either may have an entry for each objective."""
    target, maximize = (
        tuple(x.tolist() if hasattr(x, "tolist") else x) if np.ndim(x) == 1 and len(x) > 1 else x
        for x in (target, maximize)
    )
    for flag in maximize if isinstance(maximize, tuple) else [maximize]:
        checks.choice("maximize", flag, False, True)
    maximize = maximize if isinstance(maximize, tuple) else bool(maximize)
    if target is None:
        return None, maximize
    for value in target if isinstance(target, tuple) else [target]:
        exact = real(value) if isinstance(value, int) else value
        checks.number("target", exact, -math.inf, math.inf)
    if isinstance(maximize, tuple) and np.size(target) != len(maximize):
        raise ValueError(f"target must have {len(maximize)} numbers, as maximize has: {target}")
    return minimised(target, maximize), maximize


def optional_size(name: str, value: int | None, least: int) -> int | None:
    return None if value is None else checks.size(name, value, least)


def checked_problem(
    given: Any, n: int | None, items: Any, k: int | None, space: PyTree
) -> tuple[Any, Form]:
    """The problem as it is now, or the cost function; and what that is given."""
    problem = read(given) if isinstance(given, str | os.PathLike) else given
    if isinstance(problem, Problem):
        if n not in (None, problem.n):
            raise ValueError(f"n is {n}, but the problem has n = {problem.n}")
        if items is not None or k is not None:
            raise TypeError("items and k are for a cost function, not for a problem")
        if space is not None:
            raise TypeError("space is for a cost function; give lambda x: problem(x)")
        return read_afresh(problem), Form(problem.n)
    if not callable(problem) or isinstance(problem, type):
        raise TypeError(
            f"problem must be a problem, a path or a cost function, not {type(given).__name__};"
            " for a table of distances, give jaxperm.problems.TSP(table)"
        )
    is_cost = isinstance(problem, Cost)
    if len(required(problem.given if is_cost else problem)) > 1 + (is_cost and problem.noisy):
        raise TypeError(
            "the cost must take one permutation; bind other arguments with functools.partial, or"
            " for a noisy cost give jaxperm.Cost(function, noisy=True)"
        )
    if space is not None:
        if not (n is None and items is None and k is None):
            raise TypeError("space takes the place of n, items and k")
        genes = sum(math.prod(part.shape) for part in parts(space))
        return problem, Form(genes, space=space)
    if items is not None:
        items = np.array(items) if isinstance(items, np.ndarray | jax.Array) else list(items)
        if n not in (None, len(items)):
            raise ValueError(f"n is {n}, but there are {len(items)} items")
    elif n is None:
        raise ValueError("a cost function needs n=, the number of items, or items= or space=")
    n = checks.size("n", n if items is None else len(items), 1)
    if k is not None and checks.size("k", k, 1) > n:
        raise ValueError(f"k must be at most the number of items, {n}: {k}")
    return problem, Form(n, items, n if k is None else int(k))


def _as_indices(given: Any, form: Form) -> np.ndarray:
    x = np.asarray(checks.shaped("initial", given))
    if x.shape[-1] == form.k < form.n:  # the rest follow in order
        fronts = x.reshape(-1, form.k)
        x = np.array([[*row, *np.setdiff1d(range(form.n), row)][: form.n] for row in fronts])
    if x.shape[-1] != form.n:
        raise ValueError(f"the problem has n = {form.n}, but initial has n = {x.shape[-1]}")
    checks.every_item("initial", x)
    return x.reshape(-1, form.n).astype(np.int32)


def checked_initial(given: Any, form: Form) -> Genomes:
    """The starting solutions, as genomes with a leading axis."""
    if not form.is_declared:
        return form.genomes(_permutations(given, form))
    if given is None:
        return jax.tree.map(lambda x: np.zeros((0, *x.shape), x.dtype), example(form.space))
    is_several = isinstance(given, list) and not isinstance(form.space, list | Space)
    found = [
        checked(form.space, "initial", getattr(x, "solution", x))[0]
        for x in (given if is_several else [given])
    ]
    return rows.joined(*jax.tree.map(np.asarray, found))


def _permutations(given: Any, form: Form) -> np.ndarray:
    """`[rows, n]`: the user's items, and then any reading as indices."""
    if given is None:
        return np.zeros((0, form.n), np.int32)
    if hasattr(given, "permutation") or form.items is None:
        return _as_indices(getattr(given, "permutation", given), form)
    found = [form.indices(given)]
    if found == [None] and hasattr(given, "__len__"):
        found = [form.indices(row) for row in given]
    readings = [_as_indices(row, form) for row in found if None not in found]
    if readings:
        with contextlib.suppress(ValueError, TypeError):
            readings.append(_as_indices(given, form))
        return np.concatenate(readings)
    try:
        return _as_indices(given, form)
    except (ValueError, TypeError) as error:
        wanted = f"{form.k} of the items, each no more often than it is listed"
        raise type(error)(f"initial must be {wanted}; nor is it their indices: {error}") from None


def check_options(request: Request, solve: Callable[..., object]) -> None:
    """Refuse arguments that the search would not use."""
    constraint, algorithm, options = request.constraint, request.algorithm, request.options
    if request.seed >= 2**32:
        raise ValueError(f"seed must be below 2**32: {request.seed}")
    if constraint is not None and not callable(constraint):
        raise TypeError(
            f"constraint must be a function, of one or several values, not {constraint!r}"
        )
    if request.workers is not None and not request.is_function:
        raise TypeError("workers is for a cost function; a problem's search uses all cores already")
    if request.batch is not None and (request.has_recipe or algorithm is not None):
        raise TypeError("batch is for the default search of a cost function; see population")
    if algorithm is not None and options:
        raise TypeError(
            f"{min(options)} is not an option beside algorithm=; set it in the algorithm"
        )
    if not request.has_recipe and (unknown := options.keys() - OPTIONS):
        raise unknown_option(min(unknown), solve)


def unknown_option(name: str, solve: Callable[..., object]) -> TypeError:
    """The error for an option that neither `solve` nor a recipe has."""
    known = {*inspect.signature(solve).parameters, *OPTIONS}
    nearest = difflib.get_close_matches(name, known - {name}, 1, 0.5)
    return TypeError(
        f"solve has no option {name!r}" + "".join(f"; did you mean {x!r}?" for x in nearest)
    )
