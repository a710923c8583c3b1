"""Keep some items in place and give the others another permutation's order."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.indexing import (
    Region,
    Segment,
    as_int,
    as_mask,
    count_before,
    index_type,
    partition,
    positions,
    put,
    take,
)
from jaxperm._core.memory import Memory, execute, marks
from jaxperm._core.platform import rowwise


def refill(x: Array, keep: Region, source: Array, wrap: bool = False) -> Array:
    """`x` on `keep`; elsewhere the missing items in `source`'s order, written left to right.

    With `wrap`, writing starts after the kept segment. `x` is not read outside `keep`.
    """

    def parallel(x: Array, keep: Region, source: Array) -> Array:
        return _refill_by_sorting(x, keep, source, wrap)

    def scalar(x: Array, keep: Region, source: Array) -> Array:
        if isinstance(keep, Segment):
            return _refill_around(x, keep, source, wrap)
        return _refill_holes(x, keep, source)

    return rowwise(scalar, parallel, x, keep, source)


def _refill_by_sorting(x: Array, keep: Region, source: Array, wrap: bool) -> Array:
    n, kept = x.shape[1], as_mask(keep, x)
    rows = jnp.arange(len(x))[:, None]
    held = jnp.zeros(x.shape, bool).at[rows, jnp.where(kept, x, n)].set(True, mode="drop")
    rest = partition(source, ~take(held, source))
    if wrap and isinstance(keep, Segment):
        rank = (positions(x) - keep.stop[:, None]) % n
    else:
        rank = count_before(~kept)
    return jnp.where(kept, x, take(rest, rank))


def _refill_around(x: Array, keep: Segment, source: Array, wrap: bool) -> Array:
    n = x.shape[1]

    def program(m: Memory) -> None:
        start, stop = m.start[()], m.stop[()]

        def mark(i: Array) -> None:
            m.held[m.x[i]] = m.row

        def fill(i: Array, k: Array) -> Array:
            # A held item is overwritten by the next free one, or after the last lands on `start`.
            if wrap:
                at = jnp.where(k < n, k, k - n)
            else:
                at = jnp.where(k < start, k, k + stop - start)
                at = jnp.where(at < n, at, start)
            m.out[at] = m.source[i]
            return k + as_int(m.held[m.source[i]] != m.row)

        m.sweep(start, stop, mark, 3)
        m.scan(n, fill, stop if wrap else 0)
        m.out[start] = jnp.where(start < stop, m.x[start], m.out[start])

    start, stop = (jnp.clip(cut, 0, n) for cut in keep)
    rows = {"x": x, "source": source, "start": start, "stop": stop, "out": x}
    return execute(program, rows, {"held": marks(n)})["out"]


def _refill_holes(x: Array, keep: Array, source: Array) -> Array:
    n = x.shape[1]

    def program(m: Memory) -> None:
        def gather(i: Array, k: Array) -> Array:
            m.rest[k] = m.source[i]
            return k + as_int(m.held[m.source[i]] != m.row)

        def mark(i: Array) -> None:
            m.held[m.x[i] | (as_int(m.keep[i]) - 1)] = m.row  # a hole marks the spare last entry

        m.sweep(0, n, mark)
        m.scan(n, gather, 0)

    rows = {"x": x, "keep": keep, "source": source, "rest": source.astype(index_type(n))}
    return _expand(x, ~keep, execute(program, rows, {"held": marks(n + 1)})["rest"])


def _expand(x: Array, holes: Array, items: Array) -> Array:
    return jnp.where(holes, as_int(take(items, count_before(holes))), x)


def reorder(x: Array, source: Array, mask: Array) -> Array:
    """`x`, with the items that `source` holds under `mask` rearranged into `source`'s order."""
    n = x.shape[-1]

    def parallel(x: Array, source: Array, mask: Array) -> Array:
        return _refill_by_sorting(x, ~take(put(source, mask), x), source, False)

    def scalar(x: Array, source: Array, mask: Array) -> Array:
        def program(m: Memory) -> None:
            def mark(i: Array, k: Array) -> Array:
                m.moves[m.source[i]] = m.mask[i]
                m.queue[k] = m.source[i]
                return k + as_int(m.mask[i])

            m.scan(n, mark, 0)

        rows = {"source": source, "mask": mask, "moves": mask}
        out = execute(program, rows | {"queue": source.astype(index_type(n))})
        return _expand(x, take(out["moves"], x), out["queue"])

    return rowwise(scalar, parallel, x, source, mask)
