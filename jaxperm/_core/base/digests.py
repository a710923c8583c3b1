"""Tell whether a user's object has changed, by a hash of all the code and data that it reaches."""

import copy
import hashlib
import pickle
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, MethodType, ModuleType, SimpleNamespace
from typing import Any

import jax


def _is_users(module: str | None) -> bool:
    """Whether a module is neither installed, nor Python's, nor ours."""
    package = (module or "").partition(".")[0]
    file = getattr(sys.modules.get(module or ""), "__file__", None) or ""
    is_library = package in sys.stdlib_module_names or package == "jaxperm" or "-packages" in file
    return package == "__main__" or not is_library


def _names(code: CodeType) -> Iterator[str]:
    yield from code.co_names
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _names(inner)


def _reached(function: FunctionType) -> dict[str, Any]:
    """Its code, defaults and closure, and what it names in its own and in imported modules."""
    names = sorted(set(_names(function.__code__)))
    found = {name: function.__globals__[name] for name in names if name in function.__globals__}
    cells = [cell.cell_contents for cell in function.__closure__ or ()]
    for module in [*found.values(), *cells]:
        if isinstance(module, ModuleType) and _is_users(module.__name__):
            found |= {f"{module.__name__}.{k}": vars(module)[k] for k in names if k in vars(module)}
    return found | {"": (function.__code__, function.__defaults__, function.__kwdefaults__, cells)}


def _contents(x: Any) -> dict[str, Any] | None:
    """What stands for an object that pickle would only name, or would refuse."""
    if isinstance(x, jax.core.Tracer):
        raise pickle.PicklingError("a traced value is not known")
    if isinstance(x, CodeType):
        return {"": (x.co_code, x.co_consts, x.co_names)}
    if isinstance(x, ModuleType):
        return {"": x.__name__}
    if isinstance(x, MethodType):
        return {"": (x.__func__, x.__self__)}
    if isinstance(x, property | staticmethod | classmethod):
        return {"": x.fget if isinstance(x, property) else x.__func__}
    if isinstance(x, FunctionType) and _is_users(x.__module__):
        return _reached(x)
    if isinstance(x, type) and _is_users(x.__module__):
        own = {
            k: v for k, v in vars(x).items() if k == "__call__" or not k.startswith(("__", "_abc"))
        }
        return own | {"": x.__bases__}
    return None


class _Hasher(pickle.Pickler):
    def reducer_override(self, x: Any) -> Any:
        own = _contents(x)
        return NotImplemented if own is None else (dict, (), None, None, iter(own.items()))


def digest(value: Any) -> str | None:
    """A hash that differs if the value, or a global or attribute that it can read, has changed.

    It may also differ for an equal value, and it cannot see into a file. It is None if the value
    reaches something that cannot be pickled, such as a connection.
    """
    total = hashlib.sha256()
    try:
        _Hasher(SimpleNamespace(write=total.update), 4).dump(value)
    except Exception:  # an object's own `__reduce__` may raise anything
        return None
    return total.hexdigest()


class Snapshot:
    """A copy of a user's object, which `jit` tells from a copy made after the object changed."""

    def __init__(self, value: Any) -> None:
        self.value, self._original = copy.copy(value), value
        self._digest = digest(value) or object()

    def __hash__(self) -> int:
        return hash(self._digest)

    def __eq__(self, other: object) -> bool:
        is_alike = isinstance(other, Snapshot) and self._digest == other._digest
        return is_alike and _owner(self._original) is _owner(vars(other)["_original"])


def _owner(value: Any) -> Any:
    return value.__self__ if isinstance(value, MethodType) else value


def has_attributes(value: Any) -> bool:
    """Whether this is an algorithm or an operator that is an instance of a user's class."""
    return _is_users(type(_owner(value)).__module__) and (callable(value) or hasattr(value, "ask"))
