"""The Fisher-Yates shuffle, with the outcome of all its swaps found in logarithmic depth."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import primitive, rowwise
from jaxperm._core.primitives.chains import chain_ends
from jaxperm._core.primitives.draw import Stream
from jaxperm._core.primitives.indexing import (
    Segment,
    as_mask,
    positions,
    scatter,
    shift,
    sort_pairs,
    take,
    write,
)


def targets(random: Stream, at: Array, stop: Any) -> Array:
    """The position in `[at, stop)` with which position `at` is swapped."""
    return at + random.below(at, stop - at)


def _outcome(target: Array) -> tuple[Array, Array]:
    """Pairs (position, where its item comes from) after swapping each i with `target[i] >= i`."""
    n, at = target.shape[1], positions(target)
    target, step = sort_pairs(target, at, n)
    follows = (target == shift(target, -1)) & (at > 0)  # an earlier swap had this target too
    # Before its own swap, a position holds what the last swap into it brought.
    inward = step < target
    last_in = inward & ~shift(follows & inward)
    held = chain_ends(write(at, jnp.where(last_in, target, n), step))
    return step, jnp.where(follows, take(held, shift(step, -1)), target)


@rowwise
def swapped(x: Array, target: Array) -> Array:
    """The permutation `x`, shuffled by a swap for each position i, with `target[i] >= i`."""
    position, origin = _outcome(target)
    return scatter(origin, take(x, position))


@rowwise
def shuffle(x: Array, random: Stream, region: Segment | None = None) -> Array:
    """`x` with `region` (by default everything) in a uniformly random order."""
    at = positions(x)
    if region is None:
        target = targets(random, at, x.shape[1])
    else:
        target = jnp.where(as_mask(region, x), targets(random, at, region.stop[:, None]), at)
    return swapped(x, target)


@primitive
def shuffle_if(condition: Array, x: Array, random: Stream) -> Array:
    """`shuffle`, if the one `condition` holds."""
    return jnp.where(condition, shuffle(x, random), x)


@rowwise
def rotate_sample(x: Array, random: Stream, k: Array) -> Array:
    """`x` after a uniformly random k-cycle, on the first k <= n positions that a shuffle draws."""
    at, k = positions(x), k[:, None]
    order = scatter(*_outcome(targets(random, at, x.shape[1])))
    source = take(order, jnp.where(at < k - 1, at + 1, jnp.where(at == k - 1, 0, at)))
    return take(x, scatter(order, source))
