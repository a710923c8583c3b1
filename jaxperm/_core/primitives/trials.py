"""Repeat a random attempt until it succeeds."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import while_loop
from jaxperm._core.primitives.compaction import compact
from jaxperm._core.primitives.indexing import count, lookup

Attempt = Callable[..., tuple[Array, Array]]
_BLOCK = 1.5  # trials made at once, for each row of the batch; memory grows with it


class Trials(NamedTuple):
    """For each child `[..., 2]`: the trials it took, and whether they ran out."""

    used: Array
    exhausted: Array


@rowwise
def redraw(fallback: Array, *given: Any, attempt: Attempt, limit: int) -> tuple[Array, Trials]:
    """The child of the first trial below `limit` that is valid, or else `fallback`.

    `attempt(trial, *given) -> (child, valid)` works on any leading axes. A block of trials is
    dealt out evenly over the rows that still wait, so the last rows get many at once.
    """
    rows = len(fallback)
    seats = jnp.arange(math.ceil(_BLOCK * rows), dtype=jnp.int32)

    def waiting(trials: Trials) -> Array:
        return trials.exhausted & (trials.used < limit)

    def block(state: tuple[Array, Trials]) -> tuple[Array, Trials]:
        child, trials = state
        deal, turn = jnp.divmod(seats, jnp.maximum(count(waiting(trials)), 1))
        row = lookup(compact(seats[:rows], waiting(trials)), turn)
        trial = lookup(trials.used, row) + deal
        made, valid = attempt(trial, *jax.tree.map(lambda x: lookup(x, row), given))
        nobody = jnp.full(rows, len(seats), jnp.int32)
        winner = nobody.at[row].min(jnp.where(valid & (trial < limit), seats, len(seats)))
        won, dealt = winner < len(seats), jnp.minimum(trials.used.at[row].add(1), limit)
        used = jnp.where(won, lookup(trial, winner) + 1, dealt)
        child = jnp.where(won[:, None], lookup(made, winner), child)
        return child, Trials(used, trials.exhausted & ~won)

    start = (fallback, Trials(jnp.zeros(rows, jnp.int32), jnp.ones(rows, bool)))
    return while_loop(lambda state: waiting(state[1]).any(), block, start)
