"""The `operator` decorator: the contract that every public operator shares.

Arguments are checked by their names, which mean the same throughout the package. The function
itself sees int32 permutations, a typed key and per-row cuts, and runs under `jit`.
"""

import functools
import inspect
from collections.abc import Callable, Container
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import checks, narrowing, sharding

T = TypeVar("T")
PERMUTATIONS = ("a", "b", "x", "parents")
POSITIONS = ("index", "i", "j", "source", "target")  # 0..n-1
CUTS = ("start", "middle", "stop", "start2", "stop2")  # 0..n, rising in this order
STATIC: dict[str, Callable[[str, Any], Any]] = {
    "read_from": lambda name, v: checks.choice(name, v, "start", "cut"),
    "strategy": lambda name, v: checks.choice(name, v, "single", "random", "block"),
    "scheme": lambda name, v: checks.choice(name, v, "uniform", "occurrence"),
    "sites": lambda name, v: checks.choice(name, v, "positions", "items"),
    "form": lambda name, v: checks.choice(name, v, "auto", "scalar", "parallel"),
    "complementary": lambda name, v: checks.choice(name, v, False, True),
    "return_trials": lambda name, v: checks.choice(name, v, False, True),
    "steps": lambda name, v: min(checks.size(name, v), 2**30),
    "neighbours": lambda name, v: checks.size(name, v, 3),
    "max_trials": lambda name, v: v if v is None else min(checks.size(name, v, 1), 2**30),
}
PROBABILITIES = ("u", "bias", "reconnect", "distort", "mix", "alpha")  # one, or one for each row
NUMBERS: dict[str, Callable[[str, Any], Array]] = {
    "removed": lambda name, v: checks.number(name, v, 1, np.inf, whole=True),
    "temperature": lambda name, v: checks.number(name, v, 0, np.inf),
    "window": lambda name, v: checks.number(name, v, 1, np.inf, whole=True),
    "tries": lambda name, v: checks.number(name, v, 0, np.inf, whole=True),
    "max_moves": lambda name, v: checks.number(name, v, 0, np.inf, whole=True),
    "kicks": lambda name, v: checks.number(name, v, 0, np.inf, whole=True),
    "kmax": lambda name, v: checks.number(name, v, 2, np.inf, whole=True),
}


def whole_numbers(name: str, value: Any, x: Array, low: int, high: int) -> Array:
    """One int32 in `[low, high]` for each row of `x`."""
    values = checks.array(name, value, "iu", "whole numbers")
    host = checks.concrete(value)
    if host is not None and np.any((host < low) | (host > high)):
        raise ValueError(f"{name} must lie in {low}..{high} for n = {x.shape[-1]}")
    return checks.per_row(name, values.astype(jnp.int32), x.shape[:-1])


def _check_choices(name: str, host: np.ndarray, n: int) -> None:
    if host.dtype == bool and name == "ties" or not host.size:
        return
    high = {"indices": n - 1, "cuts": n, "ties": 23}[name]
    if host.dtype.kind not in "iu" or host.min() < 0 or host.max() > high:
        raise ValueError(f"{name} must be whole numbers in 0..{high}")
    if name == "indices" and host.ndim and np.any(np.diff(np.sort(host)) == 0):
        raise ValueError("indices must be distinct")


def _check(name: str, value: Any, x: Array) -> Any:
    n = x.shape[-1]
    if name in STATIC:
        return STATIC[name](name, value)
    if name in PROBABILITIES:
        return checks.for_rows(name, checks.probability(name, value, name == "alpha"), x.shape[:-1])
    if name in NUMBERS:
        unlimited = value is None and name in ("window", "max_moves", "kicks")
        return None if unlimited else NUMBERS[name](name, value)
    if name in POSITIONS or name in CUTS or name in ("to", "offset", "length"):
        return whole_numbers(name, value, x, 0, n - (name in POSITIONS))
    if name == "mask":
        return checks.per_row(name, checks.array(name, value, "b", "boolean"), x.shape)
    if name in ("order", "jumps"):
        return checks.per_row(name, checks.permutations(name, value).astype(jnp.int32), x.shape)
    if name == "priority":
        return checks.array(name, narrowing.in_order(value), "iuf", "numbers")
    if name in ("indices", "cuts", "ties") and (host := narrowing.on_host(value)) is not None:
        _check_choices(name, host, n)
    if name == "problem":
        if not hasattr(value, "n"):
            raise TypeError(f"problem must be one of jaxperm.problems, not {type(value).__name__}")
        if value.n != n:
            raise ValueError(f"the problem has n = {value.n}, but the permutations have n = {n}")
    return jnp.asarray(value) if isinstance(value, list | tuple) else value


def _check_rising(arguments: dict[str, Any]) -> None:
    cuts = [(name, checks.concrete(arguments[name])) for name in CUTS if name in arguments]
    for (first, low), (second, high) in zip(cuts, cuts[1:]):
        if low is not None and high is not None and np.any(low > high):
            raise ValueError(f"{first} must not exceed {second}")


def _constant(x: Any) -> Any:
    """Gradients pass an operator by: its results are whole numbers."""
    real = isinstance(x, jax.Array) and jnp.issubdtype(x.dtype, jnp.inexact)
    return jax.lax.stop_gradient(x) if real else x


def operator(function: Callable[..., T]) -> Callable[..., T]:
    """Give one of our functions the contract, with its options checked by their names."""
    return with_contract(function, STATIC, _checked_options)


def _checked_options(options: dict[str, Any], x: Array) -> dict[str, Any]:
    found = {name: _check(name, value, x) for name, value in options.items()}
    _check_rising(options)
    return found


def with_contract(
    function: Callable[..., T],
    static: Container[str],
    check: Callable[[dict[str, Any], Array], dict[str, Any]],
) -> Callable[..., T]:
    """Give `function` the checks, dtypes and compilation that the package promises.

    `check(options, x)` prepares the arguments other than the key and the parents.
    """
    signature = inspect.signature(function)
    parents = [name for name in signature.parameters if name in PERMUTATIONS]

    def typed(**arguments: Any) -> Any:
        arguments = jax.tree.map(_constant, arguments)
        dtypes = [arguments[name].dtype for name in parents]
        out: Any = function(**arguments | {p: arguments[p].astype(jnp.int32) for p in parents})
        if isinstance(out, tuple | list):
            return (*(child.astype(dtype) for child, dtype in zip(out, dtypes)), *out[2:])
        return out.astype(dtypes[0]) if len(dtypes) == 1 else out

    typed.__name__, typed.__module__ = function.__name__, function.__module__
    compiled = sharding.jit(typed, [p for p in signature.parameters if p in static])

    @functools.wraps(function)
    def checked(*args: Any, **kwargs: Any) -> T:
        try:
            bound = signature.bind(*args, **kwargs)
        except TypeError as error:
            raise TypeError(f"{function.__name__}(): {error}") from None
        bound.apply_defaults()
        given = bound.arguments
        arrays = {name: checks.permutations(name, given[name]) for name in parents}
        x = arrays[parents[0]]
        if x.shape != arrays[parents[-1]].shape:
            raise ValueError(f"a and b must have one shape, not {x.shape} and {arrays['b'].shape}")
        arrays |= {"key": checks.key(given["key"])} if "key" in given else {}
        return compiled(**arrays, **check({k: v for k, v in given.items() if k not in arrays}, x))

    return checked
