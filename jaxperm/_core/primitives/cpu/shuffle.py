"""The Fisher-Yates shuffle by its swaps."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.fusion import index_type, narrowed
from jaxperm._core.backend.loops import when
from jaxperm._core.backend.memory import Memory, execute, row_program
from jaxperm._core.primitives.draw import Stream
from jaxperm._core.primitives.indexing import Segment, positions
from jaxperm._core.primitives.shuffle import rotate_sample, shuffle, shuffle_if, swapped, targets


def _insert(m: Memory, i: Array) -> None:
    """A step of the inside-out shuffle, which goes from the right and needs no temporary."""
    m.mixed[i] = m.mixed[m.target[i]]
    m.mixed[m.target[i]] = m.x[i]


@swapped.on_cpu
def _swapped(x: Array, target: Array) -> Array:
    narrow = index_type(x.shape[1])
    return _inside_out(x.astype(narrow), target.astype(narrow)).astype(x.dtype)


def _inside_out(x: Array, target: Array) -> Array:
    n = x.shape[1]

    def program(m: Memory) -> None:
        m.scan(n, lambda k, _: _insert(m, n - 1 - k), None)
        m.out[...] = m.mixed.block(0, n)

    return row_program(program, {"x": x, "target": target}, ["out"], {"mixed": (n, x.dtype)})[0]


@shuffle.on_cpu
def _shuffle(x: Array, random: Stream, region: Segment | None = None) -> Array:
    n = x.shape[1]
    stop = n if region is None else region.stop[:, None]
    target = narrowed(lambda: targets(random, positions(x), stop), n)
    if region is None:
        return _inside_out(x, target)

    def program(m: Memory) -> None:
        m.loop(0, m.stop[()] - m.start[()], lambda k: _insert(m, m.stop[()] - 1 - k))

    return execute(program, {"x": x, "mixed": x, "target": target, **region._asdict()})["mixed"]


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
