"""What comes before the search: importing, compiling, and reading files of growing size."""

import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import jaxperm as jp
from benchmarks import report
from benchmarks.quality import solving
from benchmarks.report import figure


def text(rows, between=" "):
    return "\n".join(between.join(map(str, row)) for row in np.asarray(rows).tolist())


def files(scale):
    """Files whose size in bytes is in proportion to `scale`."""
    rng, n, side = np.random.default_rng(0), 10_000 * scale, round(200 * scale**0.5)
    points = np.column_stack([np.arange(1, n + 1), rng.integers(10**6, size=(n, 2))])
    pairs = np.stack(
        np.broadcast_arrays(np.arange(20), rng.integers(1, 99, (500 * scale, 20))), axis=-1
    )
    header = f"DIMENSION: {n}\nEDGE_WEIGHT_TYPE: EUC_2D\nNODE_COORD_SECTION\n"
    return {
        "TSPLIB points": header + text(points),
        "CSV points": f"name,x,y\n{text(points, ',')}",
        "CSV matrix": text(rng.integers(1, 999, (side, side)), ","),
        "QAPLIB": f"{side}\n{text(rng.integers(99, size=(2 * side, side)))}",
        "flow shop": f"{len(pairs)} 20\n{text(pairs.reshape(-1, 40))}",
    }


def reading(path):
    seconds = report.race({"read": lambda: jp.io.read(path)}, 2)["read"]
    tracemalloc.start()
    jp.io.read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return [figure(path.stat().st_size / 1e6), figure(seconds), figure(peak / 1e6)]


def waiting(*words, cache=""):
    """The seconds that a new Python process takes."""
    began, environment = time.perf_counter(), os.environ | {"XDG_CACHE_HOME": cache}
    subprocess.run([sys.executable, *words], check=True, env=environment, capture_output=True)
    return time.perf_counter() - began


def solving_times(path, optimum):
    """Seconds to the optimum with no cache, and the median of five other seeds with it."""
    words = ("-m", "jaxperm", "solve", str(path), f"--target={optimum}")
    with tempfile.TemporaryDirectory() as cache:
        cold, *warm = (waiting(*words, f"--seed={seed}", cache=cache) for seed in range(6))
    return cold, statistics.median(warm)


def main():
    data = report.arguments(__doc__, data=True).parse_args().data / "tsplib"
    optima = solving.known(data / "optima.csv", "optimum")
    jax, ours = (
        min(waiting("-c", f"import jax{more}; jax.devices()") for _ in range(5))
        for more in ("", ", jaxperm")
    )
    rows = [["To the optimum of", "Cold, s", "Warm, s", "Cold / JAX", "Warm / JAX"]]
    for name in ("eil101", "ch130", "kroB150"):
        times = solving_times(data / f"{name}.tsp", optima[name])
        rows.append([name, *map(figure, times), *(figure(t / jax) for t in times)])
    note = f"Starting JAX takes {figure(jax)} s, and with `import jaxperm` {figure(ours)} s. "
    report.publish("startup", rows, note + report.machine())

    with tempfile.TemporaryDirectory() as scratch:
        rows, path = [["File", "MB", "Seconds", "Peak MB"]], Path(scratch) / "input"
        for contents in zip(files(1).items(), files(10).items()):
            for name, content in contents:
                path.write_text(content)
                rows.append([name, *reading(path)])
        rows.append(["pla85900", *reading(data / "pla85900.tsp")])
        report.publish(
            "reading", rows, "Peak memory is what Python and NumPy allocate. " + report.machine()
        )


if __name__ == "__main__":
    main()
