"""Totals and compaction as scalar loops, and counts by population counts."""

from functools import reduce

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxperm._core.backend.fusion import blend, fence, index_type, narrowed
from jaxperm._core.backend.memory import Memory, execute
from jaxperm._core.primitives.compaction import (
    compact,
    count_before,
    expand,
    group_sums,
    prefix_sum,
)
from jaxperm._core.primitives.indexing import as_int, take


@prefix_sum.on_cpu
def _prefix_sum(values: Array) -> Array:
    def program(m: Memory) -> None:
        def step(i: Array, total: Array) -> Array:
            m.out[i] = total + m.values[i]
            return total + m.values[i]

        m.scan(values.shape[1], step, jnp.zeros((), values.dtype))

    return execute(program, {"values": values, "out": jnp.zeros_like(values)})["out"]


@group_sums.on_cpu
def _group_sums(values: Array, group: Array) -> Array:
    def program(m: Memory) -> None:
        def add(i: Array) -> None:
            m.out[m.group[i]] = m.out[m.group[i]] + m.values[i]

        m.loop(0, values.shape[1], add)

    rows = {"values": values, "group": group, "out": jnp.zeros_like(values)}
    return execute(program, rows)["out"]


def packed(mask: Array) -> Array:
    """Words of 32 entries each, the first in the lowest bit."""
    batch, words = mask.shape[:-1], -(-mask.shape[-1] // 32)
    widths = [(0, 0)] * len(batch) + [(0, 32 * words - mask.shape[-1])]
    octets = fence(lambda: jnp.pad(mask.astype(jnp.uint8), widths)).reshape(*batch, words, 8, 4)
    nibbles = lax.bitcast_convert_type(octets, jnp.uint32) * np.uint32(0x01020408) >> 24
    return fence(lambda: reduce(jnp.add, [nibbles[..., k] << 4 * k for k in range(8)]))


@count_before.on_cpu
def _count_before(mask: Array) -> Array:
    n, words = mask.shape[-1], packed(mask)
    earlier = (1 << np.arange(32, dtype=np.uint32).reshape((1,) * mask.ndim + (32,))) - 1
    total = as_int(lax.population_count(words))
    before = prefix_sum(total) - total
    counts = narrowed(
        lambda: before[..., None] + as_int(lax.population_count(words[..., None] & earlier)), n + 32
    )
    return as_int(counts.reshape(*mask.shape[:-1], 32 * words.shape[-1])[..., :n])


def compacted(values: Array | None, keep: Array) -> tuple[Array, Array]:
    """`compact`, by default of the positions, and the number that were kept."""
    rows, n = keep.shape

    def program(m: Memory) -> None:
        def step(i: Array, k: Array) -> Array:
            m.out[k] = i if values is None else m.values[i]
            return k + as_int(m.keep[i])

        m.count[()] = m.scan(n, step, 0, 10)

    out = jnp.zeros(keep.shape, index_type(n) if values is None else values.dtype)
    tables = {"keep": keep, "values": keep if values is None else values, "out": out}
    found = execute(program, tables | {"count": jnp.zeros(rows, jnp.int32)})
    return found["out"], found["count"]


@compact.on_cpu
def _compact(values: Array, keep: Array) -> Array:
    return compacted(values, keep)[0]


@expand.on_cpu
def _expand(x: Array, holes: Array, items: Array) -> Array:
    return blend(holes, as_int(take(items, count_before(holes))), x)
