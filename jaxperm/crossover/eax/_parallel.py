"""Turn E-sets into tours on whole arrays: subtours by doubling, and merges as Kruskal's.

Any two subtours become one by a 2-exchange, whatever was merged before. So the exchanges are
priced once, and the cheapest that still joins two subtours is taken again and again.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.loops import repeat, while_loop
from jaxperm._core.families.tour.cycles import TourProblem
from jaxperm._core.primitives.chains import cycle_labels
from jaxperm._core.primitives.compaction import group_sums
from jaxperm._core.primitives.indexing import as_int, count, pick, positions, take, write
from jaxperm._core.primitives.ranking import highest
from jaxperm.crossover.eax._cycles import Cycles

_MERGES = 16  # for one pricing
_PRICED = 3  # of a city's near neighbours in other subtours, the nearest so many


class Exchange(NamedTuple):
    """For each city: join one of its ports to another, and their former far ends to each other."""

    price: Array
    port: Array
    other: Array


def subtours(link: Array) -> Array:
    """For each city, the least city of its subtour."""
    return cycle_labels(link ^ 1)[:, ::2] >> 1


def apply(cycles: Cycles, chosen: Array) -> Array:
    """`a`'s links, with `b`'s at the ports of the E-set."""
    return jnp.where(chosen, cycles.mate, cycles.link)


def cycle_sizes(cycles: Cycles) -> Array:
    """At each AB-cycle's least port, how many of `a`'s edges it has."""
    return group_sums(as_int(cycles.link != cycles.mate), cycles.label) // 2


def grow(cycles: Cycles, chosen: Array) -> Array:
    """Add each smaller AB-cycle that touches a subtour other than the largest (Nagata 2006)."""
    subtour, differs = subtours(apply(cycles, chosen)), cycles.link != cycles.mate
    largest = as_int(jnp.argmax(group_sums(jnp.ones_like(subtour), subtour), axis=1))
    outside = jnp.repeat(subtour != largest[:, None], 2, axis=1)
    touches = group_sums(as_int(outside & differs), cycles.label) > 0
    smaller = cycle_sizes(cycles) < count(chosen & differs)[:, None] // 2
    return chosen | take(touches & smaller, cycles.label)


def _partners(subtour: Array, following: Array, near: Array) -> list[Array]:
    """Each city's nearest cities in other subtours; failing those, the one that follows it."""
    found = [following] * _PRICED
    for k in reversed(range(near.shape[1])):
        other = jnp.broadcast_to(near[None, :, k], subtour.shape)
        outside = take(subtour, other) != subtour
        found = [jnp.where(outside, new, old) for new, old in zip([other, *found], found)]
    return found


def _cheapest_exchanges(
    link: Array, subtour: Array, following: Array, problem: TourProblem
) -> Exchange:
    city, length = positions(subtour), problem.edge
    beside = [link[:, side::2] >> 1 for side in (0, 1)]
    out_of = [length(beside[0], city), length(city, beside[1])]
    best = Exchange(jnp.full_like(out_of[0], highest(out_of[0].dtype)), 2 * city, 2 * city)
    for other in _partners(subtour, following, problem.cycle_neighbours()):
        apart, joining = take(subtour, other) != subtour, length(city, other)
        for there in (0, 1) if problem.symmetric else (0,):
            far = take(beside[there], other)
            balance = joining - length(far, other)
            for here in (0, 1) if problem.symmetric else (1,):
                price = balance + length(far, beside[here]) - out_of[here]
                better, offer = (
                    apart & (price < best.price),
                    (price, 2 * city + here, 2 * other + there),
                )
                best = Exchange(*(jnp.where(better, new, old) for new, old in zip(offer, best)))
    return best


def merge(link: Array, cycles: Cycles, problem: TourProblem) -> tuple[Array, Array]:
    """`link` after a fixed number of merges, and whether it is then one tour."""
    subtour, ports = subtours(link), link.shape[1]
    price, port, other = _cheapest_exchanges(link, subtour, cycles.link[:, 1::2] >> 1, problem)
    never = highest(price.dtype)

    def take_cheapest(_: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
        merged, left, price, here, there = state  # the subtours that each exchange would join
        best = as_int(jnp.argmin(price, axis=1))
        found, p, q = pick(price, best) < never, pick(port, best), pick(other, best)
        ends = jnp.stack([p, q, pick(link, p), pick(link, q)], axis=1)
        merged = write(merged, jnp.where(found[:, None], ends, ports), ends[:, [1, 0, 3, 2]])
        absorbed, absorbing = pick(here, best)[:, None], pick(there, best)[:, None]
        here, there = (jnp.where(side == absorbed, absorbing, side) for side in (here, there))
        spoilt = here == there
        for end in ends.T:  # an exchange whose edge has gone
            spoilt |= (port == end[:, None]) | (other == end[:, None])
        return merged, left - as_int(found), jnp.where(spoilt, never, price), here, there

    start = (link, count(subtour == positions(subtour)), price, subtour, take(subtour, other >> 1))
    merged, left, *_ = repeat(_MERGES, take_cheapest, start)
    return merged, left == 1


def assemble(cycles: Cycles, chosen: Array, problem: TourProblem, block: bool) -> Array:
    """The links of one tour: the E-set applied, and merges until no row has subtours."""

    def more(state: tuple[Any, ...]) -> tuple[Any, ...]:
        return state[0] + 1, *merge(state[1], cycles, problem)

    link = apply(cycles, grow(cycles, chosen) if block else chosen)
    start = (0, link, jnp.zeros(len(link), bool))
    return while_loop(lambda s: ~s[2].all() & (s[0] < link.shape[1]), more, start, problem)[1]
