"""Fail if XLA runs a scalar form's loops slowly on a CPU. This counts, and times nothing.

- A loop that XLA compiles as one function is one kernel. One that it interprets has a kernel for
  each operation and trip, so the profiler sees several for each gene.
- A table that XLA copies inside nested loops makes the time quadratic in the rows.

Either may happen only with several cores, with tables of 256 KiB, or to the second of two equal
loops. So each program is compiled twice in one module, at such a size.
"""

import multiprocessing
import sys
import tempfile
import warnings
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import jax

from benchmarks import programs, report
from benchmarks.compilers import hlo
from jaxperm._core.backend.cores import usable_cores

ROWS, N = 256, 400
NAMES = [*programs.OPERATORS, *programs.COSTS, *programs.LOCAL_SEARCHES, *programs.DISTANCES]
NAMES += ["fronts", "spaces", "GA step"]
NAMES.remove("iterated_greedy")  # every JAX interprets it, and profiling that takes minutes
# Budgets on the newest JAX: kernels for each gene, and copies. Those that are named have loops
# whose steps work on whole rows or tables, and that no JAX compiles as one function.
KERNELS = dict.fromkeys(NAMES, 0.25) | {"srex": 1, "swap search": 2, "tabu_swaps": 2}
KERNELS |= {"hill_climb": 1.5, "iterated_insertion": 3.5}
COPIES = dict.fromkeys(NAMES, 0) | {"optimal_edge": 4, "spaces": 1}


def kernels_run(call):
    with tempfile.TemporaryDirectory() as folder, warnings.catch_warnings(action="ignore"):
        with jax.profiler.trace(folder):
            jax.block_until_ready(call())
        trace = jax.profiler.ProfileData.from_file(str(next(Path(folder).rglob("*.xplane.pb"))))
        lines = (line for plane in trace.planes for line in plane.lines)
        return sum("hlo_op" in dict(event.stats) for line in lines for event in line.events)


def copied(module, name, loops=0):
    """The sizes of the arrays that are copied inside two loops or more."""
    for instruction in module.computations[name]:
        if instruction["opcode"] == "copy" and loops > 1:
            yield hlo.entries(instruction)
        elif instruction["opcode"] in ("while", "conditional", "call"):
            for called in module.called(instruction):
                yield from copied(module, called, loops + (instruction["opcode"] == "while"))


def fault(name):
    jax.config.update("jax_disable_most_optimizations", True)  # LLVM's, which come after all this
    function, arguments = programs.runnable(name, ROWS, N)
    once, genes = jax.jit(function), programs.rows_of(name, ROWS) * N
    twice = jax.jit(lambda *both: [once(*x) for x in both]).lower(arguments, arguments).compile()
    kernels = kernels_run(lambda: twice(arguments, arguments)) / (2 * genes)
    module = hlo.Module.parse(twice.as_text())
    copies = sum(size >= genes for size in copied(module, module.entry)) / 2
    found = f"{name}: {kernels:.2g} kernels for each gene, and {copies:g} tables copied in a loop"
    report.log(found)
    is_quick = 0 < kernels <= KERNELS[name] and copies <= COPIES[name]
    return "" if is_quick else f"{found}; the budgets are {KERNELS[name]} and {COPIES[name]}\n"


def main():
    parser = report.arguments(__doc__)
    parser.add_argument("--only", help="names, with commas")
    only, spawning = parser.parse_args().only, multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(usable_cores(), spawning) as pool:
        found = "".join(pool.map(fault, only.split(",") if only else NAMES))
    sys.exit(found or None)


if __name__ == "__main__":
    main()
