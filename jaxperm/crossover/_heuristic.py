"""Heuristic sequencing crossover: the parents make offers, and a heuristic chooses."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.devices import without_mesh
from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import scan
from jaxperm._core.backend.memory import Memory, at_most, row_program
from jaxperm._core.backend.native import can_be_native
from jaxperm._core.base import checks
from jaxperm._core.base.operator import operator
from jaxperm._core.base.tracing import Reading
from jaxperm._core.primitives.indexing import first_true, lookup, positions
from jaxperm._core.primitives.ranking import argbest, sortable
from jaxperm.crossover._mapped import parent_count

_UNROLLED_PARENTS = 4


@rowwise
def _sequenced(first: Array, parents: Array, *, judge: Reading) -> Array:
    """`judge(item, previous, time, placed)` gives a rank, lowest best, and the time after it."""

    def child(parents: Array) -> Array:
        def place(state: tuple[Array, ...], _: Array) -> Any:
            offers = lookup(
                parents, positions(parents[:, 0]), first_true(~lookup(state[2], parents))
            )
            ranks, times = jax.vmap(lambda item: judge(item, *state))(offers)
            item, time = offers[argbest(ranks)], times[argbest(ranks)]
            return (item, time, state[2] | (positions(state[2]) == item)), item

        start = -1, jnp.float32(0), jnp.zeros(parents.shape[1], bool)
        return scan(place, start, positions(parents[0]), (parents, judge), unroll=1)[1]

    return jax.vmap(child)(parents)


@_sequenced.on_cpu
def _by_lists(first: Array, parents: Array, *, judge: Reading) -> Array:
    """Each parent's unplaced items form a doubly linked ring, so its offer needs no search."""
    k, n = parents.shape[1:]
    head, spare = n, n + 1  # two more nodes; taking out the spare one changes nothing

    def program(m: Memory, judge: Reading) -> None:
        def after(parent: Any, item: Any) -> Any:
            """Where `link` has the item's successor. Its predecessor comes next."""
            return 2 * (n + 2) * parent + 2 * item

        def link(parent: Any, left: Any, right: Any) -> None:
            m.link[after(parent, left)], m.link[after(parent, right) + 1] = right, left

        def link_items(parent: Any, _: None) -> None:
            m.each(n - 1, lambda i: link(parent, m.parents[parent, i], m.parents[parent, i + 1]))
            link(parent, head, m.parents[parent, 0])
            link(parent, m.parents[parent, n - 1], head)
            link(parent, spare, spare)

        def for_parents(step: Callable[[Any, Any], Any], state: Any) -> Any:
            if k > _UNROLLED_PARENTS:
                return m.loop(0, k, step, state)
            return reduce(lambda state, parent: step(parent, state), range(k), state)

        def place_and_choose(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            def unlink(parent: Any, _: None) -> None:
                right, left = m.read_barrier(lambda: m.link.block(after(parent, last), 2))
                link(parent, left, right)

            def offer(parent: Any, best: tuple[Array, ...]) -> tuple[Array, ...]:
                item = m.link[after(parent, head)]
                rank, time = judge(item, *state, m.placed.block(0, n))
                wins = (parent == 0) | (rank < best[0])
                return tuple(jnp.where(wins, *pair) for pair in zip((rank, item, time), best))

            last = at_most(state[0], spare)  # -1 at first, which becomes the spare node
            m.child[jnp.maximum(i - 1, 0)], m.placed[last] = last, True
            for_parents(unlink, None)
            return for_parents(offer, (0, 0, state[1]))[1:]

        m.placed[0] = jnp.zeros(n, bool)
        for_parents(link_items, None)
        m.child[n - 1] = m.loop(0, n, place_and_choose, (-1, jnp.float32(0)))[0]

    scratch = {"link": (2 * k * (n + 2), jnp.int32), "placed": (n + 2, bool)}
    rows, is_native = {"first": first, "parents": parents}, can_be_native(judge.program.jaxpr)
    return row_program(program, rows, ["child"], scratch, (judge,), is_native=is_native)[0]


@operator
def _heurx(parents: Array, judge: Reading) -> Array:
    return _sequenced(parents[0], jnp.moveaxis(parents, 0, -2), judge=judge)


def heurx_at(parents: Array, *, heuristic: Callable[..., Any]) -> Array:
    """`heurx`, which makes no random choice."""
    parents = checks.permutations("parents", parents)
    parent_count(parents)

    def judge(item: Array, previous: Array, time: Array, placed: Array) -> tuple[Array, Array]:
        if not hasattr(heuristic, "finish"):
            value = heuristic(item, previous, placed)
        else:
            value, time = (
                heuristic(item, previous, placed, time),
                heuristic.finish(item, previous, time),
            )
        value = jnp.asarray(value)
        if value.ndim:
            raise ValueError(f"the heuristic must give one number, not shape {value.shape}")
        if value.dtype.itemsize > 4 or value.dtype == jnp.uint32:
            value = value.astype(jnp.float32)
        rank = sortable(-value) if jnp.issubdtype(value.dtype, jnp.floating) else ~sortable(value)
        return rank.astype(jnp.int32), time.astype(jnp.float32)

    item, time = (jax.ShapeDtypeStruct((), dtype) for dtype in (jnp.int32, jnp.float32))
    with checks.traceable("the heuristic", "."), without_mesh():
        read = Reading(judge, item, item, time, jax.ShapeDtypeStruct(parents.shape[-1:], bool))
    return _heurx(parents, read)


def heurx(key: Array, parents: Array, *, heuristic: Callable[..., Any]) -> Array:
    """Heuristic sequencing crossover (HeurX). It keeps the precedences that all parents share.

    The child is built from the left. Each parent offers its first item that the child lacks, and
    the child takes the offer that the heuristic values most; on a tie, the earliest parent's. O(kn)
    calls of the heuristic, sequential.

    Args:
        key: A JAX random key, which is not used.
        parents: k parents, `[k, ..., n]`.
        heuristic: `heuristic(item, previous, placed)` scores one item, given the child's last item
            (-1 at first) and the mask `[n]` of those in it. Scores are compared in 32 bits. If it
            has a method `finish(item, previous, time)`, as `WeightedTardiness.atcs()` has, that
            keeps the time from 0, and the heuristic is given it as a fourth argument.

    Returns:
        One child `[..., n]`.

    Examples:
        >>> parents, key = [[0, 1, 2, 3], [2, 0, 3, 1]], jax.random.key(0)
        >>> jp.crossover.heurx(key, parents, heuristic=lambda item, previous, placed: item).tolist()
        [2, 0, 3, 1]

    References:
        Cicirello (2010), "Heuristic sequencing crossover".
    """
    checks.key(key)
    return heurx_at(parents, heuristic=heuristic)
