"""Make each choice once, where XLA would make it again for every gene that reads it."""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.fusion import fence
from jaxperm._core.primitives.draw import Words, choose, encrypt


@choose.on_cpu
def _choose(make: Callable[..., Any], *given: Any) -> Any:
    return fence(lambda: make(*given))


@encrypt.on_cpu
def _encrypt(*given: Any) -> Words:
    """Both words come from one kernel. With one for each, XLA would compile the rounds twice."""

    def both() -> Array:
        x, y = (word[None] for word in encrypt.plain(*given))
        return jnp.where(lax.broadcasted_iota(jnp.int32, (2, *x.shape[1:]), 0) == 0, x, y)

    words = fence(both)
    return words[0], words[1]
