"""Space-filling tours: up and down in strips, at a random angle and of a random width."""

from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import sharding
from jaxperm._core.primitives.indexing import as_int, inverse_permutation


@partial(sharding.jit, static=("size",))
def strip_tours(key: Array, points: Array, *, size: int) -> Array:
    """`size` tours of `points[n, 2]`. Their local optima are as varied as those of random tours."""
    turn, stretch = jax.random.uniform(key, (2, size, 1), jnp.float32)
    cosine, sine = jnp.cos(2 * jnp.pi * turn), jnp.sin(2 * jnp.pi * turn)
    x, y = points.T[:, None]
    across, along = x * cosine + y * sine, y * cosine - x * sine
    cities_in_strip = as_int((3 * len(points)) ** 0.5 * (1 + 2 * stretch))
    strip = inverse_permutation(as_int(jnp.argsort(across))) // cities_in_strip
    return as_int(jnp.lexsort((jnp.where(strip % 2 == 1, -along, along), strip)))


def sweep(points: np.ndarray) -> np.ndarray:
    """One such tour, built on the host."""
    across, along = points[:, 0], points[:, -1]
    strip = np.argsort(np.argsort(across)) // int(np.sqrt(3 * len(points)))
    return np.lexsort((np.where(strip % 2, -along, along), strip))
