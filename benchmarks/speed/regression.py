"""Time every operator beside the same one of an earlier commit, in turns, in one process."""

import importlib
import io
import subprocess
import sys
import tarfile
import tempfile

import jax

from benchmarks import report
from benchmarks.report import figure
from tests import calls


def calls_at(commit, folder):
    """`tests.calls` over the package as it was at `commit`."""
    archive = subprocess.check_output(["git", "archive", commit, "jaxperm"], cwd=report.ROOT)
    with tarfile.open(fileobj=io.BytesIO(archive)) as files:
        files.extractall(folder, filter="data")
    names = [name for name in sys.modules if name.startswith(("jaxperm", "tests.calls"))]
    current = {name: sys.modules.pop(name) for name in names}
    sys.path.insert(0, folder)
    try:
        return importlib.import_module("tests.calls")
    finally:
        sys.path.remove(folder)
        sys.modules.update(current)


def contender(version, name, rows, n):
    """A call of the compiled operator, and the seconds that compiling took."""
    entry = version.jp.catalogue.get(name)
    rows = max(rows // 32, 2) if "trial" in entry.cost or name == "eax" else rows
    given = (
        calls.random_rows(rows, n, 1),
        calls.random_rows(rows, n, 2),
        version.context(entry, n),
    )
    arguments = (jax.random.key(0), *jax.device_put(given))
    program, seconds = report.compiled(version.uniform(entry), *arguments)
    return lambda: program(*arguments), seconds


def main():
    parser = report.arguments(__doc__)
    parser.add_argument("commit")
    parser.add_argument("--only", help="operators' names, with commas")
    parser.add_argument("--rows", type=int, default=1024)
    parser.add_argument("--n", type=int, default=1000)
    asked = parser.parse_args()
    table = [["Operator", "Then, ms", "Now, ms", "Now / then", "Compile then, s", "Compile now, s"]]
    with tempfile.TemporaryDirectory() as folder:
        versions = {"then": calls_at(asked.commit, folder), "now": calls}
        known = [
            e.name for e in versions["then"].jp.catalogue.find() if e.name not in ("ipmx", "jox")
        ]
        for name in asked.only.split(",") if asked.only else known:
            made = {when: contender(v, name, asked.rows, asked.n) for when, v in versions.items()}
            then, now = report.race({when: pair[0] for when, pair in made.items()}, 40).values()
            times = [figure(1e3 * then), figure(1e3 * now), f"{now / then:.2f}"]
            table.append([name, *times, *(figure(pair[1]) for pair in made.values())])
    report.publish("regression", table, report.machine())


if __name__ == "__main__":
    main()
