"""The stage `limits`: what the device charges for bytes, for a launch and for a loop's trip."""

from functools import partial

import jax.numpy as jnp
import numpy as np
from jax import lax

from benchmarks.device.measuring import compiled, seconds

COPY = "copy"


def copy(sizes):
    """A gigabyte, which no cache holds. The bytes that are read and written both count."""
    x = jnp.arange(sizes.scaled(2**28), dtype=jnp.int32)
    call = compiled(lambda x: x + 1, (x,))
    return lambda: {"seconds": seconds(call), "bytes": 2 * x.nbytes}


def _step(x):
    """One small kernel, which XLA can neither fuse with the next nor work out ahead."""
    return lax.optimization_barrier(x * x + 1)


def _in_a_row(count, x, _):
    for _ in range(count):
        x = _step(x)
    return x


def _counted_loop(count, x, _):
    return lax.fori_loop(0, count, lambda _, x: _step(x), x)


def _open_loop(_, x, count):
    return lax.fori_loop(0, count, lambda _, x: _step(x), x)


def each_of(program, count):
    """The time of a step, for a program that makes `count` of them."""
    call = compiled(partial(program, count), (np.arange(1024, dtype=np.int32), np.int32(count)))
    return lambda: {"seconds": seconds(call) / count}


def jobs(sizes):
    return {
        COPY: partial(copy, sizes),
        "a call of one kernel from Python": partial(each_of, _in_a_row, 1),
        "a launch inside a program": partial(each_of, _in_a_row, sizes.scaled(500)),
        "a trip of a counted loop": partial(each_of, _counted_loop, sizes.scaled(2000)),
        "a trip of an open loop": partial(each_of, _open_loop, sizes.scaled(2000)),
    }
