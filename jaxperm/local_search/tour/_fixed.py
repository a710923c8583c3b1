"""Chained Or-opt in steps that all do the same work, with no branch and no loop on the data.

A step scores every exchange of `_exchange.py` from one city whose don't-look bit is off, and makes
the best. A tour with no such city left is accepted or undone, and kicked in that same step.
"""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.loops import repeat
from jaxperm._core.base.operator import operator
from jaxperm._core.families.tour.cycles import on_cycle
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import walk_rows
from jaxperm._core.primitives.indexing import as_int, inverse_permutation, lookup, positions, wrap
from jaxperm._core.primitives.ranking import cheapest
from jaxperm._core.primitives.trees import tree_where
from jaxperm.local_search._guard import never_worse
from jaxperm.local_search.tour._exchange import (
    Exchange,
    Walk,
    bridged,
    closed_gain,
    double_bridge,
    is_undone,
)
from jaxperm.problems import TSP

_BREADTH = 5  # the neighbours that are tried for t3, and for t5


class _Tour(NamedTuple):
    order: Array
    place: Array

    def walk(self, size: Any, origin: Array, way: Any) -> Walk:
        return Walk(partial(lookup, self.order), partial(lookup, self.place), size, origin, way)


class _Blocks(NamedTuple):
    """Three consecutive blocks from `origin` in the direction `way`, and what becomes of them."""

    origin: Array
    way: Array
    sizes: list[Array]
    are_exchanged: Array  # whether their order is reversed
    are_reversed: list[Array]  # whether each is

    def moved(self, position: Array, size: Any, is_inverse: bool) -> Array:
        """Where a position's city goes; or with `is_inverse`, where its new city comes from."""
        steps, (a, b, c) = wrap(self.way * (position - self.origin), size), self.sizes
        old: Any = [0 * a, a, a + b]
        new, found = tree_where(self.are_exchanged, [b + c, c, 0 * a], old), steps
        for length, is_reversed, *starts in zip(self.sizes, self.are_reversed, old, new):
            source, target = starts[::-1] if is_inverse else starts
            k = steps - source
            inside = target + jnp.where(is_reversed, length - 1 - k, k)
            found = jnp.where((k >= 0) & (k < length), inside, found)
        return jnp.where(position < size, wrap(self.origin + self.way * found, size), position)


def _best_exchange(tour: _Tour, t2: Array, problem: TSP, near: Array) -> tuple[Any, ...]:
    """The gain, the direction and the steps of the best exchange from t2."""
    size, length, breadth = problem.cycle_size(), problem.edge, near.shape[1]
    ways, kinds = (2, 3) if problem.symmetric else (1, 1)

    def candidate(side: Array, third: Array, kind: Array, fifth: Array) -> tuple[Any, ...]:
        """Kinds 0 and 1 have t4 after t3, and differ in t6. Kind 2 has it before, as 2-opt does."""
        way = 2 * side - 1
        walk, t3 = tour.walk(size, lookup(tour.place, t2), way), lookup(near, t2, third)
        to_t3, is_two_opt = walk.steps_to(t3), fifth == breadth
        to_t4 = jnp.where(kind == 2, to_t3 - 1, to_t3 + 1)
        t1, t4 = walk.city_at(-1), walk.city_at(to_t4)
        t5 = jnp.where(is_two_opt, t4, lookup(near, t4, fifth))
        steps = Exchange.through(to_t3, to_t4, walk.steps_to(t5), kind == 1)
        fits = walk.may_join(to_t3) & jnp.where(is_two_opt, kind == 2, steps.makes_a_tour(size))
        steps = steps._replace(t6=jnp.where(is_two_opt, to_t4, steps.t6))
        t6, so_far = walk.city_at(steps.t6), length(t2, t1) - length(t2, t3) + length(t4, t3)
        gain = closed_gain(length, t1, t6, so_far - length(t4, t5) + length(t6, t5), so_far)
        return jnp.where(fits, gain, 0), way, steps

    shape = ways, breadth, kinds, breadth + 1
    gains = candidate(*jnp.indices(shape, jnp.int32, sparse=True))[0]
    return candidate(*jnp.unravel_index(cheapest(-gains.ravel()), shape))


def _as_blocks(origin: Array, way: Array, steps: Exchange) -> _Blocks:
    t3, t4, t5, t6 = steps
    crosses, is_back, is_beyond = t4 > t3, t6 < t5, t5 > t3
    middle = jnp.where(is_beyond, t3, jnp.where(is_back, t5, t5 + 1))
    end, no = jnp.where(crosses, t4, jnp.maximum(t3, t5)), jnp.bool_(False)
    are_reversed = [jnp.where(crosses, is_back, ~is_beyond), is_back, no]
    return _Blocks(origin, way, [middle, end - middle, 0 * end], ~(crosses & is_back), are_reversed)


def _search(tour: _Tour, random: draw.Stream, problem: TSP, near: Array, steps: int) -> Array:
    size, city, no = problem.cycle_size(), positions(tour.order), jnp.bool_(False)

    def step(turn: Array, state: Any) -> Any:
        tour, kept, awake, gained, kicked = state  # `gained` counts from the tour that is `kept`
        t2 = jnp.where(awake, city, -1).max()
        gain, way, exchange = _best_exchange(tour, jnp.maximum(t2, 0), problem, near)
        walk = tour.walk(size, lookup(tour.place, t2), way)
        touched = jnp.stack([walk.city_at(k) for k in (-1, 0, *exchange, 0, 0)])
        move = _as_blocks(walk.origin, way, exchange), touched, gain

        is_stuck, is_accepted = (t2 < 0) | is_undone(gained, kicked), gained >= 0
        kept = tree_where(is_stuck & is_accepted, tour, kept)
        tour = tree_where(is_stuck, kept, tour)
        start, sizes = double_bridge(random.fork(turn), size)
        touched, loss = bridged(tour.walk(size, start, 1), sizes, problem.edge)
        kick = _Blocks(start, jnp.int32(1), sizes, ~no, [no] * 3), touched, loss

        blocks, touched, gain = tree_where(is_stuck, kick, move)
        is_made = jnp.where(is_stuck, size >= 5, gain > 0)
        blocks = blocks._replace(sizes=[k * as_int(is_made) for k in blocks.sizes])
        order = lookup(tour.order, blocks.moved(city, size, True))
        awake &= (city != t2) & ~is_stuck
        for woken in touched:
            awake |= is_made & (city == woken)
        gained = jnp.where(is_stuck, 0, gained) + jnp.where(is_made, gain, 0)
        tour = _Tour(order, blocks.moved(tour.place, size, False))
        return tour, kept, awake, gained, jnp.where(is_stuck, gained, kicked)

    zero = 0 * problem.edge(city[0], city[0])
    first = tour, tour, tour.place < size, zero, zero
    tour, kept, _, gained, _ = repeat(steps, step, first, (random, problem))
    return jnp.where(gained >= 0, tour.order, kept.order)


@operator
def iterated_or_opt(key: Array, x: Array, *, problem: TSP, steps: int = 1000) -> Array:
    """Iterated local search for a `TSP` in a fixed number of steps, for accelerators.

    It has the moves and kicks of `chained_or_opt`, but no branch and no loop that ends on the data.
    A step tries all moves from one city, or kicks a tour that has reached a local optimum. A first
    descent takes about 4n steps, and each kick about 15.

    Args:
        key: A JAX random key.
        x: Tours `[..., n]`, which are searched independently.
        problem: A `TSP`, symmetric or not.
        steps: The number of steps, a Python int.

    Returns:
        Tours of the same shape, each no longer than its input.

    Examples:
        >>> points = [[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]]
        >>> tsp = jp.problems.TSP.from_coordinates(points)
        >>> tsp.exact(jp.local_search.iterated_or_opt(jax.random.key(0), range(6), problem=tsp))
        6.0
    """

    def cycles(order: Array) -> Array:
        near = problem.cycle_neighbours()[:, : _BREADTH if problem.symmetric else None]
        tour = _Tour(order, inverse_permutation(order))
        return walk_rows(_search, tour, draw.rows(key, order), shared=(problem, near, steps))

    return never_worse(problem, on_cycle(problem, cycles, x), x)
