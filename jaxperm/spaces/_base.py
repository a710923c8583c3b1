"""What every kind of space has. The private methods take genomes with one leading axis."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxperm._core.base import checks, sharding
from jaxperm._core.base.protocols import Genomes, Operator
from jaxperm._core.base.pytree import Module
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import lookup, positions, take

COUNTABLE = 10**9  # members, beyond which they are not counted


class Aim(NamedTuple):
    """For each row, which of some `parents` it is, and at which other its move may be aimed."""

    parents: Genomes
    own: Array
    other: Array
    is_aimed: Array


class Edits(NamedTuple):
    """How some mutants differ from their parents."""

    touched: Array  # bool[mutants, k]: two mutants clash if they share an entry
    applied: Callable[[Array], Array]  # from bool[parents, mutants] to a child of each parent


class Move(NamedTuple):
    """What is fixed of a random change of each row. All but the kind are for orderings alone."""

    kind: Array  # an index into the space's moves
    reach: ArrayLike = 0.2  # the longest distance of a ranged move, over n
    start: Array | None = None  # the position that moves
    aim: Aim | None = None


class Space(Module):
    """A set of arrays of one `shape` and `dtype`."""

    shape: tuple[int, ...]
    _kinds = "iu"  # of dtype that it accepts

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(np.int32)

    def sample(self, key: Array, size: int) -> Array:
        """`size` random members. Any member may come, but with restrictions not equally often."""
        return _sample(self, checks.key(key), size=checks.size("size", size))

    def contains(self, x: ArrayLike) -> Array:
        """Whether each genome of `x`, which has any leading axes, is a member."""
        x, lead = self._rows("x", x)
        return _contains(self, x).reshape(lead)

    def _rows(self, name: str, x: ArrayLike) -> tuple[Array, tuple[int, ...]]:
        """`x` with one leading axis, and those that it had."""
        x = checks.array(name, x, self._kinds, f"{self.dtype.name} for a {type(self).__name__}")
        lead = x.shape[: max(x.ndim - len(self.shape), 0)]
        if x.shape[len(lead) :] != self.shape:
            wanted = ", ".join(["...", *map(str, self.shape)])
            raise ValueError(f"{name} must have shape [{wanted}], not {list(x.shape)}")
        return x.reshape(math.prod(lead), *self.shape).astype(self.dtype), lead

    def _definition(self) -> list[Any]:
        """The arrays by which a checkpoint knows it, so this must never change."""
        return jax.tree.leaves(self)

    def _sample(self, key: Array, size: int) -> Array:
        raise NotImplementedError

    def _rules(self, x: Array) -> dict[str, Array]:
        """Each rule in words, with `{}` for an index, and where the rows keep it: `[rows, k]`."""
        raise NotImplementedError

    def _members(self) -> float:
        """How many there are; infinity if that is not known."""
        return math.inf

    def _applied(self, operator: Operator, key: Array, *parents: Array) -> list[Array]:
        """The operator's children, as members."""
        raise NotImplementedError

    def _repaired(self, key: Array, child: Array, parent: Array) -> Array:
        """`child` if it is a member, and otherwise a member that is like it or like `parent`."""
        return parent

    def _crossover(self, key: Array, a: Array, b: Array) -> list[Array]:
        """The default; here, the uniform crossover."""
        random = draw.stream(key, a.shape)
        is_kept = random.chance(0, 0.5)
        return [jnp.where(is_kept, a, b), jnp.where(is_kept, b, a)]

    def _moves(self) -> tuple[str, ...]:
        """The names of its kinds of small change. Between them they reach every member."""
        raise NotImplementedError

    def _moved(self, random: draw.Stream, x: Array, move: Move) -> Array:
        """Each row after a random change of its `move`'s kind."""
        raise NotImplementedError

    def _edits(self, key: Array, parents: Array, mutants: Array, owner: Array) -> Edits:
        """For `merge`; here, the genes that differ. `owner` has the row of each mutant's parent."""
        differs = (mutants != lookup(parents, owner)).reshape(len(mutants), -1)

        def applied(chosen: Array) -> Array:
            source = changer(chosen, differs)
            new = lookup(mutants.reshape(differs.shape), source, positions(source))
            child = jnp.where(source < 0, parents.reshape(source.shape), new)
            return self._repaired(key, child.reshape(parents.shape), parents)

        return Edits(differs, applied)

    def _item_count(self) -> int | None:
        """How many items it orders, or has a gene for each of; None if it does neither."""
        return self.shape[0] if len(self.shape) == 1 else None

    def _exchanged(self, x: Array, a: Array, b: Array) -> Array:
        """Each row after its items `a` and `b` have traded their genes, if that is a member."""
        y = take(x, exchanged(positions(x), a, b))
        return jnp.where(is_member(self, y)[:, None], y, x)

    def _mutation(self, key: Array, x: Array) -> Array:
        random = draw.stream(key, x.shape[:1])
        return self._moved(random.fork(0), x, Move(random.below(0, len(self._moves()))))


def definition(space: Space) -> list[Any]:
    """The arrays that say which members it has."""
    return space._definition()


def changer(chosen: Array, changes: Array) -> Array:
    """For each parent and gene, the one of its `chosen` mutants that `changes` it, or -1."""
    number = lax.broadcasted_iota(jnp.int32, (1, *changes.shape), 1)
    return jnp.where(chosen[..., None] & changes[None], number, -1).max(axis=1)


def exchanged(items: Array, a: Array, b: Array) -> Array:
    """Each row with its `b` in place of its `a`, and the reverse."""
    return jnp.where(
        items == a[:, None], b[:, None], jnp.where(items == b[:, None], a[:, None], items)
    )


def children_of(
    operator: Operator, key: Array, *parents: Genomes, name: str = "the operator"
) -> list[Array]:
    """The operator's results, which must have an array like each of the parents' arrays."""
    made, given = jax.tree.leaves(operator(key, *parents)), jax.tree.leaves(parents)
    if (shapes := [x.shape for x in made]) != [x.shape for x in given]:
        wanted = f"{len(parents)} array(s) of shape {given[0].shape}"
        raise ValueError(f"{name} must return {wanted}, not {shapes}; see jaxperm.compose.lift")
    return [child.astype(parent.dtype) for child, parent in zip(made, given)]


def is_member(space: Space, x: Array) -> Array:
    kept = [rule.reshape(len(x), math.prod(rule.shape[1:])) for rule in space._rules(x).values()]
    return jnp.concatenate(kept, axis=1).all(axis=1)


_contains = sharding.jit(is_member)


def _drawn(space: Space, key: Array, size: int) -> Array:
    return space._sample(key, size)


_sample = sharding.jit(_drawn, ["size"])
