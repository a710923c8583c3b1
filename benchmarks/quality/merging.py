"""The rival in wide rounds: an annealer with one parent, which merges the moves that it accepts."""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np

import jaxperm as jp

SWAP, INVERSION, INSERTION, BLOCK = range(4)


class State(NamedTuple):
    parent: jax.Array  # row 0 of the next round evaluates it
    expected: jax.Array  # its cost, if the merged changes add up
    single: tuple  # the best mutant of the last round, and its cost
    limit: jax.Array  # on the moves to merge
    scale: jax.Array
    credit: jax.Array  # of each kind of move


def _origins(key, kind, n):
    """For each mutant, where its genes come from. Three moves in ten are log-uniformly short."""
    start, far, length, is_short, side, block = jax.random.uniform(key, (6, len(kind), 1))
    i, kind, at = jnp.int32(start * n), kind[:, None], jnp.arange(n)
    step = jnp.int32((n / 2) ** length) * jnp.where(side < 0.5, 1, -1)
    near = jnp.where((i + step) % n == i + step, i + step, i - step)
    j = jnp.where(is_short < 0.3, near, (i + 1 + jnp.int32(far * (n - 1))) % n)
    low, span = jnp.minimum(i, j), abs(i - j) + 1
    block = jnp.where(kind == BLOCK, jnp.minimum(2 + jnp.int32(7 * block**2), span - 1), 1)
    rotated = at + jnp.where(i < j, block, span - block)
    rotated -= span * (rotated >= low + span)
    moves = jnp.where(kind == SWAP, (at - i) * (at - j) == 0, (at - i) * (at - j) <= 0)
    return jnp.where(moves, jnp.where(kind <= INVERSION, i + j - at, rotated), at)


def _round(cost, width, state, given):
    (key, heat), n = given, len(state.parent)
    keys = jax.random.split(key, 3)
    kind = jax.random.choice(keys[0], 4, (width,), p=0.05 + state.credit / state.credit.sum())
    rows = state.parent[_origins(keys[1], kind, n)].at[0].set(state.parent)
    costs = jax.vmap(cost)(jax.lax.optimization_barrier(rows)).astype(jnp.float32)
    change = costs - costs[0]
    usual = jnp.exp(jnp.nan_to_num(jnp.mean(jnp.log(abs(change)), where=change != 0)))
    scale = usual + 0.8 * jnp.nan_to_num(state.scale - usual)
    heat *= scale
    score = change - heat * jax.random.exponential(keys[2], (width,))
    score = jnp.where((score <= 0) & (jnp.arange(width) > 0), score, jnp.inf)
    best = jax.lax.top_k(-score, min(width, 64))[1]
    hoped = jnp.maximum(state.single[1] - state.expected, 0)
    disappoints = costs[0] > state.expected + hoped / 2 + 2 * heat + 1e-6 * abs(costs[0])
    limit = jnp.clip(state.limit * jnp.where(disappoints, 0.7, 1.2), 2, 32)
    child, made = jp.spaces.merge(
        key, n, state.parent, rows[best], score[best], most=jnp.int32(limit)
    )
    worth = jnp.where(score < jnp.inf, jnp.maximum(-change, 0.4 * change) / scale, 0)
    tried = jax.nn.one_hot(kind, 4)
    credit = 0.9 * state.credit + worth @ tried / (tried.sum(axis=0) + 1) + 1e-9
    first = jnp.where(made.any(), best[0], 0)
    onward = child, costs[0] + change[best] @ made, (rows[first], costs[first])
    goes_back = disappoints & (costs.min() > state.single[1] + 2 * heat)
    kept = jax.tree.map(partial(jnp.where, goes_back), (*state.single, state.single), onward)
    return State(*kept, limit, scale, credit), costs.min()


@partial(jax.jit, static_argnums=(0, 1, 2, 3))
def least_cost(cost, n, width, rounds, key):
    """The least in so many rounds, of which the first is of random permutations."""
    keys = jax.random.split(key, rounds)
    rows = jp.random_population(keys[0], width, n)
    costs = jax.vmap(cost)(rows).astype(jnp.float32)
    start = rows[costs.argmin()], costs.min()
    state = State(*start, start, *jnp.float32([32, np.nan]), jnp.full(4, 0.01, jnp.float32))
    heats = np.geomspace(0.15, 0.01, rounds, dtype=np.float32)
    seen = jax.lax.scan(partial(_round, cost, width), state, (keys[1:], heats[1:]))[1]
    return seen.min(initial=start[1])
