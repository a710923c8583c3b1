"""Count each operator's gathers, scatters, sorts and sequential depth as lowered for accelerators.

Depth is the longest chain of gathers, scatters, sorts, scans and reductions that must follow one
another, with loops multiplied out. It is infinite where a loop's length depends on the data.
"""

import math
import re
from collections import Counter

import jax

import jaxperm as jp
from benchmarks import calls, report

COUNTED = ("gather", "scatter", "sort", "reduce_window", "reduce")


def _trips(loop):
    """The constant that a counted loop's condition compares with."""
    operations = list(loop.regions[0].blocks[0].operations)
    compare = operations[-1].operands[0].owner
    if "stablehlo.compare" not in compare.operation.name or len(operations) > 3:
        return math.inf
    constant = re.search(r"stablehlo.constant dense<(\d+)>", str(compare.operands[1]))
    return int(constant[1]) if constant else math.inf


def _walk(block, functions):
    counts, depths, deepest = Counter(), {}, 0
    for op in block.operations:
        name, own = op.operation.name.split(".")[1], 0
        if name in COUNTED:
            counts[name] += 1
            own = 1
        elif name in ("call", "while", "case"):
            if name == "call":
                body = functions[str(op.attributes["callee"]).strip('@"')].regions[0]
            else:
                body = op.regions[name == "while"]
            inner, own = _walk(body.blocks[0], functions)
            counts += inner
            own = _trips(op) * max(own, 1) if name == "while" else own
        # A branch captures values without naming them, so it follows everything before it.
        before = (
            deepest if name == "case" else max((depths.get(v, 0) for v in op.operands), default=0)
        )
        depths |= dict.fromkeys(op.results, before + own)
        deepest = max(deepest, before + own)
    return counts, deepest


def analyse(function, platform, *args):
    """The operations and the depth of `function(*args)` on `platform`."""
    module = jax.jit(function).trace(*args).lower(lowering_platforms=(platform,)).compiler_ir()
    functions = {op.sym_name.value: op for op in module.body.operations}
    return _walk(functions["main"].regions[0].blocks[0], functions)


def arguments(entry, n):
    x = jax.ShapeDtypeStruct((8, n), "int32")
    return jax.random.key(0), x, x, calls.context(entry, n)


def main():
    report.arguments(__doc__).parse_args()
    rows = [["Operator", "Gathers", "Scatters", "Sorts", "Depth, n = 100", "Depth, n = 10,000"]]
    for entry in jp.catalogue.find():
        cells = {}
        for platform in ("cuda", "tpu"):
            call = calls.uniform(entry)
            (_, small), (counts, large) = (
                analyse(call, platform, *arguments(entry, n)) for n in (100, 10_000)
            )
            depths = ["sequential" if d == math.inf else d for d in (small, large)]
            cells[platform] = [counts["gather"], counts["scatter"], counts["sort"], *depths]
        rows.append([entry.name, *(c if c == t else f"{c} / {t}" for c, t in zip(*cells.values()))])
    report.publish(
        "lowering", rows, f"JAX {jax.__version__}. Where cuda and tpu differ, both are given."
    )


if __name__ == "__main__":
    main()
