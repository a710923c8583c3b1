"""Take independent rows in chunks, where all at once would need too much temporary memory.

The need is estimated from the jaxpr, since asking XLA would mean compiling twice. The estimate errs
on the high side, which only makes the chunks smaller.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Literal

from jaxperm._core.backend.native import is_simple
from jaxperm._core.base import checks, rows
from jaxperm._core.base.protocols import PyTree

_ON_A_CPU, _ON_AN_ACCELERATOR = 2**30, 3 * 10**9  # bytes
_VIEWS = ("broadcast_in_dim", "iota", "reshape", "squeeze")
chosen_limit = jax.make_user_context(None)


def using_memory(limit: int) -> AbstractContextManager[Any]:
    """Within this context, keep the temporaries of a cost, an operator or a local search in bounds.

    Where all rows at once would need more than the limit, they are taken in chunks, in a compiled
    loop. That changes no child, and each device keeps its own rows. By default the limit is 1 GB on
    a CPU and 3 GB on an accelerator. It is compared with an estimate, and a chunk has at least one
    row. Enter the context outside `jit`.

    Args:
        limit: The bytes on each device.

    Returns:
        A context manager.

    Examples:
        >>> with jp.using_memory(10**6):
        ...     jp.problems.Haystack(range(3))([[0, 1, 2], [0, 2, 1]]).tolist()
        [0, 2]
    """
    return chosen_limit(checks.size("limit", limit, 1))


def limit_for(is_cpu: bool) -> int:
    """The bytes that one call's temporaries may take."""
    return chosen_limit.value or (_ON_A_CPU if is_cpu else _ON_AN_ACCELERATOR)


def _inner_programs(eqn: Any) -> list[Any]:
    values = [x for own in eqn.params.values() for x in (own if type(own) is tuple else [own])]
    return [getattr(x, "jaxpr", x) for x in values if hasattr(x, "eqns")]


def _is_fused(eqn: Any, users: list[Any]) -> bool:
    """Whether an accelerator computes the results inside the kernel of their only user."""
    if len(users) != 1 or eqn.primitive.name.startswith("reduce"):
        return False
    user, is_join = users[0], eqn.primitive.name == "concatenate"
    is_table = user.primitive.name in ("gather", "dynamic_slice") and user.invars[0] in eqn.outvars
    return (is_simple(eqn) or is_join) and is_simple(user) and not is_table


def temporary_bytes(jaxpr: Any, is_cpu: bool) -> int:
    """The most bytes of intermediate arrays that are alive at once."""
    users: dict[Any, list[Any]] = defaultdict(list)
    needed_until: dict[Any, int] = {}
    results = {id(x) for x in jaxpr.outvars}
    alive = [0] * len(jaxpr.eqns)  # at first, how that changes from the next step to this one
    inner = [0] * len(jaxpr.eqns)
    for step, eqn in reversed(list(enumerate(jaxpr.eqns))):
        own = [x for x in eqn.outvars if id(x) not in results and hasattr(x.aval, "shape")]
        is_free = eqn.primitive.name in _VIEWS or (
            not is_cpu and len(own) == 1 and _is_fused(eqn, users[own[0]])
        )
        for x in [] if is_free else own:
            size = math.prod(x.aval.shape) * x.aval.dtype.itemsize
            alive[needed_until.get(x, step)] += size
            alive[step - 1] -= size * (step > 0)
        last = max([step, *(needed_until.get(x, step) for x in own if is_free)])
        for x in {x for x in eqn.invars if not isinstance(x, Literal)}:
            needed_until[x] = max(needed_until.get(x, 0), last)
            users[x].append(eqn)
        inner[step] = max((temporary_bytes(x, is_cpu) for x in _inner_programs(eqn)), default=0)
    total = most = 0
    for change, within in zip(alive[::-1], inner[::-1]):
        total += change
        most = max(most, total + within)
    return most


def in_chunks(function: Callable[[PyTree], PyTree], given: PyTree, most: int) -> PyTree:
    """`function(given)`, for at `most` so many rows at a time. The last chunk overlaps another."""
    size = rows.length(given)
    if (count := -(-size // most)) < 2:
        return function(given)
    each = -(-size // count)

    def chunk(start: Array) -> PyTree:
        return function(jax.tree.map(lambda x: lax.dynamic_slice_in_dim(x, start, each), given))

    def joined(y: Array) -> Array:
        y, before = y.reshape(count * each, *y.shape[2:]), (count - 1) * each
        return y if len(y) == size else jnp.concatenate([y[:before], y[before - size :]])

    return jax.tree.map(joined, lax.map(chunk, jnp.arange(count, dtype=jnp.int32) * each))


def within_limit(
    function: Callable[..., PyTree], arrays: Sequence[Array], row_arrays: int, is_cpu: bool
) -> PyTree:
    """`function(*arrays)`, where the first `row_arrays` hold independent rows."""
    given, shared, size = list(arrays[:row_arrays]), arrays[row_arrays:], len(arrays[0])

    def needed(given: PyTree) -> int:
        return temporary_bytes(jax.make_jaxpr(function)(*given, *shared).jaxpr, is_cpu)

    limit = limit_for(is_cpu)
    if size < 2 or (whole := needed(given)) <= limit:
        return function(*arrays)
    # What does not grow with the rows, such as a copy of a shared table, no chunk would save.
    for_a_row = (whole - needed(rows.at(given, slice(size // 2)))) / (size - size // 2)
    most = max(int(limit / max(for_a_row, 1)), 1)
    return in_chunks(lambda own: function(*own, *shared), given, most)
