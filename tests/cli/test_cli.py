import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest
from helpers import every_permutation
from samples import SAMPLES

import jaxperm as jp
from jaxperm.cli import main


@pytest.fixture
def command(capsys):
    def call(*words, status=0):
        assert main([str(word) for word in words]) == status
        out, err = capsys.readouterr()
        assert (out == "" and err.count("\n") == 1) if status else err == ""
        return err if status else json.loads(out) if "--json" in words else out

    return call


@pytest.fixture(scope="module")
def start(tmp_path_factory):
    """Start the real program, with a compilation cache of its own."""
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path_factory.mktemp("cache"))}

    signal.signal(signal.SIGINT, signal.default_int_handler)  # a child would inherit "ignore"
    signal.signal(signal.SIGHUP, signal.SIG_DFL)

    def call(*words):
        words = [sys.executable, "-m", "jaxperm", "solve", "--json", *map(str, words)]
        return subprocess.Popen(
            words,
            env=environment,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return call


@pytest.mark.exhaustive
def test_the_default_instance_is_solved(command):
    assert "gap: 0.00% above the optimum of 12000" in command(
        "solve", "--islands", 1, "--generations", 500
    )


@pytest.mark.parametrize(
    "name", ["three.atsp", "assign.dat", "order.lop", "flow.txt", "shop.txt", "jobs.csv"]
)
@pytest.mark.sampled("jobs.csv")
def test_solve_write_draw_and_evaluate(name, command, save, tmp_path):
    path, out, picture = save(SAMPLES[name][0], name), tmp_path / "out.csv", tmp_path / "out.png"
    result = command(
        "solve", path, "--generations", 3, "--islands", 1, "--json", "--out", out, "--plot", picture
    )
    problem = jp.io.read(path)
    assert (
        result["cost"]
        == problem.exact(result["permutation"])
        == problem.exact(every_permutation(problem.n)).min()
    )
    assert (result["n"], result["generations"], result["backend"]) == (problem.n, 3, "cpu")
    assert command("evaluate", path, out, "--json")["cost"] == result["cost"]
    assert picture.read_bytes().startswith(b"\x89PNG")


@pytest.mark.exhaustive
def test_names_ends_and_control_codes(command, save, tmp_path):
    path = save("name,x,y\nA\x1b[2J,0,0\n$\\bad$,3,0\nC,3,4\nD,0,4\n", "named.csv")
    options = ["--start", "D", "--end", "C", "--crossover", "pmx", "--generations", 5]
    out = command("solve", path, *options, "--plot", tmp_path / "a.svg")
    assert "order: D, A\\x1b[2J, $\\bad$, C" in out and "cost: 11\n" in out
    assert "fixed start" in command(
        "evaluate", path, save("1 2 3 4"), "--open", "--start", "D", status=2
    )


def test_evaluate_explains_a_stated_cost(command, save):
    path = save(SAMPLES["assign.dat"][0], "assign.dat")
    qap = jp.io.read(path)
    for stated, words in ((qap.exact([2, 0, 1]), "of the inverse"), (1, "neither")):
        result = command("evaluate", path, save(f"3 {stated}\n2 3 1\n"), "--json")
        assert result["cost"] == qap.exact([1, 2, 0]) and words in result["note"]


def test_evaluate_refuses_a_tour_without_its_fixed_edge(command, save):
    path = save(SAMPLES["square.tsp"][0].replace("EOF", "FIXED_EDGES_SECTION\n1 3\n-1"), "a.tsp")
    assert "fixed edge" in command("evaluate", path, save("1 2 3 4"), status=2)
    assert command("evaluate", path, save("1 2 4 3")) == "cost: 160\n"


def test_bad_input_is_one_line(command, save, tmp_path):
    path, jobs = save(SAMPLES["square.tsp"][0], "a.tsp"), save(SAMPLES["jobs.csv"][0], "jobs.csv")
    for words, cause in [
        (["solve", tmp_path / "none"], "none: no such file"),
        (["solve", save("x,y\n1,\n")], "input.txt:2: a number is missing"),
        (["solve", path, "--crossover", "sx"], "invalid choice"),
        (["solve", path, "--time-limit", "nan"], "not a number"),
        (["solve", path, "--population", 10**9], "1,000,000"),
        (["solve", "--population", 10**6], "limit of 100,000,000 genes"),
        (["solve", path, "--out", path], "would overwrite FILE"),
        (["solve", path, "--out", tmp_path / "no" / "a"], "folder does not exist"),
        (["solve", path, "--plot", tmp_path / "a.doc"], "cannot draw"),
        (["solve", path, "--start", 9], "no places are called '9'"),
        (["solve", path, "--checkpoint", jobs], "not a jaxperm checkpoint"),
        (["solve", jobs, "--crossover", "eax"], "only on tours"),
        (["evaluate", path, save("1 2 2 4", "a.sln")], "a.sln:1: item 2 is duplicated"),
        (["compare", path, "--crossover", "ox,sx"], "'sx' is not one of"),
    ]:
        assert cause in command(*words, status=2)


@pytest.mark.exhaustive
def test_operators_and_compare(command, tmp_path):
    assert len(command("operators", "--json")["operators"]) == len(jp.catalogue.find())
    assert jp.catalogue.table() in command("operators")
    options = [
        "--crossover",
        "none,hx",
        "--seeds",
        3,
        "--generations",
        10,
        "--plot",
        tmp_path / "a.png",
    ]
    rows = command("compare", *options, "--json")["results"]
    assert [row["name"] for row in rows] == ["hx + inversion", "none + inversion"]
    assert (tmp_path / "a.png").exists()


def test_a_time_limit_gives_a_tour_even_while_compiling(start):
    out, err = start("--time-limit", 0).communicate(timeout=120)
    assert sorted(json.loads(out)["permutation"]) == list(range(120)) and "time ran out" in err


def wait_for_a_save(process, path):
    def stamp():
        return path.exists() and path.stat().st_mtime_ns

    before = stamp()
    while stamp() == before:
        assert process.poll() is None, process.stderr.read()
        time.sleep(0.01)


@pytest.mark.exhaustive
def test_interrupted_and_killed_searches_resume_exactly(start, tmp_path):
    path, rng = tmp_path / "state", np.random.default_rng(0)
    options = ["--crossover", "cx", "--population", 8, "--islands", 2, "--target", 0]
    process = start(*options, "--checkpoint", path, "--time-limit", 500)
    wait_for_a_save(process, path)
    process.send_signal(signal.SIGINT)
    out, err = process.communicate(timeout=120)
    assert json.loads(out)["interrupted"] and (process.returncode, err) == (0, "")
    reached = 0
    for _ in range(20):
        with start(*options, "--checkpoint", path, "--time-limit", 500) as process:
            if rng.random() < 0.4:
                wait_for_a_save(process, path)
            time.sleep(rng.random())
            process.kill()
        assert process.returncode == -signal.SIGKILL
        before, reached = reached, int(jp.io.load_state(path).generation)
        assert reached >= before
    assert reached > 0
    for checkpoint in (path, tmp_path / "unbroken"):
        out, err = start(
            *options, "--checkpoint", checkpoint, "--generations", reached + 9
        ).communicate(timeout=200)
        assert json.loads(out)["generations"] == reached + 9, err
    assert path.read_bytes() == (tmp_path / "unbroken").read_bytes()
    assert (
        "seed was 0"
        in start(*options, "--checkpoint", path, "--seed", 1).communicate(timeout=120)[1]
    )


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_termination_acts_like_an_interrupt(name, start, tmp_path):
    path, out = tmp_path / "state", tmp_path / "best.csv"
    options = ["--crossover", "cx", "--population", 8, "--islands", 2, "--target", 0]
    process = start(*options, "--checkpoint", path, "--time-limit", 500, "--out", out)
    wait_for_a_save(process, path)
    process.send_signal(getattr(signal, name))
    printed, err = process.communicate(timeout=120)
    assert json.loads(printed)["interrupted"] and (process.returncode, err) == (0, "")
    assert out.exists()


def test_an_interrupt_during_the_imports_is_quiet(tmp_path):
    (tmp_path / "jax.py").write_text("import signal; signal.raise_signal(signal.SIGINT)")
    signal.signal(signal.SIGINT, signal.default_int_handler)  # a child would inherit "ignore"
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    ended = subprocess.run([sys.executable, "-m", "jaxperm"], env=environment, capture_output=True)
    assert (ended.returncode, ended.stderr) == (-signal.SIGINT, b"")


@pytest.mark.exhaustive
def test_missing_roads(capsys, save, tmp_path):
    star = save(",p,q,r,s\np,0,1,1,1\nq,1,0,1,-1\nr,1,1,0,-1\ns,1,-1,-1,0\n", "star.csv")
    route = tmp_path / "route.xlsx"
    assert (
        main(
            [
                "solve",
                str(star),
                "--missing",
                "-1",
                "--generations",
                "2",
                "--json",
                "--out",
                str(route),
            ]
        )
        == 1
    )
    out, err = capsys.readouterr()
    assert json.loads(out)["cost"] is None and err.count("\n") == 1 and "no road from" in err
    assert main(["evaluate", str(star), str(route)]) == 2
    out, err = capsys.readouterr()
    assert not out and err.count("\n") == 1 and "--missing -1" in err
    assert main(["evaluate", str(star), str(route), "--missing", "inf"]) == 0
    assert capsys.readouterr() == ("cost: 2\n", "")


@pytest.mark.exhaustive
def test_what_users_ask_for(command, save, tmp_path):
    roads = save("from,to,km\np,q,3\np,r,8\np,s,7\nq,r,5\ns,q,12\nr,s,4\n", "roads.csv")
    short = ("--generations", 3, "--json")
    assert command("solve", roads, "--maximize", *short)["cost"] == 32
    assert command("solve", roads, "--open", "--fixed-edge", "q", "s", *short)["cost"] == 19
    assert "latitudes" in command("solve", roads, "--out", tmp_path / "a.gpx", status=2)
    assert "is not FACILITY=LOCATION" in command("solve", roads, "--pin", "2", status=2)


@pytest.mark.exhaustive
def test_a_long_tour_with_little_time_is_one_chained_island(start, save):
    points = np.random.default_rng(0).integers(1000, size=(6000, 2))
    path = save("x,y\n" + "".join(f"{x},{y}\n" for x, y in points), "long.csv")
    out, err = start(path, "--time-limit", 50, "--generations", 3).communicate()
    assert err == "" and json.loads(out)["generations"] == 3
