"""Try the subsets of some weights by rising total, until one succeeds.

With the weights in rising order, a subset whose last is k leads to two more: with k + 1 added,
and with k replaced by it. They wait in a priority queue.
"""

import math
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import repeat, while_loop
from jaxperm._core.primitives.indexing import as_int, first_true, lookup, pick, positions, write
from jaxperm._core.primitives.ranking import highest
from jaxperm._core.primitives.trials import Attempt, Trials

_BLOCK = 32  # the subsets of a row that are tried at once


class Queue(NamedTuple):
    """One row's queue. Slot s holds the subset of trial s - 1, with one weight added."""

    total: Array  # [side, side]: searched by its lines' least, then along one line
    least: Array
    added: Array  # for each slot, that weight's rank
    tried: Array  # [limit, 2]: for each trial, its last weight's rank and the trial of the rest


def first_queue(limit: int, dtype: Any) -> Queue:
    """A queue that holds the empty subset, with room for `limit` trials."""
    side = math.isqrt(limit) + 1
    total = jnp.full((side, side), highest(dtype)).at[0, 0].set(0)
    added, tried = jnp.full(side * side, -1, jnp.int32), jnp.zeros((limit, 2), jnp.int32)
    return Queue(total, total[:, 0], added, tried)


def in_rising_order(weight: Array) -> tuple[Array, Array]:
    """The order of a row's weights, and the weights in it, followed by one that no subset has."""
    order = as_int(jnp.argsort(weight, stable=True))
    return order, jnp.append(weight[order], highest(weight.dtype))


def pop(queue: Queue, trial: Array, rising: Array) -> Queue:
    """Make the lightest waiting subset this `trial`'s, and queue the two that it leads to."""
    total, least, added, tried = queue
    side, none = len(least), highest(rising.dtype)
    line = as_int(jnp.argmin(least))
    slot = line * side + as_int(jnp.argmin(total[line]))
    k = lookup(added, slot)
    tried = tried.at[trial].set(jnp.stack([k, jnp.maximum(slot - 1, 0)]))
    more = lookup(rising, k + 1) < none
    extended = jnp.where(more, lookup(least, line) + lookup(rising, k + 1), none)
    replaced = jnp.where(more & (k >= 0), extended - lookup(rising, k), none)
    for at, value in ((slot, replaced), (trial + 1, extended)):
        total = total.at[at // side, at % side].set(value)
        least, added = least.at[at // side].set(total[at // side].min()), added.at[at].set(k + 1)
    return Queue(total, least, added, tried)


def _members(tried: Array, trials: Array, order: Array) -> Array:
    """The subset of each of one row's `trials`, as a mask.

    A subset comes after its own subsets, so its size is at most the logarithm of the trials, and
    a little more where rounding reorders them.
    """
    n, found = len(order), []
    for _ in range(min(n, len(tried).bit_length() + 2)):
        found.append(jnp.where(trials > 0, lookup(order, lookup(tried[:, 0], trials)), n))
        trials = lookup(tried[:, 1], trials)
    index = jnp.stack(found, axis=1)
    return write(jnp.zeros((len(trials), n), bool), index, index < n)


@rowwise
def lightest_subset(
    weight: Array, fallback: Array, *given: Any, attempt: Attempt, limit: int
) -> tuple[Array, Trials]:
    """The child of the lightest valid subset among the first `limit`, or else `fallback`.

    `attempt(mask, *given) -> (child, valid)` works on any leading axes. An entry whose weight is
    `highest` is in no subset. A queue is large, so a few lanes take the rows in turn.
    """
    rows, n = weight.shape
    lanes = max(1, min(rows // 4, 4 * rows * n // limit))  # their queues: 16 times the weights
    order, rising = jax.vmap(in_rising_order)(weight)
    empty = jax.vmap(lambda _: first_queue(limit, weight.dtype))(weight[:lanes])

    def block(state: tuple[Any, ...]) -> tuple[Any, ...]:
        row, tried, queue, child, (used, exhausted) = state
        own = lookup(rising, row)
        queue = repeat(_BLOCK, lambda i, queue: jax.vmap(pop)(queue, tried + i, own), queue)
        trials = tried[:, None] + positions(jnp.empty((lanes, _BLOCK)))
        masks = jax.vmap(_members)(queue.tried, trials, lookup(order, row))
        seats = jnp.broadcast_to(row[:, None], trials.shape)
        made, valid = attempt(masks, *jax.tree.map(lambda x: lookup(x, seats), given))
        first = first_true(valid & (trials < limit))
        winner = jnp.where(first < _BLOCK, row, rows)
        child = child.at[winner].set(jax.vmap(lookup)(made, first), mode="drop")
        used = used.at[winner].set(pick(trials, first) + 1, mode="drop")
        exhausted = exhausted.at[winner].set(False, mode="drop")

        free = (first < _BLOCK) | (tried >= limit - _BLOCK)
        row = jnp.where(free, row.max() + jnp.cumsum(free, dtype=jnp.int32), row)
        queue = jax.vmap(_emptied_if)(free, queue)
        return row, jnp.where(free, 0, tried + _BLOCK), queue, child, Trials(used, exhausted)

    lane = jnp.arange(lanes, dtype=jnp.int32)
    unsolved = Trials(jnp.full(rows, limit, jnp.int32), jnp.ones(rows, bool))
    start = (lane, 0 * lane, empty, fallback, unsolved)
    return while_loop(lambda s: s[0].min() < rows, block, start)[3:]


def _emptied_if(free: Array, queue: Queue) -> Queue:
    empty = first_queue(len(queue.tried), queue.total.dtype)._replace(tried=queue.tried)
    return jax.tree.map(lambda new, old: jnp.where(free, new, old), empty, queue)
