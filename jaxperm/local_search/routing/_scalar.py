"""The descent on a CPU: linked routes, and the first move that gains."""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.memory import Memory, execute
from jaxperm._core.backend.native import native
from jaxperm._core.families.routing.network import Network, Solution, Timing, route_numbers
from jaxperm._core.primitives.draw import Stream
from jaxperm._core.primitives.indexing import as_int, lookup, positions, scatter, shift
from jaxperm._core.primitives.shuffle import shuffle
from jaxperm._core.primitives.trees import tree_where
from jaxperm.local_search.routing import _moves
from jaxperm.local_search.routing._moves import Move, Stretch


class _Descent:
    """One solution's search. Its `Memory` holds the `Tables`, and who is `awake`."""

    def __init__(self, memory: Memory, network: Network, prices: Array) -> None:
        self.memory, self.network, self.prices = memory, network, prices

    def survey(self, route: Array) -> None:
        """Follow a route's `next`, and fill in its other tables."""
        memory, network = self.memory, self.network
        start, end = network.n + route, network.n + network.slots + route

        def forward(state: Any) -> Any:
            last, place, load, turned, timing = state
            node, place = memory.next[last], place + 1
            load += lookup(network.demand, node)
            memory.previous[node], memory.route[node] = last, route
            memory.place[node], memory.load[node] = place, load
            if not network.symmetric:
                turned += lookup(network.distance, node, last) - lookup(
                    network.distance, last, node
                )
                memory.turned[node] = turned
            if network.is_timed:
                timing = timing.then(lookup(network.travel, last, node), network.stop(node))
                memory.ahead[node] = jnp.stack(timing)
            return node, place, load, turned, timing

        def backward(state: Any) -> Any:
            last, steps, timing = state
            node = memory.previous[last]
            timing = network.stop(node).then(lookup(network.travel, node, last), timing)
            memory.behind[node] = jnp.stack(timing)
            return node, steps - 1, timing

        depot = network.stop(network.n) if network.is_timed else None
        first = start, 0, 0, jnp.zeros((), network.distance.dtype), depot
        steps = memory.until(lambda s: (s[0] == end) | (s[1] > network.n), forward, first)[1]
        if network.is_timed:
            memory.until(lambda state: state[1] <= 0, backward, (end, steps, depot))

    def size(self, stretch: Stretch) -> Array:
        inside = self.memory.place[stretch.last] - self.memory.place[stretch.first] + 1
        return jnp.where(stretch.is_empty, 0, inside)

    def timing_of(self, stretch: Stretch, reverse: Array) -> Timing:
        memory, network = self.memory, self.network

        def extend(_: Array, state: Any) -> Any:
            last, timing = state
            node = jnp.where(reverse, memory.previous[last], memory.next[last])
            return node, timing.then(lookup(network.travel, last, node), network.stop(node))

        entry = stretch.ends(reverse)[0]
        return memory.loop(1, self.size(stretch), extend, (entry, network.stop(entry)))[1]

    def make(self, move: Move) -> None:
        memory = self.memory

        def turn(_: Array, node: Array) -> Array:
            memory.next[node] = memory.previous[node]
            return memory.previous[node]

        def changed(side: Array) -> None:
            route = memory.read_barrier(
                lambda: memory.route[tree_where(side == 0, *(x.before for x in move[:2]))]
            )
            self.survey(route)

        for stretch in move[:2]:
            memory.loop(0, as_int(move.reverse) * self.size(stretch), turn, stretch.last)
        for gap, stretch in (move[:2], move[1::-1]):
            entry, exit = stretch.ends(move.reverse)
            memory.next[gap.before] = entry
            memory.next[jnp.where(stretch.is_empty, gap.before, exit)] = gap.after
            for node in stretch[:4]:
                memory.awake[node] = True
        memory.loop(0, 2, changed)

    def least_changes(self, u: Array, v: Array) -> tuple[list[Move], list[Array]]:
        moves = _moves.moves(self.network, self.memory, u, v)
        changes = (_moves.least_change(self.network, self.memory, u, v, move) for move in moves)
        return moves, [change.penalised(self.prices) for change in changes]

    def promising(self, u: Array, v: Array) -> Array:
        """A bit for each kind of move that gains, unless it is late."""
        hopes = [
            m.is_possible & _moves.gains(self.network, c) for m, c in zip(*self.least_changes(u, v))
        ]
        return sum((as_int(hope) << kind for kind, hope in enumerate(hopes)), jnp.int32(0))

    def attempt(self, u: Array, v: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        """Make the first of the promising kinds if it gains; the kinds left, and the count."""
        (kinds, made), network = state, self.network
        kind = lax.population_count(~kinds & (kinds - 1))

        def chosen() -> Any:
            moves = _moves.moves(network, self.memory, u, v)
            return jax.tree.map(lambda *x: lax.select_n(kind, *map(jnp.asarray, x)), *moves)

        move, gains = self.memory.read_barrier(chosen), jnp.bool_(True)
        if network.is_timed:  # otherwise a promising move is sure to gain
            change = self.memory.read_barrier(
                lambda: lax.select_n(kind, *self.least_changes(u, v)[1])
            )
            lateness = _moves.lateness_after(network, self.memory, move, self.timing_of)
            gains = _moves.gains(network, change + self.prices[1] * lateness.astype(jnp.float32))

        def make(_: Array, made: Array) -> Array:
            self.make(move)
            return made + 1

        later = self.memory.loop(0, as_int(gains), make, made)
        return jnp.where(later > made, 0, kinds & (kinds - 1)), later

    def improve(self, u: Array, spare: Array, limit: Array, made: Array) -> Array:
        """If u is awake, try it with each neighbour and with the `spare` route."""
        memory, near = self.memory, self.network.near
        count = near.shape[1]

        def look(state: Any) -> Any:
            v = jnp.where(state[0] < count, lookup(near, u, state[0]), spare)
            return state[0] + 1, v, self.promising(u, v)

        def next_pair(state: Any) -> Any:
            k, made = state
            k, v, kinds = memory.until(lambda s: (s[0] > count) | (s[2] != 0), look, (k, 0, 0))
            attempt = partial(self.attempt, u, v)
            return k, memory.until(lambda state: state[0] == 0, attempt, (kinds, made))[1]

        first = jnp.where(memory.awake[u], 0, count + 1), made
        later = memory.until(lambda s: (s[0] > count) | (s[1] > limit), next_pair, first)[1]
        memory.awake[u] = later > made
        return later

    def run(self) -> None:
        memory, n, slots = self.memory, self.network.n, self.network.slots

        def rouse(u: Array) -> None:
            memory.awake[u] |= ~_moves.route_score(
                self.network, memory, memory.route[u]
            ).is_feasible

        def sweep(state: tuple[Array, Array]) -> tuple[Array, Array]:
            def is_used(route: Array) -> Array:
                return (route < slots - 1) & (memory.next[n + route] < n)

            def onward(state: Any) -> Any:
                return state[0] + 1, is_used(state[0] + 1)

            spare = n + slots + memory.until(lambda state: ~state[1], onward, (-1, True))[0]

            def visit(i: Array, made: Array) -> Array:
                return self.improve(memory.order[i], spare, memory.limit[0], made)

            return state[1], memory.loop(0, n, visit, state[1])

        memory.loop(0, slots, self.survey)
        memory.loop(0, n, rouse)
        memory.until(lambda state: state[0] == state[1], sweep, (as_int(memory.limit[0] == 0), 1))


def _links(solution: Solution, network: Network) -> Array:
    """`next` for every node of one solution."""
    n, slots = network.n, network.slots
    route, ends = route_numbers(solution), n + slots + jnp.arange(slots, dtype=jnp.int32)
    after = jnp.where(shift(solution.begins), n + slots + route, shift(solution.tour))
    firsts = ends.at[jnp.where(solution.begins, route, slots)].set(solution.tour, mode="drop")
    return jnp.concatenate([scatter(solution.tour, after), firsts, ends])


def _descend(rows: dict[str, Array], network: Network, prices: Array) -> tuple[Array, Array]:
    n = network.n
    node = positions(rows["next"][0])
    zeros = jnp.zeros_like(node)
    scratch = {"previous": node, "route": node - n, "place": zeros, "load": zeros}
    if not network.symmetric:
        scratch["turned"] = zeros.astype(network.distance.dtype)
    if network.is_timed:
        scratch["ahead"] = scratch["behind"] = jnp.stack(network.stop(node), axis=-1)

    def program(memory: Memory) -> None:
        _Descent(memory, network, prices).run()
        memory.routes[...], memory.places[...] = memory.route.whole[:n], memory.place.whole[:n]

    out = execute(program, rows | {"routes": rows["order"], "places": rows["order"]}, scratch)
    return out["routes"], out["places"]


def descend(
    solutions: Solution, awake: Array, limit: Array, random: Stream, network: Network, prices: Array
) -> tuple[Array, Array]:
    """Each customer's route and place at a local optimum."""
    rows = {
        "next": jax.vmap(_links, (0, None))(solutions, network),
        "order": shuffle(positions(solutions.tour), random),
        "awake": jnp.pad(awake, ((0, 0), (0, 1))),  # the last entry stands for the depots
        "limit": limit[:, None],
    }
    return native(_descend, rows, network, prices)
