"""Apply one function to both children of a pair, or to each row."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array
from jax.extend.core import jaxpr_as_fun

from jaxperm._core.backend.chunks import limit_for, temporary_bytes
from jaxperm._core.backend.forms import primitive, rowwise

_VMAPPED = 32  # copies of a cost, for which there is room even if it is not cut into chunks


@rowwise
def both(
    function: Callable[..., Any], first: Any, second: Any, *common: Any, **options: Any
) -> tuple[Any, Any]:
    """`function(*first, *common, **options)`, and the same of `second`, as one stack of rows."""
    stacked = jax.tree.map(
        lambda x, y: jnp.concatenate([x, y]), (*first, *common), (*second, *common)
    )
    out, rows = function(*stacked, **options), len(jax.tree.leaves(first)[0])
    return jax.tree.map(lambda y: y[:rows], out), jax.tree.map(lambda y: y[rows:], out)


@rowwise
def in_pieces(function: Callable[..., Any], *rows: Any) -> Any:
    """`function(*rows)`, which makes many passes. A CPU takes as many rows as its cache holds."""
    return function(*rows)


@rowwise
def each_row(function: Callable[..., Any], *rows: Any, shared: tuple[Any, ...] = ()) -> Any:
    """Batch `function(*row, *shared)`, whose running time or memory may be large."""
    return jax.vmap(lambda *row: function(*row, *shared))(*rows)


@rowwise
def all_rows(function: Callable[..., Any], *rows: Any, shared: tuple[Any, ...] = ()) -> Any:
    """The same for a function that takes as long on any row, so that a CPU too does all at once."""
    return each_row.plain(function, *rows, shared=shared)


@rowwise
def walk_rows(function: Callable[..., Any], *rows: Any, shared: tuple[Any, ...] = ()) -> Any:
    """The same for nested loops of scalar steps, with no scatter or sort."""
    return each_row.plain(function, *rows, shared=shared)


@rowwise
def _as_rows(function: Callable[..., Any], _: Array, *rows: Any, shared: tuple[Any, ...]) -> Any:
    return function(*rows, *shared)


def bounded(
    function: Callable[..., Any], lead: tuple[int, ...], *rows: Any, shared: tuple[Any, ...]
) -> Any:
    """`function(*rows, *shared)`, a user's batched code, in chunks if it needs much memory.

    The rows have the leading axes `lead`. Only a function that is large enough for a caller's
    `vmap` to matter becomes a primitive. One with side effects never does, and so stays whole.
    """
    program, shapes = jax.make_jaxpr(lambda: function(*rows, *shared), return_shape=True)()
    if program.effects or temporary_bytes(program.jaxpr, True) < limit_for(True) / _VMAPPED:
        return jax.tree.unflatten(jax.tree.structure(shapes), jaxpr_as_fun(program)())
    return _as_rows(function, jnp.zeros((*lead, 1), bool), *rows, shared=shared)


@rowwise
def _fetch(index: Array, *, table: Array) -> Array:
    return table.at[index[:, 0]].get(mode="clip")


_fetch.has_loops = False


def fetch_rows(table: Array, index: Array) -> Array:
    """`table[index]`. If the rows are sharded, each device fetches its share of the result."""
    return _fetch(index[:, None], table=table)


def fetch_rows_of_both(first: Array, second: Array, index: Array) -> Array:
    """`fetch_rows` of `concatenate([first, second])`, which is not built."""
    own, other = fetch_rows(first, index), fetch_rows(second, jnp.maximum(index - len(first), 0))
    return jnp.where((index < len(first))[:, None], own, other)


@primitive
def replace_pairs(
    parents: tuple[Array, Array], replaced: Array, children: tuple[Array, Array], odd: Array
) -> Array:
    """The first of each pair, the second, and the `odd` rows; with children where `replaced`."""
    chosen = [jnp.where(replaced[:, None], c, parent) for c, parent in zip(children, parents)]
    return jnp.concatenate([*chosen, odd])
