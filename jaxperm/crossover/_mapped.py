"""The partially mapped family: transplant items, then repair along the mapping."""

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.chains import mapping, transplant
from jaxperm._core.primitives.indexing import Region, Segment, rotate


def _mapped(a: Array, b: Array, region: Region) -> tuple[Array, Array]:
    forward, back = mapping(a, b, region)
    return transplant(a, b, region, forward), transplant(b, a, region, back)


@operator
def pmx_at(a: Array, b: Array, start: Array, stop: Array) -> tuple[Array, Array]:
    """`pmx` on the segment `[start, stop)`.

    >>> c1, c2 = jp.crossover.pmx_at([0, 1, 2, 3, 4, 5, 6, 7], [1, 2, 0, 5, 6, 7, 4, 3], 2, 5)
    >>> c1.tolist(), c2.tolist()
    ([2, 1, 0, 5, 6, 3, 4, 7], [1, 0, 2, 3, 4, 7, 6, 5])
    """
    return _mapped(a, b, Segment(start, stop))


@operator
def pmx(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Partially mapped crossover (Goldberg and Lingle 1985). Keeps positions; O(n).

    `c1` has `b`'s segment in place. Elsewhere it has `a`'s item, sent along `b[i] -> a[i]` until
    it is not in that segment. `ipmx` (Koohestani 2020) gives the same children and is an alias.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.pmx(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 1, 2, 3, 5, 4], [2, 0, 4, 3, 1, 5])

    References:
        Goldberg and Lingle (1985).
    """
    return pmx_at(a, b, *draw.segment(key, a))


@operator
def upmx_at(a: Array, b: Array, mask: Array) -> tuple[Array, Array]:
    """`pmx` on the positions where `mask` is true."""
    return _mapped(a, b, mask)


@operator
def upmx(key: Array, a: Array, b: Array, *, u: ArrayLike = 1 / 3) -> tuple[Array, Array]:
    """Uniform PMX (Cicirello and Smith 2000): each position is mapped with probability `u`.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.
        u: The probability that a position is chosen. It may differ by row.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.upmx(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 1, 2, 3, 5, 4], [2, 0, 4, 3, 1, 5])

    References:
        Cicirello and Smith (2000).
    """
    return upmx_at(a, b, draw.mask(key, a, u))


@operator
def vpmx_at(a: Array, b: Array, start: Array, stop: Array, to: Array) -> tuple[Array, Array]:
    """`vpmx` on `a[start:stop]` and the segment of that length that begins at `b[to]`."""
    aligned_a, aligned_b = rotate(a, start - to), rotate(b, to - start)
    forward, back = mapping(a, aligned_b, Segment(start, stop))
    c1 = transplant(a, aligned_b, Segment(start, stop), forward)
    return c1, transplant(b, aligned_a, Segment(to, to + stop - start), back)


def _two_segments(random: draw.Stream, n: int) -> tuple[Array, Array, Array]:
    start, stop = random.distinct(2, n + 1)
    return start, stop, random.below(2, n + 1 - (stop - start))


@operator
def vpmx(key: Array, a: Array, b: Array) -> tuple[Array, Array]:
    """Variant PMX (VPMX): the segments have one length but independent offsets. O(n).

    In `c1`, `b`'s segment lands where `a`'s was.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        a: The first parents, integers `[..., n]` with a permutation of `0..n-1` in each row.
        b: The second parents, of the same shape.

    Returns:
        Two children `c1` and `c2`, with the shape and dtype of `a`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> c1, c2 = jp.crossover.vpmx(key, a, b)
        >>> c1.tolist(), c2.tolist()
        ([0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4])

    References:
        Deep and Mebrahtu (2012).
    """
    return vpmx_at(a, b, *draw.choose(_two_segments, draw.rows(key, a), a.shape[-1]))


def parent_count(parents: Array) -> int:
    """The k of `[k, ..., n]`."""
    if parents.ndim < 2 or len(parents) < 1:
        raise ValueError(f"parents must have shape [k, ..., n], not {parents.shape}")
    return len(parents)


@operator
def multi_pmx_at(parents: Array, cuts: Array) -> Array:
    """`multi_pmx` with `cuts[..., k - 1]`, the rising inner ends of the k segments."""
    k, child = parent_count(parents), parents[0]
    if cuts.shape[-1:] != (k - 1,):
        raise ValueError(f"{k} parents need cuts of shape [..., {k - 1}], not {cuts.shape}")
    for j in range(1, k):
        stop = cuts[..., j] if j < k - 1 else child.shape[-1]
        child = pmx_at(child, parents[j], cuts[..., j - 1], stop)[0]
    return child


@operator
def multi_pmx(key: Array, parents: Array) -> Array:
    """PMX applied in turn from each of k parents. O(kn).

    The positions are cut into k segments, non-empty where n >= k, and segment j is transplanted
    from parent j by `pmx`, in turn. For the operator of Ting, Su and Lee (2010), see `mppmx`.

    Args:
        key: A JAX random key. One key serves the batch, and each row gets its own draw.
        parents: k parents, `[k, ..., n]`.

    Returns:
        One child `[..., n]`.

    Examples:
        >>> key = jax.random.key(0)
        >>> a, b = [0, 1, 2, 3, 4, 5], [2, 0, 5, 3, 1, 4]
        >>> jp.crossover.multi_pmx(key, [a, b, a]).tolist()
        [0, 4, 2, 3, 1, 5]

    References:
        After Ting et al. (2010).
    """
    k, n = parent_count(parents), parents.shape[-1]
    if k == 1:
        return parents[0]
    cuts = draw.distinct(key, parents[0], k - 1, max(n, k) - 1)
    return multi_pmx_at(parents, jnp.minimum(jnp.stack(cuts, axis=-1) + 1, n))
