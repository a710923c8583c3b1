"""Integers, bits and reals, which go with a permutation: a machine, a side or a speed for each."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxperm._core.base import checks
from jaxperm._core.base.protocols import Operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import as_int, inverse_permutation, positions, take
from jaxperm.spaces._base import COUNTABLE, Move, Space, children_of, exchanged


def _flat(x: Array) -> Array:
    return x.reshape(len(x), math.prod(x.shape[1:]))


_STEPS = 1000  # the fewest floats that must lie in the range of a real gene


class Genes(Space):
    """Genomes whose genes an operator is given as they are.

    An operator for permutations refuses bits and reals. It is given their ranks, and moves them.
    """

    def _applied(self, operator: Operator, key: Array, *parents: Array) -> list[Array]:
        flat = list(map(_flat, parents))
        try:
            found = children_of(operator, key, *flat)
        except checks.NotIntegers:
            orders = [as_int(jnp.argsort(x, axis=1)) for x in flat]
            moved = children_of(operator, key, *map(inverse_permutation, orders))
            found = [take(take(x, order), y) for x, order, y in zip(flat, orders, moved)]
        keys = draw.split(draw.fold_in(key, 2**31))
        return [self._repaired(k, x.reshape(p.shape), p) for k, x, p in zip(keys, found, parents)]

    def _one_gene(self, random: draw.Stream, x: Array, new: Array, counter: int = 0) -> Array:
        is_chosen = positions(_flat(x)) == random.below(counter, math.prod(self.shape))[:, None]
        return jnp.where(is_chosen.reshape(x.shape), new, x)

    def _lot(self, lots: Array) -> Array:
        """A value for each row, with the axes of a genome."""
        return lots.reshape(len(lots), *[1] * len(self.shape))


class Integers(Genes):
    """Whole numbers `0 <= x < high`, such as a choice of machine for each operation.

    A child is clipped to its bounds. The default mutation gives one gene another value.

    Args:
        high: The number of values of each gene. A genome has its shape.

    Examples:
        >>> jp.spaces.Integers([2, 5]).contains([[1, 4], [2, 0]]).tolist()
        [True, False]
    """

    _data, _static = ("high",), ("shape",)
    high: Array

    def __init__(self, high: ArrayLike) -> None:
        given, host = checks.array("high", high, "iu", "whole numbers"), checks.concrete(high)
        if not given.size or host is not None and host.min() < 1:
            raise ValueError("the space is empty, since high must be at least 1 for each gene")
        if host is not None and host.max() >= 2**31:
            raise ValueError(f"high must be below 2**31, since genes are int32: {host.max()}")
        self._set(high=given.astype(jnp.int32), shape=given.shape)

    def _sample(self, key: Array, size: int) -> Array:
        return draw.stream(key, (size, *self.shape)).below(0, self.high[None])

    def _rules(self, x: Array) -> dict[str, Array]:
        return {"gene {} is negative, or not below its high": (x >= 0) & (x < self.high[None])}

    def _repaired(self, key: Array, child: Array, parent: Array) -> Array:
        return jnp.clip(child, 0, self.high[None] - 1)

    def _members(self) -> float:
        high = np.ravel(self.high)
        count = math.prod(high[high > 1][:64].tolist())  # more would be beyond counting
        return count if count <= COUNTABLE else math.inf

    def _moves(self) -> tuple[str, ...]:
        return "change", "two changes", "exchange of values"

    def _mutation(self, key: Array, x: Array) -> Array:
        return self._changed(draw.stream(key, x.shape[:1]).fork(0), x)

    def _changed(self, random: draw.Stream, x: Array) -> Array:
        high = self.high[None]
        new = (x + 1 + draw.scale(self._lot(random.bits(1)), high - 1)) % high
        rank = jnp.cumsum(as_int(high > 1).ravel()).reshape(high.shape)  # among genes with a choice
        is_chosen = rank == 1 + self._lot(random.below(0, rank.max()))
        return jnp.where(is_chosen, new, x)

    def _moved(self, random: draw.Stream, x: Array, move: Move) -> Array:
        """The last two kinds can keep a sum, such as a load, that any one change would break."""
        once, flat, kind = self._changed(random, x), _flat(x), self._lot(move.kind)
        a, b = (random.below(counter, flat.shape[1]) for counter in (2, 3))
        traded = take(flat, exchanged(positions(flat), a, b)).reshape(x.shape)
        other = jnp.where(kind == 1, self._changed(random.fork(1), once), traded % self.high[None])
        return jnp.where(kind == 0, once, other)


class Bits(Genes):
    """`bool[n]`, such as whether each block is turned. The default mutation flips one or two.

    Args:
        n: The number of bits.

    Examples:
        >>> jp.spaces.Bits(3).sample(jax.random.key(0), 2).shape
        (2, 3)
    """

    _static, _kinds = ("shape",), "b"

    def __init__(self, n: int) -> None:
        self._set(shape=(checks.size("n", n, 1),))

    def _shown(self) -> dict[str, Any]:
        return {"n": self.shape[0]}

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(bool)

    def _sample(self, key: Array, size: int) -> Array:
        return draw.stream(key, (size,)).coins(self.shape[0], 0.5)

    def _rules(self, x: Array) -> dict[str, Array]:
        return {"": jnp.ones(x.shape, bool)}

    def _repaired(self, key: Array, child: Array, parent: Array) -> Array:
        return child

    def _members(self) -> float:
        return 2 ** self.shape[0] if self.shape[0] < 30 else math.inf

    def _moves(self) -> tuple[str, ...]:
        return "flip", "two flips"

    def _moved(self, random: draw.Stream, x: Array, move: Move) -> Array:
        once = self._one_gene(random, x, ~x)
        return jnp.where(move.kind[:, None] == 0, once, self._one_gene(random, once, ~x, 1))


class Reals(Genes):
    """Floats `low <= x <= high`, such as a speed for each leg.

    A child is clipped to its bounds. The default crossover draws each gene between the parents',
    and the default mutation moves one gene or all, by steps of 1e-5 to 1 times the range.

    Args:
        low: The least value of each gene.
        high: The greatest. A genome has the shape of the two, broadcast.

    Examples:
        >>> jp.spaces.Reals([0, 0], 1).contains([[0.5, 1.0], [0.5, 1.5]]).tolist()
        [True, False]
    """

    _data, _static, _kinds = ("low", "high"), ("shape",), "iuf"
    low: Array
    high: Array

    def __init__(self, low: ArrayLike, high: ArrayLike) -> None:
        for name, bound in (("low", low), ("high", high)):
            with np.errstate(over="ignore"):
                checks.array(name, bound, "iuf", "numbers")
        xp: Any = jnp if checks.is_traced(low, high) else np
        low, high = xp.broadcast_arrays(*(xp.asarray(x, float) for x in (low, high)))
        if xp is np:
            if not (low.size and np.isfinite(high - low).all() and (low <= high).all()):
                raise ValueError("the space is empty, unless low <= high and both are finite")
            # Rounding must not widen the bounds.
            with np.errstate(over="ignore"):
                least, most = (x.astype(jax.dtypes.canonicalize_dtype(float)) for x in (low, high))
            most = np.where((most > high) & (most > least), np.nextafter(most, least), most)
            least = np.where(least < low, np.nextafter(least, most), least)
            with np.errstate(over="ignore", invalid="ignore"):
                steps = (most - least) / np.spacing(np.maximum(abs(least), abs(most)))
            if not np.all((low == high) | (steps >= _STEPS) & (steps < np.inf)):
                raise ValueError(
                    f"{least.dtype} cannot resolve the range from low to high; search an offset"
                    " from low or a share of the range instead, or enable x64"
                )
            low, high = least, most
        self._set(low=jnp.asarray(low), high=jnp.asarray(high), shape=low.shape)

    @property
    def dtype(self) -> np.dtype:
        return np.dtype(self.low.dtype)

    def _between(self, key: Array, a: Array, b: Array) -> Array:
        share = draw.stream(key, a.shape).uniform(0).astype(a.dtype)
        return self._repaired(key, a + share * (b - a), a)

    def _sample(self, key: Array, size: int) -> Array:
        return self._between(key, jnp.broadcast_to(self.low, (size, *self.shape)), self.high[None])

    def _rules(self, x: Array) -> dict[str, Array]:
        low, high = jnp.nextafter(self.low, -jnp.inf), jnp.nextafter(self.high, jnp.inf)
        return {"gene {} is outside its bounds": (x >= low[None]) & (x <= high[None])}

    def _repaired(self, key: Array, child: Array, parent: Array) -> Array:
        return jnp.clip(jnp.where(jnp.isnan(child), parent, child), self.low[None], self.high[None])

    def _crossover(self, key: Array, a: Array, b: Array) -> list[Array]:
        return [self._between(key, a, b), self._between(key, b, a)]

    def _moves(self) -> tuple[str, ...]:
        return "step in one", "step in all"

    def _moved(self, random: draw.Stream, x: Array, move: Move) -> Array:
        lots = random.uniform(2 + random.along(math.prod(self.shape))).reshape(x.shape)
        size = self._lot(
            1 / (1 << random.below(1, 1 + random.fork(0).below(0, 17))).astype(x.dtype)
        )
        new = x + (2 * lots.astype(x.dtype) - 1) * size * (self.high - self.low)[None]
        new = jnp.clip(new, self.low[None], self.high[None])
        return jnp.where(self._lot(move.kind) == 0, self._one_gene(random, x, new), new)
