"""One row at a time, and one trial at a time."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.loops import while_loop
from jaxperm._core.primitives.trials import Attempt, Trials, redraw


@redraw.on_cpu
def _redraw(fallback: Array, *given: Any, attempt: Attempt, limit: int) -> tuple[Array, Trials]:
    def one(row: Any) -> tuple[Array, Trials]:
        parent, own = row
        used, child, valid = while_loop(
            lambda s: ~s[2] & (s[0] < limit),
            lambda s: (s[0] + 1, *attempt(s[0], *own)),
            (0, parent, False),
        )
        return jnp.where(valid, child, parent), Trials(used, ~valid)

    return lax.map(one, (fallback, given))
