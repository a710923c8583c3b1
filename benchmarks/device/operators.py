"""The stages `main`, the main operators and the GA step beside their rivals, and `others`."""

from functools import partial

import jax

import jaxperm as jp
from benchmarks import programs
from benchmarks.device import limits, peer
from benchmarks.device.measuring import compiled, label, on_host, seconds
from benchmarks.device.workers import Skipped

MAIN = "GA step", *peer.NAMES, "swap", "inversion"


def _moved(arguments, results):
    """The bytes that must move: each input is read once, and each result written once."""
    return sum(x.nbytes for x in jax.tree.leaves((arguments, results)))


def timed(name, shape, with_rivals=False):
    """`with_rivals`, also on the host's CPU, and beside the peer if there is one."""
    function, arguments = programs.runnable(name, *shape)
    call = compiled(function, arguments)
    is_mutation = name in programs.OPERATORS and programs.OPERATORS[name].kind == "mutation"
    read = (arguments[1], arguments[3]) if is_mutation else arguments  # it ignores a second parent
    children = jax.block_until_ready(call())
    row = {"rows": len(jax.tree.leaves(children)[0]), "bytes": _moved(read, children)}
    timings = {"seconds": partial(seconds, call)}
    if with_rivals:
        timings["host seconds"] = partial(seconds, on_host(function, arguments))
    if with_rivals and name in peer.NAMES:
        try:
            timings["peer seconds"] = partial(seconds, peer.checked(name, shape))
        except Skipped as reason:
            row["note"] = f"no peer: {reason}"
        except Exception as error:  # our own times are still worth having
            row |= {"status": "failed", "note": f"the peer: {error!r}"}
    return lambda: row | {column: timing() for column, timing in timings.items()}


def in_a_loop(shape, generations):
    """A generation of `jp.run`, which unlike a step is no call from Python."""
    given = partial(jp.run, generations=generations), programs.runnable("GA step", *shape)[1]
    call = compiled(*given)
    return lambda: {"seconds": seconds(call) / generations}


def main_jobs(sizes):
    """The copy is timed again, so that the stage has its floor when it is run alone."""
    found = {limits.COPY: partial(limits.copy, sizes)}
    looped = partial(in_a_loop, generations=sizes.scaled(100))
    found |= {label("GA step in `run`", shape): partial(looped, shape) for shape in sizes.main}
    for name in MAIN:
        found |= {label(name, shape): partial(timed, name, shape, True) for shape in sizes.main}
    return found


def other_jobs(sizes):
    """The sequential operators come last, because they take longest."""
    entries = sorted(programs.OPERATORS.values(), key=lambda entry: entry.sequential)
    return {e.name: partial(timed, e.name, sizes.usual) for e in entries if e.name not in MAIN}
