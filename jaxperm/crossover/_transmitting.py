"""Crossovers whose children hold only their parents' edges (Merlevede and Troein 2020)."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.base import checks
from jaxperm._core.base.operator import operator
from jaxperm._core.families.tour.cycles import TourProblem, on_cycle
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import both
from jaxperm._core.primitives.chains import follow
from jaxperm._core.primitives.compaction import group_sums
from jaxperm._core.primitives.indexing import positions, successors, take
from jaxperm._core.primitives.ranking import highest
from jaxperm._core.primitives.subsets import lightest_subset
from jaxperm._core.primitives.trials import Trials, redraw
from jaxperm.crossover._cycle import exchange, parent_cycles
from jaxperm.crossover.eax._cycles import ab_cycles, tour_of

_LONGEST_QUEUE = 500_000_000


def _result(children: Array, trials: Any = None, return_trials: bool = False) -> Any:
    c1, c2 = children[..., 0, :], children[..., 1, :]
    return (c1, c2, trials) if return_trials else (c1, c2)


def _for_both(trials: Trials) -> Trials:
    return Trials(*(jnp.stack([x, x], axis=-1) for x in trials))


def _orders(a: Array, b: Array) -> tuple[Array, Array]:
    return jnp.stack([a, b], axis=-2), jnp.stack([b, a], axis=-2)


@operator
def perfect_edge_at(a: Array, b: Array, mask: Array) -> tuple[Array, Array]:
    """One trial of `perfect_edge` on the cycles whose least item is true in `mask`.

    A child that would fall into subtours is its parent instead.
    """
    own, other = _orders(a, b)
    after, others = successors(own), successors(other)
    exchanged = take(_orders(mask, mask)[0], parent_cycles(after, others))
    child, valid = follow(jnp.where(exchanged, others, after), own[..., 0], a.shape[-1])
    return _result(jnp.where(valid[..., None], child, own))


def _one_child(trial: Array, first: Array, *parents: Any) -> tuple[Array, Array]:
    after, others, cycle, random = parents
    chosen = jnp.where(random.fork(trial).chance(cycle, 0.5), others, after)
    return follow(chosen, first, after.shape[-1])


def _two_children(trial: Array, first: Array, *parents: Any) -> tuple[Array, Array]:
    after, others, cycle, random = parents
    chosen = exchange(after, others, random.fork(trial).chance(cycle, 0.5))
    tours, valid = follow(jnp.stack(chosen, axis=-2), first, after.shape[-1])
    return tours.reshape(*after.shape[:-1], -1), valid.all(axis=-1)


@operator
def perfect_edge(
    key: Array,
    a: Array,
    b: Array,
    *,
    max_trials: int | None = None,
    complementary: bool = False,
    return_trials: bool = False,
) -> tuple[Array, Array]:
    """Perfect edge crossover: a uniformly random tour of the parents' directed edges. O(n) a trial.

    It is `ucx` on the successor arrays, redrawn until that gives one tour. The children are
    independent, or with `complementary` share out the edges between them. After `max_trials`
    (by default 10n + 100) a child is its parent. `return_trials` adds a `Trials` to the result.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        max_trials: A limit on the trials for each child.
        complementary: Whether the second child gets the edges that the first lacks.
        return_trials: Whether to return a `Trials` after the children.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.perfect_edge(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 5, 3, 1, 4, 2], [2, 3, 4, 5, 0, 1])

    References:
        Merlevede and Troein (2020).
    """
    own, other = _orders(a, b)
    limit, first = max_trials or 10 * a.shape[-1] + 100, own[..., 0]
    after, others = both(successors, *([(a,), (b,)] if complementary else [(own,), (other,)]))
    given = (first, after, others, parent_cycles(after, others), draw.rows(key, after))
    if not complementary:
        return _result(*redraw(own, *given, attempt=_one_child, limit=limit), return_trials)
    pair = jnp.concatenate([a, b], axis=-1)
    children, trials = redraw(pair, *given, attempt=_two_children, limit=limit)
    return _result(children.reshape(own.shape), _for_both(trials), return_trials)


def _exchange_cycles(a: Array, b: Array, turns: Array, chosen: Callable[[Array], Array]) -> Any:
    link, mate, label = ab_cycles(a, b, turns)
    return tour_of(jnp.where(chosen(label), mate, link), a[..., 0])


@operator
def undirected_edge_at(a: Array, b: Array, turns: Array, mask: Array) -> tuple[Array, Array]:
    """One trial of `undirected_edge`, with the choices that `eax_at` describes.

    A child that would fall into subtours is its parent instead.
    """

    def chosen(label: Array) -> Array:
        return take(_orders(mask, mask)[0], label >> 1)

    own, other = _orders(a, b)
    turns = checks.per_row("turns", checks.array("turns", turns, "b", "boolean"), a.shape)
    child, valid = _exchange_cycles(own, other, turns[..., None, :], chosen)
    return _result(jnp.where(valid[..., None], child, own))


def _undirected_child(trial: Array, own: Array, other: Array, random: draw.Stream) -> Any:
    turns, coins = random.fork(2 * trial).coins(own.shape[-1], 0.5), random.fork(2 * trial + 1)
    return _exchange_cycles(own, other, turns, lambda label: coins.chance(label, 0.5))


@operator
def undirected_edge(
    key: Array, a: Array, b: Array, *, max_trials: int | None = None, return_trials: bool = False
) -> tuple[Array, Array]:
    """Undirected edge crossover: a tour of the parents' edges, with all shared ones. O(n) a trial.

    Each trial draws new AB-cycles and exchanges each by a fair coin. `max_trials` and
    `return_trials` are as for `perfect_edge`.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        max_trials: A limit on the trials for each child.
        return_trials: Whether to return a `Trials` after the children.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.undirected_edge(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 1, 2, 3, 4, 5], [2, 1, 0, 5, 4, 3])

    References:
        Merlevede and Troein (2020).
    """
    (own, other), limit = _orders(a, b), max_trials or 10 * a.shape[-1] + 100
    given = (own, other, draw.rows(key, own))
    return _result(*redraw(own, *given, attempt=_undirected_child, limit=limit), return_trials)


def _with_dearer_sides(chosen: Array, cheaper: Array, dearer: Array, cycle: Array) -> Any:
    following = jnp.where(take(chosen, cycle), dearer, cheaper)
    return following, follow(following, jnp.zeros_like(cycle[..., 0]), cycle.shape[-1])[1]


def _cheapest(after: Array, others: Array, extra: Array, limit: int) -> tuple[Array, Trials]:
    """Start from each cycle's cheaper side, and reverse ever dearer sets until one gives a tour."""
    cycle = parent_cycles(after, others)
    extra = group_sums(extra, cycle)
    real = (cycle == positions(cycle)) & (after != others)
    weight = jnp.where(real, jnp.abs(extra), highest(extra.dtype))
    sides = exchange(after, others, take(extra < 0, cycle))
    parent = jnp.where(group_sums(extra, 0 * cycle)[..., :1] < 0, others, after)
    return lightest_subset(weight, parent, *sides, cycle, attempt=_with_dearer_sides, limit=limit)


@operator
def optimal_edge_at(
    a: Array,
    b: Array,
    *,
    problem: TourProblem,
    max_trials: int | None = None,
    return_trials: bool = False,
) -> tuple[Array, Array]:
    """`optimal_edge`, which makes no random choice."""
    if (max_trials or 0) > _LONGEST_QUEUE:
        raise ValueError(f"max_trials must be at most {_LONGEST_QUEUE:,}: each takes 16 bytes")

    def children(a: Array, b: Array) -> Any:
        n, at, (after, others) = a.shape[-1], positions(a), both(successors, (a,), (b,))
        extra = problem.edge(at, others) - problem.edge(at, after)
        best, trials = _cheapest(after, others, extra, max_trials or 100 * n + 1000)
        tours = follow(_orders(best, best)[0], _orders(a, b)[0][..., 0], n)[0]
        return _result(tours, _for_both(trials), return_trials)

    return on_cycle(problem, children, a, b)


@operator
def optimal_edge(
    key: Array,
    a: Array,
    b: Array,
    *,
    problem: TourProblem,
    max_trials: int | None = None,
    return_trials: bool = False,
) -> tuple[Array, Array]:
    """Optimal edge crossover: the cheapest tour of the parents' directed edges. O(n) a trial.

    Both children are that tour, read from `a[0]` and from `b[0]`. After `max_trials` (by default
    100n + 1000) they are the better parent. The key is not used.

    Args:
        key: A JAX random key, which is not used.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        problem: A `TSP`.
        max_trials: A limit on the trials for each child.
        return_trials: Whether to return a `Trials` after the children.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.optimal_edge(key, a, b, problem=tsp)
        >>> c1.tolist(), c2.tolist()
        ([0, 5, 3, 1, 4, 2], [2, 0, 5, 3, 1, 4])

    References:
        Merlevede and Troein (2020).
    """
    return optimal_edge_at(
        a, b, problem=problem, max_trials=max_trials, return_trials=return_trials
    )
