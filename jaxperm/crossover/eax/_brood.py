"""Try many EAX children of each pair, and keep the one of most worth."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.forms import either_search
from jaxperm._core.backend.loops import while_loop
from jaxperm._core.backend.memory import Memory
from jaxperm._core.families.tour.cycles import TourProblem, is_whole
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.compaction import compact
from jaxperm._core.primitives.indexing import as_int, count, lookup, pick, positions, take
from jaxperm.crossover.eax import _parallel, _scalar
from jaxperm.crossover.eax._cycles import Cycles, ab_cycles, tour_of
from jaxperm.crossover.eax._worth import EdgeFrequencies, worth

_AT_ONCE = 10  # the children of a pair that the parallel form builds together
_LAST = 2**30  # the turn of a cycle that has been tried, or of a port that names none


class Brood(NamedTuple):
    """What all pairs share."""

    problem: TourProblem
    children: Array  # the most that a pair tries
    blocks: Array  # whether an E-set is a block around an AB-cycle, or that cycle alone
    frequencies: EdgeFrequencies


def _cycles(a: Array, b: Array, random: draw.Stream, brood: Brood, simple: bool) -> Cycles:
    turns = random.coins(a.shape[1], 0.5) if brood.problem.symmetric else None
    size = brood.problem.cycle_size() if simple and not is_whole(brood.problem) else None
    return ab_cycles(a, b, turns, simple, size)


def _turns(sizes: Array, random: draw.Stream, brood: Brood) -> Array:
    """AB-cycles are tried by rising turn: at random, or for blocks from the largest down."""
    luck = as_int(random.fork(0).bits(positions(sizes)) >> 17)
    by_size = jnp.where(brood.blocks, jnp.minimum(sizes, 2**15 - 1) << 16, 0)
    return jnp.where(sizes > 0, luck - by_size, _LAST)


def _outcome(link: Array, cycles: Cycles, a: Array) -> tuple[Array, Array]:
    return tour_of(link, a[:, 0])[0], jnp.any(link != cycles.link, axis=1)


def _judge_and_undo(m: Memory, touched: Array, brood: Brood) -> Array:
    """The child's worth, from the ports that it touched; those are put back."""
    zeros = (jnp.zeros_like(brood.problem.edge(touched, touched)), jnp.float32(0))

    def undo(i: Array, far: Array) -> Array:  # a port listed twice shows its change only once
        m.undone[i], m.child[m.touched[i]] = far, m.link[m.touched[i]]
        return m.child[m.touched[i + 1]]

    def total(added: bool) -> tuple[Array, Array]:
        def add(i: Array, sums: tuple[Array, Array]) -> tuple[Array, Array]:
            port, new, old = m.touched[i], m.undone[i], m.link[m.touched[i]]
            terms = brood.frequencies.terms(
                brood.problem, port, new if added else old, new != old, added
            )
            return sums[0] + terms[0], sums[1] + terms[1]

        return m.loop(0, touched, add, zeros)

    m.loop(0, touched, undo, m.child[m.touched[0]])
    return worth(total(False), total(True))


def _one_by_one(a: Array, b: Array, random: draw.Stream, brood: Brood) -> tuple[Array, Array]:
    cycles, near = _cycles(a, b, random, brood, simple=True), brood.problem.cycle_neighbours()
    rows = _scalar.tables(a, cycles)
    exists = rows["cycle_size"] > 0
    rows |= {"roots": compact(positions(exists), exists), "cycles": count(exists)}
    rows |= {"turn": _turns(rows["cycle_size"], random, brood), "chosen": jnp.zeros_like(exists)}

    def program(m: Memory, near: Array, brood: Brood) -> None:
        def clear(i: Array) -> None:
            m.chosen[m.roots[i]] = False

        def attempt(number: Array, best: tuple[Array, Array]) -> tuple[Array, Array]:
            """The last round builds the winner again, and keeps it."""
            m.loop(0, m.cycles[()] * as_int(brood.blocks), clear)
            following = m.roots[_scalar.argmin(m, m.cycles[()], lambda i: m.turn[m.roots[i]])]
            centre = jnp.where(number == tries, best[1], following)
            m.turn[centre], m.chosen[centre] = _LAST, brood.blocks
            split = _scalar.split(m, brood.problem.cycle_size(), brood.blocks, only=centre)
            touched = _scalar.assemble(m, brood.problem, near, split)
            found = _judge_and_undo(m, jnp.where(number == tries, 0, touched), brood)
            better = (found > best[0]) & (split.cuts < m.differences[()])  # a copy of b is no child
            return jnp.where(better, found, best[0]), jnp.where(better, centre, best[1])

        def going(state: Any) -> Array:
            return (state[0] < tries) | (state[0] == tries) & (state[1][0] > 0)

        tries = jnp.minimum(m.cycles[()], brood.children)
        _scalar.index_cycles(m)
        m.until(lambda s: ~going(s), lambda s: (s[0] + 1, attempt(*s)), (0, (jnp.float32(0), 0)))

    children, is_new = _outcome(_scalar.child_links(program, rows, near, brood), cycles, a)
    return jnp.where(positions(a) < brood.problem.cycle_size(), children, a), is_new


def _children(cycles: Cycles, centre: Array, brood: Brood) -> tuple[Array, Array]:
    """The links and the worth of each row's child around `centre`; one still split is worth 0."""
    chosen, port = cycles.label == centre[:, None], positions(cycles.link)
    chosen = lax.cond(brood.blocks, _parallel.grow, lambda _, chosen: chosen, cycles, chosen)
    link, whole = _parallel.merge(_parallel.apply(cycles, chosen), cycles, brood.problem)

    def total(far: Array, added: bool) -> Any:
        terms = brood.frequencies.terms(brood.problem, port, far, link != cycles.link, added)
        return [term.sum(axis=1, dtype=term.dtype) for term in terms]

    is_new = jnp.any(~chosen & (cycles.link != cycles.mate), axis=1)  # a copy of b is no child
    return link, jnp.where(whole & is_new, worth(total(cycles.link, False), total(link, True)), 0)


def _in_blocks(a: Array, b: Array, random: draw.Stream, brood: Brood) -> tuple[Array, Array]:
    cycles = _cycles(a, b, random, brood, simple=False)
    turns, pairs = _turns(_parallel.cycle_sizes(cycles), random, brood), jnp.arange(len(a))
    roots, tries = as_int(jnp.argsort(turns)), jnp.minimum(count(turns < _LAST), brood.children)
    copies = jax.tree.map(lambda x: jnp.repeat(x, _AT_ONCE, axis=0), cycles)

    def block(state: tuple[Array, ...]) -> tuple[Array, ...]:
        tried, best, most = state
        number = tried + positions(jnp.empty((len(a), _AT_ONCE)))
        links, found = _children(copies, take(roots, number).ravel(), brood)
        found = jnp.where(number < tries[:, None], found.reshape(number.shape), 0)
        winner = as_int(jnp.argmax(found, axis=1))
        better = pick(found, winner) > most
        best = jnp.where(better[:, None], lookup(links, as_int(pairs) * _AT_ONCE + winner), best)
        return tried + _AT_ONCE, best, jnp.maximum(most, pick(found, winner))

    start = (0, cycles.link, jnp.zeros(len(a), jnp.float32))
    return _outcome(while_loop(lambda s: s[0] < tries.max(), block, start)[1], cycles, a)


def best_children(
    a: Array, b: Array, random: draw.Stream, brood: Brood, form: str
) -> tuple[Array, Array]:
    """For each tour of `a`, its best child by `b` or itself, and which it is."""
    return either_search(_one_by_one, _in_blocks, form, a, b, random, shared=(brood,))
