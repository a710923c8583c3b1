import json
import os
import threading
import time

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FIXTURES, every_permutation, random_tsp

import jaxperm as jp
from jaxperm.cli import main

TOWNS = FIXTURES / "towns.csv"
GOAL = np.int32([3, 7, 0, 9, 1, 5, 2, 8, 6, 4])
PLAIN = {"crossover": "cx", "population": 8, "islands": 2}  # one program serves these tests


def distance(x):
    return jnp.abs(x - GOAL).sum()


def test_a_cost_function_needs_only_n():
    result = jp.solve(distance, n=10, islands=1)
    assert (result.permutation.tolist(), result.cost) == (GOAL.tolist(), 0)
    assert result.stopped == "stagnation" and len(result.history.best_cost) == result.generations
    assert "permutation: 3, 7, 0" in str(result)


@pytest.mark.exhaustive
def test_a_file_needs_nothing_more():
    result = jp.solve(TOWNS)
    tours = np.int32([[*rest, 9] for rest in every_permutation(9)])
    assert result.cost == pytest.approx(
        result.problem.exact(tours[np.argmin(result.problem(tours))])
    )


def test_the_command_gives_the_same_answer(capsys, tmp_path):
    result = jp.solve(str(TOWNS), generations=5, seed=4, **PLAIN)
    words = [f"--{name}={value}" for name, value in PLAIN.items()]
    assert main(["solve", str(TOWNS), "--generations=5", "--seed=4", "--json", *words]) == 0
    assert json.loads(capsys.readouterr().out) | {"seconds": 0} == result.to_dict() | {"seconds": 0}
    assert result.labels == result.problem.labels.decode(result.permutation)
    assert result.stopped == "generations" and result.cost == result.problem.exact(
        result.permutation
    )

    result.save(tmp_path / "best.csv")
    words += [f"--initial={tmp_path / 'best.csv'}", "--time-limit=0", "--json"]
    assert main(["solve", str(TOWNS), *words]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == result.cost


def test_the_answer_is_never_worse_than_the_initial_ones():
    best = jp.solve(TOWNS, generations=300, **PLAIN)
    several = [np.arange(10), best.permutation, GOAL]
    for limit in ({"time_limit": 0}, {"generations": 0}, {"generations": 2}):
        for initial in (best, several, several * 9):
            result = jp.solve(TOWNS, initial=initial, seed=1, **limit, **PLAIN)
            assert result.cost <= best.cost
    assert result.history.best_cost[0] == pytest.approx(best.cost)  # they joined the population


def test_each_way_to_stop(tmp_path):
    def run(**limits):
        return jp.solve(TOWNS, **limits, **PLAIN)

    def interrupt(_):
        raise KeyboardInterrupt

    assert run(target=10**4).stopped == "target"
    assert run(callback=lambda so_far: so_far.generations > 3).stopped == "callback"
    assert run(callback=interrupt).stopped == "interrupted"
    began = time.monotonic()
    assert run(time_limit=0.3).stopped == "time_limit" and time.monotonic() - began < 5
    run(generations=3, checkpoint=tmp_path / "state")
    resumed, unbroken = run(generations=8, checkpoint=tmp_path / "state"), run(generations=8)
    assert (resumed.generations, resumed.cost) == (8, unbroken.cost)
    assert resumed.history.mean_cost.tolist() == unbroken.history.mean_cost.tolist()
    for thread in threading.enumerate():
        if thread.name == "jaxperm.solve":
            thread.join(30)
            assert not thread.is_alive()


def test_a_failure_keeps_the_best_so_far(tmp_path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space") as caught:
        jp.solve(TOWNS, generations=3, checkpoint=tmp_path / "state", **PLAIN)
    assert caught.value.result.stopped == "error" and len(caught.value.result.labels) == 10


def test_a_result_shows_itself(tmp_path):
    tsp = jp.problems.TSP(np.arange(100).reshape(10, 10), name="<b>", labels="abcdefghi\x1b")
    result = jp.solve(tsp, time_limit=0)
    assert str(result).splitlines()[:2] == ["<b>: TSP, n = 10", "cost: 495"]
    assert "\x1b" not in str(result) and "&lt;b&gt;" in result._repr_html_()
    result.plot(tmp_path / "a.png")
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    "problem, options, error, words",
    [
        (distance, {}, ValueError, "needs n="),
        (np.eye(3), {}, TypeError, "TSP"),
        (lambda x: x, {"n": 3}, ValueError, "one number"),
        (lambda x: (x[0], {}), {"n": 3}, TypeError, "has_aux=True"),
        (lambda x: int(x[0]), {"n": 3, "k": 4}, ValueError, "k must be at most"),
        (lambda x: int(x[0]), {"n": 3, "worker": 2}, TypeError, "did you mean 'workers'"),
        (lambda key, x: 0, {"n": 3}, TypeError, "noisy"),
        (TOWNS, {"n": 3}, ValueError, "n = 10"),
        (TOWNS, {"initial": range(1, 11)}, ValueError, "initial .* 1-based"),
        (TOWNS, {"initial": [0, 1]}, ValueError, "initial has n = 2"),
        (TOWNS, {"time_limit": -1}, ValueError, "time_limit"),
        (TOWNS, {"generation": 5}, TypeError, "did you mean 'generations'"),
        (TOWNS, {"checkpoint": "/no/such/folder"}, ValueError, "folder does not exist"),
    ],
)
def test_errors(problem, options, error, words):
    with pytest.raises(error, match=words):
        jp.solve(problem, **options)


def test_a_long_tours_search_follows_from_the_time_limit():
    tsp = random_tsp(1000)
    sizes = [jp.recipe(tsp, time_limit=limit).size for limit in (1, 3, 60, None)]
    assert sizes == [1, 60, 150, 100]


@pytest.mark.exhaustive
@pytest.mark.parametrize("limit", [0.3, 0.5])
def test_a_long_tours_search_resumes_as_it_was_begun(limit, tmp_path):
    """The first limit gives a chained search, and the second one population on all devices."""
    tsp, path = random_tsp(500), tmp_path / "state"
    options = {"checkpoint": path, "callback": lambda _: True, "started": time.monotonic() + 600}
    first = jp.solve(tsp, time_limit=limit, **options)
    second = jp.solve(tsp, generations=first.generations + 2, checkpoint=path)
    assert (second.islands, second.generations) == (1, first.generations + 2)
    assert second.cost <= first.cost < tsp.exact(tsp.greedy_tour())
    assert jp.io.load_state(path).population.shape == (1, 1 if limit < 0.4 else 40, 500)


@pytest.mark.exhaustive
def test_a_converged_population_restarts_and_resumes_alike(tmp_path):
    tsp, path = random_tsp(12), tmp_path / "state"
    unbroken = jp.solve(tsp, generations=50, islands=1)
    mean = unbroken.history.mean_cost
    assert (np.flatnonzero(np.diff(mean) > 0.5) + 1).tolist() == [40]  # else it only falls
    for generations in (20, 33, 50):
        resumed = jp.solve(tsp, generations=generations, islands=1, checkpoint=path)
    assert resumed.history.mean_cost.tolist() == mean.tolist()


@pytest.mark.exhaustive
def test_a_small_tour_meets_an_easy_target_before_any_generation():
    ring = np.exp(2j * np.pi * np.random.default_rng(0).permutation(30) / 30)
    tsp = jp.problems.TSP.from_coordinates(np.c_[ring.real, ring.imag])
    result = jp.solve(tsp, target=2 * np.pi)
    assert (result.stopped, result.generations) == ("target", 0)
    assert result.cost == pytest.approx(60 * np.sin(np.pi / 30))
