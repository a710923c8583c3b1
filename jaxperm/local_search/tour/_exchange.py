"""Lin and Kernighan's (1973) sequential exchange to depth three, and the kick that goes with it.

Remove (t2, t1), add (t2, t3), remove (t4, t3), add (t4, t5), remove (t6, t5), and close with
(t6, t1). That covers 2-opt, and Or-opt with blocks of any length. Places on the tour are counted in
steps from t2, away from t1. The functions work on one candidate or on arrays of them.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import wrap
from jaxperm.local_search.tour._moves import beyond_rounding

_KICK_BLOCK = 50  # the longest block that a kick moves
Length = Callable[[Array, Array], Array]


class Walk(NamedTuple):
    """A tour of `size` cities, as seen from the position `origin` in the direction `way`."""

    order: Callable[[Array], Array]  # the city at a position
    place: Callable[[Array], Array]  # the position of a city
    size: Any
    origin: Array
    way: Any

    def steps_to(self, city: Array) -> Array:
        return wrap(self.way * (self.place(city) - self.origin), self.size)

    def city_at(self, steps: Any) -> Array:
        return self.order(wrap(self.origin + self.way * steps, self.size))

    def may_join(self, t3: Array) -> Array:
        """Whether the city that is `t3` steps away is not beside t2 already."""
        return (t3 > 1) & (t3 < self.size - 1)


class Exchange(NamedTuple):
    """The steps to t3, t4, t5 and t6. A 2-opt move has `t4 == t5 == t6`."""

    t3: Array
    t4: Array
    t5: Array
    t6: Array

    @classmethod
    def through(cls, t3: Array, t4: Array, t5: Array, is_back: Any) -> "Exchange":
        """If t4 precedes t3, only one t6 closes a tour. If not, it precedes t5 if `is_back`."""
        is_back = jnp.where(t4 > t3, is_back, t5 > t3)
        return cls(t3, t4, t5, jnp.where(is_back, t5 - 1, t5 + 1))

    def makes_a_tour(self, size: Any) -> Array:
        t3, t4, t5, t6 = self
        opens_the_loop = (jnp.minimum(t5, t6) >= 0) & (jnp.maximum(t5, t6) <= t3)
        return jnp.where(t4 > t3, opens_the_loop, (t5 != t3) & (t5 != t4) & (t5 < size - 1))


def closed_gain(length: Length, t1: Array, t6: Array, open_gain: Array, scale: Array) -> Array:
    """The gain once (t6, t1) is added; 0 unless it is positive beyond rounding."""
    last = length(t6, t1)
    is_real = beyond_rounding(open_gain - last, abs(scale) + abs(open_gain) + abs(last))
    return jnp.where(is_real, open_gain - last, 0)


def double_bridge(random: draw.Stream, size: Any) -> tuple[Array, list[Array]]:
    """Where a kick starts, and the sizes of its three short blocks: B C D becomes D C B."""
    most = jnp.minimum(_KICK_BLOCK, (size - 1) // 3)
    return random.below(0, size), [1 + random.below(k, most) for k in (1, 2, 3)]


def bridged(walk: Walk, blocks: list[Array], length: Length) -> tuple[Array, Array]:
    """The eight cities at the cuts of a kick that starts at the walk's origin, and its gain."""
    cuts = (0, blocks[0], blocks[0] + blocks[1], sum(blocks))
    ends = [(walk.city_at(cut - 1), walk.city_at(cut)) for cut in cuts]
    removed = sum(length(*edge) for edge in ends)
    added = sum(length(ends[k][0], ends[k ^ 2][1]) for k in range(4))
    return jnp.array(ends).ravel(), jnp.asarray(removed - added)


def is_undone(gained: Array, kick_gain: Array) -> Array:
    """Whether a descent has just won back what its kick lost, which is how most of them end.

    The tour is then almost surely the local optimum that was kicked, and needs no further look.
    """
    return (kick_gain < 0) & ~beyond_rounding(abs(gained), 8 * abs(kick_gain))
