"""The stage `estimates`: the programs whose times the manual estimates, timed."""

from functools import partial

from benchmarks import programs, report
from benchmarks.device.measuring import compiled, seconds


def _published():
    """The seconds that docs/compilers.md expects of each program: by the model, and by bytes."""
    rows = [line.split("|")[1:4] for line in report.published("survey estimate").splitlines()[2:]]
    return {row[0].strip(): [float(x) / 1e3 for x in row[1:]] for row in rows if row}


def timed(name, expected, sizes):
    if name in programs.BATCHES:
        given, count = programs.batch_program(name, sizes.instances, sizes.scale), sizes.instances
    else:
        given, count = programs.runnable(name, *sizes.usual), 1
    call, row = compiled(*given), dict(zip(["estimate seconds", "by bytes seconds"], expected))
    return lambda: {"seconds": seconds(call) / count} | row


def jobs(sizes):
    """The shortest first: a whole batch of routes is expected to take most of a minute."""

    def length(item):
        return item[1][1] * (programs.BATCH if item[0] in programs.BATCHES else 1)

    ordered = sorted(_published().items(), key=length)
    return {name: partial(timed, name, expected, sizes) for name, expected in ordered}
