"""Heuristic sequencing crossover: the parents make offers, and a heuristic chooses."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._backend.forms import rowwise
from jaxperm._backend.loops import scan
from jaxperm._backend.memory import Memory, execute
from jaxperm._base import checks
from jaxperm._base.operator import operator
from jaxperm._base.tracing import Reading
from jaxperm._primitives.indexing import first_true, lookup, positions
from jaxperm._primitives.ranking import argbest, sortable
from jaxperm.crossover._mapped import parent_count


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
def _by_pointers(first: Array, parents: Array, *, judge: Reading) -> Array:
    k, n = parents.shape[1:]

    def program(m: Memory) -> None:
        def place(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
            def offer(parent: Array, best: tuple[Array, ...]) -> tuple[Array, ...]:
                def onward(state: Any) -> Any:
                    return state[0] + 1, m.placed[m.parents[parent, state[0] + 1]]

                start = m.pointer[parent] - 1, True
                at = m.until(lambda s: ~s[1] | (s[0] >= n), onward, start)[0]
                m.pointer[parent], item = at, m.parents[parent, at]
                rank, time = judge(item, *state, m.placed.whole)
                wins = (parent == 0) | (rank < best[0])
                return tuple(jnp.where(wins, *pair) for pair in zip((rank, item, time), best))

            _, item, time = m.loop(0, k, offer, (0, 0, state[1]))
            m.child[i], m.placed[item] = item, True
            return item, time

        m.loop(0, n, place, (-1, jnp.float32(0)))

    rows = {"parents": parents, "child": 0 * first, "placed": jnp.zeros(first.shape, bool)}
    return execute(program, rows | {"pointer": 0 * parents[:, :, 0]})["child"]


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
    with checks.traceable("the heuristic", "."):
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
