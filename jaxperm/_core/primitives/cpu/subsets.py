"""One row at a time, and one subset at a time."""

from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.loops import while_loop
from jaxperm._core.primitives.indexing import lookup
from jaxperm._core.primitives.subsets import first_queue, in_rising_order, lightest_subset, pop
from jaxperm._core.primitives.trials import Attempt, Trials


@lightest_subset.on_cpu
def _lightest_subset(
    weight: Array, fallback: Array, *given: Any, attempt: Attempt, limit: int
) -> tuple[Array, Trials]:
    def one(row: Any) -> tuple[Array, Trials]:
        weight, parent, own = row
        order, rising = in_rising_order(weight)

        def try_next(state: tuple[Any, ...]) -> tuple[Any, ...]:
            def add_member(walk: tuple[Array, Array]) -> tuple[Array, Array]:
                index = lookup(order, lookup(queue.tried, walk[0], 0))
                return lookup(queue.tried, walk[0], 1), walk[1].at[index].set(True)

            trial, queue = state[0], pop(state[1], state[0], rising)
            mask = while_loop(lambda w: w[0] > 0, add_member, (trial, jnp.zeros(len(order), bool)))[
                1
            ]
            return trial + 1, queue, *attempt(mask, *own)

        start = (0, first_queue(limit, weight.dtype), parent, False)
        used, _, child, valid = while_loop(lambda s: ~s[3] & (s[0] < limit), try_next, start)
        return jnp.where(valid, child, parent), Trials(used, ~valid)

    return lax.map(one, (weight, fallback, given))
