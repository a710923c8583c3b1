"""A radix sort, a hash table and loops, in place of XLA's sort, which is slow on a CPU."""

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.loops import repeat
from jaxperm._core.backend.memory import Memory, row_program
from jaxperm._core.primitives.indexing import as_int, count, inverse_permutation, positions, take
from jaxperm._core.primitives.ranking import (
    highest,
    is_repeated,
    lowest,
    order_by,
    rank_among,
    sortable,
)

_BY_PAIRS = 512  # the length up to which comparing all pairs is quick enough, and compiles sooner
_DIGIT = 13  # bits at most: a pass adds up a count for each digit, so short rows have fewer


def _precedes(*keys: Array) -> Array:
    """Whether entry j comes before entry i, `[row, i, j]`."""
    index = positions(keys[0])
    precedes = index[:, None] < index[..., None]
    for key in keys[::-1]:
        earlier, own = key[:, None], key[..., None]
        precedes = (earlier < own) | (earlier == own) & precedes
    return precedes


def _words(key: Array) -> list[Array]:
    """A key's excess over its least, as 32-bit words with the least significant first."""
    wide = key if key.dtype.itemsize >= 4 else as_int(key)
    excess = wide - wide.min(axis=1, keepdims=True)
    return [as_int(excess >> low) for low in range(0, 8 * excess.dtype.itemsize, 32)]


def _counting_sort(order: Array, digit: Array, bits: int) -> Array:
    """The entries of `order`, by their digits of so many bits. Ties keep their order."""
    n = order.shape[1]

    def program(m: Memory) -> None:
        def tally(i: Array, _: Array) -> Array:
            m.earlier[i] = m.counts[m.digit[i]]
            m.counts[m.digit[i]] = m.earlier[i] + 1
            return _

        def add_up(d: Array, total: Array) -> Array:
            m.start[d] = total
            return total + m.counts[d]

        def place(i: Array) -> None:
            m.sorted[m.start[m.digit[i]] + m.earlier[i]] = m.order[i]

        m.counts[...] = 0
        m.scan(n, tally, 0)
        m.scan(1 << bits, add_up, 0)
        m.each(n, place, unroll=4)

    scratch = dict.fromkeys(["counts", "start"], (1 << bits, jnp.int32))
    return row_program(program, {"order": order, "digit": digit}, ["sorted", "earlier"], scratch)[0]


def _radix_order(*keys: Array) -> Array:
    """From the least significant digit up, leaving out the leading digits that are zero."""
    words = jnp.stack([word for key in keys[::-1] for word in _words(key)])
    width = min(keys[0].shape[1].bit_length(), _DIGIT)

    def by_word(k: Array, order: Array) -> Array:
        def by_digit(d: Array, order: Array) -> Array:
            digit = lax.shift_right_logical(take(word, order), width * d) & (1 << width) - 1
            return _counting_sort(order, digit, width)

        word = words[k]
        bits = 32 - as_int(lax.clz(word.astype(jnp.uint32).max()))
        return repeat(-(-bits // width), by_digit, order, words)

    return repeat(len(words), by_word, positions(keys[0]), words)


@order_by.on_cpu
def _order_by(*keys: Array) -> Array:
    if keys[0].shape[1] <= _BY_PAIRS:
        return inverse_permutation(count(_precedes(*keys)))
    return _radix_order(*keys)


def _earliest_alike(low: Array, high: Array, first: Array) -> Array:
    """For each entry, the earliest one with its hash: found in a table with linear probing."""
    n = low.shape[1]
    size = 1 << (2 * n - 1).bit_length()

    def program(m: Memory) -> None:
        def enter(i: Array) -> None:
            def probe(slot: Array) -> tuple[Array, Array, Array]:
                held = m.holder[slot]
                is_same = (m.low[held] == m.low[i]) & (m.high[held] == m.high[i])
                return slot, held, (held < 0) | is_same

            start = probe(m.low[i] & size - 1)
            slot, held, _ = m.until(lambda s: s[2], lambda s: probe(s[0] + 1 & size - 1), start)
            m.slot[i] = slot
            m.holder[slot] = jnp.where((held < 0) | (m.first[i] < m.first[held]), i, held)

        m.holder[...] = -1
        m.loop(0, n, enter)
        m.gather(n, m.earliest, m.holder, m.slot)

    rows = {"low": as_int(low), "high": high, "first": first}
    return row_program(program, rows, ["earliest", "slot"], {"holder": (size, jnp.int32)})[0]


@is_repeated.on_cpu
def _is_repeated(low: Array, high: Array, first: Array) -> Array:
    if low.shape[1] > _BY_PAIRS:
        return _earliest_alike(low, high, first) != positions(low)
    is_same = (low[:, None] == low[..., None]) & (high[:, None] == high[..., None])
    return count(is_same & _precedes(first)) > 0


@lowest.on_cpu
def _lowest(cost: Array, k: int) -> Array:
    if not 1 < k <= 16:
        return lowest.plain(cost, k)
    rank = sortable(cost)

    def next_best(i: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        chosen, free = state
        least = jnp.min(jnp.where(free, rank, highest(rank.dtype)))
        index = lax.argmax(free & (rank == least), 0, jnp.int32)
        return chosen.at[i].set(index), free.at[index].set(False)

    return repeat(k, next_best, (jnp.zeros(k, jnp.int32), jnp.ones(len(rank), bool)), rank)[0]


@rank_among.on_cpu
def _rank_among(ordered: Array, values: Array, side: str) -> Array:
    return jnp.searchsorted(ordered, values, side).astype(jnp.int32)
