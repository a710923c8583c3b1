"""Put off the choice of a form until a program is lowered, when its platform is known.

A call becomes one JAX operation. Only the likeliest form is traced at once, for the types of the
results, so a form that no platform asks for costs nothing.
"""

from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager
from functools import partial
from typing import Any, Protocol

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import Primitive
from jax.interpreters import batching, mlir

from jaxperm._core.backend.chunks import chosen_limit, within_limit
from jaxperm._core.backend.devices import default_platform, free_mesh, on_own_rows
from jaxperm._core.base import checks
from jaxperm._core.base.sharding import row_axes

FORMS = ("scalar", "parallel", "tpu")
_BY_PLATFORM = {"cpu": "scalar", "tpu": "tpu"}
_form = jax.make_user_context("auto")  # a part of the key of every `jit` cache


class Call(Hashable, Protocol):
    """A function of arrays that asks `form()` what to trace, and closes over no traced value."""

    @property
    def row_arrays(self) -> int:
        """How many of the first arrays hold independent rows, which devices may share out."""

    def __call__(self, *arrays: Array) -> Any: ...

    def plain(self, *arrays: Array) -> Any:
        """The results by the plain form, which can be differentiated."""

    def batched(self, arrays: Sequence[Array], axes: Sequence[int | None]) -> Any:
        """The results under `vmap`, with the mapped axis first."""


def using_form(form: str) -> AbstractContextManager[Any]:
    """Within this context, use one form of every primitive, whatever the device.

    `"scalar"` is what a CPU gets, `"parallel"` a GPU and `"tpu"` a TPU; `"auto"` goes by the
    device. They all give the same children. Enter the context outside `jit`.

    Args:
        form: `"scalar"`, `"parallel"`, `"tpu"` or `"auto"`.

    Returns:
        A context manager.

    Examples:
        >>> with jp.using_form("parallel"):
        ...     jp.inverse([2, 0, 1]).tolist()
        [1, 2, 0]
    """
    return _form(checks.choice("form", form, "auto", *FORMS))


def form() -> str:
    """The form being traced, or `"auto"` while the platform has yet to decide."""
    return _form.value


def form_of(platform: str) -> str:
    """The form that suits `platform`."""
    return _BY_PLATFORM.get(platform, "parallel")


def stage(call: Call, *arrays: Any) -> Any:
    """`call(*arrays)`, in the form that the platform will want."""
    with jax.disable_jit(False):  # it is compiled always, as JAX's operations are
        return _stage(call, *arrays)


@partial(jax.jit, static_argnums=0)
def jaxperm_form(call: Call, *arrays: Array) -> Any:
    """Traced once for each form and shape."""
    return call(*arrays)


def _in_form(chosen: str, call: Call, *arrays: Array) -> Any:
    # JAX lowers under an empty mesh, which its caches tell from none: all would be traced twice.
    same_mesh = jax.sharding.use_abstract_mesh(jax.sharding.get_abstract_mesh())
    with _form(chosen), jax.disable_jit(False), same_mesh:
        return jaxperm_form(call, *arrays)


def _has_floats(types: Any) -> bool:
    return any(jnp.issubdtype(t.dtype, jnp.inexact) for t in types)


@partial(jax.jit, static_argnums=0, inline=True)
def _stage(call: Call, *arrays: Array) -> Any:
    likely = form_of(default_platform()) if form() == "auto" else form()
    traced, shapes = jax.make_jaxpr(partial(_in_form, likely, call), return_shape=True)(*arrays)
    types, choices = tuple(traced.out_avals), (form(), row_axes.value, chosen_limit.value)

    def bind(*arrays: Array) -> Any:
        out = _staged.bind(*arrays, call=call, choices=choices, types=types)
        return jax.tree.unflatten(jax.tree.structure(shapes), out)

    if not _has_floats(types):
        return bind(*(lax.stop_gradient(x) if _has_floats([x]) else x for x in arrays))
    smooth = jax.custom_jvp(bind)
    smooth.defjvp(lambda at, along: (smooth(*at), jax.jvp(call.plain, at, along)[1]))
    return smooth(*arrays)


def _evaluate(*arrays: Array, call: Call, choices: Any, types: Any) -> list[Array]:
    with _form(choices[0]), row_axes(choices[1]), chosen_limit(choices[2]):
        return jax.tree.leaves(stage(call, *arrays))


def _batch(arrays: Any, axes: Any, *, call: Call, choices: Any, types: Any) -> tuple[Any, Any]:
    with _form(choices[0]), row_axes(choices[1]), chosen_limit(choices[2]):
        return jax.tree.leaves(call.batched(arrays, axes)), [0] * len(types)


def _lowering(suited: str) -> Callable[..., Any]:
    def rule(context: Any, *operands: Any, call: Call, choices: Any, types: Any) -> Any:
        whole = partial(_in_form, suited if choices[0] == "auto" else choices[0], call)
        devices = getattr(context.module_context.axis_context, "num_devices", 1)

        def function(*arrays: Array) -> Any:
            with chosen_limit(choices[2]):
                if not call.row_arrays:
                    return whole(*arrays)
                return within_limit(whole, arrays, call.row_arrays, suited == "scalar")

        def results(*arrays: Array) -> list[Array]:
            mesh = free_mesh(arrays, devices) if call.row_arrays else None
            if mesh is not None:
                with row_axes(None):
                    out = on_own_rows(function, arrays, call.row_arrays, mesh, choices[1])
            else:
                with row_axes(choices[1]):
                    out = function(*arrays)
            return jax.tree.leaves(out)

        return mlir.lower_fun(results, multiple_results=True)(context, *operands)

    return rule


_staged = Primitive("jaxperm")
_staged.multiple_results = True
_staged.def_impl(_evaluate)
_staged.def_abstract_eval(lambda *_, types, **details: list(types))
batching.primitive_batchers[_staged] = _batch
mlir.register_lowering(_staged, _lowering("parallel"))
for _platform, _suited in _BY_PLATFORM.items():
    mlir.register_lowering(_staged, _lowering(_suited), platform=_platform)
