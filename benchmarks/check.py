"""The peers are right and the benchmarks run: `pytest benchmarks/check.py`."""

import subprocess
import sys

import jax
import numpy as np
import pytest

import jaxperm as jp
from benchmarks import calls, report
from benchmarks.loops import LOOPS


@pytest.mark.parametrize("name", LOOPS)
def test_the_loop_makes_only_children_that_ours_makes(name):
    a, b = (np.tile(calls.random_rows(1, 5, seed), (20_000, 1)) for seed in (1, 2))
    theirs = LOOPS[name](np.uint64(88172645463325252), a.astype(np.uint32), b.astype(np.uint32))
    ours = getattr(jp.crossover, name)(jax.random.key(0), a, b)
    for x, y in zip(theirs, ours):
        assert set(map(tuple, x.tolist())) <= set(map(tuple, y.tolist()))


@pytest.mark.parametrize(
    "name", ["operators --only ox,swap", "merlevede", "haystack", "vpmx", "ipmx"]
)
def test_quick_mode(name):
    module, *options = name.split()
    if (
        module in ("haystack", "vpmx", "ipmx")
        and not (report.ROOT.parent / "shared" / "data").is_dir()
    ):
        pytest.skip("../shared/data is absent")
    command = [sys.executable, "-m", f"benchmarks.{module}", "--quick", *options]
    assert "| ---" in subprocess.check_output(command, cwd=report.ROOT, text=True)
