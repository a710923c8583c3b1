"""The Fisher-Yates shuffle by its swaps."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._backend.fusion import narrowed
from jaxperm._backend.loops import when
from jaxperm._backend.memory import Memory, execute
from jaxperm._primitives.draw import Stream
from jaxperm._primitives.indexing import Segment, positions
from jaxperm._primitives.shuffle import rotate_sample, shuffle, shuffle_if, targets


@shuffle.on_cpu
def _shuffle(x: Array, random: Stream, region: Segment | None = None) -> Array:
    n, everything = x.shape[1], region is None
    if region is None:
        region = Segment(jnp.zeros(len(x), jnp.int32), jnp.full(len(x), n, jnp.int32))

    def program(m: Memory) -> None:
        def insert(k: Array) -> None:  # the inside-out form, which needs no temporary
            i = last - k
            m.out[i] = m.out[m.target[i]]
            m.out[m.target[i]] = m.x[i]

        last = m.stop[()] - 1
        if everything:
            m.scan(n, lambda k, _: insert(k), None)
        else:
            m.loop(0, last + 1 - m.start[()], insert)

    target = narrowed(lambda: targets(random, positions(x), region.stop[:, None]), n)
    return execute(program, {"x": x, "out": x, "target": target, **region._asdict()})["out"]


@shuffle_if.on_cpu
def _shuffle_if(condition: Array, x: Array, random: Stream) -> Array:
    return when(condition, lambda x: shuffle(x, random), x, random)


@rotate_sample.on_cpu
def _rotate_sample(x: Array, random: Stream, k: Array) -> Array:
    n = x.shape[1]

    def program(m: Memory) -> None:
        def target(i: Any) -> Array:
            return targets(Stream(m.low[()], m.high[()]), i, jnp.int32(n))

        def draw(i: Array, at: Array) -> Array:
            m.chosen[i], m.pool[at] = m.read_barrier(lambda: (m.pool[at], m.pool[i]))
            return target(i + 1)

        def move(i: Array, previous: Array) -> Array:
            m.out[previous] = m.x[m.chosen[i]]
            m.pool[previous] = previous  # every entry that a draw changed has been chosen
            return m.chosen[i]

        k = m.k[()]
        m.loop(0, k, draw, target(jnp.int32(0)))
        m.loop(0, k, move, m.chosen[k - 1])

    scratch = {"pool": jnp.arange(n, dtype=jnp.int32), "chosen": jnp.zeros(n, jnp.int32)}
    return execute(program, {"x": x, "out": x, "k": k, **random._asdict()}, scratch)["out"]
