"""Follow chains of pointers, by doubling."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import primitive, rowwise
from jaxperm._core.backend.loops import finished, repeat, rounds
from jaxperm._core.primitives.indexing import (
    Region,
    as_int,
    as_mask,
    count,
    narrow,
    pick,
    positions,
    scatter,
    take,
)


def _doublings(n: int) -> int:
    """The rounds in which a pointer comes to pass `n` nodes."""
    return (n - 1).bit_length()


def jumped(pointer: Array, radix: int) -> Array:
    """`chain_ends` in rounds, each of which makes the pointers `radix` times as long."""
    n, reach, table = pointer.shape[1], 1, narrow(pointer, pointer.shape[1])
    while reach < n:
        hops, further = min(radix, -(-n // reach)), table
        for _ in range(hops - 1):
            further = take(table, further)
        table, reach = finished(further), reach * hops
    return table.astype(pointer.dtype)


@rowwise
def chain_ends(pointer: Array) -> Array:
    """The fixed point that each chain of pointers leads to.

    A row stays in a GPU's cache during a kernel, so a further hop costs less than a further round.
    """
    return jumped(pointer, 4)


@primitive
def transplant(x: Array, donor: Array, region: Region, table: Array) -> Array:
    """`donor` on `region`, and elsewhere what `table` makes of `x`'s item."""
    return jnp.where(as_mask(region, x), donor, take(table, x))


@rowwise
def mapping(old: Array, new: Array, region: Region) -> tuple[Array, Array]:
    """PMX's two item tables for the pairs `(old[i], new[i])` of `region`.

    The first sends an item along `new[i] -> old[i]` until it is not among the `new`; the second
    is its inverse. Only items outside `old[region]` may be looked up in the first, and only
    items outside `new[region]` in the second.
    """
    inside, n = as_mask(region, old), old.shape[1]
    forward = as_int(chain_ends(scatter(new, narrow(jnp.where(inside, old, new), n))))
    child = transplant(old, new, region, forward)  # which gives the inverse: Koohestani (2020)
    return forward, as_int(scatter(child, narrow(jnp.where(inside, child, old), n)))


@rowwise
def cycle_labels(pointer: Array) -> Array:
    """For each index, the least index on its cycle of the permutation `pointer`."""

    def double(_: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        label, jump = state
        return jnp.minimum(label, take(label, jump)), take(jump, jump)

    return rounds(_doublings(pointer.shape[1]), double, (positions(pointer), pointer))[0]


@rowwise
def components(neighbours: list[Array]) -> Array:
    """For each node, the least node that it is connected to; each table gives one neighbour.

    As in Boruvka's algorithm, every part joins another in each round, so their number halves.
    """
    at = positions(neighbours[0])
    n = at.shape[1]

    def least(part: Array, values: Array) -> Array:
        return jax.vmap(lambda out, i, v: out.at[i].min(v, mode="drop"))(at * 0 + n, part, values)

    def join(_: Array, part: Array) -> Array:
        beyond = jnp.stack([take(part, table) for table in neighbours])
        other = least(part, jnp.where(beyond == part[None], n, beyond).min(axis=0))
        other = jnp.where(other == n, at, other)
        mutual = take(other, other) == at
        return take(chain_ends(jnp.where(mutual, jnp.minimum(at, other), other)), part)

    part = repeat(_doublings(n), join, at, neighbours)
    return take(least(part, at), part)


@rowwise
def exchange_cycle(a: Array, b: Array, index: Array) -> tuple[Array, Array]:
    """The parents, with the entries exchanged on the cycle that passes position `index`."""
    first = pick(a, index)[:, None]
    after = scatter(a, narrow(jnp.where(a == first, a, b), a.shape[1]))  # that cycle, cut open
    on = as_int(take(chain_ends(after), a)) == first
    return jnp.where(on, b, a), jnp.where(on, a, b)


@rowwise
def follow(successor: Array, start: Array, length: int) -> tuple[Array, Array]:
    """The first `length` nodes on the walk from `start`, and whether none of them repeats it.

    If one does, the nodes are unspecified.
    """

    def double(k: int, state: tuple[Array, Array]) -> tuple[Array, Array]:
        walk, jump = state  # 2**k nodes, and the node 2**k steps on from each
        further = take(jump, walk[:, : length - 2**k])
        return jnp.concatenate([walk, further], axis=1), take(jump, jump)

    walk = rounds(_doublings(length), double, (start[:, None], successor))[0]
    return walk, count(walk == start[:, None]) == 1
