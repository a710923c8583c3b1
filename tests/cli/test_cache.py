import os
import subprocess
import sys

import pytest

from jaxperm.cli import _cache

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="it sets Linux's XDG_CACHE_HOME")
PROGRAM = """
import jax
from jaxperm.cli import _cache
_cache.LIMIT = {limit}
_cache.use()
print([int(jax.jit(lambda x: x * k)(2)) for k in range(3, 8)])
"""


def entries(home, limit=_cache.LIMIT):
    """The sizes of the cache's programs, after a process has compiled five."""
    environment = {k: v for k, v in os.environ.items() if k != "JAX_COMPILATION_CACHE_DIR"}
    environment["XDG_CACHE_HOME"] = str(home)
    command = [sys.executable, "-c", PROGRAM.format(limit=limit)]
    done = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert (done.stdout, done.stderr) == ("[6, 8, 10, 12, 14]\n", "")
    return [path.stat().st_size for path in home.glob("jaxperm/programs/*-cache")]


def test_programs_are_kept_up_to_the_limit(tmp_path):
    sizes = entries(tmp_path / "large")
    assert len(sizes) == 5 and len(entries(tmp_path / "small", int(2.5 * max(sizes)))) == 2


def test_an_open_folder_is_not_used(tmp_path):
    (tmp_path / "jaxperm").mkdir()
    (tmp_path / "jaxperm").chmod(0o777)
    assert entries(tmp_path) == []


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
