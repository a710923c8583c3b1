"""One after another: stacking would copy, and in lock-step each row would wait for the slowest."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.fusion import fence
from jaxperm._core.backend.loops import repeat
from jaxperm._core.backend.native import native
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
    if (pieces := min(size * n // _PIECE, size)) < 2:
        return function(*rows)
    each = -(-size // pieces)  # the last piece overlaps the one before

    def piece(k: Array, found: Any) -> Any:
        def part(x: Any) -> Any:
            return lax.dynamic_slice_in_dim(x, k * each, each) if isinstance(x, Array) else x

        own = jax.tree.map(part, rows)
        write = partial(lax.dynamic_update_slice_in_dim, start_index=k * each, axis=0)
        return jax.tree.map(write, found, function(*own))

    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(lambda: function(*rows)))
    return repeat(-(-size // each), piece, blank, jax.tree.leaves(rows)[0])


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
