"""Crossovers that merge two orders: by their precedences, by a riffle, or by urgency."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm import blocks
from jaxperm._core.backend.loops import scan
from jaxperm._core.backend.memory import Memory, execute, sequential
from jaxperm._core.base import checks
from jaxperm._core.base.operator import operator
from jaxperm._core.primitives.batches import in_pieces, walk_rows
from jaxperm._core.primitives.compaction import compact, count_before
from jaxperm._core.primitives.indexing import as_int, first_true, lookup
from jaxperm._core.primitives.ranking import sortable


def _completed(in_a: Array, in_b: Array) -> Array:
    """One row's indices in turn: always the first that no unplaced one precedes in both parents."""
    at = blocks.positions(in_a)

    def follows(k: Array) -> Array:
        return as_int((lookup(in_a, k) < in_a) & (lookup(in_b, k) < in_b))

    def place(waiting: Array, _: Array) -> tuple[Array, Array]:
        k = first_true(waiting == 0)
        return jnp.where(at == k, -1, waiting - follows(k)), k

    waiting = scan(lambda total, k: (total + follows(k), None), 0 * at, at, in_a, unroll=1)[0]
    return scan(place, waiting, at, in_a, unroll=1)[1]


def _intersection(order: Array, a: Array, b: Array) -> Array:
    turns = walk_rows(_completed, blocks.places(order, a), blocks.places(order, b))
    return blocks.take(order, turns)


@operator
def intersection_at(a: Array, b: Array, order: Array) -> tuple[Array, Array]:
    """`intersection` where `c1` takes the first possible item of `order`, and `c2` the last."""
    return blocks.both(_intersection, (order,), (order[..., ::-1],), a, b)


@operator
def intersection(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Intersection crossover (Fox and McMahon 1991). Keeps precedences; O(n²), sequential.

    A child has every precedence that both parents have, and any such order may come. The draw is
    ours: the items get random priorities, and each position takes the first that may come next.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key, a, b = jax.random.key(0), [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> [c.tolist() for c in jp.crossover.intersection(key, a, b)]
        [[2, 0, 5, 3, 1, 4], [0, 1, 2, 3, 4, 5]]

    References:
        After Fox and McMahon (1991), as Larrañaga et al. (1999) describe it.
    """
    return intersection_at(a, b, blocks.shuffle(key, blocks.positions(a)))


def _united(x: Array, other: Array, mask: Array) -> Array:
    items = jnp.concatenate([other, x], axis=-1)
    is_kept = jnp.concatenate([~blocks.take(mask, other), blocks.take(mask, x)], axis=-1)
    return compact(items, is_kept)[..., : x.shape[-1]]


@operator
def union_at(a: Array, b: Array, mask: Array) -> tuple[Array, Array]:
    """`union` where, in `c1`, the items v with `mask[v]` keep `a`'s order."""
    return in_pieces(_united, a, b, mask), in_pieces(_united, b, a, mask)


@operator
def union(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Union crossover (Fox and McMahon 1991). Keeps precedences within two sets of items; O(n).

    A coin puts each item in one of two sets. `c1` has the first set in `b`'s order, and then the
    second in `a`'s. The coin, and which set goes first, are our choices.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key, a, b = jax.random.key(0), [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> [c.tolist() for c in jp.crossover.union(key, a, b)]
        [[0, 3, 1, 4, 2, 5], [0, 1, 3, 4, 2, 5]]

    References:
        After Fox and McMahon (1991), as Larrañaga et al. (1999) describe it.
    """
    return union_at(a, b, blocks.mask(key, a))


def _first_and_second(a: Array, b: Array, from_a: Array) -> tuple[Array, Array]:
    n, i = a.shape[-1], count_before(from_a)  # before a turn, i cards of a have gone, and j of b
    j = blocks.positions(i) - i
    card = jnp.where(from_a, i, n + j)
    twins = jnp.concatenate(blocks.both(blocks.places, (a, b), (b, a)), axis=-1)
    is_first = blocks.take(twins, card) >= jnp.where(from_a, j, i)
    merged = blocks.take(jnp.concatenate([a, b], axis=-1), card)
    c1, c2 = blocks.both(compact, (merged, is_first), (merged, ~is_first))
    return c1[..., :n], c2[..., :n]


@operator
def _riffled(a: Array, b: Array, from_a: Array) -> tuple[Array, Array]:
    return in_pieces(_first_and_second, a, b, from_a)


def mox_at(a: Array, b: Array, from_a: Array) -> tuple[Array, Array]:
    """`mox` whose merged list draws from `a` at the n true entries of `from_a[..., 2n]`."""
    a, known = checks.permutations("a", a), checks.concrete(from_a)
    *lead, n = a.shape
    turns = checks.per_row("from_a", checks.array("from_a", from_a, "b", "boolean"), (*lead, 2 * n))
    if known is not None and (known.sum(axis=-1) != n).any():
        raise ValueError(f"from_a must be true at {n} of its {2 * n} entries")
    return _riffled(a, b, turns)


@operator
def mox(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Merging crossover (Anderson and Ashlock 2000). Keeps every common precedence; O(n).

    The parents are riffled into one list, every riffle being equally likely (our choice). `c1` has
    the items' first appearances in it, and `c2` their second.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key, a, b = jax.random.key(0), [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> [c.tolist() for c in jp.crossover.mox(key, a, b)]
        [[2, 0, 5, 3, 1, 4], [0, 2, 1, 3, 4, 5]]

    References:
        After Anderson and Ashlock (2000). The definition is unconfirmed.
    """
    cards = blocks.positions(jnp.concatenate([a, b], axis=-1))
    return _riffled(a, b, blocks.shuffle(key, cards) < a.shape[-1])


def _by_urgency(a: Array, b: Array, urgency: Array, *, lockstep: bool) -> Array:
    n = a.shape[1]

    def program(s: Memory) -> None:
        def place(i: Array, _: Any) -> Any:
            def offers() -> tuple[Array, Array, Array, Array]:
                own, other = s.items[i], s.items[n + i]
                wins = s.urgency[own] <= s.urgency[other]
                winner, side = jnp.where(wins, own, other), jnp.where(wins, n, 0)
                return winner, own + other - winner, side, s.place[side + winner]

            s.child[i], loser, side, j = s.read_barrier(offers)
            s.items[side + j], s.place[side + loser] = loser, j
            return ()

        s.steps(n, place, ())

    places = blocks.both(blocks.inverse, (a,), (b,))
    arrays = {"items": jnp.concatenate([a, b], axis=1), "place": jnp.concatenate(places, axis=1)}
    return execute(program, arrays | {"urgency": urgency, "child": 0 * a}, None, lockstep)["child"]


@operator
def mx1_at(a: Array, b: Array, *, priority: Array) -> tuple[Array, Array]:
    """`mx1`, which makes no random choice."""
    if priority.shape[-1:] != a.shape[-1:]:
        raise ValueError(
            f"priority needs a value for each of {a.shape[-1]} items: {priority.shape}"
        )
    child = sequential(_by_urgency, a, b, checks.per_row("priority", sortable(priority), a.shape))
    return child, child


@operator
def mx1(key: Array, a: Array, b: Array, *, priority: Array) -> tuple[Array, Array]:
    """Merge crossover MX1 (Blanton and Wainwright 1993). O(n), sequential.

    At each position the child takes the more urgent of the parents' items, `a`'s on a tie, and the
    other parent swaps that item into the position. Their MX2 takes the more urgent of the parents'
    first unused items, which is `heurx` with two parents.

    Args:
        key: A JAX random key, which is not used.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        priority: `[n]`, a number for each item. The lowest is the most urgent.

    Returns:
        Two equal children, with the shape and dtype of `a`.

    Examples:
        >>> key, a, b = jax.random.key(0), [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> [c.tolist() for c in jp.crossover.mx1(key, a, b, priority=[5, 4, 3, 2, 1, 0])]
        [[2, 1, 5, 3, 4, 0], [2, 1, 5, 3, 4, 0]]

    References:
        Blanton and Wainwright (1993). The definition is unconfirmed.
    """
    return mx1_at(a, b, priority=priority)
