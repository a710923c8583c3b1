"""One after another: stacking would copy, and in lock-step each row would wait for the slowest."""

from collections.abc import Callable
from typing import Any

import jax
from jax import Array, lax

from jaxperm._core.backend.chunks import in_chunks
from jaxperm._core.backend.fusion import fence
from jaxperm._core.backend.native import native
from jaxperm._core.base.pytree import Split
from jaxperm._core.primitives.batches import both, each_row, in_pieces, replace_pairs, walk_rows

_PIECE = 1 << 16  # genes


@both.on_cpu
def _both(
    function: Callable[..., Any], first: Any, second: Any, *common: Any, **options: Any
) -> tuple[Any, Any]:
    return function(*first, *common, **options), function(*second, *common, **options)


@in_pieces.on_cpu
def _in_pieces(function: Callable[..., Any], *rows: Any) -> Any:
    size, n = jax.tree.leaves(rows)[0].shape
    pieces = min(max(size * n // _PIECE, 1), size)
    arrays = Split(rows, floats=False)
    return in_chunks(lambda own: function(*own.parts()), arrays, -(-size // pieces))


@each_row.on_cpu
def _each_row(function: Callable[..., Any], *rows: Any, shared: tuple[Any, ...] = ()) -> Any:
    return lax.map(lambda row: function(*row, *shared), rows)


@walk_rows.on_cpu
def _walk_rows(function: Callable[..., Any], *rows: Any, shared: tuple[Any, ...] = ()) -> Any:
    return native(lambda rows, shared: _each_row(function, *rows, shared=shared), rows, shared)


@replace_pairs.on_cpu
def _replace_pairs(*given: Any) -> Array:
    joined = replace_pairs.plain(*given)
    return fence(lambda: joined)
