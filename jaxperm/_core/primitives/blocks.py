"""Rearrange consecutive blocks of a row with one gather."""

from collections.abc import Sequence
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.primitives.indexing import take_by


def _origins(at: Array, pieces: Sequence[tuple[Array, Array, Any]], stop: Array) -> Array:
    origin = at
    for begin, offset, backward in pieces:
        backward = backward if isinstance(backward, bool) else backward[..., None]
        moved = offset[..., None] + jnp.where(backward, -at, at)
        origin = jnp.where(at >= begin[..., None], moved, origin)
    return jnp.where(at < stop[..., None], origin, at)


def rearrange(x: Array, start: Array, blocks: Sequence[tuple[Any, Any, Any]]) -> Array:
    """`x`, with the blocks `(start, stop, reversed)` written one after another from `start`."""
    pieces, at = [], start
    for low, high, backward in blocks:
        pieces.append((at, jnp.where(backward, high - 1 + at, low - at), backward))
        at = at + (high - low)
    return take_by(x, _origins, pieces, at)
