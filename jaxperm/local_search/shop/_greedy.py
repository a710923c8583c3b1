"""Iterated greedy for the flow shop's makespan."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._backend.loops import repeat, while_loop
from jaxperm._base.operator import operator
from jaxperm._families.shop.schedules import insertion_makespans
from jaxperm._primitives import draw
from jaxperm._primitives.batches import each_row
from jaxperm._primitives.indexing import (
    as_int,
    first_true,
    inverse_permutation,
    lookup,
    positions,
)
from jaxperm._primitives.ranking import argbest, highest
from jaxperm._primitives.shuffle import shuffle
from jaxperm.local_search._guard import move_limit, never_worse
from jaxperm.mutation import insertion_at
from jaxperm.problems import FlowShop

_AT_ONCE = 32  # jobs whose best places are found together; the first that gains is moved


def _destroyed(x: Array, visits: Array, removed: Array) -> Array:
    """`x` with the first `removed` jobs of `visits` at its end."""

    def remove(k: Array, x: Array) -> Array:
        return insertion_at(x, first_true(x == lookup(visits, k)), len(x) - 1)

    return repeat(removed, remove, x, visits)


def _rebuilt(x: Array, visits: Array, removed: Array, times: Array) -> tuple[Array, Array]:
    """Each removed job at its best place, then each job in turn until none gains; its makespan."""
    n, ahead = len(x), positions(x)[:_AT_ONCE]

    def insert(state: tuple[Array, ...]) -> tuple[Array, ...]:
        turn, idle, makespan, x = state
        sources = lookup(inverse_permutation(x), lookup(visits, (turn + ahead) % n))
        found = insertion_makespans(x, jnp.minimum(n - removed + turn + 1, n), sources, times)
        gains = (turn < removed) | (found.min(axis=0) < makespan)
        first = jnp.minimum(first_true(gains), len(ahead) - 1)
        source, gap, moves = lookup(sources, first), argbest(found[:, first]), gains.any()
        x = insertion_at(x, source, jnp.where(moves, gap - as_int(gap > source), source))
        makespan = jnp.where(moves, lookup(found, gap, first), makespan)
        return turn + first + 1, jnp.where(moves, 0, idle + len(ahead)), makespan, x

    def going(state: tuple[Array, ...]) -> Array:
        return (state[1] < n) & (state[0] < move_limit(None, x))

    return while_loop(going, insert, (0, 0, highest(times.dtype), x), (visits, times))[2:]


def _search(
    x: Array, random: draw.Stream, times: Array, kicks: Array, removed: Array, temperature: Array
) -> Array:
    def iterate(i: Array, state: Any) -> Any:
        current, best = state  # each is a makespan and its order
        visits, count = shuffle(positions(x), random.fork(i)), jnp.where(i == 0, 0, removed)
        new = _rebuilt(_destroyed(current[1], visits, count), visits, count, times)
        worse_by = (new[0] - current[0]).astype(jnp.float32)
        accepted = worse_by <= -temperature * jnp.log1p(-random.uniform(i))
        return [
            [jnp.where(replaced, value, kept) for value, kept in zip(new, old)]
            for replaced, old in ((accepted, current), (new[0] <= best[0], best))
        ]

    start = [highest(times.dtype), x]
    return repeat(kicks + 1, iterate, [start, start], (random, times))[1][1]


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
    """Iterated greedy (Ruiz and Stützle 2007) for a `FlowShop`'s makespan: the best order it meets.

    Each of `kicks` times, `removed` random jobs are taken out and put back at their best places,
    and insertions descend from there. A worse order is accepted as in simulated annealing, at
    `temperature` times a tenth of the mean processing time. O(n^2 m) a kick.
    """
    if getattr(problem, "objective", None) != "makespan":
        raise TypeError("iterated_greedy needs a FlowShop with the makespan; try insertion")
    trips = jnp.minimum(100 if kicks is None else kicks, 2**30)
    heat = jnp.float32(temperature) * problem.times.astype(jnp.float32).mean() / 10
    shared = problem.times, trips, jnp.minimum(removed, x.shape[-1]), heat
    found = each_row(_search, x, draw.rows(key, x), shared=shared)
    return never_worse(problem, found, x)
