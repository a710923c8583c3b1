"""Declare a primitive: a plain parallel form, and tuned forms that give the same result.

Arguments may be pytrees. Their arrays are traced; any other leaf, such as a size or a function,
is a constant, and such a function must close over no traced value.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Generic, ParamSpec, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxperm._core.backend.loops import vary, varying_axes
from jaxperm._core.backend.staging import form, form_of, stage, using_form

P = ParamSpec("P")
T = TypeVar("T")
pinned_search = jax.make_user_context("auto")  # the `chosen` of a search that was given none


def _is_array(leaf: Any) -> bool:
    return isinstance(leaf, jax.Array | np.ndarray | np.generic)


class primitive(Generic[P, T]):
    """A function of whole arrays. The decorated one is the contract, and what a GPU runs."""

    def __init__(self, plain: Callable[P, T]) -> None:
        functools.update_wrapper(self, plain)
        self.plain = plain
        self.tuned: dict[str, Callable[..., T]] = {}

    def on_cpu(self, function: Callable[..., T]) -> Callable[..., T]:
        """Decorate the scalar form."""
        return self.tuned.setdefault("scalar", function)

    def on_tpu(self, function: Callable[..., T]) -> Callable[..., T]:
        """Decorate the TPU's form."""
        return self.tuned.setdefault("tpu", function)

    def _traced(self) -> Callable[..., T]:
        return self.tuned.get(form(), self.plain)

    def __call__(self, *args: P.args, **options: P.kwargs) -> T:
        if form() != "auto":
            return self._traced()(*args, **options)
        call, arrays = _Call.of(self, args, options)
        return stage(call, *arrays)


class rowwise(primitive[P, T]):
    """A primitive whose rows are independent. Its forms see exactly one leading axis.

    Arrays given by position have an entry for each row; the first is `[..., n]`, and sets the
    leading axes. Those given by keyword are shared. A caller's `vmap` only adds rows, so it costs
    nothing and never meets the loops inside.
    """

    has_loops = True  # without them, a CPU too may `vmap` over what the rows share

    def __call__(self, *args: P.args, **options: P.kwargs) -> T:
        call, arrays = _RowCall.of(self, args, options)
        rows, shared = arrays[: call.by_position], arrays[call.by_position :]
        batch = rows[0].shape[:-1]
        size = math.prod(batch)
        rows = [x.reshape(size, *x.shape[len(batch) :]) for x in rows]
        if size == 0:
            one = [jax.ShapeDtypeStruct((1, *x.shape[1:]), x.dtype) for x in rows]
            empty = jax.eval_shape(functools.partial(stage, call), *one, *shared)
            return jax.tree.map(lambda t: jnp.zeros(batch + t.shape[1:], t.dtype), empty)
        out = stage(call, *vary(rows, varying_axes(arrays)), *shared)
        return jax.tree.map(lambda y: y.reshape(batch + y.shape[1:]), out)


@dataclass(frozen=True, repr=False)
class _Call:
    """A primitive with its constants, as a function of its arrays."""

    target: primitive[Any, Any]
    structure: Any
    constants: tuple[Any, ...]  # None where an array goes
    by_position: int  # how many of the arrays are

    @classmethod
    def of(cls, target: Any, args: Any, options: Any) -> tuple[Any, list[Any]]:
        leaves, structure = jax.tree.flatten((args, options))
        constants = tuple(None if _is_array(leaf) else leaf for leaf in leaves)
        by_position = sum(map(_is_array, jax.tree.leaves(args)))
        return cls(target, structure, constants, by_position), list(filter(_is_array, leaves))

    def __repr__(self) -> str:
        return self.target.plain.__name__

    @property
    def row_arrays(self) -> int:
        return 0

    def _apply(self, function: Callable[..., Any], arrays: Sequence[Array]) -> Any:
        given = iter(arrays)
        leaves = [next(given) if leaf is None else leaf for leaf in self.constants]
        args, options = jax.tree.unflatten(self.structure, leaves)
        return function(*args, **options)

    def __call__(self, *arrays: Array) -> Any:
        return self._apply(self.target._traced(), arrays)

    def plain(self, *arrays: Array) -> Any:
        return self._apply(self.target.plain, arrays)

    def batched(self, arrays: Sequence[Array], axes: Sequence[int | None]) -> Any:
        return stage(_Mapped(self, tuple(axes)), *arrays)


class _RowCall(_Call):
    @property
    def row_arrays(self) -> int:
        return self.by_position

    def _apply(self, function: Callable[..., Any], arrays: Sequence[Array]) -> Any:
        return vary(super()._apply(function, arrays), varying_axes(arrays))

    def batched(self, arrays: Sequence[Array], axes: Sequence[int | None]) -> Any:
        """More rows; or, if what they share differs, separate calls."""
        size = next(x.shape[axis] for x, axis in zip(arrays, axes) if axis is not None)

        def leading(x: Array, axis: int | None) -> Array:
            return (
                jnp.broadcast_to(x, (size, *x.shape)) if axis is None else jnp.moveaxis(x, axis, 0)
            )

        if size == 0 or any(axis is not None for axis in axes[self.by_position :]):
            kind = _Separately if getattr(self.target, "has_loops", True) else _Mapped
            return stage(kind(self, tuple(axes)), *arrays)
        rows = list(map(leading, arrays[: self.by_position], axes))
        count = rows[0].shape[1]
        rows = [x.reshape(size * count, *x.shape[2:]) for x in rows]
        out = stage(self, *rows, *arrays[self.by_position :])
        return jax.tree.map(lambda y: y.reshape(size, count, *y.shape[1:]), out)


@dataclass(frozen=True)
class _Mapped:
    """`vmap` of a call."""

    call: Any
    axes: tuple[int | None, ...]
    row_arrays = 0

    def plain(self, *arrays: Array) -> Any:
        return jax.vmap(self.call.plain, self.axes)(*arrays)

    def __call__(self, *arrays: Array) -> Any:
        return jax.vmap(self.call, self.axes)(*arrays)

    def batched(self, arrays: Sequence[Array], axes: Sequence[int | None]) -> Any:
        return stage(type(self)(self, tuple(axes)), *arrays)


class _Separately(_Mapped):
    """The same, but a scalar form takes the calls in turn."""

    def __call__(self, *arrays: Array) -> Any:
        if form() != "scalar":
            return super().__call__(*arrays)
        mapped = {
            i: jnp.moveaxis(arrays[i], a, 0) for i, a in enumerate(self.axes) if a is not None
        }
        return lax.map(
            lambda one: self.call(*(one.get(i, x) for i, x in enumerate(arrays))), mapped
        )


@rowwise
def either_search(scalar: Any, parallel: Any, chosen: str, *rows: Any, shared: Any) -> Any:
    """`scalar(*rows, *shared)` or `parallel(...)`: two searches that may take different paths.

    With `"auto"`, the form that is being traced chooses.
    """
    chosen = pinned_search.value if chosen == "auto" else chosen
    if (form() if chosen == "auto" else chosen) != "scalar":
        return parallel(*rows, *shared)
    with using_form("scalar"):
        return scalar(*rows, *shared)


def map_on(platform: str, function: Callable[..., T], *stacked: Any) -> T:
    """`vmap(function)(*stacked)` for a known platform; a CPU takes the entries in turn."""
    if (form_of(platform) if form() == "auto" else form()) == "scalar":
        return lax.map(lambda one: function(*one), stacked)
    return jax.vmap(function)(*stacked)
