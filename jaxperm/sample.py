"""Turn a network's scores into permutations, with differentiable log-probabilities.

A logit of minus infinity forbids a choice. If every remaining choice is forbidden, one of them is
taken uniformly, so the result is still a permutation.
"""

from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.chunks import in_chunks, limit_for
from jaxperm._core.backend.loops import repeat, scan
from jaxperm._core.base import checks, sharding
from jaxperm._core.base.operator import whole_numbers
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import as_int, inverse_permutation, positions

__all__ = [
    "by_edges",
    "by_edges_log_prob",
    "greedy_edges",
    "plackett_luce",
    "plackett_luce_log_prob",
]
_FORBIDDEN = -1e30  # stands for minus infinity, whose gradients would be NaN
_BYTES_AN_OPTION = 32  # in the temporaries of a log-probability and its gradient


def _scores(name: str, value: Any, ndim: int) -> Array:
    scores = checks.array(name, value, "iuf", "numbers")
    if scores.ndim != ndim or len(set(scores.shape)) > 1 or not scores.size:
        wanted = "[n]" if ndim == 1 else "[n, n]"
        raise ValueError(f"{name} must have shape {wanted}, not {list(scores.shape)}")
    host = checks.concrete(value)
    if host is not None and not (host < jnp.inf).all():
        raise ValueError(f"{name} must be finite or minus infinity")
    return scores if scores.dtype == jnp.float64 else scores.astype(jnp.float32)


def _permutations(x: Any, n: int) -> Array:
    x = checks.permutations("x", x)
    if x.shape[-1] != n:
        raise ValueError(f"the logits have n = {n}, but x has n = {x.shape[-1]}")
    return as_int(x)


def _perturbed(logits: Array, random: draw.Stream) -> tuple[Array, Array]:
    """The logits plus Gumbel noise, and what rounding has taken from that noise.

    Forbidden choices come last, in a random order.
    """
    lots = (as_int(random.bits(positions(logits)) >> 9).astype(logits.dtype) + 0.5) * 2.0**-23
    lowered, noise = logits - logits.max(axis=-1, keepdims=True), -jnp.log(-jnp.log(lots))
    noisy, is_allowed = lowered + noise, logits > _FORBIDDEN
    lost = jnp.where(is_allowed, noise - (noisy - lowered), 0)
    return jnp.where(is_allowed, noisy, _FORBIDDEN * (1 + lots)), lost


def _total(chosen: Array, top: Array, log_sums: Array) -> Array:
    """The log-probability of choices. `log_sums` are those of the options less their `top`."""
    is_possible = (chosen > _FORBIDDEN).all(axis=-1)
    return jnp.where(is_possible, (chosen - top - log_sums).sum(axis=-1), -jnp.inf)


def _merged(a: tuple[Array, Array], b: tuple[Array, Array]) -> tuple[Array, Array]:
    """Sums of exponentials, each as its top logit and the sum beside that."""
    top = jnp.maximum(a[0], b[0])
    return top, a[1] * jnp.exp(a[0] - top) + b[1] * jnp.exp(b[0] - top)


@sharding.jit
def _ranking_log_prob(logits: Array, x: Array) -> Array:
    chosen = jnp.maximum(logits, _FORBIDDEN)[x]
    level = lax.stop_gradient(chosen)
    top, sums = lax.associative_scan(_merged, (level, jnp.exp(chosen - level)), True, x.ndim - 1)
    # Forbidden items that are left to the end come in a uniformly random order.
    is_forced = top <= _FORBIDDEN
    return _total(
        jnp.where(is_forced, 0, chosen),
        jnp.where(is_forced, 0, top),
        jnp.log(jnp.where(is_forced, lax.stop_gradient(sums), sums)),
    )


@partial(sharding.jit, static=("size",))
def _rankings(key: Array, logits: Array, size: int) -> Array:
    rows = jnp.broadcast_to(lax.stop_gradient(logits), (size, len(logits)))
    noisy, lost = _perturbed(rows, draw.rows(key, rows))
    return lax.sort(
        (-noisy, -lost, positions(rows) + jnp.zeros(rows.shape, jnp.int32)), num_keys=2
    )[2]


def plackett_luce(key: Array, logits: Any, size: int) -> tuple[Array, Array]:
    """Draw rankings from the Plackett-Luce model: items without replacement, first choice first.

    Each next item is drawn from those that remain, with probability proportional to `exp(logit)`.
    Items with a logit of minus infinity come last, in a uniformly random order.

    Args:
        key: A JAX random key.
        logits: `[n]`, a score for each item.
        size: The number of permutations, a Python int.

    Returns:
        The permutations `[size, n]`, and their log-probabilities `[size]`, which are differentiable
        in `logits`.

    Examples:
        >>> x, log_prob = jp.sample.plackett_luce(jax.random.key(0), [0.0, 90.0, 45.0], 1)
        >>> x.tolist(), log_prob.round(3).tolist()
        ([[1, 2, 0]], [0.0])

    References:
        Luce (1959); Plackett (1975).
    """
    logits = _scores("logits", logits, 1)
    x = _rankings(checks.key(key), logits, size=checks.size("size", size))
    return x, _ranking_log_prob(logits, x)


def plackett_luce_log_prob(logits: Any, x: Any) -> Array:
    """The log-probability that `plackett_luce` draws the given permutations.

    Args:
        logits: `[n]`, a score for each item.
        x: Permutations `[..., n]`.

    Returns:
        Log-probabilities `[...]`, differentiable in `logits`.

    Examples:
        >>> print(f"{jax.numpy.exp(jp.sample.plackett_luce_log_prob([0, 0, 0], [2, 0, 1])):.3f}")
        0.167
    """
    logits = _scores("logits", logits, 1)
    return _ranking_log_prob(logits, _permutations(x, len(logits)))


@sharding.jit
def _tour_log_prob(logits: Array, x: Array) -> Array:
    """A few steps of all tours at a time, whose options the gradient computes again."""
    logits, place, n = jnp.maximum(logits, _FORBIDDEN), inverse_permutation(x), x.shape[-1]

    @jax.checkpoint
    def among_options(turn: Array, here: Array) -> tuple[Array, Array]:
        options = jnp.where(place > turn, logits[here], _FORBIDDEN)
        top = lax.stop_gradient(options.max(axis=-1))
        return top, jnp.log(jnp.exp(options - top[..., None]).sum(axis=-1))

    steps = jnp.arange(n - 1, dtype=jnp.int32), jnp.moveaxis(x[..., :-1], -1, 0)
    most = max(limit_for(is_cpu=True) // (_BYTES_AN_OPTION * max(x.size, 1)), 1)
    found = in_chunks(lambda own: jax.vmap(among_options)(*own), steps, most)
    return _total(logits[x[..., :-1], x[..., 1:]], *(jnp.moveaxis(y, 0, -1) for y in found))


@partial(sharding.jit, static=("size",))
def _tours(key: Array, logits: Array, start: Array, size: int) -> Array:
    logits, random = lax.stop_gradient(logits), draw.stream(key, (size,))
    city = positions(jnp.empty((size, len(logits))))

    def step(state: tuple[Array, Array], turn: Array) -> Any:
        here, is_open = state
        is_open &= city != here[:, None]
        scores = _perturbed(jnp.where(is_open, logits[here], _FORBIDDEN), random.fork(turn))[0]
        return (lax.argmax(jnp.where(is_open, scores, -jnp.inf), 1, jnp.int32), is_open), here

    turns = jnp.arange(len(logits), dtype=jnp.int32)
    return scan(step, (start, city >= 0), turns, (random, logits), unroll=1)[1].T


def by_edges(key: Array, logits: Any, size: int, start: Any = 0) -> tuple[Array, Array]:
    """Draw tours city by city from a heat map.

    From city i, the next is an unvisited j with probability proportional to `exp(logits[i, j])`.
    The edge that closes the tour is no choice, and does not count. O(n^2) for each tour.

    Args:
        key: A JAX random key.
        logits: `[n, n]`, a score for each edge. Minus infinity forbids one.
        size: The number of tours, a Python int.
        start: The first city, or one for each tour. It may be traced.

    Returns:
        The tours `[size, n]`, and their log-probabilities `[size]`, which are differentiable in
        `logits`. A tour that was forced onto a forbidden edge has minus infinity.

    Examples:
        >>> logits = [[0, 0, 50], [0, 0, 0], [0, 0, 0]]
        >>> jp.sample.by_edges(jax.random.key(0), logits, 2)[0].tolist()
        [[0, 2, 1], [0, 2, 1]]
    """
    logits, size = _scores("logits", logits, 2), checks.size("size", size)
    like: Any = jax.ShapeDtypeStruct((size, len(logits)), jnp.int32)
    x = _tours(
        checks.key(key), logits, whole_numbers("start", start, like, 0, len(logits) - 1), size=size
    )
    return x, _tour_log_prob(logits, x)


def by_edges_log_prob(logits: Any, x: Any) -> Array:
    """The log-probability that `by_edges` draws the given tours, from their own first cities.

    Args:
        logits: `[n, n]`, a score for each edge.
        x: Tours `[..., n]`.

    Returns:
        Log-probabilities `[...]`, differentiable in `logits`.

    Examples:
        >>> log_prob = jp.sample.by_edges_log_prob(jax.numpy.zeros((3, 3)), [0, 2, 1])
        >>> print(f"{jax.numpy.exp(log_prob):.3f}")
        0.500
    """
    logits = _scores("logits", logits, 2)
    return _tour_log_prob(logits, _permutations(x, len(logits)))


@partial(sharding.jit, static=("directed",))
def _greedy(scores: Array, directed: bool) -> Array:
    scores = jnp.nan_to_num(jnp.maximum(lax.stop_gradient(scores), _FORBIDDEN), nan=_FORBIDDEN)
    scores, n = scores if directed else scores / 2 + scores.T / 2, len(scores)
    city = positions(scores[0])

    def join(_: Array, state: tuple[Array, Array]) -> tuple[Array, Array]:
        links, path = state  # each city's two neighbours, or n, and the number of its path
        leaves, enters = (links[:, side if directed else 1] == n for side in (0, 1))
        fits = leaves[:, None] & enters[None] & (path[:, None] != path[None])
        i, j = divmod(lax.argmax(jnp.where(fits, scores, -jnp.inf).ravel(), 0, jnp.int32), n)
        sides = (0, 1) if directed else (as_int(links[i, 0] < n), as_int(links[j, 0] < n))
        links = links.at[i, sides[0]].set(j).at[j, sides[1]].set(i)
        return links, jnp.where(path == path[j], path[i], path)

    def walk(state: tuple[Array, Array], _: Array) -> Any:
        last, here = state
        return (here, jnp.where(links[here, 0] == last, links[here, 1], links[here, 0])), here

    links = repeat(n - 1, join, (jnp.full((n, 2), n, jnp.int32), city), scores)[0]
    tour = scan(walk, (n, lax.argmax(links[:, 1], 0, jnp.int32)), city, links, unroll=1)[1]
    return jnp.roll(tour, -jnp.argmin(tour))


def greedy_edges(scores: Any, *, directed: bool = False) -> Array:
    """Decode a heat map: take the edges by falling score, each if it still fits into one tour.

    An edge with a score of minus infinity is used only where no other fits. O(n^3).

    Args:
        scores: `[n, n]`, a score for each edge; the diagonal is ignored.
        directed: Whether an edge has a direction. If not, its score is the mean of both.

    Returns:
        One tour `[n]`, which starts at city 0.

    Examples:
        >>> scores = [[0, 1, 9, 1], [1, 0, 1, 8], [1, 7, 0, 1], [1, 1, 1, 0]]
        >>> jp.sample.greedy_edges(scores, directed=True).tolist()
        [0, 2, 1, 3]
    """
    directed = checks.choice("directed", directed, False, True)
    return _greedy(_scores("scores", scores, 2), directed=directed)
