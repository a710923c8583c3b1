"""Iterated greedy for the flow shop's makespan."""

from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.loops import repeat, unrolled, while_loop
from jaxperm._core.base.operator import operator
from jaxperm._core.families.shop.schedules import insertion_makespans
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import each_row
from jaxperm._core.primitives.indexing import (
    as_int,
    first_true,
    inverse_permutation,
    lookup,
    positions,
)
from jaxperm._core.primitives.ranking import argbest, highest
from jaxperm._core.primitives.shuffle import shuffle
from jaxperm._core.primitives.trees import tree_where
from jaxperm.local_search._guard import move_limit, never_worse
from jaxperm.mutation import insertion_at
from jaxperm.problems import FlowShop
from jaxperm.problems._data import is_traced
from jaxperm.problems._padding import own_size, padding_last

_REMOVED = 4
_AT_ONCE = 32  # jobs whose best places are found together; the first that gains is moved


class _Rebuilding(NamedTuple):
    """An order whose removed jobs are being put back, and whose jobs are then tried in turn."""

    turn: Any
    idle: Any  # jobs that have been tried since the last move
    makespan: Array
    x: Array
    visits: Array  # the order in which the jobs are tried; the first were removed
    removed: Array


class _Shop(NamedTuple):
    times: Array
    jobs: Any  # without any padding, which stays at the end
    temperature: Array

    def visits(self, x: Array, random: draw.Stream) -> Array:
        order = shuffle(positions(x), random)
        return order if isinstance(self.jobs, int) else padding_last(order, self.jobs)

    def remove(self, visits: Array, removed: Array, k: Array, x: Array) -> Array:
        """`x` with the k-th job of `visits` at its end, if that is among the `removed`."""
        source = first_true(x == lookup(visits, k))
        return insertion_at(x, source, jnp.where(k < removed, self.jobs - 1, source))

    def begun(self, x: Array, visits: Array, removed: Array) -> _Rebuilding:
        return _Rebuilding(0, 0, highest(self.times.dtype), x, visits, removed)

    def insert(self, state: _Rebuilding) -> _Rebuilding:
        """Move the next job that gains, or that was removed, to its best place."""
        (turn, idle, makespan, x, visits, removed), n = state, self.jobs
        ahead = positions(x)[:_AT_ONCE]
        sources = lookup(inverse_permutation(x), lookup(visits, (turn + ahead) % n))
        found = insertion_makespans(x, jnp.minimum(n - removed + turn + 1, n), sources, self.times)
        gains = (turn < removed) | (found.min(axis=0) < makespan)
        first = jnp.minimum(first_true(gains), len(ahead) - 1)
        source, gap, moves = lookup(sources, first), argbest(found[:, first]), gains.any()
        return state._replace(
            turn=turn + first + 1,
            idle=jnp.where(moves, 0, idle + len(ahead)),
            makespan=jnp.where(moves, lookup(found, gap, first), makespan),
            x=insertion_at(x, source, jnp.where(moves, gap - as_int(gap > source), source)),
        )

    def judged(self, state: _Rebuilding, orders: Any, lot: Array) -> tuple[Any, Any]:
        """The current and the best order, each with its makespan, after a descent has ended."""
        new, (current, best) = (state.makespan, state.x), orders
        worse_by = (new[0] - current[0]).astype(jnp.float32)
        is_accepted = worse_by <= -self.temperature * jnp.log1p(-lot)
        return tree_where(is_accepted, new, current), tree_where(new[0] <= best[0], new, best)


def _for_kicks(x: Array, random: draw.Stream, shop: _Shop, kicks: Array, removed: Array) -> Array:
    def is_going(state: _Rebuilding) -> Array:
        return (state.idle < shop.jobs) & (state.turn < move_limit(None, x))

    def iterate(i: Array, state: Any) -> Any:
        visits, count = shop.visits(x, random.fork(i)), jnp.where(i == 0, 0, removed)
        destroyed = repeat(count, partial(shop.remove, visits, count), state[0][1], visits)
        rebuilt = while_loop(is_going, shop.insert, shop.begun(destroyed, visits, count), shop)
        return shop.judged(rebuilt, state, random.uniform(i))

    start = highest(shop.times.dtype), x
    return repeat(kicks + 1, iterate, (start, start), (random, shop))[1][1]


def _for_steps(x: Array, random: draw.Stream, shop: _Shop, steps: int) -> Array:
    removed = jnp.minimum(jnp.int32(_REMOVED), shop.jobs - 1)

    def step(i: Array, state: Any) -> Any:
        rebuilding, visits = shop.insert(state[0]), shop.visits(x, random.fork(i))
        current, best = shop.judged(rebuilding, state[1:], random.uniform(i))
        destroyed = unrolled(_REMOVED, partial(shop.remove, visits, removed), current[1], visits)
        kicked = shop.begun(destroyed, visits, removed), current, best
        return tree_where(rebuilding.idle >= shop.jobs, kicked, (rebuilding, *state[1:]))

    start, first = (highest(shop.times.dtype), x), shop.begun(x, positions(x), 0 * removed)
    last, _, best = repeat(steps, step, (first, start, start), (random, shop))
    return jnp.where((last.turn >= last.removed) & (last.makespan < best[0]), last.x, best[1])


def _shop(name: str, problem: FlowShop, temperature: Any) -> _Shop:
    if getattr(problem, "objective", None) != "makespan":
        raise TypeError(f"{name} needs a FlowShop with the makespan; try insertion")
    times, jobs = problem.times.astype(jnp.float32), own_size(problem)
    mean = times.sum() / jnp.float32(jobs * times.shape[1])
    return _Shop(problem.times, jobs if is_traced(jobs) else int(jobs), temperature * mean / 10)


@operator
def iterated_greedy(
    key: Array,
    x: Array,
    *,
    problem: FlowShop,
    kicks: int = 100,
    removed: int = 4,
    temperature: float = 0.4,
) -> Array:
    """Iterated greedy for a `FlowShop`'s makespan. O(n^2 m) a kick.

    A kick takes out some random jobs and puts each back at its best place, and a descent by
    insertions follows. A worse order is accepted as in simulated annealing.

    Args:
        key: A JAX random key.
        x: Orders `[..., n]`, which are searched independently.
        problem: A `FlowShop` whose objective is the makespan.
        kicks: The number of kicks.
        removed: The jobs that a kick takes out.
        temperature: In tenths of the mean processing time.

    Returns:
        The best order that each search met, in the shape of `x`.

    Examples:
        >>> shop = jp.problems.FlowShop([[3, 1], [1, 3], [2, 2]])
        >>> shop.exact(jp.local_search.iterated_greedy(jax.random.key(0), range(3), problem=shop))
        7

    References:
        Ruiz and Stützle (2007).
    """
    shop = _shop("iterated_greedy", problem, jnp.float32(temperature))
    limits = jnp.minimum(100 if kicks is None else kicks, 2**30), jnp.minimum(removed, shop.jobs)
    found = each_row(_for_kicks, problem.repair(x), draw.rows(key, x), shared=(shop, *limits))
    return never_worse(problem, found, x)


@operator
def iterated_insertion(key: Array, x: Array, *, problem: FlowShop, steps: int = 100) -> Array:
    """`iterated_greedy` for a fixed number of insertions, with no loop that ends on the data.

    A step that finds the order at a local optimum also makes the next kick. A kick and its descent
    take about ten steps.

    Args:
        key: A JAX random key.
        x: Orders `[..., n]`, which are searched independently.
        problem: A `FlowShop` whose objective is the makespan.
        steps: The number of steps, a Python int.

    Returns:
        The best order that each search met, in the shape of `x`.

    Examples:
        >>> shop, key = jp.problems.FlowShop([[3, 1], [1, 3], [2, 2]]), jax.random.key(0)
        >>> shop.exact(jp.local_search.iterated_insertion(key, range(3), problem=shop))
        7
    """
    shared = _shop("iterated_insertion", problem, 0.7), steps
    found = each_row(_for_steps, problem.repair(x), draw.rows(key, x), shared=shared)
    return never_worse(problem, found, x)
