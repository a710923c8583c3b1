"""The stage `choices`: designs between which only a device can decide, each timed both ways.

The alternative replaces a primitive's parallel form while the real operator is traced.
"""

from functools import partial
from unittest import mock

import jax
import jax.numpy as jnp
import numpy as np

import jaxperm as jp
from benchmarks import programs
from benchmarks.device.measuring import compiled, label, require_equal, seconds
from jaxperm._core.primitives.compaction import compact, count_before
from jaxperm._core.primitives.indexing import as_int, positions, scatter, write

_CAPTURED = "FUSION,CUBLAS,CUBLASLT,CUSTOM_CALL,CUDNN,CONDITIONAL,WHILE"


def _scatter_as_int32(index, values=None):
    given = positions(index) if values is None else values
    return write(jnp.zeros_like(index), index, as_int(given)).astype(given.dtype)


def _scatter_with_unique_indices(index, values=None):
    given = positions(index) if values is None else values
    one = jax.vmap(lambda out, i, v: out.at[i].set(v, mode="drop", unique_indices=True))
    return one(jnp.zeros_like(given), index.astype(jnp.uint32), given)


def _compact_by_scatter(values, keep):
    return write(jnp.zeros_like(values), jnp.where(keep, count_before(keep), keep.shape[1]), values)


ALTERNATIVES = {  # the primitive, its other form, and operators that use it
    "int32 for bool scatters": (scatter, _scatter_as_int32, ["ox", "ox2"]),
    "unique_indices": (scatter, _scatter_with_unique_indices, ["pmx", "ox"]),
    "a scatter for the sort": (compact, _compact_by_scatter, ["ox", "ox2"]),
}


def _both_ways(now, other):
    require_equal(now(), other(), "the results of the two ways")
    return lambda: {"seconds": seconds(now), "other seconds": seconds(other)}


def other_form(choice, name, shape):
    primitive, form, _ = ALTERNATIVES[choice]
    given, spy = programs.runnable(name, *shape), mock.Mock(side_effect=form)
    with jp.using_form("parallel"):
        now = compiled(*given)
        jax.clear_caches()
        with mock.patch.object(primitive, "plain", spy):
            try:
                other = compiled(*given)
            finally:
                jax.clear_caches()
    assert spy.called, f"{name} does not use {primitive.__name__}"
    return _both_ways(now, other)


def loop_capture(name, shape, sizes):
    """XLA can put a loop into a CUDA graph, but by default does not."""
    function, arguments = programs.runnable(name, *shape)
    if name == "GA step":
        function = partial(jp.run, generations=sizes.scaled(100))
    captured = compiled(function, arguments, xla_gpu_enable_command_buffer=_CAPTURED)
    return _both_ways(compiled(function, arguments), captured)


def solve_on_the_cpu(width, sizes):
    """The seconds for each evaluation of a warm `solve`, of a tour of 100 as a cost function."""
    table = jnp.asarray(np.random.default_rng(0).integers(1, 1000, (100, 100)))
    generations = sizes.scaled(min(10_000, 2**21 // width))
    limits = {"n": 100, "batch": width, "generations": generations, "islands": 1}

    def cost(x):
        return table[x, jnp.roll(x, 1)].sum()

    def on_device():
        return jp.solve(cost, device=jax.devices()[0], **limits).cost

    def on_cpu():
        with jp.using_form("auto"):
            return jp.solve(cost, device=jax.devices("cpu")[0], **limits).cost

    on_device(), on_cpu()
    ways = {"seconds": on_device, "other seconds": on_cpu}
    return lambda: {column: seconds(way) / (width * generations) for column, way in ways.items()}


def jobs(sizes):
    found = {}
    for choice, (*_, names) in ALTERNATIVES.items():
        for name in names:
            for shape in sizes.main[1:]:
                found[f"{choice}: {label(name, shape)}"] = partial(other_form, choice, name, shape)
    for name in ("er", "uppx", "GA step"):
        shape = sizes.main[0]
        found[f"loop capture: {label(name, shape)}"] = partial(loop_capture, name, shape, sizes)
    for width in (1, 32, 1024, 8192):
        name = f"solve on the CPU: an evaluation at batch={width}"
        found[name] = partial(solve_on_the_cpu, width, sizes)
    return found
