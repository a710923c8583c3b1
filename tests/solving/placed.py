"""Checks of placement on the mock GPU, which needs a process of its own."""

import contextlib
import io

import jax
import jax.numpy as jnp
import mock_gpu
import numpy as np

import jaxperm as jp
from jaxperm import cli
from jaxperm.solving import _batch
from jaxperm.solving.objective import _evaluators


def where(x):
    return {device.platform for device in x.devices()}


mock_gpu.install()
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


def searched(cost, **options):
    """Where the default search ran, and the candidates in its last generation."""
    result = jp.solve(cost, n=40, **options)
    assert result.batch * result.islands == np.diff(result.history.evaluations)[-1]
    assert f"generations of {result.batch:,} " in str(result)
    return result.backend, result.batch


table, layer = jnp.arange(1600).reshape(40, 40) ** 2 % 97, jnp.ones((2000, 2000))


def cheap(x):
    return table[x[:-1], x[1:]].sum()


def slow(x):
    return jnp.tanh(jnp.tile(jnp.asarray(x) * 1e-5, 50) @ layer).sum()


assert searched(cheap, evaluations=200_000, stagnation=2) == ("cpu", 1)
assert searched(cheap, evaluations=200_000, stagnation=2, device="gpu") == ("gpu", 32)
assert searched(slow, evaluations=200_000, stagnation=2) == ("gpu", 32)
assert searched(slow, evaluations=200, stagnation=2) == ("cpu", 1)
assert searched(cheap, time_limit=100, stagnation=2) == ("gpu", 8192)
assert searched(slow, time_limit=100, stagnation=2) == ("gpu", 256)
assert searched(cheap, time_limit=10, stagnation=2) == ("cpu", 32)
assert searched(cheap, time_limit=10, stagnation=2, device="gpu") == ("gpu", 8192)
assert jp.solve(tsp, crossover="ox", time_limit=100, stagnation=2).backend == "gpu"
assert jp.solve(tsp, crossover="ox", time_limit=10, stagnation=2).backend == "cpu"
assert searched(cheap, algorithm=jp.LearningAnnealer(40), generations=2)[0] == "cpu"

# With a constraint in Python, the host asks and tells, and only the cost is compiled.
outputs, seen = _evaluators.traced_outputs, []
_evaluators.traced_outputs = lambda *given: (
    seen.append(where((found := outputs(*given))[0])) or found
)
for cost, platform in (cheap, "cpu"), (slow, "gpu"):
    jp.solve(cost, n=40, evaluations=5, constraint=lambda x: int(x[0]))
    assert {platform} in seen[-2:] and (platform == "cpu" or seen[-2] == seen[-1])
print("placed")
