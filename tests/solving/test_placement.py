"""Where a search runs, and on how many cores."""

import subprocess
import sys
from pathlib import Path
from types import SimpleNamespace

import jax
import numpy as np
import pytest
from helpers import random_tsp

import jaxperm as jp
from jaxperm.solving import _placement, _steppers
from jaxperm.solving.compiled import _runners, _threads

PLAIN = {"crossover": "cx", "population": 8, "islands": 2}
GPU = SimpleNamespace(platform="gpu", process_index=0)


def with_a_gpu(monkeypatch, has_cpu=True):
    cpus = jax.devices()

    def devices(platform=None):
        if platform == "cpu" and not has_cpu:
            raise RuntimeError("Unknown backend cpu")
        return cpus if platform == "cpu" else [GPU]

    stand_in = SimpleNamespace(devices=devices, default_backend=lambda: "gpu")
    monkeypatch.setattr(_placement, "jax", stand_in)


@pytest.mark.needs_cpu
def test_only_a_parallel_search_goes_to_an_accelerator(monkeypatch):
    table = np.arange(16).reshape(4, 4)
    searches = {
        "cpu": [
            jp.recipe(jp.problems.JobShop(table % 4, table)),
            jp.recipe(jp.problems.FlowShop(table)),
            jp.recipe(jp.problems.SOP(table)),
            jp.recipe(jp.problems.QAP(table, table)),
            jp.recipe(jp.problems.VRP(table)),
            jp.recipe(random_tsp(8), crossover=jp.crossover.er),
        ],
        "gpu": [
            jp.recipe(random_tsp(8), crossover=jp.crossover.ox),
            jp.recipe(jp.problems.QAP(*np.ones((2, 64, 64)))),
        ],
    }
    with_a_gpu(monkeypatch)
    for platform, recipes in searches.items():
        for recipe in recipes:
            assert _placement.devices_for(None, recipe.suits_accelerator())[0].platform == platform
    assert _placement.devices_for("gpu", False) == [GPU]
    assert _placement.devices_for("cpu:1", True) == jax.devices()[1:2]


@pytest.mark.needs_cpu
def test_it_warns_if_there_is_no_cpu(monkeypatch):
    with_a_gpu(monkeypatch, has_cpu=False)
    with pytest.warns(RuntimeWarning, match="no CPU backend"):
        assert _placement.devices_for(None, False) == [GPU]


@pytest.mark.parametrize("device", ["gpu", "cpu:9", "cpu:x"])
@pytest.mark.needs_cpu
def test_a_device_that_is_not_there(device):
    with pytest.raises(ValueError, match="no .*device"):
        jp.solve(random_tsp(8), device=device)


@pytest.mark.exhaustive
@pytest.mark.parametrize("runs, options", [("compiled_advance", PLAIN), ("_in_stages", {})])
@pytest.mark.needs_cpu
def test_the_default_device_and_the_argument(monkeypatch, runs, options):
    seen, advance = set(), getattr(_threads, runs)

    def spy(*args, **options):
        found = advance(*args, **options)
        seen.update(found[0].population.devices())
        return found

    monkeypatch.setattr(_threads, runs, spy)
    tsp, second = random_tsp(8), jax.devices()[1]
    with jax.default_device(second):
        assert jp.solve(tsp, generations=2, **options).backend == "cpu"
    jp.solve(tsp, generations=2, device="cpu:1", **options)
    assert seen == {second}


@pytest.mark.exhaustive
@pytest.mark.needs_cpu
def test_a_checkpoint_moves_between_threads_and_a_mesh(monkeypatch, tmp_path):
    """An accelerator gets the mesh, and the parallel form of each operator."""
    tsp, options = random_tsp(20), PLAIN | {"checkpoint": tmp_path / "state"}
    jp.solve(tsp, generations=3, **options)
    with monkeypatch.context() as patch, jp.using_form("parallel"):
        patch.setattr(_steppers, "runner_for", lambda *given: _runners.OnMesh(*given[:3]))
        jp.solve(tsp, generations=6, **options)
    moved, unbroken = jp.solve(tsp, generations=9, **options), jp.solve(tsp, generations=9, **PLAIN)
    assert moved.permutation.tolist() == unbroken.permutation.tolist()
    assert moved.history.mean_cost == pytest.approx(unbroken.history.mean_cost)


@pytest.mark.parametrize("n, options", [(20, PLAIN), (500, {"population": 20})], ids=["two", "one"])
@pytest.mark.sampled("two")
@pytest.mark.needs_cpu
def test_any_number_of_cores_gives_the_same_answer(n, options, monkeypatch):
    found = []
    for cores in (1, 3):
        monkeypatch.setattr(_steppers, "usable_cores", lambda cores=cores: cores)
        result = jp.solve(random_tsp(n), generations=3, **options)
        found.append((result.permutation.tolist(), result.history.mean_cost.tolist()))
    assert found[0] == found[1]


@pytest.mark.exhaustive
@pytest.mark.needs_cpu
def test_work_stays_on_the_users_device():
    script = Path(__file__).with_name("placed.py")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True)
    assert done.stdout == "placed\n", done.stderr


def test_a_large_qap_gets_short_generations_on_an_accelerator():
    def work(n, seconds):
        wide = jp.recipe(jp.problems.QAP(*np.ones((2, n, n)))).on_accelerator()
        fitted = wide.within_on_accelerator(seconds)
        return fitted.size, fitted.algorithm.local_search.parts()[2]["steps"]

    assert work(64, 60) == (256, 256) and work(512, 60) == (16, 2048)
    assert work(512, 2)[0] == 16 and 10 < work(512, 2)[1] < 200
