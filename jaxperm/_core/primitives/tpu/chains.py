"""Pointer doubling, which needs the fewest gathers."""

from functools import partial

from jaxperm._core.primitives.chains import chain_ends, jumped

chain_ends.on_tpu(partial(jumped, radix=2))
