"""Time every operator beside DEAP, pymoo and a compiled loop, in nanoseconds per child gene.

It runs on whatever backend JAX finds; the peers always run on one thread of the host.
"""

import jax
import jax.numpy as jnp
import numpy as np

import jaxperm as jp
from benchmarks import report
from benchmarks.report import figure
from benchmarks.speed import peers
from benchmarks.speed.loops import LOOPS
from tests import calls

SHAPES = ((4096, 100), (1024, 1000), (128, 10_000))


@jax.jit
def gather(a, b):
    return jnp.take_along_axis(a, b, axis=-1, mode="promise_in_bounds")


def measure(entry, rows, n, variants):
    """Each contender's nanoseconds per gene, the compile time, and memory over the input's."""
    whole = jax.ShapeDtypeStruct((rows, n), "int32")
    rows = max(rows // 32, 2) if "trial" in entry.cost or entry.name == "eax" else rows
    a, b, key = calls.random_rows(rows, n, 1), calls.random_rows(rows, n, 2), jax.random.key(0)
    call = calls.uniform(entry, third_differs=True)
    x, y, options = jax.device_put((a, b, calls.context(entry, n)))
    program, seconds = report.compiled(call, key, x, y, options)
    genes = len(program(key, x, y, options)) * a.size
    timed = {"ours": (lambda: program(key, x, y, options), genes)}
    if entry.kind == "mutation":
        timed["gather"] = (lambda: gather(x, y), a.size)
    else:
        timed |= {
            peer.__name__: peer(entry.name, a, b) for peer in (peers.loop, peers.deap, peers.pymoo)
        }
    if variants:
        keys, mapped = jax.random.split(key, rows), jax.jit(jax.vmap(call, (0, 0, 0, None)))
        timed["vmap"] = (lambda: mapped(keys, x, y, options), genes)
    timed = {name: pair for name, pair in timed.items() if pair}
    best = report.race({name: function for name, (function, _) in timed.items()})
    parents = (
        1 if entry.kind == "mutation" else 3 if entry.name in ("multi_pmx", "mppmx", "heurx") else 2
    )
    if rows < len(whole):  # memory needs no run, so it is taken at the full shape
        program = jax.jit(call).lower(key, whole, whole, options).compile()
    memory = program.memory_analysis()
    return {name: best[name] / timed[name][1] * 1e9 for name in timed} | {
        "compile": seconds,
        "memory": memory and memory.temp_size_in_bytes / (parents * 4 * whole.size),
    }


def ratio(result, top, bottom):
    return result[top] / result[bottom] if top in result and bottom in result else None


def summary(results, sizes):
    """Each target, with the worst that was measured."""
    main = {k: r for k, r in results.items() if k[1] in sizes[:2]}

    def line(what, goal, values, worst=max):
        values = {k: v for k, v in values.items() if v is not None}
        if not values:
            return []
        key = worst(values, key=values.get)
        missed = sorted({k[0] for k, v in values.items() if worst(v, goal) != goal})
        bound = f"{'at most' if worst is max else 'at least'} {goal}"
        return [
            [
                what,
                bound,
                f"{figure(values[key])} ({key[0]}, n = {key[1]:,})",
                ", ".join(missed) or "none",
            ]
        ]

    loops = {k: ratio(r, "ours", "loop") for k, r in main.items() if "loop" in r}
    mean = np.exp(np.mean(np.log(list(loops.values())))) if loops else None
    growth = {
        k: r["ours"] / results[k[0], sizes[1]]["ours"]
        for k, r in results.items()
        if k[1] == sizes[-1]
    }
    gathers = {k: ratio(r, "ours", "gather") for k, r in main.items() if "scramble" not in k[0]}
    return [
        ["Measure", "Target", "Worst measured", "Operators that miss"],
        *line(
            "times faster than DEAP",
            10,
            {k: ratio(r, "deap", "ours") for k, r in main.items()},
            min,
        ),
        *(
            [["time over the loop's, geometric mean", "at most 1.5", figure(mean), ""]]
            if loops
            else []
        ),
        *line("time over the loop's", 3, loops),
        *line("a mutation in gathers, scrambles aside", 3, gathers),
        *line("time per gene, 10 times the n", 2, growth),
        *line(
            "time under the caller's vmap",
            2,
            {k: ratio(r, "vmap", "ours") for k, r in main.items()},
        ),
        *line(
            "temporary memory over the parents'", 16, {k: r["memory"] for k, r in results.items()}
        ),
        *line("compile time in seconds", 2, {k: r["compile"] for k, r in results.items()}),
    ]


def draw(results, n, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(8, 3.8), layout="constrained")
    ax, names = figure.subplots(), [name for name in LOOPS if (name, n) in results]
    labels = {"ours": "jaxperm", "loop": "Numba loop", "deap": "DEAP", "pymoo": "pymoo"}
    for k, (who, label) in enumerate(labels.items()):
        times = [results[name, n].get(who, np.nan) for name in names]
        ax.bar(np.arange(len(names)) + 0.2 * k - 0.3, times, 0.2, label=label)
    ax.set_xticks(range(len(names)), names)
    ax.set(yscale="log", ylabel="ns per child gene (lower is better)", title=f"n = {n:,}")
    ax.legend(ncols=2)
    jp.plot.save(figure, path)


def beside_peers(results):
    """The manual's table: each cell has the time at n = 100, then at n = 1,000."""
    times = {name: [results[name, n] for n in (100, 1000)] for name in LOOPS}
    table = [["ns per gene, n = 100 / 1,000", "jaxperm", "Loop", "DEAP", "pymoo"]]
    for name, found in times.items():
        cells = ([r[who] for r in found if who in r] for who in ("ours", "loop", "deap", "pymoo"))
        table.append([name, *(" / ".join(map(figure, cell)) for cell in cells)])
    return table


def main():
    parser = report.arguments(__doc__, quick=True)
    parser.add_argument(
        "--only", help="operators' names, with commas, or 'peers' for those that the loop has"
    )
    options = parser.parse_args()
    names = LOOPS if options.only == "peers" else options.only and options.only.split(",")
    entries = [
        e for e in jp.catalogue.find() if (e.name in names if names else e in calls.DISTINCT)
    ]
    shapes = (
        ((256, 100), (64, 1000)) if options.quick else SHAPES[: 2 if options.only == "peers" else 3]
    )
    results = {}
    table = [
        [
            "Operator",
            "n",
            "Ours",
            "Loop",
            "DEAP",
            "pymoo",
            "Ours / loop",
            "DEAP / ours",
            "Gathers",
            "Compile, s",
            "Memory",
        ]
    ]
    for entry in entries:
        for rows, n in shapes[:2] if "n²" in entry.cost else shapes:
            rows //= 16 if "n²" in entry.cost else 1
            r = results[entry.name, n] = measure(
                entry, rows, n, n == 1000 and not (options.quick or options.only)
            )
            times = [r.get(who) for who in ("ours", "loop", "deap", "pymoo")]
            ratios = [
                ratio(r, "ours", "loop"),
                ratio(r, "deap", "ours"),
                ratio(r, "ours", "gather"),
            ]
            table.append(
                [entry.name, f"{n:,}", *map(figure, [*times, *ratios, r["compile"], r["memory"]])]
            )
            report.log(entry.name, n, {name: figure(value) for name, value in r.items()})
    machine = report.machine("numba", "deap", "pymoo")
    if options.only != "peers":
        report.publish("operators", table, machine)
        report.publish("targets", summary(results, [100, 1000, 10_000]), machine)
        return
    report.publish("peers", beside_peers(results), machine)
    if options.write:
        draw(results, 1000, report.DOCS / "operators.png")


if __name__ == "__main__":
    main()
