"""Tabu search for job shops, by moves within the blocks of a critical path.

A schedule is an `order` of the operations that respects the jobs and the machines, and each
operation's neighbours on its machine, `before` and `after`. Operation n stands for "none".
`clock` has when each can END, and its TAIL: the longest path from its start. Arrays that are
read in one loop and written in the next share a table, or XLA would copy them.
"""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.memory import Memory, execute, execute_natively, sequential
from jaxperm._core.base.operator import operator
from jaxperm._core.families.shop.schedules import job_shop_size
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import (
    as_int,
    inverse_permutation,
    lookup,
    positions,
    shift,
    sort_pairs,
    take,
)
from jaxperm._core.primitives.ranking import highest
from jaxperm.local_search._guard import never_worse
from jaxperm.problems import JobShop

NOW, BEST = range(2)
END, TAIL = range(2)
_TENURE = 6  # and the jobs per machine: the fewest moves for which an arc is tabu; at most twice


class Move(NamedTuple):
    """Of the path from `first` to `last`, the first goes `forward` to the end, or the last back."""

    first: Array
    last: Array
    forward: Array

    def place(self, k: Array) -> Array:
        """Where on the path the operation is that will be k-th of these."""
        by_forward = jnp.where(k == self.last - self.first, self.first, self.first + k + 1)
        return jnp.where(
            self.forward == 1, by_forward, jnp.where(k == 0, self.last, self.first + k - 1)
        )


class Search:
    """The steps of one row's search."""

    def __init__(self, s: Memory, times: Array) -> None:
        self.s, self.n, (self.jobs, self.steps) = s, times.size, times.shape
        every = jnp.arange(self.n + 1, dtype=jnp.int32)
        self.time, self.job = jnp.pad(times.ravel(), (0, 1)), every // self.steps
        self.job_before = jnp.where(every % self.steps == 0, self.n, every - 1)
        self.job_after = jnp.where(
            every % self.steps == self.steps - 1, self.n, jnp.minimum(every + 1, self.n)
        )

    def heads_and_tails(self, low: Array, high: Array) -> None:
        """Earliest ends from position `low` on, and longest paths onward from `high` back."""
        s = self.s

        def forward(i: Array) -> None:
            op = s.order[NOW, i]
            ready = jnp.maximum(
                s.clock[END, lookup(self.job_before, op)], s.clock[END, s.before[op]]
            )
            s.clock[END, op] = ready + lookup(self.time, op)

        def backward(i: Array) -> None:
            op = s.order[NOW, high - i]
            left = jnp.maximum(
                s.clock[TAIL, lookup(self.job_after, op)], s.clock[TAIL, s.after[op]]
            )
            s.clock[TAIL, op] = left + lookup(self.time, op)

        s.sweep(low, self.n, forward)
        s.sweep(0, high + 1, backward)

    def longest(self, noise: Array) -> tuple[Array, Array]:
        """The makespan, and the first operation of a path that is so long."""

        def compare(job: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            op = job * self.steps
            wins = (self.s.clock[TAIL, op] > best[0]) | (self.s.clock[TAIL, op] == best[0]) & _coin(
                noise, job
            )
            return jnp.where(wins, self.s.clock[TAIL, op], best[0]), jnp.where(wins, op, best[1])

        return self.s.loop(0, self.jobs, compare, (jnp.full((), -1, self.time.dtype), 0))

    def critical_path(self, op: Array, noise: Array) -> Array:
        """Write `path`, and in `block` where each operation's block starts. Gives its length."""
        s = self.s

        def extend(state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            k, op, start = state
            s.path[k], s.block[k] = op, start
            in_job, on_machine = lookup(self.job_after, op), s.after[op]
            tie = (
                (s.clock[TAIL, on_machine] == s.clock[TAIL, in_job])
                & (on_machine != in_job)
                & _coin(noise, op)
            )
            stays = (s.clock[TAIL, on_machine] > s.clock[TAIL, in_job]) | tie
            return k + 1, jnp.where(stays, on_machine, in_job), jnp.where(stays, start, k + 1)

        return s.stream(
            lambda state: (state[1] >= self.n) | (state[0] >= self.n), extend, (0, op, 0)
        )[0]

    def list_moves(self, length: Array) -> Array:
        """N7 (Zhang et al. 2007): an operation goes to either end of its block, or an end into it.

        The front of the first block and the back of the last cannot gain. Gives the number.
        """
        s = self.s

        def offer(turn: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            count, last = state
            k, kind = length - 1 - (turn >> 2), turn & 3
            first, at_back, forward = s.block[k], kind >> 1, kind & 1
            low, high = jnp.where(at_back == 1, k, first), jnp.where(at_back == 1, last, k)
            gains = jnp.where(at_back == 1, last < length - 1, first > 0)
            is_new = high > low + (at_back ^ forward)  # both ways, two neighbours just swap
            s.moves[count, 0], s.moves[count, 1], s.moves[count, 2] = low, high, forward
            count += as_int(gains & is_new & self.is_feasible(Move(low, high, forward)))
            return count, jnp.where((k == first) & (kind == 3), k - 1, last)

        return s.loop(0, 4 * length, offer, (0, length - 1))[0]

    def is_feasible(self, move: Move) -> Array:
        """That no path can close a cycle, after Balas and Vazacopoulos (1998)."""
        s = self.s
        u, v = s.path[move.first], s.path[move.last]
        after_u, before_v = lookup(self.job_after, u), lookup(self.job_before, v)
        forward = (s.clock[TAIL, after_u] < s.clock[TAIL, v] + lookup(self.time, after_u)) & (
            after_u != v
        )
        back = (s.clock[END, before_v] < s.clock[END, u] + lookup(self.time, before_v)) & (
            before_v != u
        )
        return jnp.where(move.forward == 1, forward, back)

    def _arc(self, move: Move, op: Array) -> tuple[Array, Array]:
        """`op` and the operation that moves past it, in their present order."""
        u, v = self.s.path[move.first], self.s.path[move.last]
        return jnp.where(move.forward == 1, u, op), jnp.where(move.forward == 1, op, v)

    def estimate(self, move: Move) -> tuple[Array, Array]:
        """The longest path through the moved operations, and until when the move is tabu."""
        s = self.s

        def add(k: Array, state: tuple[Array, Array, Array]) -> tuple[Array, Array, Array]:
            (end, longest, until), op = state, s.path[move.place(k)]
            end = jnp.maximum(end, s.clock[END, lookup(self.job_before, op)]) + lookup(
                self.time, op
            )
            longest = jnp.maximum(longest, end + s.clock[TAIL, lookup(self.job_after, op)])
            earlier, later = self._arc(move, op)
            return end, longest, jnp.maximum(until, s.tabu[later, lookup(self.job, earlier)])

        ready = s.clock[END, s.before[s.path[move.first]]]
        end, longest, until = s.loop(0, move.last - move.first + 1, add, (ready, ready, 0))
        return jnp.maximum(longest, end + s.clock[TAIL, s.after[s.path[move.last]]]), until

    def listed(self, index: Array) -> Move:
        return Move(*(self.s.moves[index, k] for k in range(3)))

    def choose(self, count: Array, now: Array, record: Array, noise: Array) -> Array:
        """The best move that is not tabu or beats the record; else any; else -1."""
        s, worst = self.s, highest(self.time.dtype)

        def score(index: Array) -> None:
            length, until = self.estimate(self.listed(index))
            s.score[index] = jnp.where((until <= now) | (length < record), length, worst)

        def compare(index: Array, best: tuple[Array, ...]) -> tuple[Array, ...]:
            length, lot = s.score[index], _lot(noise, index)
            wins = (length < best[0]) | (length == best[0]) & (lot >= best[1])
            return tuple(jnp.where(wins, new, old) for new, old in zip((length, lot, index), best))

        s.loop(0, count, score)
        return s.loop(0, count, compare, (worst, jnp.uint32(0), -1))[2]

    def relink(self, move: Move, until: Array) -> None:
        """Make the move on the machine, and bar the old arcs `until` then."""
        s = self.s

        def link(k: Array, ends: tuple[Array, Array]) -> tuple[Array, Array]:
            (previous, beyond), op = ends, s.path[move.place(k)]
            s.after[previous], s.before[op] = op, previous
            s.after[op], s.before[beyond] = beyond, op
            earlier, later = self._arc(move, op)
            s.tabu[earlier, lookup(self.job, later)] = jnp.where(earlier == later, 0, until)
            return op, beyond

        ends = s.before[s.path[move.first]], s.after[s.path[move.last]]
        s.loop(0, move.last - move.first + 1, link, ends)

    def reorder(self, u: Array, low: Array, high: Array, now: Array) -> None:
        """Between two positions, put `u` and all that must now follow it behind the others."""
        s = self.s

        def separate(i: Array, early: Array) -> Array:
            op = s.order[NOW, i]
            follows = (s.late[lookup(self.job_before, op)] == now) | (s.late[s.before[op]] == now)
            s.late[op] = jnp.where(follows | (op == u), now, 0)
            is_late = as_int(s.late[op] == now)
            s.spare[is_late, jnp.where(is_late == 1, i - low - early, early)] = op
            return early + 1 - is_late

        def write(k: Array) -> None:
            op = s.spare[as_int(k >= early), jnp.where(k >= early, k - early, k)]
            s.order[NOW, low + k], s.place[op] = op, low + k

        early = s.loop(low, high + 1, separate, 0)
        s.loop(0, high - low + 1, write)

    def run(self, tries: Array, max_moves: Array) -> None:
        s, random = self.s, draw.Stream(self.s.low[0], self.s.high[0])
        tenure = _TENURE + self.jobs // self.steps

        def keep(i: Array) -> None:
            s.order[BEST, i] = s.order[NOW, i]

        def chosen(index: Array) -> tuple[Move, Array, Array, Array]:
            """The move, its first operation, and its two ends' places; with no move, a void one."""
            move = Move(*(jnp.where(index < 0, 0, x) for x in self.listed(index)))
            u, v = s.path[move.first], s.path[move.last]
            return move, u, s.place[u], s.place[v]

        def iterate(state: tuple[Array, ...]) -> tuple[Array, ...]:
            now, idle, record, low, high = state
            self.heads_and_tails(low, high)
            noise = random.bits(2 * now)
            makespan, source = self.longest(noise)
            s.loop(0, jnp.where(makespan < record, self.n, 0), keep)
            idle, record = jnp.where(makespan < record, 0, idle + 1), jnp.minimum(makespan, record)
            count = self.list_moves(self.critical_path(source, noise))
            index = self.choose(count, now, record, noise)
            move, u, low, high = s.read_barrier(lambda: chosen(index))
            self.relink(move, now + tenure + random.below(2 * now + 1, tenure))
            self.reorder(u, low, high, now)
            return now + 1, idle, record, low, high

        first = (1, 0, highest(self.time.dtype), 0, self.n - 1)
        s.until(lambda state: (state[1] > tries) | (state[0] - 1 > max_moves), iterate, first)


def _lot(noise: Array, k: Array) -> Array:
    mixed = (noise + k.astype(jnp.uint32)) * jnp.uint32(0x9E3779B9)
    return (mixed ^ mixed >> 15) * jnp.uint32(0x846CA68B)


def _coin(noise: Array, k: Array) -> Array:
    return _lot(noise, k) >> 31 == 1


def _machine_neighbours(order: Array, machines: Array) -> list[Array]:
    """The operations before and after each on its machine, and for "none" too."""
    n, at = order.shape[1], positions(order)
    machine, place = sort_pairs(lookup(machines, order), at, 2 * n)
    op = take(order, place)
    linked = (
        jnp.where((shift(machine, by) == machine) & (at != edge), shift(op, by), n)
        for by, edge in ((-1, 0), (1, n - 1))
    )
    return [
        jnp.pad(take(x, inverse_permutation(op)), ((0, 0), (0, 1)), constant_values=n)
        for x in linked
    ]


def _search(
    order: Array, random: draw.Stream, problem: JobShop, limits: Any, *, lockstep: bool
) -> Array:
    (rows, n), times = order.shape, problem.times
    before, after = _machine_neighbours(order, problem.occupied())
    clock = jnp.zeros((rows, 2, n + 1), times.dtype)
    arrays = {
        "order": jnp.stack([order, order], axis=1),
        "place": inverse_permutation(order),
        "before": before,
        "after": after,
    }
    arrays |= {"clock": clock, "late": before * 0}
    arrays |= {"low": random.low[:, None], "high": random.high[:, None]}
    arrays["tabu"] = jnp.zeros((rows, n, len(times)), jnp.int32)
    sizes = {"path": n, "block": n, "moves": (4 * n + 1, 3), "spare": (2, n)}

    def scratch() -> dict[str, Array]:
        tables = {name: jnp.zeros(size, jnp.int32) for name, size in sizes.items()}
        return tables | {"score": jnp.zeros(4 * n, times.dtype)}

    def search(memory: Memory, times: Array, limits: Any) -> None:
        Search(memory, times).run(*limits)

    if lockstep:
        found = execute(lambda m: search(m, times, limits), arrays, scratch(), lockstep)
        return found["order"][:, BEST]
    return execute_natively(search, arrays, scratch, "order", times, limits)[:, BEST]


@operator
def critical_blocks(
    key: Array, x: Array, *, problem: JobShop, tries: int = 1000, max_moves: int | None = None
) -> Array:
    """Tabu search for a `JobShop`, until `tries` moves in a row have found nothing better.

    A move takes an operation of a critical path to another place in its block (Nowicki and
    Smutnicki 1996), and is judged from heads and tails. It is tabu if it restores the order of two
    operations that were lately exchanged. O(n) a move.

    Args:
        key: A JAX random key.
        x: Permutations `[..., n]`, which are searched independently.
        problem: A `JobShop`.
        tries: Stop after so many moves in a row without a new best.
        max_moves: A limit on all the moves.

    Returns:
        Permutations in the shape of `x`, each no worse than its input.

    Examples:
        >>> shop = jp.problems.JobShop([[0, 1], [1, 0], [0, 1]], [[3, 2], [4, 1], [2, 2]])
        >>> x = jp.local_search.critical_blocks(jax.random.key(0), range(6), problem=shop)
        >>> shop.exact(x) <= shop.exact(range(6))
        True
    """
    job_shop_size(problem)
    limits = (
        jnp.minimum(tries, 2**30),
        jnp.int32(2**30) if max_moves is None else jnp.minimum(max_moves, 2**30),
    )
    order = problem.operations(problem.repair(x))
    found = sequential(_search, order, draw.rows(key, x), shared=(problem, limits))
    return never_worse(problem, problem.from_operations(found), x)
