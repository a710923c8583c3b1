"""Crossovers for job shops, which match operations rather than ids, and for flow shops."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.base import checks
from jaxperm._core.base.operator import operator
from jaxperm._core.families.shop.schedules import JobShopProblem, job_shop_size, operations
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import both
from jaxperm._core.primitives.indexing import (
    count,
    first_true,
    pick,
    places,
    positions,
    rotate,
    shift,
    take,
    wrap,
)
from jaxperm._core.primitives.ordering import refill


def _as_operations(problem: JobShopProblem, *parents: Array) -> list[Array]:
    steps = job_shop_size(problem)[1]
    return [operations(x // steps, steps=steps) for x in parents]


@operator
def pox_at(a: Array, b: Array, jobs: Array, *, problem: JobShopProblem) -> tuple[Array, Array]:
    """`pox` that keeps in place the jobs that are true in `jobs[..., number of jobs]`."""
    (a, b), (size, steps) = _as_operations(problem, a, b), job_shop_size(problem)
    jobs = checks.per_row("jobs", checks.array("jobs", jobs, "b", "boolean"), (*a.shape[:-1], size))
    return both(refill, (a, b, take(jobs, a // steps)), (b, a, take(jobs, b // steps)))


@operator
def pox(key: Array, a: Array, b: Array, *, problem: JobShopProblem) -> tuple[Array, Array]:
    """Precedence operation crossover, after Zhang et al. (2008), for a `JobShop`. O(n).

    A coin for each job keeps all its positions in `a`; the other jobs' operations follow `b`'s
    order. On one sequence this is also `jox`, after Ono, Yamamura and Kobayashi (1996).

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        problem: A `JobShop`.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> shop = jp.problems.JobShop([[0, 1], [1, 0], [0, 1]], [[3, 2], [4, 1], [2, 2]])
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.pox(key, a, b, problem=shop)
        >>> c1.tolist(), c2.tolist()
        ([2, 0, 3, 1, 4, 5], [0, 1, 4, 2, 3, 5])

    References:
        After Zhang et al. (2008).
    """
    return pox_at(a, b, draw.mask(key, a[..., : job_shop_size(problem)[0]], 0.5), problem=problem)


def _implant(a: Array, b: Array, start: Array, length: Array) -> Array:
    n, at = a.shape[-1], positions(a)
    start = wrap(start, n)
    is_spare = wrap(places(b, a) - start[..., None], n) >= length[..., None]
    before = count(is_spare & (at < first_true(b == pick(a, start)[..., None])[..., None]))
    to = jnp.where(start + length > n, start, before)
    return refill(rotate(a, start - to), b, wrap(at - to[..., None], n) < length[..., None])


@operator
def gox_at(
    a: Array, b: Array, start: Array, length: Array, *, problem: JobShopProblem
) -> tuple[Array, Array]:
    """`gox` on `length` operations from position `start`, wrapping."""
    a, b = _as_operations(problem, a, b)
    return both(_implant, (a, b), (b, a), start, length)


@operator
def gox(key: Array, a: Array, b: Array, *, problem: JobShopProblem) -> tuple[Array, Array]:
    """Generalised order crossover, after Bierwirth (1995), for a `JobShop`. O(n).

    A segment of `a`, of n // 3 to n // 2 operations, goes into `b` where `b` has its first one,
    and `b`'s own copies are deleted. A segment that wraps stays in place.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        problem: A `JobShop`.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> shop = jp.problems.JobShop([[0, 1], [1, 0], [0, 1]], [[3, 2], [4, 1], [2, 2]])
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.gox(key, a, b, problem=shop)
        >>> c1.tolist(), c2.tolist()
        ([0, 2, 3, 1, 4, 5], [2, 0, 3, 4, 1, 5])

    References:
        After Bierwirth (1995).
    """
    n = a.shape[-1]
    return gox_at(a, b, *draw.arc(key, a, max(n // 3, 1), max(n // 2, 1)), problem=problem)


@operator
def sjox_at(a: Array, b: Array, stop: Array) -> tuple[Array, Array]:
    """`sjox` with the cut before position `stop`."""
    return both(refill, (a, b), (b, a), (positions(a) < stop[..., None]) | (a == b))


@operator
def sjox(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Similar job order crossover, after Ruiz, Maroto and Alcaraz (2006). O(n).

    `a`'s items stay before a cut and wherever the parents agree; the rest follow `b`'s order.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.sjox(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 1, 2, 3, 5, 4], [2, 0, 5, 3, 1, 4])

    References:
        After Ruiz et al. (2006).
    """
    return sjox_at(a, b, 1 + draw.index(key, a, a.shape[-1] - 1))


@operator
def sbox_at(a: Array, b: Array, stop: Array) -> tuple[Array, Array]:
    """`sbox` with the cut before position `stop`."""
    at, agree = positions(a), a == b
    beside = shift(agree) & (at < a.shape[-1] - 1) | shift(agree, -1) & (at > 0)
    return both(refill, (a, b), (b, a), (at < stop[..., None]) | agree & beside)


@operator
def sbox(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Similar block order crossover, after Ruiz et al. (2006): `sjox` for blocks of two or more.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.sbox(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 1, 2, 3, 5, 4], [2, 0, 5, 3, 1, 4])

    References:
        After Ruiz et al. (2006).
    """
    return sbox_at(a, b, 1 + draw.index(key, a, a.shape[-1] - 1))
