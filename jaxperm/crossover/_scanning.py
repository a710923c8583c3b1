"""Crossovers that build one child from the offers of several parents."""

from itertools import pairwise
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm import blocks
from jaxperm._core.backend.memory import Memory, child_by, sequential
from jaxperm._core.base import checks
from jaxperm._core.base.operator import operator, whole_numbers
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import in_pieces
from jaxperm._core.primitives.indexing import as_int, wrap
from jaxperm.crossover._mapped import parent_count

_LOTS = 1 << 20


class _Unused:
    """The unused items of each of the orders `s.orders[k, n]`, as a doubly linked ring.

    With `has_head`, the number n is in each ring too, and the first unused item follows it.
    """

    def __init__(self, s: Memory, k: int, n: int, has_head: bool) -> None:
        self.s, self.k, self.n = s, k, n

        def link_next(i: Array, _: Any) -> Any:
            for order in range(k):
                self._link(order, s.orders[order, i], s.orders[order, i + 1])
            return ()

        s.steps(n - 1, link_next, ())
        for order in range(k):
            ends = [s.orders[order, n - 1], *[n] * has_head, s.orders[order, 0]]
            for left, right in pairwise(ends):
                self._link(order, left, right)

    def _node(self, order: Any, item: Any) -> Any:
        """Where `links` has the item's successor. Its predecessor comes next."""
        return 2 * (order * (self.n + 1) + item)

    def _link(self, order: int, left: Any, right: Any) -> None:
        links = self.s.links
        links[self._node(order, left)], links[self._node(order, right) + 1] = right, left

    def after(self, order: Any, item: Any) -> Array:
        """The first unused item after the head, or after the item that was used last."""
        return self.s.links[self._node(order, item)]

    def use(self, item: Array) -> None:
        s, nodes = self.s, [self._node(order, item) for order in range(self.k)]
        neighbours = s.read_barrier(lambda: [s.links.block(node, 2) for node in nodes])
        for order, (right, left) in enumerate(neighbours):
            self._link(order, left, right)


def _scanned(
    choices: Array, parents: Array, is_adjacent: bool, scheme: str, *, lockstep: bool
) -> Array:
    k, n = parents.shape[1:]

    def program(s: Memory) -> None:
        unused = _Unused(s, k, n, has_head=not is_adjacent)

        def chosen(first: Array, last: Any) -> Array:
            if scheme == "uniform":
                return unused.after(first, last)
            offers = [unused.after(parent, last) for parent in range(k)]
            lots = [k - wrap(parent - first, k) for parent in range(k)]
            return _commonest(offers, lots, [1] * k)[0]

        def place(i: Array, _: Any) -> Any:
            item = chosen(s.choices[i], s.child[i - 1] if is_adjacent else n)
            s.child[i] = jnp.where(i == 0, s.orders[0, 0], item) if is_adjacent else item
            unused.use(s.child[i])
            return ()

        s.steps(n, place, ())

    rows = {"choices": choices, "orders": parents}
    return child_by(program, rows, {"links": 2 * k * (n + 1)}, lockstep)


def _commonest(offers: list[Array], lots: list[Array], counts: list[Any]) -> tuple[Array, Array]:
    """Of the offers that count, that with the most votes and then the highest lot; its merit."""
    item, best = offers[0], jnp.int32(0)
    for x, lot, weight in zip(offers, lots, counts):
        merit = (sum(as_int(x == y) for y in offers) * _LOTS + lot) * weight
        item += (x - item) & (best - merit) >> 31  # a CPU would branch on `where`, and miss
        best = jnp.maximum(merit, best)
    return item, best


def _scan(choices: Array, parents: list[Array], is_adjacent: bool, scheme: str) -> Array:
    return sequential(_scanned, choices, jnp.stack(parents, axis=1), is_adjacent, scheme)


@operator
def _scanning(parents: Array, choices: Array, scheme: str) -> Array:
    return in_pieces(_scan, choices, list(parents), False, scheme)


@operator
def _adjacency_based(parents: Array, choices: Array, scheme: str) -> Array:
    return in_pieces(_scan, choices, list(parents), True, scheme)


def _with_choices(parents: Any, choices: Any) -> tuple[Array, Array]:
    parents = checks.permutations("parents", parents)
    k = parent_count(parents)
    return parents, whole_numbers("choices", choices, parents[0][..., None], 0, k - 1)


def _drawn(key: Array, x: Array, bound: int) -> Array:
    """A number below `bound` for each entry of `x`."""
    return draw.choose(draw.Stream.below, draw.rows(key, x), blocks.positions(x), bound)


def scanning_at(parents: Array, choices: Array, *, scheme: str = "uniform") -> Array:
    """`scanning` whose random parent at position i is `choices[..., i]`."""
    return _scanning(*_with_choices(parents, choices), scheme)


@operator
def scanning(key: Array, parents: Array, *, scheme: str = "uniform") -> Array:
    """Gene scanning (Eiben, Raué and Ruttkay 1994). Keeps common precedences; O(kn), sequential.

    The child is built from the left, and each parent offers its first unused item. With two
    parents, the uniform scheme is `uppx`.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        parents: k parents, `[k, ..., n]`.
        scheme: `"uniform"` takes the offer of a random parent. `"occurrence"` takes the commonest;
            of several, the first from a random parent on.

    Returns:
        One child `[..., n]`.

    Examples:
        >>> key, a, b = jax.random.key(0), [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> jp.crossover.scanning(key, [a, b, b[::-1]]).tolist()
        [4, 1, 2, 3, 5, 0]

    References:
        Eiben, Raué and Ruttkay (1994). The definition is unconfirmed.
    """
    k = parent_count(parents)
    return _scanning(parents, _drawn(key, parents[0], k), scheme)


def adjacency_based_at(parents: Array, choices: Array, *, scheme: str = "uniform") -> Array:
    """`adjacency_based` whose random parent at position i > 0 is `choices[..., i]`."""
    return _adjacency_based(*_with_choices(parents, choices), scheme)


@operator
def adjacency_based(key: Array, parents: Array, *, scheme: str = "uniform") -> Array:
    """Adjacency-based crossover (Eiben, Raué and Ruttkay 1994). Keeps edges; O(kn), sequential.

    The child starts with the first parent's first item. Then each parent offers its first unused
    item after the child's last one, wrapping around.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        parents: k parents, `[k, ..., n]`.
        scheme: `"uniform"` takes the offer of a random parent. `"occurrence"` takes the commonest;
            of several, the first from a random parent on.

    Returns:
        One child `[..., n]`.

    Examples:
        >>> key, a, b = jax.random.key(0), [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> jp.crossover.adjacency_based(key, [a, b, b[::-1]]).tolist()
        [0, 2, 5, 4, 1, 3]

    References:
        Eiben, Raué and Ruttkay (1994). The definition is unconfirmed.
    """
    k = parent_count(parents)
    return _adjacency_based(parents, _drawn(key, parents[0], k), scheme)


def _voted(order: Array, jumps: Array, parents: Array, lots: Array, *, lockstep: bool) -> Array:
    k, n = parents.shape[1:]

    def program(s: Memory) -> None:
        unused, s.free[...] = _Unused(s, 1, n, has_head=True), 1

        def place(turn: Array, _: Any) -> Any:
            i, spare = s.order[turn], unused.after(0, n)
            offers, own = ([table[p, i] for p in range(k)] for table in (s.parents, s.lots))
            item, merit = _commonest(offers, own, [s.free[x] for x in offers])
            s.child[i] = item + ((spare - item) & (merit - 1) >> 31)
            s.free[s.child[i]] = 0
            unused.use(s.child[i])
            return ()

        s.steps(n, place, ())

    rows = {"order": order, "orders": jumps[:, None], "parents": parents, "lots": lots}
    return child_by(program, rows, {"links": 2 * (n + 1), "free": n}, lockstep)


def _vote(order: Array, jumps: Array, parents: list[Array], lots: list[Array]) -> Array:
    return sequential(_voted, order, jumps, jnp.stack(parents, axis=1), jnp.stack(lots, axis=1))


@operator
def _majority(parents: Array, turns: Array, ranking: Array, lots: Array) -> Array:
    return in_pieces(_vote, turns, ranking, list(parents), list(lots))


def majority_at(parents: Array, order: Array, jumps: Array, lots: Array) -> Array:
    """`majority` that visits the positions in `order`.

    A tie goes to the parent with the highest of the `lots[k, ..., n]`, which are below 2**20, and
    then to the first. If no parent's item is unused, it takes the first unused item of `jumps`.
    """
    parents = checks.permutations("parents", parents)
    parent_count(parents)
    order, jumps = (
        checks.per_row(name, as_int(checks.permutations(name, x)), parents.shape[1:])
        for name, x in (("order", order), ("jumps", jumps))
    )
    return _majority(
        parents, order, jumps, whole_numbers("lots", lots, parents[..., None], 0, _LOTS - 1)
    )


@operator
def majority(key: Array, parents: Array) -> Array:
    """Multi-parent crossover for the QAP (Misevičius and Kilda 2005). O(k²n), sequential.

    The positions are visited in a random order. Each takes the unused item that the most parents
    have there, with ties broken at random.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        parents: k parents, `[k, ..., n]`.

    Returns:
        One child `[..., n]`.

    Examples:
        >>> key, a, b = jax.random.key(0), [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> jp.crossover.majority(key, [a, b, b[::-1]]).tolist()
        [0, 1, 2, 3, 4, 5]

    References:
        Misevičius and Kilda (2005). The definition is unconfirmed.
    """
    keys, k = draw.split(key, 2 + parent_count(parents)), len(parents)
    order, jumps = (blocks.shuffle(keys[k + j], blocks.positions(parents[0])) for j in range(2))
    lots = jnp.stack([_drawn(keys[j], parents[0], _LOTS) for j in range(k)])
    return _majority(parents, order, jumps, lots)
