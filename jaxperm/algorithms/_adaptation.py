"""Self-adaptive rates, as in section 5 of Cicirello's (2023) survey.

Each individual carries a row (crossover rate, mutation rate, sigma).
"""

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._core.primitives import draw


def _rows(*values: float) -> Array:
    return jnp.array([values], jnp.float32)


def _uniform(key: Array, size: int) -> Array:
    return draw.stream(key, (size, 3)).uniform(0)


def first_rates(key: Array, size: int) -> Array:
    """Rates uniform on [0.1, 1], and sigma on [0.05, 0.15]."""
    return _rows(0.1, 0.1, 0.05) + _uniform(key, size) * _rows(0.9, 0.9, 0.1)


def mutated_rates(key: Array, rates: Array) -> Array:
    """Gaussian steps: sigma for the rates, within [0.1, 1]; 0.01 for it, within [0.01, 0.2]."""
    normal = 2**0.5 * jax.lax.erf_inv(2 * _uniform(key, len(rates)) - 1 + 2.0**-24)
    deviation = rates[:, 2:] * _rows(1, 1, 0) + _rows(0, 0, 0.01)
    return jnp.clip(rates + deviation * normal, _rows(0.1, 0.1, 0.01), _rows(1, 1, 0.2))
