"""Mark the items that stay, then copy the others."""

import jax.numpy as jnp
from jax import Array

from jaxperm._backend.fusion import blend, fence, index_type, narrowed, windows
from jaxperm._backend.memory import Memory, at_most, execute
from jaxperm._primitives.compaction import compact, count_before, expand
from jaxperm._primitives.cpu.compaction import compacted
from jaxperm._primitives.cpu.indexing import overwrite
from jaxperm._primitives.indexing import Region, Segment, as_int, positions, scatter, take
from jaxperm._primitives.ordering import claim, complete, refill, refill_both, reorder, splice


def _strike(free: Array, x: Array, segment: Segment) -> Array:
    """The table `free`, without the items of `x[segment]`."""

    def program(m: Memory) -> None:
        def strike(i: Array) -> None:
            m.free[m.x[i] & free.shape[1] - 1] = 0

        m.sweep(m.start[()], m.stop[()], strike, unroll=8)

    return execute(program, {"free": free, "x": x, **segment._asdict()})["free"]


def _deal(deck: Array, free: Array, skip: Array, into: Segment, width: int) -> Array:
    """Rows of `width` whose positions `into` hold the first `free` items of `deck[skip:]`."""
    n, unroll = deck.shape[1], min(10, deck.shape[1])

    def program(m: Memory) -> None:
        def turn(i: Array, k: Array) -> Array:  # an item that is not free is overwritten
            m.out[k] = m.deck[i]
            return k + (m.free[m.deck[i] & free.shape[1] - 1] & 1)

        def several(state: tuple[Array, Array]) -> tuple[Array, Array]:
            i, k = at_most(state[0], n - unroll), at_most(state[1], width)
            for step in range(unroll):
                k = turn(i + step, k)
            return i + unroll, k

        stop, first = m.stop[()], (m.skip[()] // unroll * unroll, m.start[()])
        i, k = m.stream(lambda s: (s[0] > n - unroll) | (s[1] >= stop), several, first)
        if n % unroll:
            m.until(lambda s: (s[0] >= n) | (s[1] >= stop), lambda s: (s[0] + 1, turn(*s)), (i, k))

    out = jnp.zeros((len(deck), width + unroll), index_type(n))
    rows = {"deck": deck, "free": free, "skip": skip, "out": out, **into._asdict()}
    return execute(program, rows)["out"]


def _everything(x: Array) -> Array:
    """All items free, and a spare entry. The width is a power of two: a mask beats a clamp."""
    return jnp.ones((len(x), 1 << x.shape[1].bit_length()), jnp.uint8)


@refill.on_cpu
def _refill(x: Array, source: Array, keep: Region, *, wrap: bool = False) -> Array:
    n = x.shape[1]
    if not isinstance(keep, Segment):
        return _complete(x, source, keep)
    start, stop = (jnp.clip(cut, 0, n) for cut in keep)
    free, size = _strike(_everything(x), x, Segment(start, stop)), stop - start
    first = stop if wrap else size  # so that what follows the segment is dealt into place
    dealt = _deal(source, free, 0 * start, Segment(first, first + n - size), 2 * n)
    before = dealt[:, n : 2 * n] if wrap else windows(dealt, size, n)
    after = jnp.where(positions(x) < stop[:, None], x, as_int(dealt[:, :n]))
    return jnp.where(positions(x) < start[:, None], as_int(before), after)


def _not_kept(x: Array, source: Array, keep: Array) -> Array:
    """The items that `x` does not hold under `keep`, in `source`'s order."""
    n, zero, free = x.shape[1], jnp.zeros_like(x[:, 0]), _everything(x)

    def program(m: Memory) -> None:
        def strike(i: Array) -> None:
            m.free[(m.x[i] | as_int(m.keep[i]) - 1) & free.shape[1] - 1] = 0  # a gap, the spare

        m.each(n, strike)

    free = execute(program, {"free": free, "x": x, "keep": keep})["free"]
    return _deal(source, free, zero, Segment(zero, zero + n), n)


@complete.on_cpu
def _complete(x: Array, source: Array, keep: Array) -> Array:
    return expand(x, ~keep, _not_kept(x, source, keep))


@refill_both.on_cpu
def _refill_both(a: Array, b: Array, keep: Array) -> tuple[Array, Array]:
    rank = count_before(~keep)
    from_b, from_a = take(_not_kept(a, b, keep), rank), take(_not_kept(b, a, keep), rank)
    return blend(keep, a, as_int(from_b)), blend(keep, b, as_int(from_a))


@reorder.on_cpu
def _reorder(x: Array, source: Array, mask: Array) -> Array:
    queue = compact(source.astype(index_type(x.shape[1])), mask)
    return expand(x, fence(lambda: take(scatter(source, mask), x)), queue)


@splice.on_cpu
def _splice(x: Array, source: Array, segment: Segment) -> Array:
    n = x.shape[1]
    start, stop = segment = Segment(*(jnp.clip(cut, 0, n) for cut in segment))
    free = _strike(_everything(x), x, Segment(0 * start, start))
    middle = _deal(source, free, 0 * start, segment, n)
    end = _deal(x, _strike(free, middle, segment), start, Segment(stop, 0 * stop + n), n)
    dealt = jnp.where(positions(x) < stop[:, None], middle[:, :n], end[:, :n])
    return jnp.where(positions(x) < start[:, None], x, as_int(dealt))


def _claim_in_turn(first: Array, second: Array, order: Array) -> Array:
    """One child, from the positions that the item of each turn wants."""
    n = order.shape[1]

    def try_second(m: Memory) -> None:
        def write(k: Array) -> None:  # backwards, so that the earliest wins
            m.holder[m.second[m.losers[last - k]]] = m.order[m.losers[last - k]]

        last = m.count[()] - 1
        m.sweep(0, last + 1, write, unroll=6)

    def collect_unplaced(m: Memory) -> None:
        def step(i: Array, k: Array) -> Array:
            m.rest[k] = item = m.order[m.losers[i]]
            return k + as_int(m.holder[m.second[m.losers[i]]] != item)

        m.sweep(0, m.count[()], step, 0)

    holder = overwrite(first, order, n)
    losers, count = compacted(None, fence(lambda: take(holder, first) != order))
    rows = {"losers": losers, "count": count, "second": second, "order": order}
    later = execute(try_second, rows | {"holder": jnp.full_like(holder, n)})["holder"]
    holder = jnp.where(holder < n, holder, later)
    rest = execute(collect_unplaced, rows | {"holder": holder, "rest": 0 * order})["rest"]
    return expand(as_int(holder), holder == n, rest)


@claim.on_cpu
def _claim(first: Array, second: Array, order: Array) -> tuple[Array, Array]:
    n = order.shape[1]
    order = order.astype(index_type(n))
    first, second = (
        narrowed(lambda: take(first, order), n),
        narrowed(lambda: take(second, order), n),
    )
    # Fenced, or the tables of both children would be set up at once.
    child = fence(lambda: _claim_in_turn(first, second, order))
    return child, fence(lambda: _claim_in_turn(second, first, order))
