"""`compare`: check the arguments, and run every contender on every instance."""

import itertools
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import closing
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.backend.cores import Workers, usable_cores
from jaxperm._core.backend.devices import default_platform
from jaxperm._core.base import checks, rows, sharding
from jaxperm._core.base.protocols import Cost, Genomes, Operator, PyTree
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.ranking import highest
from jaxperm.algorithms import Algorithm, Search
from jaxperm.algorithms._loop import run
from jaxperm.algorithms._reading import read
from jaxperm.algorithms._stages import candidates_in_a_step
from jaxperm.algorithms._vetting import random_rows, require_valid, users_parts, vet_operators
from jaxperm.comparison._contenders import algorithms, by_name
from jaxperm.comparison._results import Comparison, Study
from jaxperm.permutation import random_population
from jaxperm.spaces._tree import example, sample


class _Job(NamedTuple):
    """All the runs of one contender with one setting, on one instance."""

    instance: str
    label: str
    algorithm: Algorithm
    sizes: tuple[int, int, int]  # the population, n and the generations


@partial(sharding.jit, static=("sizes",))
def _runs(
    algorithm: Algorithm, keys: Array, space: PyTree, sizes: tuple[int, int, int]
) -> tuple[Genomes, Array]:
    size, n, generations = sizes

    def one(key: Array) -> tuple[Genomes, Array]:
        first, second, third = draw.split(key, 3)
        x = random_population(first, size, n) if space is None else sample(first, space, size)
        state, history = run(algorithm, third, algorithm.init(second, x), generations)
        return state.best, history.best_cost

    return jax.vmap(one)(keys)


def _results(
    jobs: list[_Job], keys: Array, space: PyTree, trials: list[Callable[[], None]]
) -> list[tuple[Genomes, np.ndarray]]:
    """Jobs that differ only in their arrays share a program. A CPU's cores take a job each.

    The `trials` of the user's operators run while the programs compile.
    """
    found = {}

    def run_job(k: int) -> None:
        job = jobs[k]
        found[k] = jax.tree.map(np.asarray, _runs(job.algorithm, keys, space, sizes=job.sizes))

    def program(job: _Job) -> Hashable:
        leaves, structure = jax.tree.flatten(job.algorithm)
        return structure, tuple(map(jnp.shape, leaves)), job.sizes

    compiling = sorted({program(jobs[k]): k for k in reversed(range(len(jobs)))}.values())
    with closing(Workers(usable_cores() if default_platform() == "cpu" else 1)) as workers:
        first: list[Callable[[], object]] = [*trials, *(partial(run_job, k) for k in compiling)]
        workers.each(lambda task: task(), first)
        workers.each(run_job, [k for k in range(len(jobs)) if k not in found])
    return [found[k] for k in range(len(jobs))]


def _is_several(problem: object) -> bool:
    return isinstance(problem, Mapping | list | tuple) and not callable(problem)


def _instances(given: Any) -> dict[str, Cost]:
    if not _is_several(given):
        return {getattr(given, "name", "") or "0": given}
    if not given:
        raise ValueError("compare needs at least one instance")
    if isinstance(given, Mapping):
        return {str(name): instance for name, instance in given.items()}
    names = [getattr(instance, "name", "") for instance in given]
    is_named = all(names) and len({*names}) == len(names)
    return dict(zip(names if is_named else map(str, range(len(given))), given))


def _settings(grid: Mapping[str, Any], options: dict[str, Any]) -> list[tuple[dict[str, Any], ...]]:
    """Each combination's values, and the same as they are shown."""
    for name, values in grid.items():
        if name in options:
            raise TypeError(f"{name} is both in the grid and an option")
        if isinstance(values, str) or not hasattr(values, "__len__") or not len(values):
            raise ValueError(f"the grid needs a list of values for {name}, not {values!r}")
    shown = {name: by_name(name, values) for name, values in grid.items()}
    return [
        (
            {name: pair[1] for name, pair in zip(grid, x)},
            {name: pair[0] for name, pair in zip(grid, x)},
        )
        for x in itertools.product(*(values.items() for values in shown.values()))
    ]


def compare(
    key: Array,
    problem: Cost | Sequence[Cost] | Mapping[str, Cost],
    contenders: Sequence[str | Operator] | Mapping[str, Any],
    *,
    seeds: int = 10,
    generations: int | None = None,
    evaluations: int | None = None,
    population: int = 100,
    grid: Mapping[str, Sequence[Any]] | None = None,
    n: int | None = None,
    space: PyTree = None,
    **options: Any,
) -> Any:
    """Run each contender from the same random populations, on one instance or several.

    An operator is put into `GA(problem, **options)`. Your own operators are tried first, and every
    answer is checked, so that invalid children never win. Runs that differ only in numbers, or in
    which of the listed operators they use, share one compiled program.

    Args:
        key: A JAX random key.
        problem: A problem, or a function of one permutation; or a list or a dict of them.
        contenders: A list of operators, or of their names in the catalogue. A dict from labels may
            also have whole algorithms, and functions `(problem, **settings)` that build one.
        seeds: The runs of each contender.
        generations: The length of a run; by default, 500.
        evaluations: The most evaluations in a run, in place of `generations`. They include the
            first population, but not a local search's moves. A `Study` always gives every
            contender the same: by default, `population * (generations + 1)`.
        population: The individuals in a run.
        grid: Lists of values for arguments of `GA`, for `population`, or for options of the
            operators, such as `u`. Each contender runs with every combination that applies to it.
        n: The number of items, for a function.
        space: What a genome is, in place of `n`. A named operator is for its permutations.
        **options: Arguments of `GA`, for contenders that are operators.

    Returns:
        A `Comparison`; or with several instances or a grid, a `Study`. Both print as tables.

    Examples:
        >>> needle = jp.problems.Haystack(range(20), "exact_match")
        >>> result = jp.compare(jax.random.key(0), needle, ["ox", "cx"], mutation=jp.mutation.swap,
        ...                     seeds=4, generations=15)
        >>> result.summary()[0]["name"]
        'cx'
    """
    is_study = grid is not None or _is_several(problem)
    if generations is not None and evaluations is not None:
        raise TypeError("give generations or evaluations, and not both")
    generations = checks.size("generations", 500 if generations is None else generations, 1)
    if evaluations is not None or is_study:
        usual = checks.size("population", population, 2) * (generations + 1)
        evaluations = checks.size("evaluations", usual if evaluations is None else evaluations, 1)
    keys = draw.split(checks.key(key), checks.size("seeds", seeds, 2))
    instances, named = _instances(problem), by_name("contenders", contenders)
    if is_study and not named:
        raise ValueError("a study needs at least one contender")
    jobs, trials = list[_Job](), dict[Hashable, Callable[[], None]]()
    study = Study({name: Comparison({}, {}) for name in instances}, {}, {})
    for (values, labels), (instance, cost) in itertools.product(
        _settings(grid or {}, options), instances.items()
    ):
        size = checks.size("population", values.get("population", population), 2)
        items = checks.size("n", getattr(cost, "n", n), 1) if space is None else 0
        one = jax.ShapeDtypeStruct((items,), np.int32) if space is None else example(space)
        x = jax.tree.map(lambda x, k=size: jax.ShapeDtypeStruct((k, *x.shape), x.dtype), one)
        own = {name: value for name, value in values.items() if name != "population"}
        built = algorithms(named, cost, space, own, options, is_study)
        for name, (algorithm, unused) in built.items():
            shown = {k: x for k, x in labels.items() if k not in unused}
            label = (
                ", ".join([str(name), *(f"{k}={x}" for k, x in shown.items())]) if shown else name
            )
            if any((job.instance, job.label) == (instance, label) for job in jobs):
                continue
            algorithm, steps = read(algorithm, x), generations
            if evaluations is not None:
                each = _evaluations_in_a_step(algorithm, keys[0], x)
                if (steps := (evaluations - size) // each) < 1:
                    raise ValueError(f"{label} needs {size + each} evaluations for one generation")
                study.evaluations[label] = size + steps * each
            if own_parts := tuple(users_parts(algorithm).values()):
                trials.setdefault((name, own_parts), partial(_trial, algorithm, x, space))
            study.settings[label] = {"contender": name, **shown}
            jobs.append(_Job(instance, label, algorithm, (size, items, steps)))
    for name in (grid or {}).keys() - {k for own in study.settings.values() for k in own}:
        raise TypeError(f"the grid has {name}, which is no argument of GA or of these operators")
    for job, (best, curves) in zip(jobs, _results(jobs, keys, space, [*trials.values()])):
        if curves.ndim != 2:
            raise ValueError("compare needs a single objective")
        require_valid(best, job.algorithm, space)
        cost, comparison = instances[job.instance], study.comparisons[job.instance]
        final = cost.exact(best) if hasattr(cost, "exact") else curves[:, -1]
        if getattr(job.algorithm, "constraint", None) is not None:  # a run may have found nothing
            final = np.where(curves[:, -1] < np.asarray(highest(curves.dtype)), final, np.inf)
        comparison.curves[job.label], comparison.final[job.label] = curves, final
    return study if is_study else next(iter(study.comparisons.values()))


def _trial(algorithm: Algorithm, like: Genomes, space: PyTree) -> None:
    vet_operators(algorithm, random_rows(like, space), space)


def _evaluations_in_a_step(algorithm: Algorithm, key: Array, x: Genomes) -> int:
    if not isinstance(algorithm, Search):
        return rows.length(x)
    state = jax.eval_shape(algorithm.init, key, x)
    return candidates_in_a_step(algorithm, state) or rows.length(x)
