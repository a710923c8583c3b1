"""The descent on an accelerator: score every move, and make the best of each pair of routes."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.loops import repeat, while_loop
from jaxperm._core.families.routing.network import Network, Solution, Timing, route_numbers
from jaxperm._core.families.routing.tables import Tables, sequence_of, tables_of
from jaxperm._core.primitives.indexing import (
    as_int,
    count,
    first_true,
    inverse_permutation,
    lookup,
    positions,
    scatter,
)
from jaxperm._core.primitives.trees import tree_where
from jaxperm.local_search.routing import _moves
from jaxperm.local_search.routing._moves import Move, Stretch

_LEVELS = 5  # a move that needs the timing of 2**5 stops in a row or more is passed over


def _windows(sequence: Array, network: Network) -> Timing:
    """`[2, levels, nodes]`: the timing of 2**level stops from each place, each way."""
    at, way = positions(sequence)[None], jnp.array([[1], [-1]], jnp.int32)
    levels = [network.stop(jnp.stack([sequence] * 2))]
    for level in range(_LEVELS - 1):
        far = at + (way << level)
        later = Timing(*(lookup(x, as_int(way < 0), far) for x in levels[-1]))
        travel = lookup(network.travel, lookup(sequence, far - way), lookup(sequence, far))
        levels.append(levels[-1].then(travel, later))
    return jax.tree.map(lambda *x: jnp.stack(x, axis=1), *levels)


def _timing_of(
    network: Network,
    sequence: Array,
    tables: Tables,
    windows: Timing,
    stretch: Stretch,
    reverse: Array,
) -> Timing:
    entry, way = stretch.ends(reverse)[0], 1 - 2 * as_int(reverse)
    rest = tables.place[stretch.last] - tables.place[stretch.first]

    def extend(level: Array, state: Any) -> Any:
        at, timing = state
        travel = lookup(network.travel, lookup(sequence, at), lookup(sequence, at + way))
        window = Timing(*(lookup(x, as_int(reverse), level, at + way) for x in windows))
        return tree_where(
            rest >> level & 1 == 1, (at + (way << level), timing.then(travel, window)), state
        )

    timing = repeat(_LEVELS, extend, (tables.place[entry], network.stop(entry)))[1]
    return timing._replace(warp=jnp.where(rest >> _LEVELS > 0, 2**28, timing.warp))


def _best_moves(
    sequence: Array, tables: Tables, network: Network, prices: Array
) -> tuple[Move, Array]:
    """Each customer's best move, and what it adds to the penalised length."""
    n, slots = network.n, network.slots
    spare = n + slots + jnp.minimum(first_true(tables.next[n : n + slots] >= n), slots - 1)
    v = jnp.concatenate([network.near, jnp.full((n, 1), spare)], axis=1)
    u = lax.broadcasted_iota(jnp.int32, v.shape, 0)
    kinds = _moves.moves(network, tables, u, v)
    changes = [_moves.least_change(network, tables, u, v, move).penalised(prices) for move in kinds]
    moves, change = jax.tree.map(
        lambda *x: jnp.concatenate([jnp.broadcast_to(kind, v.shape) for kind in x], axis=1),
        *zip(kinds, changes),
    )
    if network.is_timed:
        timing_of = partial(_timing_of, network, sequence, tables, _windows(sequence, network))
        lateness = _moves.lateness_after(network, tables, moves, timing_of)
        change += jnp.where(lateness < 2**28, prices[1] * lateness.astype(jnp.float32), jnp.inf)
    change = jnp.where(moves.is_possible, change, 0)
    best = lax.argmin(change, 1, jnp.int32)
    return jax.tree.map(lambda x: lookup(x, u[:, 0], best), (moves, change))


def _round(sequence: Array, allowed: Array, network: Network, prices: Array) -> tuple[Array, Array]:
    """The nodes after at most `allowed` moves that share no route, and how many those were."""
    n, tables = network.n, tables_of(sequence, network)
    moves, change = _best_moves(sequence, tables, network, prices)
    by_rank = lax.sort((change, positions(change)), num_keys=1)[1]
    rank = jnp.where(_moves.gains(network, change), inverse_permutation(by_rank), n)
    own, their = tables.route[moves.one.before], tables.route[moves.other.before]
    claim = jnp.full(network.slots, n, jnp.int32).at[own].min(rank).at[their].min(rank)
    is_made = (claim[own] == rank) & (claim[their] == rank) & (rank < jnp.minimum(allowed, n))

    mover = lookup(by_rank, claim[tables.route])  # for each node, whose move has its route
    move = jax.tree.map(lambda x: x[mover], moves)
    is_touched = is_made[mover] & (claim[tables.route] < n)
    follows, offset = tables.place, jnp.zeros_like(tables.place)
    for stretch, gap in (move[:2], move[1::-1]):
        first, last = tables.place[stretch.first], tables.place[stretch.last]
        is_moved = is_touched & (first <= tables.place) & (tables.place <= last)
        along = 1 + jnp.where(move.reverse, last - tables.place, tables.place - first)
        follows, offset = tree_where(is_moved, (tables.place[gap.before], along), (follows, offset))
    return lax.sort((follows, offset, positions(sequence)), num_keys=2)[2], count(is_made)


def descend(
    solutions: Solution, awake: Array, limit: Array, random: Any, network: Network, prices: Array
) -> tuple[Array, Array]:
    """Each customer's route and place at a local optimum. Nothing is skipped, and nothing drawn."""

    def one(solution: Solution, limit: Array) -> tuple[Array, Array]:
        def step(state: tuple[Array, Array]) -> tuple[Array, Array]:
            sequence, made = _round(*state, network, prices)
            return sequence, jnp.where(made > 0, state[1] - made, 0)

        first = (
            sequence_of(
                scatter(solution.tour, route_numbers(solution)),
                inverse_permutation(solution.tour),
                network,
            ),
            limit,
        )
        found = tables_of(while_loop(lambda s: s[1] > 0, step, first, prices)[0], network)
        return found.route[: network.n], found.place[: network.n]

    return jax.vmap(one)(solutions, limit)
