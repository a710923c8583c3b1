"""The stage `estimates`: the programs whose times the manual estimates, timed."""

from functools import partial

from benchmarks import programs
from benchmarks.device.measuring import compiled, seconds

_CALLS = "GA step", "FlowShop", "VRP", "JobShop", "100 tabu moves"


def timed(name, sizes):
    if name in programs.BATCHES:
        given, count = programs.batch_program(name, sizes.instances, sizes.scale), sizes.instances
    else:
        given, count = programs.runnable(name, *sizes.usual), 1
    call = compiled(*given)
    return lambda: {"seconds": seconds(call) / count}


def jobs(sizes):
    return {name: partial(timed, name, sizes) for name in (*_CALLS, *programs.BATCHES)}
