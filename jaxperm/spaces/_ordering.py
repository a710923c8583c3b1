"""What permutations and multisets share: operators see them as permutations of all n items."""

import jax.numpy as jnp
from jax import Array, lax

from jaxperm import crossover
from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import inverse_permutation, lookup, positions, take, wrap
from jaxperm._core.primitives.ordering import complete
from jaxperm._core.primitives.ranking import order_by
from jaxperm._core.primitives.shuffle import shuffle
from jaxperm.spaces._base import Edits, Move, Space, changer, children_of
from jaxperm.spaces._changes import MOVES, Change, aimed_change, changed, drawn_change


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
        return self._projected(changed(whole, self._change(random, move)), whole)

    def _change(self, random: draw.Stream, move: Move) -> Change:
        """A move is aimed only where the parents have all the items."""
        aim, move = move.aim, move._replace(aim=None)
        if aim is None or self.shape[0] < self.n:
            return draw.choose(drawn_change, random, move, self.n, self.shape[0])
        whole = self._lifted(random, aim.parents)
        aim, place = aim._replace(parents=whole), inverse_permutation(whole)
        return draw.choose(aimed_change, random, move, aim, place)

    def _edits(self, key: Array, parents: Array, mutants: Array, owner: Array) -> Edits:
        """The items that have moved, and the gaps that they touch: see `merge`."""
        random = draw.rows(key, parents)
        x, y = self._lifted(random, parents), self._lifted(rows.at(random, owner), mutants)
        place, at = inverse_permutation(x), positions(y)

        def was(at: Array) -> Array:
            """Where the item at a position of the mutant stands in the parent."""
            return lookup(place, owner[:, None], take(y, jnp.maximum(at, 0)))

        # For each position of the mutant, where the last staying item up to it was.
        old, far = was(at), abs(was(at) - at)
        is_linked = (was(at - 1) == old - 1) | (was(at + 1) == old + 1)
        may_stay = (far == 0) | is_linked & (far < far.max(axis=1, keepdims=True))
        anchor, now = lax.cummax(jnp.where(may_stay, old, -1), axis=1), inverse_permutation(old)

        def has_moved(i: Array) -> Array:
            return (i >= 0) & (i < self.n) & (take(anchor, take(now, i)) != i)

        # Gap g of the parent lies before its position g.
        gap = positions(jnp.empty((len(y), self.n + 1)))
        after = jnp.where(gap > 0, take(now, gap - 1) + 1, 0)
        is_entered = (after < self.n) & (take(anchor, after) == gap - 1)
        touched = is_entered | has_moved(gap - 1) | has_moved(gap)

        def applied(chosen: Array) -> Array:
            k, own = changer(chosen, has_moved(at)), positions(x)
            turn = lookup(now, k, own)
            behind = jnp.where(k < 0, own, lookup(anchor, k, turn))
            order = order_by(behind + 1, jnp.where(k < 0, 0, turn + 1))
            return self._projected(take(x, order), x)

        return Edits(touched, applied)
