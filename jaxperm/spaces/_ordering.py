"""What permutations and multisets share: operators see them as permutations of all n items."""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm import crossover
from jaxperm._core.base.protocols import Operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import as_int, positions, take_by, wrap
from jaxperm._core.primitives.ordering import complete
from jaxperm._core.primitives.shuffle import shuffle
from jaxperm.spaces._base import Move, Space, children_of

MOVES = ("swap", "insertion", "inversion", "block move", "ranged swap", "ranged insertion")
SWAP, REVERSAL, TRADE = range(3)


class Ordering(Space):
    """A sequence of the first `shape[0]` of `n` items."""

    n: int

    def _shuffled(self, random: draw.Stream) -> Array:
        return shuffle(positions(jnp.empty((*random.low.shape, self.n))), random)

    def _completed(self, random: draw.Stream, x: Array) -> Array:
        """Distinct items, with the others after them, counted on from a random one."""
        if x.shape[1] == self.n:
            return x
        whole = jnp.pad(x, ((0, 0), (0, self.n - x.shape[1])))
        at, first = positions(whole), draw.choose(draw.Stream.below, random, 0, self.n)
        return complete(whole, wrap(at + first[:, None], self.n), at < x.shape[1])

    def _lifted(self, random: draw.Stream, x: Array) -> Array:
        """A permutation that stands for each member."""
        return self._completed(random, x)

    def _projected(self, child: Array, parent: Array) -> Array:
        """The member that any permutation stands for, given a `_lifted` member."""
        raise NotImplementedError

    def _applied(self, operator: Operator, key: Array, *parents: Array) -> list[Array]:
        random = draw.rows(draw.fold_in(key, 2**31), parents[0])
        whole = [self._lifted(random.fork(k), x) for k, x in enumerate(parents)]
        return list(map(self._projected, children_of(operator, key, *whole), whole))

    def _crossover(self, key: Array, a: Array, b: Array) -> list[Array]:
        return self._applied(crossover.nwox, key, a, b)

    def _moves(self) -> tuple[str, ...]:
        return MOVES

    def _moved(self, random: draw.Stream, x: Array, move: Move) -> Array:
        whole = self._lifted(random.fork(0), x)
        change = draw.choose(drawn_change, random, move, self.n, x.shape[1])
        return self._projected(changed(whole, change), whole)


class Change(NamedTuple):
    """For each row, a change of positions `low..high`.

    Their ends swap, or they are reversed, or the blocks before and from `middle` trade places.
    """

    form: Array
    low: Array
    middle: Array
    high: Array


def drawn_change(random: draw.Stream, move: Move, n: int, k: int) -> Change:
    """A random one of the `MOVES`. It starts among the first `k`, and may be ranged."""
    i, kind = random.below(0, k) if move.start is None else move.start, move.kind
    near = jnp.minimum(1 + as_int(n * move.reach * jnp.sqrt(random.uniform(2))), n // 2)
    is_left = (random.chance(3, 0.5) & (i >= near)) | (i + near >= n)
    j = jnp.maximum(jnp.where(is_left, i - near, i + near), 0)
    j = jnp.where(kind >= 4, j, wrap(i + 1 + random.below(1, n - 1), n))
    low, high = jnp.minimum(i, j), jnp.maximum(i, j)
    block = jnp.where(kind == 3, 2 + random.below(4, 1 << random.below(5, 4)), 1)
    block = jnp.minimum(block, high - low)
    is_swap = ((kind == 0) | (kind == 4)) & (high - low > 1)
    form = jnp.where(is_swap, SWAP, jnp.where(kind == 2, REVERSAL, as_int(0 * kind) + TRADE))
    return Change(form, low, jnp.where(i < j, low + block, high + 1 - block), high)


def _origin(at: Array, change: Change) -> Array:
    form, low, middle, high = (value[:, None] for value in change)
    traded = at + middle - low
    traded = jnp.where(traded > high, traded - (high - low + 1), traded)
    is_inside = jnp.where(form == SWAP, (at == low) | (at == high), (low <= at) & (at <= high))
    return jnp.where(is_inside, jnp.where(form == TRADE, traded, low + high - at), at)


def changed(x: Array, change: Change) -> Array:
    """Each row after its change."""
    return take_by(x, _origin, change)
