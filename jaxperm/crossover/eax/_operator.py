"""The edge assembly crossover."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import either_search
from jaxperm._core.backend.memory import Memory
from jaxperm._core.base import checks
from jaxperm._core.base.operator import operator
from jaxperm._core.families.tour.cycles import TourProblem, on_cycle
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import each_row
from jaxperm._core.primitives.indexing import as_int, positions, take
from jaxperm.crossover.eax import _parallel, _scalar
from jaxperm.crossover.eax._cycles import Cycles, ab_cycles, tour_of


def _e_set(cycles: Cycles, cycle_priority: Array, single: bool) -> Array:
    """A mask of the selected AB-cycles, each at its least port.

    It selects those with an odd priority, or with `single` the one with the highest.
    """
    if not single:
        return cycle_priority & 1 == 1
    ports = positions(cycle_priority)
    cycle_priority = jnp.where(
        (cycles.label == ports) & (cycles.link != cycles.mate), cycle_priority, -1
    )
    return ports == as_int(jnp.argmax(cycle_priority, axis=-1, keepdims=True))


def _pair_by_pair(*given: Any) -> Array:
    """A pair's tables are 30 times its size, so a CPU holds one pair's at a time."""
    return each_row(_scalar_children, *given[:4], shared=given[4:])


def _scalar_children(
    a: Array, b: Array, turns: Array, cycle_priority: Array, *shared: Any
) -> Array:
    problem, single, block = shared
    own, near = jnp.stack([a, b]), problem.cycle_neighbours()
    cycles = ab_cycles(own, own[::-1], jnp.stack([turns] * 2) if problem.symmetric else None)
    rows = _scalar.tables(own, cycles) | {
        "chosen": _e_set(cycles, jnp.stack([cycle_priority] * 2), single)
    }

    def program(m: Memory, near: Array, problem: TourProblem) -> None:
        _scalar.assemble(m, problem, near, _scalar.split(m, len(near), block))

    return tour_of(_scalar.child_links(program, rows, near, problem), own[:, 0])[0]


def _parallel_children(
    a: Array, b: Array, turns: Array, cycle_priority: Array, *shared: Any
) -> Array:
    problem, single, block = shared
    own, other, turns, cycle_priority = map(
        jnp.concatenate, ([a, b], [b, a], [turns] * 2, [cycle_priority] * 2)
    )
    cycles = ab_cycles(own, other, turns if problem.symmetric else None, simple=False)
    chosen = take(_e_set(cycles, cycle_priority, single), cycles.label)
    children = tour_of(_parallel.assemble(cycles, chosen, problem, block), own[:, 0])[0]
    return jnp.stack(jnp.split(children, 2), axis=1)


def _children(form: str, *rows: Array, shared: Any) -> tuple[Array, Array]:
    both = either_search(_pair_by_pair, _parallel_children, form, *rows, shared=shared)
    return both[..., 0, :], both[..., 1, :]


@operator
def eax_at(
    a: Array,
    b: Array,
    turns: Array,
    mask: Array,
    *,
    problem: TourProblem,
    strategy: str = "random",
    form: str = "auto",
) -> tuple[Array, Array]:
    """`eax` on the AB-cycles whose least city is true in `mask`; `"block"` grows that E-set.

    The boolean `turns[city]` is the walk's choice where all four edges of a city differ.
    """
    turns = checks.per_row("turns", checks.array("turns", turns, "b", "boolean"), a.shape)

    def children(a: Array, b: Array) -> tuple[Array, Array]:
        depot = [(0, 0)] * (a.ndim - 1) + [(0, a.shape[-1] - mask.shape[-1])]
        cycle_priority, shared = (
            jnp.repeat(as_int(jnp.pad(mask, depot)), 2, axis=-1),
            (problem, False, strategy == "block"),
        )
        return _children(form, a, b, jnp.pad(turns, depot), cycle_priority, shared=shared)

    return on_cycle(problem, children, a, b)


@operator
def eax(
    key: Array,
    a: Array,
    b: Array,
    *,
    problem: TourProblem,
    strategy: str = "single",
    form: str = "auto",
) -> tuple[Array, Array]:
    """Edge assembly crossover (Nagata and Kobayashi 1997) for a `TSP`, directed if that is.

    `c1` is `a` with `b`'s edges on an E-set of AB-cycles. Its subtours are then merged, smallest
    first, by the cheapest 2-exchange that joins near neighbours. The E-set is one random cycle
    (`"single"`), each cycle by a fair coin (`"random"`), or one random cycle and all smaller ones
    that touch its lesser subtours (`"block"`, Nagata 2006).

    The `"parallel"` form pairs the edges at each city at random, so its AB-cycles can be longer,
    and it takes the cheapest merges first. `"auto"` is `"scalar"` on a CPU, and parallel elsewhere.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        problem: A `TSP`.
        strategy: `"single"`, `"random"` or `"block"`: how the E-set is chosen.
        form: `"scalar"`, `"parallel"`, or `"auto"` to go by the device.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.eax(key, a, b, problem=tsp, form="parallel")
        >>> bool(jp.is_permutation(c1))
        True

    References:
        Nagata and Kobayashi (1997).
    """

    def children(a: Array, b: Array) -> tuple[Array, Array]:
        n, random = a.shape[-1], draw.rows(key, a)
        cycle_priority = as_int(random.fork(0).bits(random.along(2 * n)) >> 1)
        shared = (problem, strategy != "random", strategy == "block")
        return _children(form, a, b, random.coins(n, 0.5), cycle_priority, shared=shared)

    return on_cycle(problem, children, a, b)
