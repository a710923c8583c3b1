import os
import subprocess
import sys

import jax
import pytest

import jaxperm as jp
from jaxperm._core.base import programs
from jaxperm.cli import _cache

PROGRAM = (
    "import jax; from jaxperm.cli import _cache; _cache.use(); print(jax.jit(lambda x: x * 3)(2))"
)


# It prints a child, and whether the operator was traced.
OURS = """
import jax, jaxperm as jp
from jaxperm._core.base import sharding
from jaxperm.cli import _cache
_cache.use()
traced, real = [], sharding._with_auto_axes
sharding._with_auto_axes = lambda *given: traced.append(1) or real(*given)
print(jp.mutation.swap(jax.random.key(1), range(9)).tolist(), bool(traced))
"""


def output(home, program):
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(home)
    done = subprocess.run([sys.executable, "-c", program], env=environment, capture_output=True)
    assert done.stderr == b""
    return done.stdout.decode().strip()


def run(home):
    assert output(home, PROGRAM) == "6"
    return sorted((home / "jaxperm").iterdir())


def test_a_truncated_entry_is_replaced(tmp_path):
    (entry,) = run(tmp_path)
    entry.write_bytes(entry.read_bytes()[:100])
    assert run(tmp_path) == [entry] and entry.stat().st_size > 100


@pytest.mark.exhaustive
def test_a_warm_run_does_not_trace_unless_its_entry_is_damaged(tmp_path):
    child = jp.mutation.swap(jax.random.key(1), range(9)).tolist()
    assert [output(tmp_path, OURS) for _ in range(2)] == [f"{child} True", f"{child} False"]
    (entry,) = (tmp_path / "jaxperm").glob("jaxperm.mutation.*")
    whole = entry.read_bytes()
    entry.write_bytes(whole[:-9])
    assert output(tmp_path, OURS) == f"{child} True" and len(entry.read_bytes()) == len(whole)


def test_a_program_that_calls_a_users_function_is_not_kept(tmp_path, monkeypatch):
    monkeypatch.setattr(programs, "folder", tmp_path)
    ga = jp.GA(first_item, crossover=jp.crossover.cx)
    assert ga.init(jax.random.key(0), [[1, 0, 2], [2, 0, 1]]).cost.tolist() == [1, 2]
    assert not list(tmp_path.glob("jaxperm.algorithms.*"))


def first_item(x):
    return x[0]


def test_an_open_folder_is_not_used(tmp_path):
    (tmp_path / "jaxperm").mkdir()
    (tmp_path / "jaxperm").chmod(0o777)
    assert run(tmp_path) == []


@pytest.mark.parametrize(
    "above, own, private",
    [(0o755, 0o755, True), (0o1777, 0o700, True), (0o777, 0o700, False), (0o700, 0o770, False)],
)
def test_who_can_write(tmp_path, above, own, private):
    folder = tmp_path / "above" / "own"
    folder.mkdir(parents=True)
    folder.chmod(own)
    folder.parent.chmod(above)
    assert _cache.is_private(folder) == private


def test_the_size_is_bounded(tmp_path, monkeypatch):
    monkeypatch.setattr(_cache, "LIMIT", 250)
    for age in range(4):
        (tmp_path / str(age)).write_bytes(bytes(100))
        os.utime(tmp_path / str(age), (1000 - age, 1000 - age))
    _cache.prune(tmp_path)
    assert sorted(os.listdir(tmp_path)) == ["0", "1"]
