"""The batched building blocks of our operators, for writing your own.

Each works along the last axis of arrays `[..., n]`, under `jit` and `vmap`, and has a form for each
kind of device. All forms give the same result. Integers are taken as int32, and may be negative,
unless a permutation is asked for. Values are not checked, but no index goes out of bounds.

Examples:
    >>> @jp.blocks.operator
    ... def two_point(key, a, b):
    ...     return jp.blocks.both(jp.blocks.reorder, (a, b), (b, a), jp.blocks.segment(key, a))
    >>> jp.check_operator(two_point).kept["precedences"]
    1.0
"""

import inspect
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.base import checks
from jaxperm._core.base.operator import PERMUTATIONS, with_contract
from jaxperm._core.primitives import batches, compaction, draw, indexing, ordering
from jaxperm._core.primitives import shuffle as shuffling
from jaxperm._core.primitives.indexing import Region, Segment, as_int, in_full

__all__ = [
    "Segment",
    "as_mask",
    "both",
    "by_item",
    "compact",
    "complete",
    "cuts",
    "expand",
    "index",
    "inverse",
    "mask",
    "operator",
    "places",
    "positions",
    "refill",
    "reorder",
    "segment",
    "shuffle",
    "take",
]

T = TypeVar("T")


def _rows(name: str, x: Any, kinds: str = "iu") -> Array:
    x = checks.array(name, x, kinds, "whole numbers or booleans" if "b" in kinds else "integers")
    if not x.ndim:
        raise ValueError(f"{name} must have shape [..., n], not ()")
    return x if x.dtype == bool else as_int(x)


def _like(name: str, value: Any, x: Array, kinds: str = "iu") -> Array:
    return checks.per_row(name, _rows(name, value, kinds), x.shape)


def _region(name: str, region: Any, x: Array) -> Region:
    if not isinstance(region, Segment):
        return checks.per_row(
            name, checks.array(name, region, "b", "a Segment or boolean"), x.shape
        )
    ends = (as_int(checks.array(name, end, "iu", "whole numbers")) for end in region)
    return Segment(*(checks.per_row(name, end, x.shape[:-1]) for end in ends))


def operator(function: Callable[..., T] | None = None, *, static: Sequence[str] = ()) -> Any:
    """Decorate a batched `function(key, a, b)` or `function(key, x)` with our operators' contract.

    The result checks its key and parents, takes lists and any integer dtype, gives its children
    that dtype, and is compiled. The function itself sees int32 arrays and a typed key.

    Args:
        function: Its parents must be called `a` and `b`, or `x`, or `parents` for `[k, ..., n]`.
            Further arguments are traced, so that new values need no compiling.
        static: The names of those that are Python constants instead, such as a string or a size.

    Returns:
        The operator; or without `function`, a decorator.

    Examples:
        >>> @jp.blocks.operator(static=["by"])
        ... def roll(key, x, by=1):
        ...     return jax.numpy.roll(x, by, axis=-1)
        >>> roll(jax.random.key(0), [0, 1, 2], by=2).tolist()
        [1, 2, 0]
    """
    if function is None:
        return partial(operator, static=static)
    names, fixed = (
        inspect.signature(function).parameters,
        {static} if isinstance(static, str) else {*static},
    )
    if [name for name in names if name in PERMUTATIONS] not in (["a", "b"], ["x"], ["parents"]):
        raise TypeError(f"the parents must be called a and b, or x, or parents: {list(names)}")
    if unknown := fixed - names.keys():
        raise TypeError(f"static names {min(unknown)!r}, which {function.__name__} does not take")
    return with_contract(function, fixed, lambda options, _: options)


def both(function: Callable[..., T], first: Any, second: Any, *common: Any) -> tuple[T, T]:
    """Make both children: on an accelerator in one pass, and on a CPU in turn.

    Args:
        function: A batched function. It must take every array as an argument, and close over none.
        first: A tuple of its arguments for the first child. The first is an array `[..., n]`, and
            every other array has the same leading axes.
        second: The same for the second child.
        *common: Further arguments, which are the same for both.

    Returns:
        `function(*first, *common)` and `function(*second, *common)`.

    Examples:
        >>> a, b = jax.numpy.array([[1, 2, 0], [0, 2, 1]])
        >>> [x.tolist() for x in jp.blocks.both(jp.blocks.places, (a, b), (b, a))]
        [[2, 1, 0], [2, 1, 0]]
    """
    lead = jnp.shape(jax.tree.leaves(first)[0])[:-1]
    for x in jax.tree.leaves((first, second, common)):
        if getattr(x, "shape", lead)[: len(lead)] != lead:
            raise ValueError(f"both needs arrays with the leading axes {lead}, not {x.shape}")
    return batches.both(function, first, second, *common)


def segment(key: Array, x: ArrayLike) -> Segment:
    """Draw a non-empty segment for each row, all equally likely.

    Args:
        key: A JAX random key. Split it for each further draw.
        x: `[..., n]`, for its shape.

    Returns:
        A `Segment(start, stop)` of arrays `[...]`, for the positions `start..stop - 1`.

    Examples:
        >>> start, stop = jp.blocks.segment(jax.random.key(0), [0, 1, 2])
        >>> bool(0 <= start < stop <= 3)
        True
    """
    return draw.segment(checks.key(key), _rows("x", x))


def cuts(key: Array, x: ArrayLike, count: int) -> list[Array]:
    """Draw distinct cuts between neighbours for each row, every set equally likely.

    Args:
        key: A JAX random key.
        x: `[..., n]`, for its shape.
        count: How many, a Python int. In a row that has too few places, the last ones are n.

    Returns:
        `count` rising arrays `[...]` in `1..n-1`. Cut k lies before position k.

    Examples:
        >>> [int(cut) for cut in jp.blocks.cuts(jax.random.key(0), [0, 1, 2], 2)]
        [1, 2]
    """
    x, count = _rows("x", x), checks.size("count", count)
    drawn = draw.distinct(checks.key(key), x, count, max(x.shape[-1] - 1, count))
    return [jnp.minimum(cut + 1, x.shape[-1]) for cut in drawn]


def index(key: Array, x: ArrayLike, bound: ArrayLike) -> Array:
    """Draw one whole number for each row.

    Args:
        key: A JAX random key.
        x: `[..., n]`, for its shape.
        bound: The numbers are uniform on `0..bound - 1`, or 0 if that is empty.

    Returns:
        An array `[...]`.

    Examples:
        >>> jp.blocks.index(jax.random.key(0), [[0, 1], [1, 0]], 1).tolist()
        [0, 0]
    """
    return draw.index(checks.key(key), _rows("x", x), checks.array("bound", bound, "iu", "whole"))


def mask(key: Array, x: ArrayLike, probability: ArrayLike = 0.5) -> Array:
    """Toss a coin for each entry.

    Args:
        key: A JAX random key.
        x: `[..., n]`, for its shape.
        probability: That of True: a number, or an array that broadcasts over the rows.

    Returns:
        Booleans in the shape of `x`.

    Examples:
        >>> jp.blocks.mask(jax.random.key(0), [0, 1, 2], 1.0).tolist()
        [True, True, True]
    """
    x, chance = _rows("x", x), checks.probability("probability", probability)
    return draw.mask(checks.key(key), x, checks.for_rows("probability", chance, x.shape[:-1]))


def shuffle(key: Array, x: ArrayLike) -> Array:
    """Put each row in a uniformly random order.

    Args:
        key: A JAX random key.
        x: Integers `[..., n]`.

    Returns:
        The shuffled rows.

    Examples:
        >>> sorted(jp.blocks.shuffle(jax.random.key(0), [0, 1, 2]).tolist())
        [0, 1, 2]
    """
    x = _rows("x", x)
    return take(x, shuffling.shuffle(positions(x), draw.rows(checks.key(key), x)))


def positions(x: ArrayLike) -> Array:
    """Number the positions of each row.

    Args:
        x: `[..., n]`, for its shape.

    Returns:
        `0..n-1` in each row.

    Examples:
        >>> jp.blocks.positions([2, 0, 1]).tolist()
        [0, 1, 2]
    """
    return indexing.positions(_rows("x", x, "iub"))


def as_mask(region: Segment | ArrayLike, x: ArrayLike) -> Array:
    """Turn a segment into a mask.

    Args:
        region: A `Segment`, or a mask already.
        x: `[..., n]`, for its shape.

    Returns:
        Booleans in the shape of `x`.

    Examples:
        >>> jp.blocks.as_mask(jp.blocks.Segment(1, 2), [2, 0, 1]).tolist()
        [False, True, False]
    """
    x = _rows("x", x)
    return indexing.as_mask(_region("region", region, x), x)


def take(values: ArrayLike, index: ArrayLike) -> Array:
    """Look up entries row by row.

    Args:
        values: Integers or booleans `[..., n]`.
        index: `[..., m]`, with values in `0..n-1`.

    Returns:
        `values[index]` of each row, `[..., m]`.

    Examples:
        >>> jp.blocks.take([7, 8, 9], [2, 0]).tolist()
        [9, 7]
    """
    index, values = _rows("index", index), _rows("values", values, "iub")
    values = checks.per_row("values", values, index.shape[:-1] + values.shape[-1:])
    return in_full(indexing.take, values, index, values=(0,))


def by_item(x: ArrayLike, values: ArrayLike) -> Array:
    """Turn a value for each position into one for each item: the inverse of `take`.

    Args:
        x: Permutations `[..., n]`.
        values: Integers or booleans `[..., n]`.

    Returns:
        The array that has `values[i]` at `x[i]`.

    Examples:
        >>> jp.blocks.by_item([2, 0, 1], [True, False, False]).tolist()
        [False, False, True]
    """
    x = _rows("x", x)
    return in_full(indexing.scatter, x, _like("values", values, x, "iub"), values=(1,))


def inverse(x: ArrayLike) -> Array:
    """Find the position of each item.

    Args:
        x: Permutations `[..., n]`.

    Returns:
        The inverse permutations.

    Examples:
        >>> jp.blocks.inverse([2, 0, 1]).tolist()
        [1, 2, 0]
    """
    return indexing.inverse_permutation(_rows("x", x))


def places(x: ArrayLike, within: ArrayLike) -> Array:
    """Find where another permutation has each item.

    Args:
        x: Items `[..., n]`.
        within: Permutations `[..., n]`.

    Returns:
        For each position i, the position of `x[i]` in `within`.

    Examples:
        >>> jp.blocks.places([0, 1, 2], [2, 0, 1]).tolist()
        [1, 2, 0]
    """
    x = _rows("x", x)
    return indexing.places(x, _like("within", within, x))


def compact(values: ArrayLike, keep: ArrayLike) -> Array:
    """Move the chosen entries to the front, in order.

    Args:
        values: Integers `[..., n]`.
        keep: Booleans `[..., n]`.

    Returns:
        `[..., n]`, with zeros after the chosen entries.

    Examples:
        >>> jp.blocks.compact([7, 8, 9], [True, False, True]).tolist()
        [7, 9, 0]
    """
    values = _rows("values", values)
    at, keep = positions(values), as_mask(keep, values)
    kept = take(values, compaction.compact(at, keep))
    return jnp.where(at < indexing.count(keep)[..., None], kept, 0)


def expand(x: ArrayLike, holes: ArrayLike, items: ArrayLike) -> Array:
    """Write items into holes, in order: the inverse of `compact`.

    Args:
        x: Integers `[..., n]`.
        holes: Booleans `[..., n]`.
        items: `[..., n]`, of which as many are used as there are holes.

    Returns:
        `x`, with its holes filled.

    Examples:
        >>> jp.blocks.expand([0, 1, 2], [True, False, True], [7, 8, 9]).tolist()
        [7, 1, 8]
    """
    x = _rows("x", x)
    return in_full(compaction.expand, x, as_mask(holes, x), _like("items", items, x), values=(0, 2))


def refill(x: ArrayLike, source: ArrayLike, keep: Region, wrap: bool = False) -> Array:
    """Keep a region of a permutation, and give the other items another's order.

    Args:
        x: Permutations `[..., n]`.
        source: The permutations whose order the other items take.
        keep: A `Segment`, which is quicker, or a mask of positions.
        wrap: Write them from the end of the segment and around, instead of from the left.

    Returns:
        The children.

    Examples:
        >>> jp.blocks.refill([0, 1, 2, 3], [3, 2, 1, 0], jp.blocks.Segment(1, 2)).tolist()
        [3, 1, 2, 0]
    """
    x = _rows("x", x)
    if wrap and not isinstance(keep, Segment):
        raise TypeError("wrap needs a Segment, and not a mask")
    return ordering.refill(x, _like("source", source, x), _region("keep", keep, x), wrap=wrap)


def reorder(x: ArrayLike, source: ArrayLike, region: Region) -> Array:
    """Give the items in a region of a permutation another's order, and keep the rest.

    Args:
        x: Permutations `[..., n]`.
        source: The permutations whose order those items take.
        region: A `Segment`, which is quicker, or a mask of positions.

    Returns:
        The children.

    Examples:
        >>> jp.blocks.reorder([0, 1, 2, 3], [3, 2, 1, 0], jp.blocks.Segment(1, 3)).tolist()
        [0, 2, 1, 3]
    """
    x = _rows("x", x)
    source, region = _like("source", source, x), _region("region", region, x)
    if isinstance(region, Segment):
        return ordering.refill_within(x, source, region)
    return ordering.refill(x, source, ~region)


def complete(x: ArrayLike, source: ArrayLike, keep: ArrayLike) -> Array:
    """Fill the gaps of a partial child with the items that it lacks.

    Args:
        x: `[..., n]`, with distinct items where `keep` is true, and anything elsewhere.
        source: The permutations in whose order the gaps are filled, from the left.
        keep: Booleans `[..., n]`.

    Returns:
        The children.

    Examples:
        >>> jp.blocks.complete([0, 0, 0], [2, 1, 0], [False, True, False]).tolist()
        [2, 0, 1]
    """
    x = _rows("x", x)
    return ordering.complete(x, _like("source", source, x), as_mask(keep, x))
