"""Make, invert and check permutations."""

from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import checks, sharding
from jaxperm._core.base.operator import operator
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import earliest, inverse_permutation, positions
from jaxperm._core.primitives.shuffle import shuffle


@partial(sharding.jit, static=("size", "n"))
def _random_population(key: Array, size: int, n: int) -> Array:
    identity = positions(jnp.empty((size, n)))
    return shuffle(identity, draw.rows(key, identity))


def random_population(key: Array, size: int, n: int) -> Array:
    """Draw uniformly random permutations of `0..n-1`.

    Args:
        key: A JAX random key.
        size: The number of rows.
        n: The number of items.

    Returns:
        `int32[size, n]`.

    Examples:
        >>> jp.random_population(jax.random.key(0), 8, 5).shape
        (8, 5)
    """
    size, n = checks.size("size", size), checks.size("n", n, 1)
    return _random_population(checks.key(key), size=size, n=n)


@operator
def inverse(x: Array) -> Array:
    """Invert permutations.

    Args:
        x: Integers `[..., n]`, with a permutation of `0..n-1` in each row.

    Returns:
        The inverse permutations: entry i is the position of item i.

    Examples:
        >>> jp.inverse([2, 0, 1]).tolist()
        [1, 2, 0]
    """
    return inverse_permutation(x)


@sharding.jit
def _holds_every_item(x: Array) -> Array:
    n = x.shape[-1]
    inside = (x >= 0) & (x <= min(n - 1, jnp.iinfo(x.dtype).max))
    return jnp.all(earliest(jnp.where(inside, x.astype(jnp.int32), n)) < n, axis=-1)


def is_permutation(x: Any) -> Array:
    """Whether each row holds every item of `0..n-1`. It works under `jit`.

    Args:
        x: Integers `[..., n]`.

    Returns:
        Booleans `[...]`.

    Examples:
        >>> jp.is_permutation([[0, 1, 2], [1, 1, 2]]).tolist()
        [True, False]
    """
    given = checks.shaped("x", x)
    if isinstance(given, np.ndarray) and given.dtype.itemsize == 8:
        given = np.minimum(given.astype(np.uint64), given.shape[-1])  # it must not wrap into range
    return _holds_every_item(given)


def check_permutation(x: Any) -> None:
    """Raise a `ValueError` that names the first row that is no permutation, and its fault.

    Args:
        x: Concrete integers `[..., n]`.

    Examples:
        >>> jp.check_permutation([[0, 1, 2], [0, 2, 2]])
        Traceback (most recent call last):
        ValueError: row 1 is not a permutation of 0..2: item 2 is duplicated and item 1 is missing
    """
    checks.shaped("x", x)
    host = checks.concrete(x)
    if host is None:
        raise TypeError("values cannot be checked under jit; use is_permutation there")
    checks.every_item("the input", host)
