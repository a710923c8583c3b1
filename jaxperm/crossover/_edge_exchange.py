"""Crossovers in which two tours take turns with their edges, or trade them."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.loops import while_loop
from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import both, walk_rows
from jaxperm._core.primitives.indexing import first_true, lookup, positions, successors, wrap
from jaxperm._core.primitives.shuffle import shuffle
from jaxperm._core.primitives.trees import tree_where
from jaxperm._core.primitives.walks import alternating_walk

_ROUNDS = 32  # times n; random parents need about n


@operator
def aex_at(a: Array, b: Array, jumps: Array) -> tuple[Array, Array]:
    """`aex` that goes to the first unused item of `jumps` where a successor is used."""
    in_a, in_b = both(successors, (a,), (b,))
    return both(alternating_walk, (in_a, in_b, a[..., 0]), (in_b, in_a, b[..., 0]), jumps)


@operator
def aex(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Alternating edges crossover (AEX). It mainly preserves directed edges. O(n), sequential.

    The first child starts at `a[0]`, and goes to the current item's successor in `a`, then in `b`,
    in turn. Where that successor is in the child already, it goes to a random item that is not.

    Args:
        key: A JAX random key.
        a: The first parents, tours `[..., n]`.
        b: The second parents, of the same shape.

    Returns:
        Two children. The second has the parents' roles exchanged.

    Examples:
        >>> jp.crossover.aex(jax.random.key(0), [0, 1, 2, 3], [1, 3, 0, 2])[0][:3].tolist()
        [0, 1, 3]

    References:
        Grefenstette, Gopal, Rosmaita and Van Gucht (1985).
    """
    return aex_at(a, b, shuffle(positions(a), draw.rows(key, a)))


def _exchanged(a: Array, b: Array, index: Array) -> tuple[Array, Array]:
    n, at = len(a), positions(a)

    def after(x: Array, i: Array) -> Array:
        return lookup(x, wrap(i + 1, n))

    def reversed_through(x: Array, i: Array, item: Array) -> tuple[Array, Array]:
        """`x` reversed from position i + 1 forward through `item`, and where that stretch ends."""
        end, steps = first_true(x == item), wrap(at - i - 1, n)
        return lookup(x, jnp.where(steps <= wrap(end - i - 1, n), wrap(end - steps, n), at)), end

    def is_open(state: tuple[Array, ...]) -> Array:
        _, x, i, y, j = state
        return after(x, i) != after(y, j)

    def exchange(state: tuple[Array, ...]) -> tuple[Array, ...]:
        rounds, x, i, y, j = state
        return (
            rounds + 1,
            *reversed_through(x, i, after(y, j)),
            *reversed_through(y, j, after(x, i)),
        )

    first = 0, a, index, b, first_true(b == lookup(a, index))
    last = while_loop(lambda s: is_open(s) & (s[0] < min(_ROUNDS * n, 2**30)), exchange, first)
    return tree_where(is_open(last), (a, b), (last[1], last[3]))


@operator
def exx_at(a: Array, b: Array, index: Array) -> tuple[Array, Array]:
    """`exx` that starts with the edge that leaves position `index` of `a`."""
    return walk_rows(_exchanged, a, b, index)


@operator
def exx(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Edge exchange crossover (EXX). The children together have exactly the parents' edges.

    The tours trade the edges that leave a random item, and each reverses a stretch to stay a tour.
    That leaves one other edge to trade, and so on until the two agree. Random parents need about n
    rounds of O(n) each. If 32n rounds are not enough, the children are the parents.

    Args:
        key: A JAX random key.
        a: The first parents, undirected tours `[..., n]`.
        b: The second parents, of the same shape.

    Returns:
        Two children. On a symmetric problem, their costs have the same sum as the parents'.

    Examples:
        >>> c1, c2 = jp.crossover.exx(jax.random.key(0), range(6), [0, 2, 4, 1, 5, 3])
        >>> jp.is_permutation([c1, c2]).tolist()
        [True, True]

    References:
        Maekawa, Mori, Tamaki, Kita and Nishikawa (1996).
    """
    return exx_at(a, b, draw.index(key, a, a.shape[-1]))
