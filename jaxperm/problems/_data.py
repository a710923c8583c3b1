"""An instance's numbers: their checks, the search's type for them, and exact sums on the host."""

import contextlib
import hashlib
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from jaxperm._core.base import checks
from jaxperm._core.base.checks import is_traced
from jaxperm._core.base.pytree import Module
from jaxperm.problems import _frames


def array_module(*values: Any) -> Any:
    """`jax.numpy` if any of the values is traced, and otherwise NumPy, which compiles nothing."""
    return jnp if is_traced(*values) else np


def numbers(name: str, value: Any, ndim: int, negative: bool = True) -> Any:
    """Finite data on the host: int64 if every value is whole, else float64.

    Traced data keep their kind, in JAX's default width, and only their shape is checked.
    """
    try:
        host = array_module(value).asarray(_frames.values(value))
    except ValueError:
        raise ValueError(f"{name} has rows of different lengths") from None
    is_float = jnp.issubdtype(host.dtype, jnp.floating)
    if host.dtype.kind not in "iub" and not is_float:
        raise TypeError(f"{name} must be numbers, not {host.dtype}")
    if host.ndim != ndim or host.size == 0:
        raise ValueError(f"{name} must be a non-empty {ndim}-D array, not shape {host.shape}")
    if is_traced(host):
        return host.astype(float if is_float or host.dtype in ("uint32", "uint64") else int)
    real = host.astype(np.float64)
    for wrong, cause in (
        (~np.isfinite(real), "finite"),
        ((real < 0) & (not negative), "0 or more"),
    ):
        if wrong.any():
            at = tuple(np.argwhere(wrong)[0].tolist())
            raise ValueError(f"{name} must be {cause}, but has {host[at]} at {list(at)}")
    whole = np.abs(real).max() < 2**63 and (not is_float or np.all(real == real.round()))
    return host.astype(np.int64) if whole else real


def square(name: str, value: Any, diagonal: bool = True) -> Any:
    """`numbers` that form a square matrix; without `diagonal`, whatever is there becomes 0."""
    value = _frames.values(value)
    with contextlib.suppress(ValueError, TypeError):  # `numbers` names these faults
        if (
            not (diagonal or is_traced(value))
            and np.ndim(value) == 2
            and np.asarray(value).dtype.kind in "iuf"
        ):
            value = np.array(value)
            np.fill_diagonal(value, 0)
    matrix = numbers(name, value, 2)
    if matrix.shape[0] != matrix.shape[1]:
        raise ValueError(f"{name} must be square, not shape {matrix.shape}")
    if is_traced(matrix) and not diagonal:
        return jnp.where(jnp.eye(len(matrix), dtype=bool), 0, matrix)
    return matrix


def checked_symmetry(claim: bool | None, *matrices: Any) -> bool:
    """Whether to treat the matrices as symmetric. A claim about traced ones is taken as it is."""
    if claim is not None:
        checks.choice("symmetric", claim, False, True)
    if is_traced(matrices) or claim is False:
        return bool(claim)
    found = all(x is None or np.array_equal(x, x.T) for x in matrices)
    if claim and not found:
        raise ValueError("symmetric is True, but the matrix differs from its transpose")
    return found


def float_type() -> np.dtype:
    """JAX's default floating-point type."""
    return np.dtype(np.float64 if checks.x64() else np.float32)


def _narrowest_type(worst: float, data: tuple[np.ndarray, ...]) -> np.dtype:
    wide = checks.x64()
    if all(x.dtype.kind == "i" for x in data) and worst < (2**62 if wide else 2**31 - 1):
        return np.dtype(np.int32 if worst < 2**31 - 1 else np.int64)
    if not worst < (1e300 if wide else 1e37):
        raise ValueError(f"costs of up to {worst:.3g} are too large; scale the data down")
    return float_type()


def search_type(worst: Callable[[], Any], *data: Any, dtype: DTypeLike | None = None) -> np.dtype:
    """The `dtype` asked for, or else the narrowest in which costs up to `worst()` cannot wrap.

    Nothing bounds traced data, so by default they are searched in floats.
    """
    needed = float_type() if is_traced(*data) else _narrowest_type(worst(), data)
    if dtype is None:
        return needed
    allowed = ["int32", "float32", *["int64", "float64"] * checks.x64()]
    asked = np.dtype(checks.choice("dtype", np.dtype(dtype).name, *allowed))
    if asked.kind == "i" and any(x.dtype.kind != "i" for x in data):
        raise ValueError(f"dtype is {asked}, but the data are not all integers")
    if asked.kind == "i" and not is_traced(*data) and not np.can_cast(needed, asked):
        raise ValueError(f"dtype is {asked}, which cannot hold the highest cost")
    return asked


def on_device(values: Any, dtype: DTypeLike | None = None) -> Array:
    """Host or traced numbers as a JAX array of the search's type."""
    values = values if dtype is None else values.astype(dtype)
    return values if is_traced(values) else jax.device_put(values)


class Exact(Module):
    """Numbers kept bit for bit as a leaf.

    JAX would narrow the host's 64-bit numbers, so they are stored as words along a last axis, whose
    type says what they were. JAX's own arrays are stored as they are.
    """

    _data = ("bits",)
    bits: Array

    def __init__(self, values: Any) -> None:
        if not isinstance(values, jax.Array):
            word = np.uint32 if values.dtype.kind == "f" else np.uint16
            values = jax.device_put(np.ascontiguousarray(values)[..., None].view(word))
        self._set(bits=values)

    @classmethod
    def stacked(cls, *arrays: Any) -> "Exact":
        with jax.numpy_dtype_promotion("standard"):
            return cls(array_module(*arrays).stack(arrays))

    def get(self) -> np.ndarray:
        """The numbers on the host, in int64 or float64."""
        bits = np.ascontiguousarray(self.bits)
        if bits.dtype.kind == "u":
            return bits.view(np.float64 if bits.dtype == np.uint32 else np.int64)[..., 0]
        return bits.astype(np.float64 if bits.dtype.kind == "f" else np.int64, copy=False)

    def take(self, *index: Any) -> np.ndarray:
        """`get()[index]`, without widening the rest."""
        return self._replace(bits=np.asarray(self.bits)[index]).get()


def exact_sum(values: np.ndarray) -> int | float:
    """A sum of Python integers, which cannot wrap, or of float64."""
    return float(values.sum()) if values.dtype.kind == "f" else sum(values.ravel().tolist())


def unbounded(values: np.ndarray) -> np.ndarray:
    """Integers as Python objects, so that products of them cannot wrap."""
    return values if values.dtype.kind == "f" else values.astype(object)


def hashed(kind: str, parts: list[Any]) -> str:
    """The SHA-256 of texts and arrays. Checkpoints store it, so this must never change."""
    total = hashlib.sha256(kind.encode())
    for part in parts:
        array = None if isinstance(part, str) else np.asarray(part, "<f8") + 0.0
        total.update(part.encode() if array is None else np.ascontiguousarray(array).data)
        total.update(b";" if array is None else str(array.shape).encode())
    return total.hexdigest()
