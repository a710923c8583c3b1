"""Stack problems into one pytree with a leading axis."""

from collections.abc import Iterable
from typing import Any, TypeVar

import jax
import numpy as np

from jaxperm.problems._base import Problem, conditioned, with_searched
from jaxperm.problems._data import Exact, array_module, is_traced, on_device

P = TypeVar("P", bound=Problem)


def _arrays(*leaves: Any) -> Any:
    """One array from each problem, stacked. If any holds floats, all do."""
    if isinstance(leaves[0], Exact):
        if len({leaf.bits.dtype for leaf in leaves}) > 1 and not is_traced(leaves):
            return Exact(np.stack([leaf.get() for leaf in leaves]))
        return Exact(_arrays(*(leaf.bits for leaf in leaves)))
    if len(shapes := {np.shape(leaf) for leaf in leaves}) > 1:
        raise ValueError(f"the problems' arrays differ in shape: {min(shapes)} and {max(shapes)}")
    if jax.dtypes.issubdtype(leaves[0].dtype, jax.dtypes.prng_key):
        return jax.numpy.stack(leaves)
    with jax.numpy_dtype_promotion("standard"):
        dtype = jax.numpy.result_type(*{leaf.dtype for leaf in leaves})
        return on_device(array_module(leaves).stack(leaves), dtype)


def stack(problems: Iterable[P]) -> P:
    """Stack problems of one class into a batch, for `solve_batch` or `jax.vmap`.

    Each array of the result has a leading axis with an entry for each problem. Tours, routes, QAPs
    and shops may differ in size: they are padded to the largest `n`.
    Padding changes no cost, and `repair` moves it to the end of a permutation. Other problems,
    your own included, must agree in their shapes. Names and labels are dropped. If one is
    asymmetric or has floats, all are treated so; `solve_batch` keeps a list's kinds apart. It
    searches an instance with a huge offset as `solve` does.

    Args:
        problems: Instances of one class with the same options. They may be traced.

    Returns:
        One problem of that class.

    Examples:
        >>> tsps = [jp.problems.TSP.from_coordinates([[k, 0] for k in range(n)]) for n in (3, 5)]
        >>> batch = jp.stack(tsps)
        >>> batch.n, jax.vmap(lambda tsp: tsp(range(5)))(batch).tolist()
        (5, [4.0, 8.0])
    """
    given, searched = _with_equivalents(problems)
    return _stacked_with(given, searched)


def stacks_by_kind(problems: Iterable[P]) -> list[tuple[list[int], P]]:
    """The places and the stack of each kind of problem, so that none changes another's search."""
    (given, searched), kinds = _with_equivalents(problems), dict[Any, list[int]]()
    for place, problem in enumerate(given):
        leaves, structure = jax.tree.flatten((problem, searched and searched[place]))
        kinds.setdefault((structure, *(x.dtype for x in leaves)), []).append(place)
    _unified(
        [given[places[0]] for places in kinds.values()], [places[0] for places in kinds.values()]
    )
    return [
        (
            places,
            _stacked_with([given[k] for k in places], searched and [searched[k] for k in places]),
        )
        for places in kinds.values()
    ]


def _with_equivalents(problems: Iterable[P]) -> tuple[list[P], list[Any]]:
    """The problems, aligned; and the same in smaller numbers, if any of them needs that."""
    if isinstance(problems, Problem):
        raise TypeError("stack takes a list of problems, not one problem")
    aligned = _aligned(given := list(problems))
    found = [None if is_traced(problem) else conditioned(problem) for problem in given]
    equivalents = [own.problem if own else problem for own, problem in zip(found, given)]
    return aligned, _aligned(equivalents) if any(found) else []


def _stacked_with(given: list[P], searched: list[Any]) -> Any:
    alike = _unified(searched or given, range(len(given)))
    batch = _stacked(alike)
    for problem in alike:
        if any(map(_is_rounded, jax.tree.leaves(problem), jax.tree.leaves(batch))):
            raise ValueError(
                "large integers cannot be stacked with floats, which would round their costs; give"
                " solve_batch the list itself, or enable x64"
            )
    if not searched:
        return batch
    return with_searched(_stacked(_unified(given, range(len(given)))), batch)


def _is_rounded(own: Any, stacked: Any) -> bool:
    is_converted = (
        stacked.dtype == np.float32 and own.dtype == np.int32 and own.ndim and not is_traced(own)
    )
    return is_converted and np.abs(np.asarray(own, float)).max() * max(own.shape, default=1) > 2**24


def _aligned(given: list[P]) -> list[P]:
    kinds = {type(problem) for problem in given}
    if len(kinds) != 1 or not isinstance(given[0], Problem):
        found = ", ".join(sorted(kind.__name__ for kind in kinds)) or "none"
        raise TypeError(f"stack needs one or more problems of one class, and was given {found}")
    return given[0]._aligned(given)


def _unified(problems: list[P], numbers: Iterable[int]) -> list[P]:
    alike = problems[0]._unified(problems)
    for number, problem in zip(numbers, alike):
        if problem.n != alike[0].n:
            raise ValueError(
                f"problem {number} has n = {problem.n} and problem 0 has n = {alike[0].n}, but a"
                f" {type(problem).__name__} cannot be padded"
            )
        if len({jax.tree.structure(x) for x in (problem, alike[0])}) > 1:
            raise ValueError(
                f"problem {number} has other options or constants than problem 0; a number that"
                " differs between instances must be an array"
            )
    return alike


def _stacked(alike: list[P]) -> P:
    return jax.tree.map(_arrays, *alike, is_leaf=lambda x: isinstance(x, Exact))
