"""Rings of the items that a child has not used yet, for a program in a `Memory`."""

from typing import Any

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.memory import Memory
from jaxperm._core.primitives.walks import adjacent


def rings(*orders: Array) -> dict[str, Array]:
    """The arrays `after` and `before`, `[rows, orders, n]`, of each order taken as a ring."""
    after, before = zip(*map(adjacent, orders))
    return {"after": jnp.stack(after, axis=1), "before": jnp.stack(before, axis=1)}


def strike(s: Memory, ring: Any, item: Array) -> None:
    """Take `item` out of a ring. `s.after[ring, item]` is then the first unused one after it."""
    s.before[ring, s.after[ring, item]] = s.before[ring, item]
    s.after[ring, s.before[ring, item]] = s.after[ring, item]
