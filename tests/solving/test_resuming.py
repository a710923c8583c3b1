"""One rule for `solve`, `drive` and `load_state`: no stale cost is reported, and no run is lost."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import FIXTURES, KEY, random_rows

import jaxperm as jp
from jaxperm._core.base.digests import digest

TABLE = np.random.default_rng(0).integers(1, 99, (12, 12))
STILL = {"crossover": None, "selection": None, "mutation": jp.mutation.swap}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run"


def in_python(table):
    return lambda x: int(table[np.arange(len(x)), x].sum())


def in_jax(table):
    return lambda x: jnp.asarray(table)[jnp.arange(len(x)), x].sum()


def assert_refused(path, call, words="other costs"):
    before = path.read_bytes()
    with pytest.raises(jp.io.InputError, match=words):
        call()
    assert path.read_bytes() == before


@pytest.mark.parametrize("make", [in_python, pytest.param(in_jax, marks=pytest.mark.exhaustive)])
def test_data_that_the_best_does_not_use_have_changed(make, path):
    options = {"n": 12, "evaluations": 200, "checkpoint": path}
    first = jp.solve(make(TABLE), **options)
    changed = np.where(np.eye(12, dtype=bool)[first.solution], TABLE, 0)
    assert_refused(path, lambda: jp.solve(make(changed), **options))
    again = jp.solve(make(TABLE), **options)
    assert (again.cost, again.evaluations) == (first.cost, 200)


@pytest.mark.parametrize("stop", [100, 500])
def test_a_change_that_no_witness_shows_hides_no_optimum(stop, path):
    """One solution becomes the best, and no other changes its cost."""
    seen, bonus = [], {}

    def cost(x):
        seen.append(tuple(x.tolist()))
        return in_python(TABLE)(x) - bonus.get(seen[-1], 0)

    jp.solve(cost, n=5, evaluations=stop, checkpoint=path)
    bonus[lucky := max(seen[40:60], key=in_python(TABLE))] = 1000
    jp.solve(cost, n=5, evaluations=stop + 1, checkpoint=path)  # this must not vouch for the rest
    result = jp.solve(cost, n=5, checkpoint=path)
    assert (result.stopped, tuple(result.solution)) == ("exhausted", lucky)


@pytest.mark.parametrize("was, now", [(1, 4), (4, 1)], ids=["relaxed", "tightened"])
@pytest.mark.parametrize("count", [1, 2], ids=["best", "front"])
def test_a_constraint_has_changed(was, now, count, path):
    def search(limit):
        def cost(x):
            return (-100 * int(x[0]) + in_python(TABLE)(x), in_python(TABLE.T)(x))[:count]

        return jp.solve(cost, n=5, constraint=lambda x: int(x[0]) - limit, checkpoint=path)

    search(was)
    assert_refused(path, lambda: search(now))


def test_an_unchanged_cost_pays_little_and_keeps_its_aux(path):
    calls = []

    def cost(x):
        calls.append(x.tolist())
        return in_python(TABLE)(x), {"last": int(x[-1])}

    options = {"n": 5, "keep": 3, "checkpoint": path}
    first, again = (jp.solve(jp.Cost(cost, has_aux=True), **options) for _ in range(2))
    assert [x.aux for x in again.top] == [x.aux for x in first.top]
    assert (again.stopped, again.evaluations) == ("exhausted", 121) and len(calls) <= 121 + 5


def test_a_long_top_pays_for_only_a_few_of_its_answers(path):
    seen = []

    def cost(x):
        seen.append(int(x[0]))
        return in_python(TABLE)(x)

    for _ in range(2):
        result = jp.solve(cost, n=12, evaluations=100, keep=50, checkpoint=path)
    assert len(result.top) == 50 and len(seen) <= 100 + 6


@pytest.mark.parametrize("n", [8, 14])
def test_another_space(n, path):
    def search(n):
        space = jp.spaces.Permutation(n, k=3)
        return jp.solve(lambda x: sum(x.tolist()), space=space, evaluations=1, checkpoint=path)

    search(12)
    assert_refused(path, lambda: search(n), f"n was 12, and is now {n}")


@pytest.mark.exhaustive
def test_a_noisy_cost_must_bear_out_its_estimate(path):
    def search(offset):
        random = np.random.default_rng(offset)
        cost = jp.Cost(lambda x: in_python(TABLE)(x) + offset + random.normal(), noisy=True)
        return jp.solve(cost, n=6, evaluations=300, checkpoint=path)

    assert search(0).cost == search(0).cost
    assert_refused(path, lambda: search(50))


@pytest.mark.parametrize("kind", ["GA", pytest.param("Islands", marks=pytest.mark.exhaustive)])
def test_drive_and_load_state_refuse_other_data_and_drive_another_key(kind, path):
    def algorithm(table):
        ga = jp.GA(in_jax(table), **STILL)
        return ga if kind == "GA" else jp.Islands(ga)

    def driven(table, key, generations=1):
        own, x = algorithm(table), random_rows(8, 12).reshape(*[2] * (kind != "GA"), -1, 12)
        return jp.drive(own, key, own.init(key, x), generations, checkpoint=path)[0]

    best = driven(TABLE, KEY).best
    changed = np.where(np.eye(12, dtype=bool)[np.asarray(best)], TABLE, 99)
    assert_refused(path, lambda: driven(changed, KEY))
    assert_refused(path, lambda: jp.io.load_state(path, algorithm(changed)))
    assert_refused(path, lambda: driven(TABLE, jax.random.key(1)), "key was")
    assert_refused(
        path, lambda: jp.solve(in_jax(TABLE), n=12, checkpoint=path), "not made by solve"
    )
    assert driven(TABLE, KEY, 5).generation == 5


def test_a_file_names_no_module(path):
    search = jp.Search(jp.Annealing(), jp.problems.Haystack(range(5)))
    state = jax.tree.map(
        lambda x: np.zeros(x.shape, x.dtype), jax.eval_shape(search.init, KEY, random_rows(2, 5))
    )
    jp.io.save_state(path, state, search)
    assert b"jaxperm." not in path.read_bytes()
    assert jax.tree.structure(jp.io.load_state(path)) == jax.tree.structure(state)


def test_the_next_write_removes_what_a_killed_one_left(path):
    code = f"""
import os, jaxperm as jp
os.fsync = lambda _: os._exit(9)
jp.io.save_state({str(path)!r}, [1])
"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    jp.io.save_state(path.with_name("other"), [2])
    assert len(os.listdir(path.parent)) == 2
    jp.io.save_state(path, [3])
    assert sorted(os.listdir(path.parent)) == ["other", "run"]


def tour(x):
    return jnp.asarray(TABLE)[x, jnp.roll(x, 1)].sum()


@pytest.mark.exhaustive
@pytest.mark.parametrize("name", ["jax-ga-v2", "jax-ga-v2-rewritten", "jax-ga-v3", "jax-top-v4"])
def test_a_stored_search_of_a_jax_cost_resumes_again_and_again(name, tmp_path):
    """Each was written with `generations=5`. The second is the first, as a64ff7e saved it again."""
    path = shutil.copy(FIXTURES / f"{name}.checkpoint", tmp_path)
    stored, options = jp.io.load_state(path), {"n": 12, "islands": 2, "checkpoint": path}
    assert_refused(Path(path), lambda: jp.solve(lambda x: tour(x) + 1, **options), "another")
    results = [jp.solve(tour, generations=generations, **options) for generations in (1, 7, 9)]
    assert [x.generations for x in results] == [5, 7, 9] and results[0].cost == stored.best_cost
    assert results[0].cost >= results[1].cost >= results[2].cost
    assert 0 < results[0].evaluations < results[1].evaluations < results[2].evaluations


class Model:
    scale = 1

    def cost(self, x):
        return sum(self.weights[i] * self.scale * OFFSETS[i] for i in x)


OFFSETS = [1, 2]


def test_a_digest_sees_what_a_function_can_read(monkeypatch):
    model = Model()
    model.weights = np.arange(2)
    found = [digest(lambda x: model.cost(x)) for _ in range(2)]
    assert found[0] == found[1] is not None

    def is_new():
        found.append(digest(lambda x: model.cost(x)))
        return found[-1] not in found[:-1]

    assert not is_new()
    model.weights[0] = 5
    assert is_new()
    monkeypatch.setattr(Model, "scale", 2)
    assert is_new()
    monkeypatch.setitem(globals(), "OFFSETS", [1, 3])
    assert is_new()
    model.connection = (x for x in ())
    assert digest(model.cost) is None
