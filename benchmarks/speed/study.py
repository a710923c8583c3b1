"""Time the tutorial's crossover beside `nwox`, and its study beside a loop over `compare`.

Each study runs in a fresh process, so that compiling counts.
"""

import itertools
import subprocess
import sys
import tempfile
import time

import jax
import numpy as np

from benchmarks import report
from benchmarks.report import figure
from benchmarks.speed import regression
from tests import calls

KEY = jax.random.key(0)
OTHERS, RATES = ["nwox", "ox", "pmx", "cx", "uobx"], [0.1, 0.3, 0.6]
SIZES = {"seeds": 10, "generations": 200, "population": 100}
blocks = calls.jp.blocks


@blocks.operator
def two_point(key, a, b):
    return blocks.both(blocks.reorder, (a, b), (b, a), blocks.segment(key, a))


def study(how):
    """Print the seconds of `"one call"`, of a `"loop"`, or of a loop with a commit's `compare`.

    There, `ppx` stands in for the tutorial's crossover.
    """
    is_today = how in ("one call", "loop")
    with tempfile.TemporaryDirectory() as folder:
        jp = (calls if is_today else regression.calls_at(how, folder)).jp
    times = np.random.default_rng(0).integers(1, 100, (10, 20, 5))
    shops, options = list(map(jp.problems.FlowShop, times)), {"mutation": jp.mutation.insertion}
    began = time.perf_counter()
    if how != "one call":
        contenders = [two_point if is_today else "ppx", *OTHERS]
        for shop, rate, one in itertools.product(shops, RATES, contenders):
            jp.compare(KEY, shop, [one], mutation_rate=rate, **options, **SIZES)
    else:
        grid = {"mutation_rate": RATES}
        jp.compare(KEY, shops, [two_point, *OTHERS], grid=grid, **options, **SIZES)
    print(time.perf_counter() - began)


def beside_nwox(rows, n):
    a, b = (jax.device_put(calls.random_rows(rows, n, seed)) for seed in (1, 2))
    own = {"two_point": two_point, "nwox": calls.jp.crossover.nwox}
    took = report.race({name: lambda f=f: f(KEY, a, b) for name, f in own.items()}, rounds=20)
    ours, theirs = (t / a.size / 2e-9 for t in took.values())
    return f"`two_point` at n = {n:,}, ns per gene", ours, "`nwox`", theirs


def main():
    parser = report.arguments(__doc__)
    parser.add_argument("--against", default="loop", help="a commit whose `compare` is looped")
    commits = ["one call", parser.parse_args().against]
    code = "import sys; from benchmarks.speed.study import study; study(sys.argv[1])"
    took = [
        [float(subprocess.check_output([sys.executable, "-c", code, x])) for x in commits]
        for _ in range(3)
    ]
    found = [beside_nwox(4096, 100), beside_nwox(1024, 1000)]
    one, loop = np.min(took, axis=0)
    found.append(("The study in one call, s", one, "a loop over `compare`", loop))
    table = [["Measure", "Time", "Beside", "Its time", "Ratio"]]
    table += [[name, figure(x), other, figure(y), f"{x / y:.2f}"] for name, x, other, y in found]
    report.publish("study", table, report.machine())


if __name__ == "__main__":
    main()
