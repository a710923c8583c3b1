import os
import shlex
import subprocess
import sys
from pathlib import Path

import jax
import numpy as np
import pytest
from helpers import KEY, assert_same, random_rows, random_tsp
from jax.sharding import Mesh

import jaxperm as jp

pytestmark = pytest.mark.as_shipped  # as in the two hosts, whose floats must round alike
X = random_rows(4 * 10, 25).reshape(4, 10, 25)
LOOPBACK = (  # name the host localhost, and bring up the namespace's only interface
    "import fcntl, socket, struct; socket.sethostname('localhost'); "
    "fcntl.ioctl(socket.socket(), 0x8914, struct.pack('16sH14x', b'lo', 0x41))"
)


def islands(devices=None, build=lambda tsp: jp.GA(tsp, adaptive=True)):
    mesh = devices and Mesh(np.array(jax.devices()[:devices]), ("any",))
    tsp = jp.problems.TSP.from_coordinates(np.random.default_rng(0).random((25, 2)))
    return jp.Islands(build(tsp), interval=3, migrants=2, mesh=mesh)


def twelve(algorithm):
    return jp.run(algorithm, KEY, algorithm.init(KEY, X), 12)


@pytest.fixture(scope="module")
def on_one():
    return twelve(islands(1))


@pytest.mark.parametrize("devices", [2, 4])
@pytest.mark.sampled("2")
@pytest.mark.needs_cpu
def test_the_number_of_devices_does_not_matter(on_one, devices):
    state, history = twelve(islands(devices))
    assert len(state.population.sharding.device_set) == devices
    assert_same((state, history), on_one)
    assert state.best_cost == history.best_cost[-1] == state.cost.min()


@pytest.mark.exhaustive
def test_it_wraps_the_eax_recipe():
    state, history = twelve(islands(2, jp.EAX))
    np.testing.assert_allclose(state.cost, islands().algorithm.cost.exact(state.population), 1e-5)
    assert history.mean_cost[-1] < history.mean_cost[0]


@pytest.mark.exhaustive
def test_drive_and_resume(on_one, tmp_path):
    algorithm, (last, history) = islands(2), on_one
    target = float(history.best_cost[6])
    state, early = jp.drive(algorithm, KEY, algorithm.init(KEY, X), target=target)
    assert state.generation == len(early.best_cost) == 1 + np.argmax(history.best_cost <= target)
    jp.io.save_state(tmp_path / "state", state, algorithm)
    state = jp.io.load_state(tmp_path / "state", islands(2))
    assert_same(jp.drive(algorithm, KEY, state, 12 - int(state.generation))[0], last)


def test_the_best_move_one_island_on():
    ga = jp.GA(
        random_tsp(25),
        crossover=None,
        mutation=None,
        replacement="mu+lambda",
        selection=None,
        eliminate_duplicates=True,
    )
    ring = jp.Islands(ga, interval=2)
    first = ring.init(KEY, X)
    before = np.sort(first.cost)
    state = ring.step(KEY, first)[0]
    assert np.sort(state.cost).tolist() == before.tolist()
    before[:, -1] = np.roll(before[:, 0], 1)
    assert np.sort(ring.step(KEY, state)[0].cost).tolist() == np.sort(before).tolist()


@pytest.mark.needs_cpu
def test_errors():
    with pytest.raises(ValueError, match="evenly"):
        islands(4).init(KEY, X[:3])
    with pytest.raises(ValueError, match=r"\[islands, size, n\]"):
        islands().init(KEY, X[0])


@pytest.mark.exhaustive
@pytest.mark.needs_cpu
def test_two_hosts(on_one, tmp_path):
    prepare = shlex.join([sys.executable, "-c", LOOPBACK])
    if subprocess.run(f"unshare -nu {prepare}", shell=True, capture_output=True).returncode:
        pytest.skip("cannot make a network namespace with unshare -nu")
    here = Path(__file__).parent
    first, second = (
        shlex.join(
            [sys.executable, str(here / "distributed_host.py"), rank, str(tmp_path / "state")]
        )
        for rank in "01"
    )
    environment = {k: v for k, v in os.environ.items() if "proxy" not in k.lower()}
    done = subprocess.run(
        ["unshare", "-nu", "sh", "-c", f"{prepare} && {{ {first} & {second} && wait $!; }}"],
        env=environment | {"PYTHONPATH": os.pathsep.join(map(str, here.parents[:2]))},
        capture_output=True,
        text=True,
        timeout=240,
    )
    assert done.returncode == 0, done.stderr
    assert done.stdout.count(str(float(on_one[0].best_cost))) == 2
    assert_same(jp.io.load_state(tmp_path / "state"), on_one[0])


@pytest.mark.exhaustive
def test_a_single_island_shares_out_its_rows():
    def five(algorithm):
        return jp.run(algorithm, KEY, algorithm.init(KEY, X[:1]), 5)[0].population

    assert_same(five(islands(2, jp.EAX)), five(islands(1, jp.EAX)))
