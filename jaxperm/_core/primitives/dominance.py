"""The fronts and the volume of points that are sorted by their first objective."""

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import scan, unrolled
from jaxperm._core.primitives.indexing import as_int, positions
from jaxperm._core.primitives.ranking import rank_by, sortable

_BLOCK = 64  # points


def _by_blocks(first: Array, *others: Array) -> Array:
    n, block = len(first), min(_BLOCK, len(first))
    columns = [jnp.pad(x, (0, -n % block), mode="edge") for x in (first, *others)]

    def dominates(earlier: list[Array], later: list[Array]) -> Array:
        """`[later, earlier]`."""
        found = earlier[0][None] < later[0][:, None]
        for x, y in zip(earlier[1:], later[1:]):
            found &= x[None] <= y[:, None]
        return found

    def doubled(_: Array, chain: Array) -> Array:
        longest = (chain[:, :, None] + chain[None]).max(axis=1)
        return jnp.where(longest < 0, -block, longest)

    def next_block(front: Array, start: Array) -> tuple[Array, None]:
        own = [lax.dynamic_slice_in_dim(x, start, block) for x in columns]
        least = jnp.where(dominates(columns, own), front[None] + 1, 0).max(axis=1)
        # The length of the longest chain between two points of the block; negative for none.
        chain = jnp.where(dominates(own, own), 1, jnp.where(jnp.eye(block, dtype=bool), 0, -block))
        chain = unrolled((block - 1).bit_length(), doubled, as_int(chain))
        found = jnp.where(chain >= 0, least[None] + chain, 0).max(axis=1)
        return lax.dynamic_update_slice_in_dim(front, found, start, 0), None

    unknown = jnp.full(len(columns[0]), -1, jnp.int32)
    starts = jnp.arange(0, n, block, dtype=jnp.int32)
    return scan(next_block, unknown, starts, columns, unroll=1)[0][:n]


@rowwise
def sorted_fronts(first: Array, *others: Array) -> Array:
    """The length of the longest chain of points that leads to each, which is its front.

    The points are in lexicographic order. `first` numbers the distinct ones, and stands for the
    first objective. A block of points at a time is compared with all the others.
    """
    return jax.vmap(_by_blocks)(first, *others)


@rowwise
def area_gains(x: Array, y: Array) -> Array:
    """The area below `(0, 0)` that each point dominates, and no point before it does."""

    def one(x: Array, y: Array) -> Array:
        place, edges = rank_by(sortable(x)), jnp.sort(x)
        width = jnp.diff(edges, append=jnp.zeros(1, x.dtype))

        def add(height: Array, point: tuple[Array, Array]) -> tuple[Array, Array]:
            lowered = jnp.where(positions(x) >= point[0], jnp.minimum(height, point[1]), height)
            return lowered, jnp.sum(width * (height - lowered))

        return scan(add, jnp.zeros_like(y), (place, y))[1]

    return jax.vmap(one)(x, y)
