"""The peers are right and the benchmarks run: `pytest benchmarks/check.py`."""

import json
import os
import shutil
import subprocess
import sys
import time
from contextlib import nullcontext
from functools import partial

import jax
import numpy as np
import pytest

import jaxperm as jp
from benchmarks import report
from benchmarks.device import run, workers
from benchmarks.quality import projects
from benchmarks.speed.loops import LOOPS, generations
from examples import project
from tests import calls


@pytest.mark.parametrize("name", LOOPS)
def test_the_loop_makes_only_children_that_ours_makes(name):
    a, b = (np.tile(calls.random_rows(1, 5, seed), (20_000, 1)) for seed in (1, 2))
    theirs = LOOPS[name](np.uint64(88172645463325252), a.astype(np.uint32), b.astype(np.uint32))
    ours = getattr(jp.crossover, name)(jax.random.key(0), a, b)
    for x, y in zip(theirs, ours):
        assert set(map(tuple, x.tolist())) <= set(map(tuple, y.tolist()))


def test_the_generation_in_numba_keeps_the_best_tours():
    tsp, x = calls.random_tsp(20), calls.random_rows(64, 20)
    found, cost = generations(np.asarray(tsp.matrix), x.astype(np.uint32), np.array(tsp(x)), 50)
    assert jp.is_permutation(found).all() and cost.tolist() == sorted(tsp(found).tolist())
    assert cost[-1] < 0.8 * tsp(x).min()


def test_the_projects_decoder_in_numba_is_the_examples():
    random = np.random.default_rng(0)
    before = [(a, b) for a in range(30) for b in range(a + 1, 30) if random.random() < 0.06]
    given = random.integers(1, 9, 30).tolist(), random.integers(0, 7, (30, 4)), [9] * 4, before
    cost, space = project.model(*given)
    x = space.sample(jax.random.key(0), 100)
    assert projects.quick_cost(*given).given(x).tolist() == jax.vmap(cost)(x).tolist()


@pytest.mark.parametrize(
    "name",
    ["quality.fronts", "speed.generation", "speed.operators --only ox,swap"]
    + [f"papers.{name}" for name in ("merlevede", "haystack", "vpmx", "ipmx")],
)
def test_quick_mode(name):
    module, *options = name.split()
    if module in ("papers.haystack", "papers.vpmx", "papers.ipmx") and not os.environ.get(
        "JAXPERM_DATA"
    ):
        pytest.skip("set JAXPERM_DATA to the folder of published instances")
    command = [sys.executable, "-m", f"benchmarks.{module}", "--quick", *options]
    assert "| ---" in subprocess.check_output(command, cwd=report.ROOT, text=True)


def test_pyvrp_reads_what_write_vrp_means(tmp_path):
    import pyvrp
    import vrplib

    points, path = np.random.default_rng(0).random((6, 2)) * 100, tmp_path / "a.vrp"
    limits = {"capacity": 3, "max_duration": 250, "windows": [0, 200], "vehicles": 4}
    vrp = jp.problems.VRP.from_coordinates(points, demands=1, service=5, **limits)
    jp.io.write_vrp(path, vrp)
    lengths = np.linalg.norm(points[:, None] - points[None], axis=2)
    np.testing.assert_allclose(vrplib.read_instance(path)["edge_weight"], lengths)
    theirs = pyvrp.read(path, round_func="exact")
    for x in calls.random_rows(30, 5).tolist():
        length, faults = vrp.evaluate(routes := [x[:2], x[2:]])
        solution = pyvrp.Solution(theirs, routes)
        assert solution.is_feasible() == (not faults)
        assert solution.distance() / 1000 == pytest.approx(length, abs=0.01)
    assert theirs.vehicle_type(0).shift_duration == 250_000


def test_a_crash_or_a_hang_loses_only_its_own_row():
    jobs = {
        "crash": partial(os._exit, 3),
        "hang": partial(time.sleep, 1000),
        "error": partial(int, "x"),
        "plain": partial(dict, x=1),
        "timed": partial(partial, dict, seconds=2),
    }
    pool = [workers.Worker(nullcontext) for _ in range(2)]
    rows = dict(workers.run_on(pool, jobs, time.monotonic() + 10))
    assert [worker.stop() for worker in pool].count(0) == 1
    assert rows["crash"] == {"status": "failed", "note": "its process ended with status 3"}
    assert rows["hang"] == {"status": "out of time"} and "ValueError" in rows["error"]["note"]
    assert (rows["plain"]["x"], rows["timed"]["seconds"]) == (1, 2)


def test_stages_add_to_one_file_and_only_a_devices_times_are_published(tmp_path, monkeypatch):
    docs, file = shutil.copytree(report.DOCS, tmp_path / "docs"), tmp_path / "device.json"
    monkeypatch.setattr(report, "DOCS", docs)
    here = ["--out", str(tmp_path), "--workers", "0", "--stages"]
    assert run.main([*here, "limits", "--only", "copy", "--rehearse"]) == 0
    assert run.main([*here, "main", "--only", "cx, 3", "--rehearse"]) == 0
    results = json.loads(file.read_text())
    assert [list(rows) for rows in results["stages"].values()] == [["copy"], ["cx, 3 x 10"]]
    with pytest.raises(SystemExit, match="another machine or kind of run"):
        run.main([*here, "limits"])
    with pytest.raises(SystemExit, match="only a device's"):
        run.main(["--publish", str(file)])

    results |= {"rehearsal": False, "platform": "gpu", "device": "a card"}
    results["stages"]["limits"]["copy"] |= {"bytes": 1000, "seconds": 1e-6}
    results["stages"]["main"]["cx, 3 x 10"] |= {"seconds": 24e-6, "peer seconds": 12e-6}
    file.write_text(json.dumps(results))
    assert run.main(["--publish", str(file)]) == 0 and (docs / "device.png").exists()
    page = " ".join((docs / "gpu-times.md").read_text(encoding="utf-8").split())
    assert "| cx, 3 x 10 | 24 | 0.49 (49) | 12 (2.0) |" in page
