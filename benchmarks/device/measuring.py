"""What the stages share: their shapes, compiling for a device, timing, and comparing results."""

import time
from functools import partial
from typing import NamedTuple

import jax
import numpy as np

import jaxperm as jp


class Sizes(NamedTuple):
    """A shape is the rows of each parent, and n."""

    odd: tuple
    usual: tuple  # that of the compilers' counts and of the estimates
    main: tuple  # three shapes
    instances: int  # in a batch
    scale: float  # of other amounts of work

    def scaled(self, amount):
        return max(int(amount * self.scale), 2)


REAL = Sizes((13, 35), (1024, 1000), ((1024, 100), (65_536, 100), (16_384, 1000)), 4096, 1.0)
REHEARSAL = Sizes((7, 15), (7, 15), ((2, 10), (3, 10), (2, 70)), 2, 0.001)
_BURST, _BURSTS, _LONGEST = 0.02, 7, 0.3  # seconds of calls in a row; how often; for how long


def label(name, shape):
    return f"{name}, {shape[0]:,} x {shape[1]:,}"


def compiled(function, arguments):
    """A call of the compiled function, with its arguments on the default device."""
    arguments = jax.device_put(arguments)
    return partial(jax.jit(function).lower(*arguments).compile(), *arguments)


def on_host(function, arguments):
    """The same on the host's CPU, in the form that suits it."""
    cpu = jax.devices("cpu")[0]
    with jax.default_device(cpu), jp.using_form("auto"):
        return compiled(function, jax.device_put(arguments, cpu))


def _burst(call, count):
    began = time.perf_counter()
    for _ in range(count):
        found = call()
    jax.block_until_ready(found)
    return (time.perf_counter() - began) / count


def seconds(call):
    """The median time of a call, over bursts of calls that do not wait for each other.

    A call that takes seconds is made only once. It was compiled before, so it needs no warming.
    """
    if (first := _burst(call, 1)) > 3 * _LONGEST:
        return first
    one = _burst(call, 1)
    count = min(max(int(_BURST / one), 1), 100)
    bursts = min(max(int(_LONGEST / (count * one)), 1), _BURSTS)
    return float(np.median([_burst(call, count) for _ in range(bursts)]))


def require_equal(first, second, what):
    for x, y in zip(jax.tree.leaves(first), jax.tree.leaves(second), strict=True):
        x, y = np.asarray(x), np.asarray(y)
        if (x.shape, x.dtype) != (y.shape, y.dtype) or x.tobytes() != y.tobytes():
            wrong = f"{np.sum(x != y):,} of {x.size:,} entries" if x.shape == y.shape else "shapes"
            raise AssertionError(f"{what} differ in {wrong}")
