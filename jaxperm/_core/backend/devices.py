"""Give each device of a program its own rows.

Left to XLA, a loop over sharded rows would fetch each element from the device that holds it.
"""

from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import jax
import numpy as np
from jax import Array
from jax.sharding import AbstractMesh, AxisType, NamedSharding, PartitionSpec


def chosen_device() -> Any:
    """The device that the user has set with `jax.default_device`, or None."""
    chosen = jax.default_device.value
    return jax.local_devices(backend=chosen)[0] if isinstance(chosen, str) else chosen


def default_platform() -> str:
    """The platform on which new arrays are placed."""
    chosen = chosen_device()
    return jax.default_backend() if chosen is None else chosen.platform


def eager_device(*trees: Any) -> Any:
    """The one device on which a call would run; None under a trace, or on several devices."""
    inside_jit = jax.device_put(0)  # a tracer there, even if every argument is concrete
    arrays = [x for x in jax.tree.leaves((inside_jit, trees)) if isinstance(x, jax.Array)]
    if any(isinstance(x, jax.core.Tracer) or len(x.sharding.device_set) > 1 for x in arrays):
        return None
    return next(iter(next((x for x in arrays if x.committed), inside_jit).sharding.device_set))


def on(device: Any) -> AbstractContextManager[Any]:
    """`jax.default_device(device)`, unless that is the default: setting it would recompile."""
    is_default = device == (chosen_device() or jax.local_devices()[0])
    return nullcontext() if is_default else jax.default_device(device)


def free_memory(device: Any) -> float:
    """The bytes that a program may use there; a guess, if the device does not say."""
    stats = device.memory_stats() or {}
    return stats.get("bytes_limit", 2**33) - stats.get("bytes_in_use", 0)


def on_host(tree: Any) -> Any:
    """The arrays as NumPy's, all fetched at once, even if parts of them are on other hosts."""

    def whole(x: Any) -> Any:
        if isinstance(x, jax.Array) and not x.is_fully_addressable:
            everywhere = NamedSharding(x.sharding.mesh, PartitionSpec())  # type: ignore[attr-defined]
            return jax.jit(lambda x: x, out_shardings=everywhere)(x)
        return x

    return jax.tree.map(np.asarray, jax.copy_to_host_async(jax.tree.map(whole, tree)))


def callers_mesh(arrays: Sequence[Array]) -> AbstractMesh | None:
    """The mesh that is set, or else one that the arrays are on."""
    meshes = [jax.sharding.get_abstract_mesh(), *(jax.typeof(x).sharding.mesh for x in arrays)]
    return next((mesh for mesh in meshes if not mesh.empty), None)


def without_mesh() -> AbstractContextManager[Any]:
    """A context for tracing a function that will be called on each device's own rows.

    A trace records the mesh that is set, and could then not be used in `on_own_rows`.
    """
    if jax.sharding.get_abstract_mesh().manual_axes:
        return nullcontext()
    return jax.sharding.use_abstract_mesh(AbstractMesh((), ()))


def free_mesh(arrays: Sequence[Array], devices: int) -> AbstractMesh | None:
    """The mesh of a program for so many `devices`, unless no axis is left to split rows over."""
    mesh = callers_mesh(arrays)
    if mesh is None:
        return AbstractMesh((devices,), ("rows",), (AxisType.Auto,)) if devices > 1 else None
    return mesh if mesh.size > 1 and AxisType.Auto in mesh.axis_types else None


def _free(mesh: Any) -> list[Any]:
    return [name for name, kind in zip(mesh.axis_names, mesh.axis_types) if kind != AxisType.Manual]


def dividing_axes(mesh: Any, rows: int, preferred: Any) -> tuple[Any, ...]:
    """Those of the `preferred` axes, or of all, that split `rows` evenly. The rest repeat work."""
    axes: tuple[Any, ...] = ()
    for name in preferred or _free(mesh):
        if name in _free(mesh) and rows % mesh.shape[name] == 0:
            axes, rows = (*axes, name), rows // mesh.shape[name]
    return axes


def on_own_rows(
    function: Callable[..., Any], arrays: Sequence[Array], rows: int, mesh: Any, preferred: Any
) -> Any:
    """`function(*arrays)` on each device, with its share of the first `rows` arrays."""
    split = PartitionSpec(dividing_axes(mesh, len(arrays[0]), preferred) or None)
    specs = tuple(split if i < rows else PartitionSpec() for i in range(len(arrays)))
    return jax.shard_map(
        function,
        mesh=mesh,
        in_specs=specs,
        out_specs=split,
        axis_names=set(_free(mesh)),
        check_vma=False,
    )(*arrays)
