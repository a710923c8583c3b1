"""Time every operator, and how its time for a gene grows with the rows and with n."""

import sys

import jax

import jaxperm as jp
from benchmarks import report
from benchmarks.report import figure
from tests import calls

SHAPES = {"base": (100, 400), "more rows": (1000, 400), "shorter": (1000, 40)}
MOST_GROWTH = 2  # in the time for a gene, at ten times the rows


def measure(entry):
    """The nanoseconds for a child's gene at each shape. A slow operator has a tenth of the rows."""
    call, runs, genes = jax.jit(calls.uniform(entry, third_differs=True)), {}, {}
    for name, (rows, n) in SHAPES.items():
        rows //= 1 if entry.cost in ("O(n)", "O(kn)") else 10
        parents = (calls.random_rows(rows, n, seed) for seed in (1, 2))
        given = jax.device_put((jax.random.key(0), *parents, calls.context(entry, n)))
        runs[name], genes[name] = lambda given=given: call(*given), len(call(*given)) * rows * n
    return {name: 1e9 * took / genes[name] for name, took in report.race(runs, rounds=3).items()}


def main():
    parser = report.arguments(__doc__)
    parser.add_argument("--only", help="operators' names, with commas")
    only = parser.parse_args().only
    table, misses = [["Operator", "Cost", "ns per gene", "10 x the rows", "10 x n"]], []
    for entry in map(jp.catalogue.get, only.split(",")) if only else jp.catalogue.find():
        base, more, shorter = measure(entry).values()
        table.append([entry.name, entry.cost, *map(figure, (base, more / base, base / shorter))])
        misses += [entry.name] * (more > MOST_GROWTH * base)
        report.log(*table[-1])
    note = (
        "The time at 100 pairs of n = 400; the time for a gene at 1,000 pairs, over that; and that,"
        " over the time for a gene at 1,000 pairs of n = 40. An operator that is slower than O(kn)"
        " has a tenth of the rows."
    )
    report.publish("growth", table, note, report.machine())
    sys.exit(f"over {MOST_GROWTH} at ten times the rows: {', '.join(misses)}" if misses else None)


if __name__ == "__main__":
    main()
