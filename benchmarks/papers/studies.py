"""Run many seeds of a GA as one program, spread over the cores or devices."""

import os
from functools import partial

import jax
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as P

import jaxperm as jp


def use_every_core():
    jax.config.update("jax_num_cpu_devices", os.cpu_count())


@partial(jax.jit, static_argnums=(0, 3))
def study(prepare, keys, shared, generations):
    """`prepare(key, shared)` gives a GA and its population; returns each run's best and history."""

    def one(key, shared):
        first, second, third = jax.random.split(key, 3)
        ga, population = prepare(first, shared)
        state, history = jp.run(ga, third, ga.init(second, population), generations)
        return state.best, history.best_cost

    devices = max(k for k in range(1, jax.device_count() + 1) if len(keys) % k == 0)
    mesh = Mesh(jax.devices()[:devices], ("runs",))
    runs = jax.shard_map(
        jax.vmap(one, (0, None)), mesh=mesh, in_specs=(P("runs"), P()), out_specs=P("runs")
    )
    return runs(keys, shared)
