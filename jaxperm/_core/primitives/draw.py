"""Random choices, the same on every backend and whether x64 is on or off.

Threefry-2x32 (Salmon et al. 2011) turns a key into a 64-bit seed per row. A row's draws are then
a multiply-xorshift hash of that seed and a counter, which is about 20 times cheaper per gene on a
CPU than `jax.random.bits` and can be evaluated inside a scalar loop.
"""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.typing import ArrayLike

from jaxperm._core.backend.forms import primitive
from jaxperm._core.backend.loops import unrolled
from jaxperm._core.primitives.indexing import Segment, as_int

Words = tuple[Array, Array]
_ROTATIONS = (13, 15, 26, 6), (17, 29, 16, 24)


def _word(x: Any) -> Array:
    return lax.convert_element_type(x, jnp.uint32)


@primitive
def choose(make: Callable[..., Any], *given: Any) -> Any:
    """`make(*given)`: random choices, each of which many genes will read."""
    return make(*given)


@primitive
def encrypt(key: Array, low: Array | tuple[int, ...], high: Array | int = 0) -> Words:
    """Threefry-2x32 of each counter `(high, low)`. A shape for `low` numbers its entries from 0."""
    if isinstance(low, tuple):
        low = lax.iota(jnp.uint32, math.prod(low)).reshape(low)
    return _threefry(key, jnp.broadcast_to(key[0] + high, low.shape), low + key[1], lax.add)


def _threefry(key: Any, x: Any, y: Any, add: Callable[[Any, Any], Any]) -> Words:
    """The 20 rounds, in JAX or in NumPy."""
    keys = key[0], key[1], key[0] ^ key[1] ^ np.uint32(0x1BD11BDA)
    for i in range(1, 6):
        for r in _ROTATIONS[(i - 1) % 2]:
            x = add(x, y)
            y = ((y << r) | (y >> (32 - r))) ^ x
        x, y = x + keys[i % 3], y + keys[(i + 1) % 3] + i
    return x, y


def _two_words(key: Array) -> Array:
    data = key if jnp.issubdtype(key.dtype, jnp.integer) else jax.random.key_data(key)
    if len(data) == 2:
        return data
    # An rbg key's four words are hashed into two. That of a seed below 2**30 fits as it is.
    small = (data[0] == 0) & (data[2] == 0) & (data[1] == data[3]) & (data[1] < 2**30)
    k0, k1 = encrypt(data[:2], data[3], data[2])
    return jnp.stack([jnp.where(small, 0, k0), jnp.where(small, 4 * data[1], k1)])


@jax.jit
def _folded(key: Array, data: Array) -> Array:
    return key_from(jnp.stack(encrypt(_two_words(key), data), axis=-1))


def fold_in(key: Array, data: Any) -> Array:
    """A key for each entry of `data`: `jax.random.fold_in`, cheaper to compile and to run."""
    return _folded(key, _word(data))


def folded_on_host(key: Array, *numbers: np.ndarray) -> np.ndarray:
    """The data `[k, 2]` of the key after `fold_in` of each of the `numbers` `[k]`, uncompiled."""
    words: Any = np.asarray(_two_words(key))[:, None]
    for number in numbers:
        low = number.astype(np.uint32) + words[1]
        words = _threefry(words, np.broadcast_to(words[0], low.shape), low, np.add)
    return np.stack(words, axis=-1)


def key_from(words: Array) -> Array:
    """The keys whose data are `words[..., 2]`."""
    return jax.random.wrap_key_data(words, impl="threefry2x32")


def split(key: Array, count: int = 2) -> Array:
    """`count` independent keys."""
    return key_from(jnp.stack(stream(key, (count,)), axis=-1))


def scale(bits: Array, bound: Any) -> Array:
    """`floor(bits * bound / 2**32)` in 32-bit arithmetic: uniform on `0..bound-1`."""
    bound = _word(jnp.maximum(bound, 0))
    a, b, c, d = bits >> 16, bits & 0xFFFF, bound >> 16, bound & 0xFFFF
    middle = a * d + ((b * d) >> 16)
    return as_int(a * c + (middle >> 16) + ((b * c + (middle & 0xFFFF)) >> 16))


class Stream(NamedTuple):
    """One endless sequence of random words per row, addressed by a counter."""

    low: Array
    high: Array

    def bits(self, counter: Any) -> Array:
        """Word number `counter`; a counter with one more axis gives several per row."""
        counter, low, high = _word(counter), self.low, self.high
        if counter.ndim > low.ndim > 0:
            low, high = low[..., None], high[..., None]
        x = low + counter * _word(0x9E3779B9)
        x = (x ^ (x >> 16)) * _word(0x21F0AAAD) + high
        x = (x ^ (x >> 15)) * _word(0x735A2D97)
        x = (x ^ (x >> 15)) * _word(0x846CA68B)
        return x ^ (x >> 16)

    def fork(self, label: Any) -> "Stream":
        """Another stream, independent of this one's non-negative counters."""
        return Stream(self.bits(-2 * label - 1), self.bits(-2 * label - 2))

    def below(self, counter: Any, bound: Any) -> Array:
        """Uniform on `0..bound-1`."""
        return scale(self.bits(counter), bound)

    def uniform(self, counter: Any) -> Array:
        """Uniform on the float32 multiples of 2**-24 in `[0, 1)`."""
        return as_int(self.bits(counter) >> 8).astype(jnp.float32) * 2.0**-24

    def chance(self, counter: Any, probability: ArrayLike) -> Array:
        """True with `probability`: a scalar, or one for each row."""
        lots, limit = self.uniform(counter), jnp.asarray(probability, jnp.float32)
        return lots < (limit[..., None] if 0 < limit.ndim < lots.ndim else limit)

    def along(self, n: int) -> Array:
        """The counters `0..n-1` for each row."""
        return lax.broadcasted_iota(jnp.int32, (*self.low.shape, n), self.low.ndim)

    def coins(self, n: int, probability: ArrayLike) -> Array:
        """`n` values for each row, true with `probability`."""
        return self.chance(self.along(n), probability)

    def geometric(self, counter: Any, ratio: Any, bound: int) -> Array:
        """A value g below `bound` with weight `ratio ** g`, for `0 < ratio <= 1`.

        The distribution is inverted by bisection on its sums, since logarithms differ between
        backends and lose all precision near `ratio = 1`.
        """
        ratio = jnp.asarray(ratio, jnp.float32)
        powers, sums = [ratio], [jnp.ones_like(ratio)]  # over 2**d terms
        total = jnp.float32(0)
        for digit in range(bound.bit_length()):
            if bound >> digit & 1:
                total = sums[-1] + powers[-1] * total
            sums.append(sums[-1] * (1 + powers[-1]))
            powers.append(powers[-1] * powers[-1])

        def narrow(i: Array, state: tuple[Array, ...]) -> tuple[Array, ...]:
            value, level, weight = state
            digit = bound.bit_length() - 1 - i
            mass = weight * sum_table[digit]
            beyond = level >= mass
            weight = jnp.where(beyond, weight * power_table[digit], weight)
            return value + (as_int(beyond) << digit), jnp.where(beyond, level - mass, level), weight

        power_table, sum_table = jnp.stack(powers), jnp.stack(sums)
        level = self.uniform(counter) * total
        first = (jnp.zeros(level.shape, jnp.int32), level, jnp.ones_like(level))
        return jnp.minimum(unrolled(bound.bit_length(), narrow, first)[0], max(bound - 1, 0))

    def distinct(self, k: int, bound: Any) -> list[Array]:
        """`k` distinct values below `bound` in rising order, every set equally likely."""
        chosen: list[Array] = []
        for i in range(k):
            value = self.below(i, bound - i)
            for earlier in chosen:
                value += as_int(value >= earlier)
            for j, earlier in enumerate(chosen):
                chosen[j], value = jnp.minimum(earlier, value), jnp.maximum(earlier, value)
            chosen.append(value)
        return chosen


@partial(jax.jit, static_argnums=1)
def stream(key: Array, shape: tuple[int, ...] = ()) -> Stream:
    """An independent stream for each entry of `shape`."""
    return Stream(*encrypt(_two_words(key), shape))


def rows(key: Array, x: Array) -> Stream:
    """An independent stream for each row of `x`."""
    return stream(key, x.shape[:-1])


def mask(key: Array, x: Array, probability: ArrayLike) -> Array:
    """A Bernoulli mask in the shape of `x`."""
    return choose(Stream.coins, rows(key, x), x.shape[-1], probability)


def index(key: Array, x: Array, bound: Any) -> Array:
    """One value below `bound` per row."""
    return choose(Stream.below, rows(key, x), 0, bound)


def distinct(key: Array, x: Array, k: int, bound: int) -> list[Array]:
    """`k` distinct values below `bound` per row, in rising order."""
    return choose(Stream.distinct, rows(key, x), k, bound)


def segment(key: Array, x: Array) -> Segment:
    """A non-empty segment per row, all equally likely."""
    return Segment(*distinct(key, x, 2, x.shape[-1] + 1))


def _arc(random: Stream, n: int, shortest: int, longest: int) -> tuple[Array, Array]:
    return random.below(0, n), shortest + random.below(1, longest - shortest + 1)


def arc(key: Array, x: Array, shortest: int, longest: int) -> tuple[Array, Array]:
    """The start and the length of a wrapping segment per row, each uniform."""
    return choose(_arc, rows(key, x), x.shape[-1], shortest, longest)


def _pair(random: Stream, n: int, w: Any) -> tuple[Array, Array]:
    d, t = 1 + random.below(0, w), random.below(1, 2 * n - w - 1)
    right = t < n - d
    i, j = jnp.where(right, t, t - n + w + 1), jnp.where(right, t + d, t - n + d)
    return jnp.clip(i, 0, n - 1), jnp.clip(j, 0, n - 1)


def pair(key: Array, x: Array, window: Any = None) -> tuple[Array, Array]:
    """An ordered pair of distinct positions at most `window` apart, all equally likely.

    The pairs going right by d and those going left by w + 1 - d together always number
    2n - w - 1, so the choices tile a rectangle and need no rejection.
    """
    n = x.shape[-1]
    return choose(_pair, rows(key, x), n, n - 1 if window is None else jnp.minimum(window, n - 1))


def span(key: Array, x: Array, window: Any = None) -> Segment:
    """A segment of two or more whose ends are at most `window` apart."""
    i, j = pair(key, x, window)
    return Segment(jnp.minimum(i, j), jnp.maximum(i, j) + 1)


def _cuts_in_window(random: Stream, n: int, w: Array) -> list[Array]:
    i = random.below(3, 3 * (n - w) + w - 1) // 3
    fitting = [i] + [i + 1 + cut for cut in random.distinct(2, w + 1)]
    last = [n - w + cut for cut in random.distinct(3, w + 1)]
    return [jnp.where(i < n - w, p, q) for p, q in zip(fitting, last)]


def three_cuts(key: Array, x: Array, window: Any = None) -> list[Array]:
    """Cuts i < j < k with `k - 1 - i <= window`, all equally likely.

    Those whose whole window fits in the row outnumber those within the last window by
    3(n - w) to w - 1.
    """
    n = x.shape[-1]
    if window is None:
        return distinct(key, x, 3, n + 1)
    return choose(_cuts_in_window, rows(key, x), n, jnp.minimum(window, n - 1))
