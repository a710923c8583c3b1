"""What a checkpoint records of its algorithm, and how that is compared with another."""

import hashlib
from typing import Any

import jax
import numpy as np

from jaxperm._core.base import rows
from jaxperm._core.base.pytree import Bound, Module, Split, children, settings
from jaxperm.problems import Problem
from jaxperm.problems._base import identity
from jaxperm.problems._data import hashed
from jaxperm.spaces._base import Space, definition


def described(value: Any) -> Any:
    """A setting as JSON, by its public names alone."""
    if isinstance(value, Problem):
        return f"{type(value).__name__} {identity(value)}"
    if isinstance(value, Space):
        fields = {name: x for name, x in settings(value).items() if isinstance(x, int | tuple)}
        arrays = hashed("", definition(value))[:16]
        return {"type": type(value).__name__} | described(fields) | {"space": arrays}
    if isinstance(value, Bound):
        function, args, options = value.parts()
        return described([function, args, options] if args or options else function)
    if isinstance(value, Split):
        return described(value.parts())
    if isinstance(value, Module):
        fields = {name: field for name, field in settings(value).items() if name != "mesh"}
        return {"type": type(value).__name__} | described(fields)
    if isinstance(value, dict):
        return {str(name): described(item) for name, item in value.items()}
    if type(value) in (list, tuple):
        return [described(item) for item in value]
    if rows.is_key(value):
        return described(jax.random.key_data(value))
    if isinstance(value, jax.Array | np.ndarray | np.generic | float):
        host = np.asarray(value)
        data = host.astype("<f8").tobytes()
        return hashlib.sha256(data).hexdigest() if host.ndim else f"{host:.7g}"
    if value is None or isinstance(value, str | int):
        return value
    if callable(value) and not children(value):
        return getattr(value, "__name__", type(value).__name__)
    public = {k: v for k, v in getattr(value, "__dict__", {}).items() if k[0] != "_"}
    return {"type": type(value).__name__} | described(public or children(value) or {})


def difference(stored: Any, given: Any, name: str = "algorithm") -> str | None:
    """Only what the file holds is compared, so that later versions may add settings."""
    if isinstance(stored, dict) and isinstance(given, dict):
        names = sorted(stored, key=lambda name: name == "replacement")  # it follows from others
        return next(filter(None, (difference(stored[k], given.get(k), k) for k in names)), None)
    if isinstance(stored, list) and isinstance(given, list) and len(stored) == len(given):
        return next(filter(None, map(difference, stored, given, [name] * len(given))), None)
    if stored == given:
        return None
    if name in ("cost", "problem"):
        return "it belongs to another instance"
    return f"it was made with another configuration: {name} was {stored}, and is now {given}"
