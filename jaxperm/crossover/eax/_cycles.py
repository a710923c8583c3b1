"""Split the edges in which two tours differ into AB-cycles (Nagata and Kobayashi 1997).

City c has two ports: 2c faces its predecessor and 2c + 1 its successor. A tour is then a `link`
from each port to the port at the edge's other end, and reversing a stretch costs nothing.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.primitives.batches import both
from jaxperm._core.primitives.chains import cycle_labels, follow
from jaxperm._core.primitives.indexing import as_int, positions, take
from jaxperm._core.primitives.trails import close_loops
from jaxperm._core.primitives.walks import adjacent


class Cycles(NamedTuple):
    """For each port: where `a`'s edge leads, where `b`'s does, and its AB-cycle's least port."""

    link: Array
    mate: Array
    label: Array


def _by_port(back: Array, forward: Array) -> Array:
    return jnp.stack([back, forward], axis=-1).reshape(*back.shape[:-1], 2 * back.shape[-1])


def _beside(tour: Array, size: Array | None) -> tuple[Array, Array]:
    """The city after each and before it. Any padding from position `size` is a ring apart."""
    (after, before), city, n = adjacent(tour), positions(tour), tour.shape[1]
    for start, stop in () if size is None else ((0, size), (size, n)):
        first, last = (lax.dynamic_index_in_dim(tour, i, axis=1) for i in (start, stop - 1))
        after = jnp.where((city == last) & (start < stop), first, after)
        before = jnp.where((city == first) & (start < stop), last, before)
    return after, before


def ab_cycles(
    a: Array, b: Array, turns: Array | None, simple: bool = True, size: Array | None = None
) -> Cycles:
    """The AB-cycles; an edge of both parents has `mate == link`, and is on none.

    `turns[city]` chooses between the two ways to continue at a city whose four edges all
    differ. With None, edges are directed and there is no choice. If `simple`, a sequential walk
    cuts each trail wherever it closes a loop; if not, the turns alone pair the edges. Only the
    first `size` positions count, if the tours are padded.
    """
    (a1, a0), (b1, b0) = both(_beside, (a,), (b,), size=size)
    link, mate = _by_port(2 * a0 + 1, 2 * a1), _by_port(2 * b0 + 1, 2 * b1)
    if turns is not None:
        shared = _by_port((a0 == b0) | (a0 == b1), (a1 == b0) | (a1 == b1))
        flip = as_int(((a0 == b1) | (a1 == b0) | turns) & (a0 != b0) & (a1 != b1))
        flip = close_loops(link, mate, flip, shared) if simple else flip
        far = take(mate, positions(link) ^ _by_port(flip, flip))
        mate = far ^ take(flip, far >> 1)
    label = cycle_labels(take(mate, link))
    return Cycles(link, mate, jnp.minimum(label, take(label, link)))


def tour_of(link: Array, first: Array) -> tuple[Array, Array]:
    """The tour that the links describe, from city `first`, and whether it visits every city."""
    ports, whole = follow(link ^ 1, 2 * first + 1, link.shape[-1] // 2)
    return ports >> 1, whole
