"""Follow chains of pointers, by doubling."""

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._backend.forms import rowwise
from jaxperm._backend.loops import repeat, rounds
from jaxperm._primitives.indexing import Region, as_mask, count, places, positions, scatter, take


def _doublings(n: int) -> int:
    """The rounds in which a pointer comes to pass `n` nodes."""
    return (n - 1).bit_length()


def chain_ends(pointer: Array) -> Array:
    """The fixed point that each chain of pointers leads to."""
    for _ in range(_doublings(pointer.shape[-1])):
        pointer = take(pointer, pointer)
    return pointer


@rowwise
def exchange_mapped(a: Array, b: Array, region: Region) -> tuple[Array, Array]:
    """PMX: the parents with `region` exchanged, and each duplicate outside it mapped on.

    The mapping sends an item along `b[i] -> a[i]`, for i in `region`, until it is no duplicate.
    """
    inside = as_mask(region, a)
    forward = chain_ends(scatter(b, jnp.where(inside, a, b)))
    first = jnp.where(inside, b, take(forward, a))
    back = scatter(first, a)  # the second child's mapping is the inverse (Koohestani 2020)
    return first, jnp.where(inside, a, take(back, b))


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
    at, index = positions(a), index[:, None]
    on = chain_ends(jnp.where(at == index, at, places(b, a))) == index  # that cycle, cut open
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
