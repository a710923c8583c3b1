"""Limits, callbacks, checkpoints and signals, with costs that are slow or never return."""

import os
import shutil
import signal
import subprocess
import sys
import threading
import time

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FIXTURES, KEY, assert_same, random_rows, random_tsp

import jaxperm as jp
from jaxperm.solving.compiled._stepper import CompiledStepper

TABLE = np.random.default_rng(0).integers(1, 99, (12, 12))


def length(x):
    return int(TABLE[x, np.roll(x, 1)].sum())


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, timeout=240)


@pytest.mark.exhaustive
@pytest.mark.parametrize("cost", [length, lambda x: jnp.asarray(TABLE)[x, jnp.roll(x, 1)].sum()])
@pytest.mark.parametrize("limit", [{"evaluations": 300}, {"generations": 5}])
def test_no_limit_changes_which_options_are_accepted(cost, limit):
    options = {"mutation_rate": 0.3, "replacement": "generational", "elites": 2, "islands": 1}
    result = jp.solve(cost, n=12, **limit, **options)
    assert result.stopped in limit and result.cost == length(result.permutation)
    with pytest.raises(TypeError, match="did you mean 'mutation_rate'"):
        jp.solve(cost, n=12, mutation_rat=0.3, **limit)


@pytest.mark.parametrize("flag", [True, np.True_, jnp.array(True)], ids=["bool", "numpy", "jax"])
def test_a_callback_for_each_generation_can_stop_at_once(flag):
    seen, threads = [], set()

    def callback(result):
        seen.append((result.generations, result.evaluations))
        threads.add(threading.current_thread())
        return flag if result.generations == 7 else "a value that is no flag"

    result = jp.solve(length, n=12, callback=callback, callback_every=1)
    assert (result.stopped, threads) == ("callback", {threading.current_thread()})
    assert [g for g, _ in seen] == list(range(8)) and result.evaluations == seen[-1][1]
    assert result.history.evaluations.tolist() == [count for _, count in seen[1:]]


@pytest.mark.exhaustive
def test_a_compiled_search_calls_back_at_multiples():
    seen, options = [], {"crossover": "ox", "islands": 2, "population": 8, "callback_every": 3}
    result = jp.solve(
        random_tsp(8), generations=10, callback=lambda r: seen.append(r.generations), **options
    )
    assert seen == [0, 3, 6, 9] and result.history.evaluations.tolist() == list(range(32, 177, 16))


@pytest.mark.parametrize("crash", [1, 3, 130])
@pytest.mark.sampled("130")
def test_a_crash_loses_nothing_and_the_resumed_run_is_the_unbroken_one(crash, tmp_path):
    calls = []

    def cost(x):
        calls.append(x.tolist())
        if len(calls) == crash + 1:
            raise OSError("the simulator fell over")
        return length(x)

    options = {"n": 12, "evaluations": 400, "checkpoint": tmp_path / "state"}
    with pytest.raises(OSError, match="fell over"):
        jp.solve(cost, **options)
    resumed, whole = jp.solve(cost, **options), jp.solve(length, n=12, evaluations=400)
    assert 402 <= len(calls) <= 404  # with the one that failed, the stored best and two witnesses
    assert_same(resumed.history, whole.history)
    assert_same(resumed.history.evaluations, whole.history.evaluations)
    assert (whole.history.best_cost[-1], whole.history.evaluations[-1]) == (whole.cost, 400)


def test_each_slow_evaluation_is_saved(tmp_path):
    path, saved = tmp_path / "state", []

    def cost(x):
        saved.append(x.tolist() and path.exists() and path.read_bytes())
        time.sleep(0.3)
        return length(x)

    jp.solve(cost, n=12, evaluations=4, checkpoint=path)
    assert len(set(saved)) == 4


@pytest.mark.exhaustive
def test_a_time_limit_cuts_the_starts_short_and_leaves_no_call_running():
    inside = []

    def cost(x):
        inside.append(x.tolist())
        time.sleep(0.2)
        return length(inside.pop())

    result = jp.solve(cost, n=12, population=40, initial=random_rows(40, 12), time_limit=0.5)
    assert result.stopped == "time_limit" and result.evaluations <= 3 and not inside


@pytest.mark.exhaustive
def test_a_stuck_cost_is_never_called_twice_at_once():
    calls, release = [], threading.Event()

    def cost(x):
        calls.append(x.tolist())
        assert len(calls) != 3 or release.wait(60)
        return length(x)

    given = jp.Cost(cost, on_host=True)
    assert jp.solve(given, n=12, time_limit=0.5).evaluations == 2
    with pytest.raises(TimeoutError, match="has not returned"):
        jp.solve(given, n=12, time_limit=0.1)
    assert len(calls) == 3
    release.set()
    assert jp.solve(given, n=12, evaluations=5).evaluations == 5


@pytest.mark.exhaustive
@pytest.mark.parametrize("workers", [None, 2])
def test_the_process_exits_while_its_cost_is_stuck(workers):
    done = python(f"""
import time, jaxperm as jp
calls = []
def cost(x):
    calls.append(int(x[0]))
    time.sleep(1000 * (len(calls) == 4))
    return calls[-1]
print(jp.solve(cost, n=12, time_limit=1, workers={workers}).stopped)
""")
    assert (done.returncode, done.stdout, done.stderr) == (0, "time_limit\n", "")


@pytest.mark.exhaustive
def test_sigterm_ends_a_loop_of_solves(tmp_path):
    done = python(f"""
import os, signal, time, jaxperm as jp
calls = []
def cost(x):
    calls.append(int(x[0]))
    if len(calls) == 9:
        os.kill(os.getpid(), signal.SIGTERM)
    time.sleep(0.001)
    return calls[-1]
for _ in range(3):
    result = jp.solve(cost, n=30, time_limit=60, checkpoint={str(tmp_path / "state")!r})
    print(result.stopped, result.signal)
""")
    assert (done.returncode, done.stdout) == (
        128 + signal.SIGTERM,
        f"interrupted {signal.SIGTERM}\n",
    )
    assert (tmp_path / "state").exists()


def test_a_stretch_that_ends_after_the_stop_is_in_neither_the_result_nor_the_file(
    tmp_path, monkeypatch
):
    is_late, has_returned, advance = threading.Event(), threading.Event(), CompiledStepper.advance

    def late(search, old, count):
        new = advance(search, old, count)
        if old.generation and new[0].answers[0].cost < old.answers[0].cost:
            is_late.set()
            has_returned.wait(60)
        return new

    monkeypatch.setattr(CompiledStepper, "advance", late)
    path, options = tmp_path / "state", {"crossover": "ox", "population": 8, "islands": 1}
    needle = jp.problems.Haystack(range(40))
    result = jp.solve(needle, checkpoint=path, callback=lambda _: is_late.wait(30), **options)
    has_returned.set()
    assert is_late.is_set() and result.cost == jp.io.load_state(path).best_cost


def test_a_rename_is_tried_again(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(13, "in use")], os.replace

    def flaky(source, target):
        if refusals:
            raise refusals.pop()
        replace(source, target)

    monkeypatch.setattr(os, "replace", flaky)
    assert jp.solve(length, n=12, evaluations=9, checkpoint=tmp_path / "state").evaluations == 9
    assert not refusals and os.listdir(tmp_path) == ["state"]


@pytest.mark.parametrize("progress", [None, True])
def test_no_stderr(progress, monkeypatch):
    monkeypatch.setattr(sys, "stderr", None)
    assert jp.solve(length, n=12, evaluations=9, progress=progress).evaluations == 9


@pytest.mark.exhaustive
@pytest.mark.parametrize("devices", [1, pytest.param(2, marks=pytest.mark.needs_cpu)])
def test_under_a_mesh(devices):
    tsp = random_tsp(5)
    best = jp.solve(tsp, generations=1, islands=2).cost
    with jax.set_mesh(jax.make_mesh((devices,), ("rows",), devices=jax.devices()[:devices])):
        wanted = jnp.arange(4)[::-1]

        def cost(x):
            return abs(x - wanted).sum()

        ga = jp.GA(cost, crossover=None)
        assert ga.step(KEY, ga.init(KEY, jp.random_population(KEY, 200, 4)))[0].best_cost == 0
        assert jp.solve_batch(KEY, [cost] * 2, n=4, effort=0.01).cost.tolist() == [0, 0]
        assert (
            jp.solve(cost, n=4, generations=1).cost == jp.solve(cost, n=4, evaluations=99).cost == 0
        )
        assert jp.solve(tsp, generations=1, islands=2).cost == pytest.approx(best)


@pytest.mark.parametrize("version", [2, 3])
def test_a_stored_search_of_a_python_cost_goes_on(version, tmp_path):
    calls = []

    def tour(x):
        calls.append(tuple(x.tolist()))
        return length(x)

    path = shutil.copy(FIXTURES / f"python-v{version}.checkpoint", tmp_path)
    result = jp.solve(tour, n=12, evaluations=300, checkpoint=path)
    assert (result.evaluations, len(calls), len(set(calls))) == (300, 101, 100)
    assert result.cost <= length(np.array(calls[0]))
