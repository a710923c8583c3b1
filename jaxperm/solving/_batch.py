"""`solve_batch`: each instance's recipe with a fixed budget, as one pure function."""

import math
import numbers
import warnings
from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxperm._core.backend.cores import Workers, usable_cores
from jaxperm._core.backend.devices import eager_device, free_memory, on
from jaxperm._core.backend.forms import either_search
from jaxperm._core.base import checks, rows, sharding
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import each_row
from jaxperm._core.primitives.indexing import as_int, positions
from jaxperm._core.primitives.ranking import argbest
from jaxperm.permutation import check_permutation, is_permutation
from jaxperm.problems import Problem
from jaxperm.problems._base import read_afresh, tamed
from jaxperm.problems._data import is_traced
from jaxperm.problems._function import Function
from jaxperm.problems._padding import own_size
from jaxperm.problems._stack import stacks_by_kind
from jaxperm.recipes import Budget, recipe
from jaxperm.solving.driving._driver import progress_bar

_MANY, _PIECE = 96, 4  # from so many instances, a thread takes several in each call
_ROOM = 0.8  # the share of an accelerator's free memory that a program may take
_BYTES_A_PAIR = 4096  # of items: more than any search needs, so a smaller batch is not measured


class BatchResult(NamedTuple):
    """What `solve_batch` found for each of B instances.

    Attributes:
        permutation: `int32[B, n]`, repaired. With mixed sizes, row i begins with its own `n[i]`
            items, and the padding follows in order.
        cost: `[B]`, the cost of that permutation in the search's number type. Gradients flow from
            it to the instance's data, with the permutation held fixed.
        feasible: `bool[B]`. It is False for an instance whose traced data are not valid, too.
        n: `int32[B]`, each instance's own size.

    Examples:
        >>> found = jp.solve_batch(jax.random.key(0), [jp.problems.Haystack([2, 0, 1])])
        >>> found.permutation.tolist(), found.feasible.tolist()
        ([[2, 0, 1]], [True])
    """

    permutation: Array
    cost: Array
    feasible: Array
    n: Array


def _one(seed: Array, initial: Array, problem: Problem, effort: float, is_parallel: bool) -> Array:
    key = draw.key_from(seed)
    if len(initial):  # traced rows could not be checked
        initial = jnp.where(is_permutation(initial)[:, None], initial, positions(initial))
    searched = tamed(problem)
    x = as_int(recipe(searched).search(key, Budget(effort, is_parallel, initial)))
    if len(initial):
        both = jnp.concatenate([x[None], initial])
        x = both[argbest(searched(both))]
    return problem.repair(x)


def _scalar(seeds: Array, initial: Array, problems: Problem, effort: float) -> Array:
    return each_row(_one, seeds, initial, problems, shared=(effort, False))


def _parallel(seeds: Array, initial: Array, problems: Problem, effort: float) -> Array:
    return each_row(_one, seeds, initial, problems, shared=(effort, True))


def _judged(x: Array, problem: Problem) -> BatchResult:
    is_feasible = problem.is_feasible(x) & is_permutation(x)
    return BatchResult(x, problem(x), is_feasible, jnp.asarray(own_size(problem)))


@partial(sharding.jit, static=("effort", "form"))
def _solved(
    key: Array, places: Any, problems: Problem, initial: Array, effort: float, form: str
) -> BatchResult:
    """The instances that have these `places` in the whole batch; None if they are all of it."""
    places = lax.iota(jnp.int32, len(initial)) if places is None else places
    seeds = jax.random.key_data(draw.fold_in(key, places))
    x = either_search(_scalar, _parallel, form, seeds, initial, problems, shared=(effort,))
    return each_row(_judged, x, problems)


def _in_pieces(
    solved: Any, given: Any, size: int, threads: int, progress: bool | None
) -> BatchResult:
    """`solved(*given)` on `size` instances at a time."""
    given, count = jax.tree.map(np.asarray, given), len(given[0])
    workers = Workers(min(threads, count))
    with progress_bar(progress) as bar:

        def piece(first: int) -> BatchResult:
            found = solved(*rows.at(given, np.minimum(np.arange(first, first + size), count - 1)))
            found = jax.tree.map(np.asarray, found)
            bar.update(min(size, count - first) / count)
            return found

        try:
            pieces = workers.first_then_each(piece, range(0, count, size))
        finally:
            workers.close()
    return jax.tree.map(lambda *parts: jnp.asarray(np.concatenate(parts)[:count]), *pieces)


def _fitting(solved: Any, given: Any, room: float) -> int:
    """The instances at a time whose program needs at most `room` bytes, by the compiler's count."""
    count, shapes = len(given[0]), rows.types(given, 1)
    own = sum(x.size * x.dtype.itemsize for x in jax.tree.leaves(shapes))
    size = int(max(min(count, room // (2 * own)), 1))
    while size > 1:
        size = -(-count // -(-count // size))  # equal pieces
        piece = jax.tree.map(lambda x, k=size: jax.ShapeDtypeStruct((k, *x.shape), x.dtype), shapes)
        try:
            memory = jax.jit(solved).lower(*piece).compile().memory_analysis()
        except jax.errors.JaxRuntimeError as error:
            if "RESOURCE_EXHAUSTED" not in str(error):
                raise
            need = 2 * room
        else:
            need = size * own + getattr(memory, "temp_size_in_bytes", 0)
        if need <= room:
            break
        size = int(max(size * room // need, 1))
    return size


def _on_its_device(solved: Any, key: Array, given: Any, progress: bool | None) -> BatchResult:
    """An eager call is split: between a CPU's cores, or to fit an accelerator's memory."""
    device, count = eager_device(key, given), len(given[0])
    if device is None or not count or any(map(rows.is_key, jax.tree.leaves(given))):
        is_all = np.array_equal(given[0], np.arange(count))  # then the places need not be sharded
        return solved(key, None if is_all else given[0], *given[1:])
    with on(device):
        if device.platform == "cpu":
            size = _PIECE if count >= _MANY else 1
            return _in_pieces(partial(solved, key), given, size, usable_cores(), progress)
        room, own = _ROOM * free_memory(device), sum(x.nbytes for x in jax.tree.leaves(given))
        squares = count * given[1].n ** 2
        if (
            own + _BYTES_A_PAIR * squares > room
            and (size := _fitting(partial(solved, key), given, room)) < count
        ):
            return _in_pieces(partial(solved, key), given, size, 1, progress)
        return solved(key, *given)


def _merged(parts: list[BatchResult], places: list[int]) -> BatchResult:
    """The results for several kinds of instance, in the order of the list."""
    if len(parts) == 1:
        return parts[0]
    with jax.numpy_dtype_promotion("standard"):
        found = jax.tree.map(lambda *x: jnp.concatenate(x)[np.argsort(places)], *parts)
    for cost in (part.cost for part in parts if not is_traced(part)):
        if (np.asarray(cost).astype(found.cost.dtype) != np.asarray(cost))[np.isfinite(cost)].any():
            cause = "some instances have floats, so the others' costs are reported as floats"
            warnings.warn(f"{cause}; problem.exact gives them unrounded", RuntimeWarning, 3)
            break
    return found


def _as_problems(costs: Any, n: int) -> Any:
    """A list of cost functions, or one whose bound arrays are stacked, as problems."""
    if isinstance(costs, Sequence):
        return [Function(cost, n) for cost in costs]
    return jax.vmap(lambda cost: Function(cost, n))(costs)


def _batch_of(batch: Problem, known: int | None) -> tuple[Problem, int]:
    """Stacked problems with their cost read afresh, and their number, which may be `known`."""
    leaves, advice = jax.tree.leaves(batch), "give a list of problems, or build them under jax.vmap"
    counts = {leaf.shape[:1] for leaf in leaves}
    counts = counts or {() if known is None else (known,)}
    if len(counts) > 1 or counts == {()}:
        raise ValueError(f"the problem's arrays have no common leading axis; {advice}")
    one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape[1:], x.dtype), batch)
    try:
        read = jax.eval_shape(lambda one: (read_afresh(one), one(jnp.arange(one.n))), one)[0]
    except (IndexError, TypeError, ValueError) as error:
        error.add_note(f"solve_batch takes the first axis of each array as the batch; {advice}")
        raise
    return jax.tree.unflatten(jax.tree.structure(read), leaves), counts.pop()[0]


def solve_batch(
    key: Array,
    problems: Any,
    *,
    n: int | None = None,
    effort: float = 1.0,
    initial: Any = None,
    form: str = "auto",
    progress: bool | None = None,
) -> BatchResult:
    """Solve many small instances with a fixed budget, as a pure function.

    It works under `jit`, inside a function that is being differentiated, and on a batch that is
    sharded over devices, with no collective. Called eagerly on a CPU, it uses all cores and works
    through the batch a few instances at a time; on an accelerator, as many as fit its memory. An
    instance's answer depends only on the key, its data, its place in the batch and the shapes.

    Args:
        key: A JAX random key.
        problems: A problem whose arrays have a leading axis of B instances, from `jax.vmap` of a
            constructor or from `stack`; or a list of problems.
        n: The number of items, if `problems` are cost functions: a list of traceable ones, or a
            `Cost` or `jax.tree_util.Partial` whose bound arrays have that leading axis.
        effort: A Python number, to which the work is about proportional.
        initial: Starting solutions `[B, k, n]`, or `[B, n]`. The answer is never worse. A traced
            row that is no permutation is ignored.
        form: `"scalar"` searches suit a CPU. `"parallel"` ones have no branch and no loop that
            ends on the data, and suit an accelerator. `"auto"` goes by the device.
        progress: Whether an eager call on a CPU shows a bar; by default, only on a terminal.

    Returns:
        A `BatchResult` with `permutation`, `cost`, `feasible` and `n`.

    Examples:
        >>> key = jax.random.key(0)
        >>> tsps = jax.vmap(jp.problems.TSP.from_coordinates)(jax.random.uniform(key, (4, 20, 2)))
        >>> found = jp.solve_batch(key, tsps)
        >>> found.permutation.shape, found.feasible.tolist()
        ((4, 20), [True, True, True, True])
    """
    key, form = checks.key(key), checks.choice("form", form, "auto", "scalar", "parallel")
    if is_traced(effort):
        raise TypeError("effort must be a Python number, not a traced value")
    if not (isinstance(effort, numbers.Real) and 0 <= float(effort) < math.inf):
        raise ValueError(f"effort must be a finite number of at least 0, not {effort!r}")
    problems = problems if n is None else _as_problems(problems, n)
    if isinstance(problems, Problem):
        batch, count = _batch_of(problems, None)
        kinds = [(list(range(count)), batch)]
    elif isinstance(problems, Sequence):
        kinds = [(own, _batch_of(x, len(own))[0]) for own, x in stacks_by_kind(problems)]
        batch, count = kinds[0][1], len(problems)
    else:
        raise TypeError(
            f"problems must be stacked problems or a list, not {type(problems).__name__}"
        )
    starts: Any = np.zeros((count, 0, batch.n), np.int32)
    if initial is not None:
        starts = as_int(checks.permutations("initial", initial))
        if starts.ndim not in (2, 3) or (len(starts), starts.shape[-1]) != (count, batch.n):
            wanted = f"[{count}, k, {batch.n}]"
            raise ValueError(f"initial must have shape {wanted}, not {list(starts.shape)}")
        if not is_traced(starts):
            check_permutation(starts)
        starts = starts[:, None] if starts.ndim == 2 else starts
    solved, parts = partial(_solved, effort=float(effort), form=form), []
    for own, batch in kinds:
        places = np.array(own, np.int32)
        given = places, batch, starts if len(kinds) == 1 else starts[places]
        parts.append(_on_its_device(solved, key, given, progress))
    return _merged(parts, [place for own, _ in kinds for place in own])
