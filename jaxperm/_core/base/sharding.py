"""Compile a function so that it accepts arrays on a mesh with Explicit axes."""

from collections.abc import Callable, Sequence
from typing import Any

import jax
from jax.sharding import AxisType, NamedSharding, PartitionSpec

row_axes = jax.make_user_context(None)  # the mesh axes that split the rows, where that is known


def _explicit(mesh: Any) -> bool:
    return AxisType.Explicit in mesh.axis_types


def _names(spec: Sequence[Any]) -> tuple[Any, ...]:
    return tuple(jax.tree.leaves(tuple(spec)))


def _spec_for(out: Any, inputs: list[Any], rows: Any) -> PartitionSpec:
    """That of an input of the same type; else the rows' own, if it has rows; else none."""
    for given in sorted(inputs, key=lambda given: given is not rows):
        if (given.shape, given.dtype) == (out.shape, out.dtype):
            return given.sharding.spec
    split = [(size, axes) for size, axes in zip(rows.shape, rows.sharding.spec) if axes]
    spec = []
    for size in out.shape:
        spec.append(split.pop(0)[1] if split and size == split[0][0] else None)
    return PartitionSpec(*spec)


def _with_auto_axes(function: Callable[..., Any], *args: Any) -> Any:
    """`function(*args)` with XLA placing the steps, and with results sharded as `args` are."""
    types = [jax.typeof(x) for x in jax.tree.leaves(args)]
    meshes = [jax.sharding.get_abstract_mesh(), *(t.sharding.mesh for t in types)]
    mesh = next(filter(_explicit, meshes), None)
    if mesh is None:
        return function(*args)
    rows = max(types, key=lambda t: (bool(_names(t.sharding.spec)), t.ndim))
    axes = tuple(
        n for n, kind in zip(mesh.axis_names, mesh.axis_types) if kind == AxisType.Explicit
    )

    def placed(specs: Any) -> Callable[..., Any]:
        shardings = jax.tree.map(lambda spec: NamedSharding(mesh, spec), specs)
        return jax.sharding.auto_axes(function, axes=axes, out_sharding=shardings)

    with jax.sharding.use_abstract_mesh(mesh), row_axes(_names(rows.sharding.spec) or None):
        shapes = jax.eval_shape(placed(PartitionSpec()), *args)
        return placed(jax.tree.map(lambda out: _spec_for(out, types, rows), shapes))(*args)


def jit(function: Callable[..., Any], static: Sequence[str] = ()) -> Any:
    """`jax.jit` for an entry point, whose `static` arguments are given by keyword."""

    def traced(*args: Any, **options: Any) -> Any:
        fixed = {name: options.pop(name) for name in static if name in options}
        return _with_auto_axes(lambda a, o: function(*a, **o, **fixed), args, options)

    traced.__name__ = traced.__qualname__ = function.__name__
    return jax.jit(traced, static_argnames=static)
