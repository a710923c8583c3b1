"""Check arguments at trace time, in the user's words."""

import contextlib
import numbers
import re
from collections.abc import Iterator, Mapping
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import narrowing

ASK_AND_TELL = """, or evaluate it yourself:

    ga = jp.GA(None)
    state = ga.init(key, population)
    for key in jax.random.split(key, generations):
        candidates, state = ga.ask(key, state)
        costs = [cost(x) for x in numpy.asarray(candidates)]
        state, info = ga.tell(key, state, candidates, costs)"""
_FOR_PARTS = (
    "for a genome of several parts, give space=, or use the operators of jaxperm.spaces.crossover"
    " and jaxperm.spaces.mutation"
)


def x64() -> bool:
    """Whether JAX has 64-bit types."""
    return jax.dtypes.canonicalize_dtype(np.int64) == np.int64


def concrete(value: Any) -> np.ndarray | None:
    """`value` on the host, or None while it is being traced."""
    return None if is_traced(value) else np.asarray(value)


class NotIntegers(TypeError):
    """Bits or floats were given where integers are needed."""


def _of_kind(name: str, value: Any, kinds: str, wanted: str) -> Any:
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        raise TypeError(f"{name} must be {wanted}, not a random key")
    if isinstance(value, Mapping):
        raise TypeError(f"{name} must be one array, not the parts {list(value)}; {_FOR_PARTS}")
    if not isinstance(value, jax.Array):
        try:
            host = concrete(value)
            value = jnp.asarray(value) if host is None else host
        except (ValueError, TypeError):
            advice = f"; {_FOR_PARTS}" * isinstance(value, tuple)
            raise ValueError(f"{name} has rows of different lengths{advice}") from None
    kind = "f" if jnp.issubdtype(value.dtype, jnp.floating) else value.dtype.kind
    if kind not in kinds:
        error = NotIntegers if kinds == "iu" else TypeError
        raise error(f"{name} must be {wanted}, not {value.dtype}")
    return value


def array(name: str, value: Any, kinds: str, wanted: str) -> Array:
    """`value` as an array whose dtype is of one of the NumPy `kinds`. Integers never wrap."""
    value = _of_kind(name, value, kinds, wanted)
    if isinstance(value, jax.Array):
        return value
    if narrowing.wraps(value):
        if "f" not in kinds:
            raise ValueError(f"{name} holds {max(value.flat, key=abs)}, which is beyond 32 bits")
        value = value.astype(np.float64)
    return jnp.asarray(value)


def key(value: Any) -> Array:
    """One typed or legacy random key, as a typed one."""
    dtype = getattr(value, "dtype", None)
    if dtype is not None and jnp.issubdtype(dtype, jax.dtypes.prng_key):
        if value.shape == ():
            return value
        raise ValueError(f"key must be one key, not {value.shape}: it serves the whole batch")
    if dtype == jnp.uint32 and value.shape in ((2,), (4,)):
        return jax.random.wrap_key_data(value, impl="threefry2x32" if len(value) == 2 else "rbg")
    raise TypeError("key must be a JAX random key, such as jax.random.key(0); it comes first")


def keys(value: Any) -> Array | None:
    """A vector of typed or legacy keys, as typed ones; None for anything else."""
    is_legacy = getattr(value, "dtype", None) == jnp.uint32
    return jax.vmap(key)(value) if getattr(value, "ndim", 0) == 1 + is_legacy else None


def shaped(name: str, value: Any) -> Any:
    """Integers `[..., n]` whose dtype can hold n - 1, on the host if they were there."""
    x = _of_kind(name, value, "iu", "integers 0..n-1 (jaxperm.Labels encodes other items)")
    if x.ndim == 0 or x.shape[-1] == 0:
        raise ValueError(f"{name} must have shape [..., n] with n >= 1, not {x.shape}")
    if x.shape[-1] - 1 > jnp.iinfo(x.dtype).max:
        raise ValueError(f"{name} has dtype {x.dtype}, which cannot hold n - 1 = {x.shape[-1] - 1}")
    return x


def describe_fault(items: list[int], first: int = 0) -> str:
    """Why `items` is not a permutation of `first..first+n-1`."""
    expected = range(first, first + len(items))
    missing = min(set(expected) - set(items))
    if first == 0 and sorted(items) == list(range(1, len(items) + 1)):
        return "item 0 is missing and it looks 1-based; subtract 1, or use jaxperm.Labels"
    seen: set[int] = set()
    for item in items:
        if item in seen or item not in expected:
            break
        seen.add(item)
    fault = "duplicated" if item in seen else "out of range"
    return f"item {item} is {fault} and item {missing} is missing"


def every_item(name: str, host: np.ndarray, rows_of: str = "") -> None:
    """Refuse the first row that is no permutation."""
    n = host.shape[-1]
    bad = np.flatnonzero(np.any(np.sort(host, axis=-1).reshape(-1, n) != np.arange(n), axis=-1))
    if len(bad):
        if host.ndim > 1:
            name = f"row {', '.join(map(str, np.unravel_index(bad[0], host.shape[:-1])))}"
        fault = describe_fault(host.reshape(-1, n)[bad[0]].tolist())
        raise ValueError(f"{name} is not a permutation of 0..{n - 1}: {fault}{rows_of}")


def permutations(name: str, value: Any) -> Array:
    """Permutations `[..., n]`. Their values are checked too, unless they are on a device."""
    x = shaped(name, value)
    if isinstance(x, jax.Array):
        return x
    every_item(name, x, f" (in {name})" * (x.ndim > 1))
    return jnp.asarray(x)


@contextlib.contextmanager
def traceable(name: str, advice: str) -> Iterator[None]:
    """Explain the failure of a user's function that needs concrete values."""
    try:
        yield
    except (TypeError, IndexError, AttributeError, ValueError) as error:
        if str(error).startswith("JAX cannot trace"):
            raise
        causes = (error, error.__cause__)
        ours = any(isinstance(cause, jax.errors.JAXTypeError) for cause in causes)
        if not ours and not re.search("Tracer|ShapedArray|JAX arrays are immutable", str(error)):
            raise
        raise TypeError(
            f"JAX cannot trace {name}: it uses NumPy, lists or `if` on its argument"
            f" ({str(error).splitlines()[0]}). Write it with jax.numpy{advice}"
        ) from error


def number(
    name: str, value: Any, low: float, high: float, whole: bool = False, above: bool = False
) -> Array:
    """A scalar in `[low, high]`, or `(low, high]` with `above`. A traced value is taken as is."""
    wanted = "a whole number" if whole else "a number"
    if whole and high == np.inf and isinstance(value, numbers.Integral) and int(value) >= 2**31:
        value = 2**31 - 1  # a limit that is never reached
    scalar = array(name, value, "iu" if whole else "iuf", wanted)
    if scalar.ndim:
        raise ValueError(f"{name} must be {wanted}, not an array of shape {scalar.shape}")
    _require_range(name, value, low, high, above)
    return scalar.astype(jnp.int32 if whole else jnp.float32)


def _require_range(name: str, value: Any, low: float, high: float, above: bool) -> None:
    if (host := concrete(value)) is not None:
        for x in host[~((low < host if above else low <= host) & (host <= high))][:1]:
            upper = "" if high == np.inf else f" and at most {high}"
            raise ValueError(f"{name} must be {'above' if above else 'at least'} {low}{upper}: {x}")


def probability(name: str, value: Any, above: bool = False) -> Array:
    """An array of any shape in `[0, 1]`, or `(0, 1]` with `above`."""
    found = array(name, value, "iuf", "a number, or one for each row")
    _require_range(name, value, 0, 1, above)
    return found.astype(jnp.float32)


def for_rows(name: str, value: Array, lead: tuple[int, ...]) -> Array:
    """A scalar as it is, and any other array broadcast to the leading axes `lead`."""
    return per_row(name, value, lead) if value.ndim else value


def size(name: str, value: Any, low: int = 0) -> int:
    """A Python integer that sets a shape or a loop, so that it cannot be traced."""
    if isinstance(value, jax.core.Tracer):
        raise TypeError(f"{name} must be a Python int, not a traced value; use functools.partial")
    if isinstance(value, jax.Array) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be a whole number, not {value!r}")
    if int(value) < low:
        raise ValueError(f"{name} must be at least {low}: {value}")
    return int(value)


def choice(name: str, value: Any, *allowed: Any) -> Any:
    """One of a few constants."""
    if not isinstance(value, str | bool) or value not in allowed:
        raise ValueError(f"{name} must be one of {', '.join(map(repr, allowed))}, not {value!r}")
    return value


def per_row(name: str, value: Array, shape: tuple[int, ...]) -> Array:
    """`value`, broadcast to `shape`."""
    try:
        return jnp.broadcast_to(value, shape)
    except ValueError:
        raise ValueError(f"{name} has shape {value.shape}, which does not fit {shape}") from None


def is_traced(*values: Any) -> bool:
    """Whether any of the values, or of their leaves, is being traced."""
    return any(isinstance(leaf, jax.core.Tracer) for leaf in jax.tree.leaves(values))
