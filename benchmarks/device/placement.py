"""The stage `placement`: the default search on the device and on the host's CPU.

`solve` chooses between them by these times. The cost is a tour's length, as a plain function.
"""

import time
from functools import partial

import jax

import jaxperm as jp
from benchmarks.device.measuring import seconds
from benchmarks.quality import wide_costs


def _ways(n, width, rounds):
    cost, _ = wide_costs.tour(n)
    solve = partial(jp.solve, cost, n=n, batch=width, evaluations=width * rounds, islands=1)

    def on_device():
        return solve(device=jax.devices()[0]).cost

    def on_cpu():
        with jp.using_form("auto"):
            return solve(device=jax.devices("cpu")[0]).cost

    return {"seconds": on_device, "other seconds": on_cpu}


def warm(width, sizes):
    """The time of a round, with the call's fixed costs spread over all rounds."""
    rounds = sizes.scaled(min(10_000, 2**21 // width))
    for way in (ways := _ways(100, width, rounds)).values():
        way()
    return lambda: {column: seconds(way) / rounds for column, way in ways.items()}


def first(sizes):
    """Its n is that of no other row, so that nothing of the search has been compiled."""

    def once(way):
        jax.clear_caches()
        began = time.perf_counter()
        way()
        return time.perf_counter() - began

    ways = _ways(101, 1024, sizes.scaled(1000))
    return lambda: {column: once(way) for column, way in ways.items()}


def jobs(sizes):
    found = {f"a round of {x:,}": partial(warm, x, sizes) for x in (1, 32, 256, 1024, 8192)}
    return found | {"a first call of 1,000 rounds of 1,024": partial(first, sizes)}
