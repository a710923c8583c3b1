import os
import shutil

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FIXTURES, KEY, assert_same, random_rows, random_tsp

import jaxperm as jp
from jaxperm.solving.checkpoints import _format

GA = jp.GA(random_tsp(15), adaptive=True)


@pytest.fixture
def path(tmp_path):
    jp.io.save_state(tmp_path / "state", GA.init(KEY, random_rows(8, 15)), GA, notes={"seed": 1})
    return tmp_path / "state"


@pytest.mark.parametrize("algorithm", [GA, jp.EAX(GA.cost, patience=2)], ids=["GA", "EAX"])
@pytest.mark.sampled("GA")
def test_resuming_is_exact(algorithm, tmp_path):
    middle, _ = jp.run(algorithm, KEY, algorithm.init(KEY, random_rows(8, 15)), 6)
    jp.io.save_state(tmp_path / "state", middle, algorithm)
    loaded = jp.io.load_state(tmp_path / "state", algorithm)
    assert_same(loaded, middle)
    assert_same(jp.run(algorithm, KEY, loaded, 6), jp.run(algorithm, KEY, middle, 6))


def test_damage_is_refused_and_left_untouched(path):
    whole = path.read_bytes()
    for at in np.random.default_rng(0).integers(len(whole), size=100):
        for damaged in (whole[:at], whole[:at] + bytes([whole[at] ^ 4]) + whole[at + 1 :]):
            path.write_bytes(damaged)
            with pytest.raises(jp.io.InputError, match="damaged"):
                jp.io.load_state(path)
            assert path.read_bytes() == damaged


@pytest.mark.parametrize(
    "other, words",
    [
        (lambda: jp.GA(random_tsp(15, 1), adaptive=True), "another instance"),
        (lambda: jp.GA(GA.cost), "adaptive was True"),
        (
            lambda: jp.GA(GA.cost, adaptive=True, crossover=jp.crossover.cx),
            "crossover was pmx, and is now cx",
        ),
        (lambda: jp.GA(GA.cost, adaptive=True, mutation_rate=0.2), "mutation_rate was 0.5"),
        (lambda: jp.EAX(GA.cost), "type was GA"),
    ],
)
def test_another_configuration_is_refused(path, other, words):
    with pytest.raises(jp.io.InputError, match=words):
        jp.io.load_state(path, other())


def test_notes_and_versions(path, monkeypatch):
    with pytest.raises(jp.io.InputError, match="seed was 1"):
        jp.io.load_state(path, notes={"seed": 2})
    state = jp.io.load_state(path)
    with monkeypatch.context() as patch:
        patch.setattr(_format, "VERSION", 5)
        jp.io.save_state(path, state)
    with pytest.raises(jp.io.InputError, match="version 5 needs a newer"):
        jp.io.load_state(path)


def test_a_failed_save_keeps_the_old_file(path, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    whole, state = path.read_bytes(), jp.io.load_state(path)
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(OSError, match="No space"):
        jp.io.save_state(path, state)
    assert path.read_bytes() == whole and os.listdir(path.parent) == ["state"]


@pytest.mark.parametrize("version", [1, 2])
def test_files_of_each_version_open(version):
    """The fixtures were written by `jaxperm solve towns.csv --generations 3 --islands 2`."""
    tsp = jp.io.read(FIXTURES / "towns.csv")
    algorithm = jp.Islands(jp.recipe(tsp).algorithm, migrants=0)
    state = jp.io.load_state(
        FIXTURES / f"towns-v{version}.checkpoint", algorithm, notes={"seed": 0, "population": 100}
    )
    assert state.generation == 3 and state.population.shape == (2, 100, tsp.n)
    np.testing.assert_allclose(state.cost, tsp(state.population), rtol=1e-6)
    if version > 1:  # results have only one version
        return
    result = jp.io.read_solution(FIXTURES / "towns-v1.json", tsp)
    assert result.stated_cost == pytest.approx(tsp.exact(state.best))
    assert result.permutation.tolist() == state.best.tolist()


@pytest.mark.parametrize("version", [1, 2])
def test_another_cpu_resumes_but_not_another_instance(version, monkeypatch):
    def load(tsp):
        algorithm = jp.Islands(jp.recipe(tsp).algorithm, migrants=0)
        return jp.io.load_state(FIXTURES / f"towns-v{version}.checkpoint", algorithm)

    here, arcsin = jp.io.read(FIXTURES / "towns.csv"), np.arcsin
    monkeypatch.setattr(np, "arcsin", lambda x: np.nextafter(arcsin(x), 2))
    elsewhere = jp.io.read(FIXTURES / "towns.csv")
    assert elsewhere.digest() != here.digest() and load(elsewhere).generation == 3
    moved = here.coordinates.copy()
    moved[3, 0] += 0.01
    for points, options in ((moved, {}), (here.coordinates, {"closed": False})):
        with pytest.raises(jp.io.InputError, match="another instance"):
            load(jp.problems.TSP.from_coordinates(points, metric="haversine", **options))


def test_a_version_1_ga_with_its_defaults_resumes():
    """The fixture is `jp.GA(tsp)` as commit 02a45e1 saved it, when the default was generational."""
    tsp, path = jp.io.read(FIXTURES / "towns.csv"), FIXTURES / "default-ga-v1.checkpoint"
    assert jp.io.load_state(path, jp.GA(tsp)).population.shape == (4, 10)
    with pytest.raises(jp.io.InputError, match="replacement was generational"):
        jp.io.load_state(path, jp.GA(tsp, replacement="crowding"))


def test_a_ga_with_the_default_mutation_of_version_3_resumes():
    """This and the next two fixtures are from commit a64ff7e."""
    problem, path = jp.problems.Haystack(range(10)), FIXTURES / "default-ga-v3.checkpoint"
    for ga in jp.GA(problem), jp.GA(problem, mutation=jp.mutation.inversion):
        assert jp.io.load_state(path, ga).best.tolist() == [4, 1, 5, 0, 6, 2, 3, 7, 8, 9]
    with pytest.raises(jp.io.InputError, match="mutation was inversion"):
        jp.io.load_state(path, jp.GA(problem, mutation=jp.mutation.swap))


@pytest.mark.exhaustive
def test_an_annealer_of_version_3_goes_on_from_its_solution():
    annealer = jp.LearningAnnealer(10, evaluations=200, batch=4)
    search = jp.Search(annealer, jp.problems.Haystack(range(10)))
    state = jp.io.load_state(FIXTURES / "annealer-v3.checkpoint", search)
    assert (state.best_cost, state.generation, state.inner.cooling.made) == (7, 3, 3)
    assert state.inner.parents.cost.cost == search.cost(state.inner.parents.x) >= 7
    assert jp.run(search, KEY, state, 200)[0].best_cost == 0


@pytest.mark.exhaustive
def test_a_front_of_version_3_opens_whole(tmp_path):
    def two(x):
        return abs(x - jnp.arange(8)).sum(), abs(x[::-1] - jnp.arange(8)).sum()

    path = shutil.copy(FIXTURES / "front-v3.checkpoint", tmp_path)
    front = jp.solve(two, n=8, evaluations=300, checkpoint=path).front
    assert [x.cost[0] for x in front] == [2, 4, 8, 12, 14, 16, 18, 20, 24, 26, 32]
    later = jp.solve(two, n=8, evaluations=3000, checkpoint=path)
    assert later.front[0].cost == (0, 32) and later.history.evaluations[0] < 300
