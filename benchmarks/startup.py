"""What comes before the search: importing, compiling, and reading files of growing size."""

import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np

import jaxperm as jp
from benchmarks import report, solving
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
        "CSV matrix": text(rng.integers(999, size=(side, side)), ","),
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


def importing(module):
    began = time.perf_counter()
    subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
    return time.perf_counter() - began


def main():
    data = report.arguments(__doc__, data=True).parse_args().data / "tsplib"
    with tempfile.TemporaryDirectory() as scratch:
        rows = [["Step", "Seconds"]]
        rows += [
            [f"`import {m}`", figure(min(importing(m) for _ in range(3)))]
            for m in ("jax", "jaxperm")
        ]
        for label, name, count, repeats in (
            ("first `solve` of kroA100, to the end of generation 1", "kroA100", 1, 1),
            ("then kroB100, to the end of its starting local searches", "kroB100", 0, 3),
            ("then kroB100, to the end of generation 1", "kroB100", 1, 3),
        ):
            runs = [
                solving.solve(scratch, data / f"{name}.tsp", "--generations", count)
                for _ in range(repeats)
            ]
            rows.append([label, figure(min(run["seconds"] for run in runs))])
        report.publish(
            "startup", rows, "The best of three, but for the first `solve`. " + report.machine()
        )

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
