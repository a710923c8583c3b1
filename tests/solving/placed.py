"""Checks of placement, for a process of their own: a second CPU client poses as the default GPU."""

import contextlib
import io

import jax
import jax.numpy as jnp
import numpy as np
from jax._src import xla_bridge
from jax._src.lib import _jax, xla_client

import jaxperm as jp
from jaxperm import cli
from jaxperm.solving import _batch

clients = []


def disguise(owner, attribute, name, client_of):
    if true := getattr(owner, attribute, None):
        value = lambda x: name if any(client_of(x) is c for c in clients) else true.__get__(x)  # noqa: E731
        setattr(owner, attribute, property(value))


def client():
    clients.append(xla_client.make_cpu_client(asynchronous=True, num_devices=1))
    return clients[-1]


def where(x):
    return {device.platform for device in x.devices()}


disguise(_jax.Client, "platform", "gpu", lambda x: x)
disguise(_jax.Client, "_raw_platform", "rocm", lambda x: x)
disguise(_jax.Device, "platform", "gpu", lambda x: x.client)
xla_bridge.register_backend_factory("rocm", client, priority=500, fail_quietly=False)
cpu, key, weights, seen = jax.devices("cpu")[0], jax.random.key(0), jnp.arange(6), set()
assert where(weights) == {"gpu"}


def model(x):
    seen.update(where(value := weights @ x))
    return int(value)


result = jp.solve(jp.Cost(model, on_host=True), n=6, evaluations=40)
assert (seen, result.backend) == ({"gpu"}, "cpu")

tsp = jp.problems.TSP(np.random.default_rng(0).random((5, 5)))
islands, x = (
    jp.Islands(jp.GA(tsp, crossover=None)),
    jp.random_population(key, 8, 5).reshape(2, 4, 5),
)
with jax.default_device(cpu):
    assert where(islands.init(key, x).population) == {"cpu"}
assert where(islands.step(key, islands.init(key, jax.device_put(x, cpu)))[0].population) == {"cpu"}

in_pieces, calls, batch = _batch._in_pieces, [], jp.stack([tsp] * 4)
_batch._in_pieces = lambda *given: calls.append(given[2:4]) or in_pieces(*given)
assert where(jp.solve_batch(key, jax.device_put(batch, cpu)).cost) == {"cpu"}
with jax.default_device(cpu):
    assert where(jp.solve_batch(key, batch).cost) == {"cpu"}
assert (
    where(jp.solve_batch(key, batch).cost) == {"gpu"} and calls == [(1, _batch.usable_cores())] * 2
)
_batch.free_memory = lambda device: 1
assert where(jp.solve_batch(key, batch).cost) == {"gpu"} and calls[2] == (1, 1)

before = {id(x) for x in jax.live_arrays("gpu")}
cli._solve.solve = lambda *given, **options: (
    seen.update({id(x) for x in jax.live_arrays("gpu")} - before) or result
)
with contextlib.redirect_stdout(io.StringIO()):
    assert cli.main(["solve", "--device", "cpu"]) == 0 and seen == {"gpu"}
print("placed")
