"""Path relinking. The parents are rotated, so that swap number t settles position t."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import scan, steps_in_a_trip
from jaxperm._core.base.operator import operator
from jaxperm._core.base.protocols import BatchCost
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.chains import chain_ends
from jaxperm._core.primitives.indexing import first_true, places, positions, rotate, shift, take
from jaxperm._core.primitives.ranking import highest, sortable

_SWAPS = 16  # whose results an accelerator evaluates at once


def _displaced(home: Array) -> Array:
    """For each t, the home of the item that swap t displaces: the first from t on along `home`."""
    jumps = [(home, home)]  # the position 2**k steps on, and the highest on the way there
    for _ in range(home.shape[1].bit_length() - 1):
        jump, top = jumps[-1]
        jumps.append((take(jump, jump), jnp.maximum(top, take(top, jump))))
    here = at = positions(home)
    for jump, top in reversed(jumps):
        here = jnp.where(take(top, here) < at, take(jump, here), here)
    return take(home, here)


def _costs_along(x: Array, held: Array, wanted: Array, problem: BatchCost) -> Array:
    """The cost before each exchange of two items. A trip of the loop makes a block of them."""
    size, n = x.shape
    block = steps_in_a_trip(min(_SWAPS, n))
    step = jnp.arange(block, dtype=jnp.int32)[:, None, None]

    def swapped(path: Array, old: Array, new: Array) -> Array:
        old, new = old[None, :, None], new[None, :, None]
        return jnp.where(path == old, new, jnp.where(path == new, old, path))

    def exchange(x: Array, items: tuple[Array, Array]) -> tuple[Array, Array]:
        *earlier, last = zip(*items)
        path = jnp.broadcast_to(x, (block, size, n))
        for k, own in enumerate(earlier):
            path = jnp.where(step > k, swapped(path, *own), path)
        return swapped(path[-1:], *last)[0], sortable(problem(path.reshape(-1, n)))

    def in_blocks(items: Array) -> Array:
        return jnp.pad(items.T, ((0, -n % block), (0, 0))).reshape(-1, block, size)

    costs = scan(exchange, x, (in_blocks(held), in_blocks(wanted)), problem, unroll=1)[1]
    return costs.reshape(-1, size)[:n].T


@rowwise
def _relinked(origin: Array, goal: Array, index: Array, *, problem: BatchCost) -> Array:
    wanted, at = rotate(goal, index), positions(goal)
    home = places(rotate(origin, index), wanted)
    held = take(wanted, _displaced(home))
    cost = shift(_costs_along(origin, held, wanted, problem))
    arrival = jnp.where(held != wanted, at, 0).max(axis=1, keepdims=True)
    between = (held != wanted) & (at < arrival)
    lowest = jnp.where(between, cost, highest(cost.dtype)).min(axis=1, keepdims=True)
    best = first_true(between & (cost == lowest))[:, None]
    # As in PMX, an item whose home is settled has given way to the one that stood there.
    is_settled = (at <= best) & (best < arrival)
    ends = take(chain_ends(jnp.where(is_settled, home, at)), home)
    return rotate(take(wanted, jnp.where(is_settled, at, ends)), -index)


@operator
def path_relinking_at(
    a: Array, b: Array, index: Array, *, problem: BatchCost
) -> tuple[Array, Array]:
    """`path_relinking` that visits the positions from `index` on."""
    origin, goal = jnp.stack([a, b], axis=-2), jnp.stack([b, a], axis=-2)
    best = _relinked(origin, goal, jnp.stack([index, index], axis=-1), problem=problem)
    return best[..., 0, :], best[..., 1, :]


@operator
def path_relinking(key: Array, a: Array, b: Array, *, problem: BatchCost) -> tuple[Array, Array]:
    """Path relinking: the best permutation on a path of swaps between the parents.

    From a random position on, `b`'s item is swapped into each place of `a`. `c1` is the cheapest
    permutation strictly between the parents, the earliest on a tie, or `a` if there is none.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        problem: Any problem.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.path_relinking(key, a, b, problem=tsp)
        >>> c1.tolist(), c2.tolist()
        ([2, 5, 0, 3, 1, 4], [2, 0, 5, 3, 4, 1])

    References:
        After Glover (1994).
    """
    return path_relinking_at(a, b, draw.index(key, a, a.shape[-1]), problem=problem)
