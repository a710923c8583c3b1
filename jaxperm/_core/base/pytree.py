"""Immutable objects whose arrays are data to `jit` and whose other fields are constants."""

import functools
import inspect
from collections.abc import Callable
from typing import Any, ClassVar, Self, TypeVar

import jax
import numpy as np

from jaxperm._core.base import narrowing, rows
from jaxperm._core.base.digests import Snapshot, has_attributes
from jaxperm._core.base.protocols import PyTree

M = TypeVar("M", bound="Module")


class Module:
    """A pytree with the attributes in `_data` as children and those in `_static` as constants.

    Other attributes, such as a name, stay on the host: a copy that has passed through a
    transformation has their class defaults.
    """

    _data: ClassVar[tuple[str, ...]] = ()
    _static: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        jax.tree_util.register_pytree_with_keys(cls, cls._flatten, cls._unflatten)

    def _flatten(self) -> tuple[Any, Any]:
        data = [(jax.tree_util.GetAttrKey(name), getattr(self, name)) for name in self._data]
        return data, tuple(getattr(self, name) for name in self._static)

    @classmethod
    def _unflatten(cls, static: Any, data: Any) -> Self:
        self = object.__new__(cls)
        self._set(**dict(zip(cls._data + cls._static, (*data, *static))))
        return self

    def _set(self, **fields: Any) -> None:
        self.__dict__.update(fields)

    def _replace(self, **fields: Any) -> Self:
        copy = object.__new__(type(self))
        copy._set(**self.__dict__ | fields)
        return copy

    def __setattr__(self, name: str, value: Any) -> None:
        raise AttributeError(f"{type(self).__name__} is immutable; build a new one")

    def _shown(self) -> dict[str, Any]:
        """The arguments for its `repr`: those of the constructor that it keeps, if not defaults."""
        parameters = inspect.signature(type(self).__init__).parameters
        kept = {k: x for k in parameters if (x := getattr(self, k, None)) is not None}
        return {k: x for k, x in kept.items() if brief(x) != brief(parameters[k].default)}

    def __repr__(self) -> str:
        return _as_call(type(self).__name__, (), self._shown())


def _as_call(name: str, args: Any, options: dict[str, Any]) -> str:
    given = [*map(brief, args), *(f"{k}={brief(x)}" for k, x in options.items())]
    return f"{name}({', '.join(given)})"


def brief(value: Any) -> str:
    """A setting in a few characters: a function by its name, and a large array by its type."""
    if isinstance(value, jax.Array | np.ndarray | np.generic):
        if value.size > 8 or isinstance(value, jax.core.Tracer) or rows.is_key(value):
            return f"{value.dtype}{list(value.shape)}"
        return brief(value.tolist())
    if isinstance(value, float):
        return f"{value:.6g}"
    if hasattr(value, "_asdict"):
        return _as_call(type(value).__name__, (), value._asdict())
    if isinstance(value, dict):
        return "{" + ", ".join(f"{k!r}: {brief(x)}" for k, x in value.items()) + "}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(brief, value))}]"
    if hasattr(value, "__name__"):
        return str(value.__name__).lstrip("_")
    return f"{type(value).__name__}()" if type(value).__repr__ is object.__repr__ else repr(value)


def _narrowed(function: Any, parts: Any) -> Any:
    """Bound NumPy arrays will enter `jit` unchecked, which wraps integers beyond 32 bits."""

    def leaf(path: Any, value: Any) -> Any:
        if not isinstance(value, np.ndarray):
            return value
        if getattr(path[-1], "key", None) == "priority":
            return narrowing.in_order(value)
        if narrowing.wraps(value):
            raise ValueError(
                f"an array bound to {getattr(function, 'func', function)!r} holds integers beyond"
                " 32 bits; subtract a constant, or enable x64"
            )
        return value

    return jax.tree.map_with_path(leaf, parts)


class Split(Module):
    """Any pytree, with its arrays as data and its other leaves as constants.

    With `floats`, Python floats are data too. An algorithm or an operator of a user's plain class
    is kept as it is now, unless it is to stay `live`.
    """

    _data: ClassVar[tuple[str, ...]] = ("values",)
    _static: ClassVar[tuple[str, ...]] = ("structure", "constants")
    values: list[Any]
    structure: Any
    constants: tuple[Any, ...]

    def __init__(self, tree: PyTree, floats: bool, live: bool = False) -> None:
        leaves, structure = jax.tree.flatten(tree)
        is_data = [isinstance(x, (jax.Array, np.ndarray, *[float] * floats)) for x in leaves]
        leaves = [Snapshot(x) if not live and has_attributes(x) else x for x in leaves]
        self._set(
            values=[leaf for leaf, data in zip(leaves, is_data) if data],
            structure=structure,
            constants=tuple(None if data else leaf for leaf, data in zip(leaves, is_data)),
        )

    def parts(self) -> PyTree:
        """The pytree again."""
        values = iter(self.values)
        leaves = [next(values) if leaf is None else leaf for leaf in self.constants]
        return self.structure.unflatten(x.value if isinstance(x, Snapshot) else x for x in leaves)


class Bound(Split):
    """A callable as a pytree. Its `parts` are a function, its arguments and its keywords.

    The floats of a `jax.tree_util.Partial` are data; those of a `functools.partial` stay constants,
    since its function may branch on them. `needs` names the arguments that have no value yet, and
    `problem` if an operator that is bound to it needs that.
    """

    _static = (*Split._static, "needs")
    needs: tuple[str, ...]

    def __init__(self, function: Callable[..., Any], live: bool = False) -> None:
        parts: Any = (function, (), {})
        if isinstance(function, functools.partial):
            parts = (getattr(function.func, "fun", function.func), function.args, function.keywords)
        floats = isinstance(function, jax.tree_util.Partial)
        super().__init__(_narrowed(function, parts), floats, live)
        inner = jax.tree.leaves(parts, is_leaf=lambda x: isinstance(x, Module))
        is_passed_on = any(needs(operator, "problem") for operator in inner)
        self._set(needs=(*required(function), *["problem"] * is_passed_on))

    def __call__(self, *args: Any, **options: Any) -> Any:
        function, first, keywords = self.parts()
        return function(*first, *args, **keywords | options)

    def __repr__(self) -> str:
        function, args, options = self.parts()
        return _as_call(brief(function), args, options) if args or options else brief(function)


def bind(name: str, function: Any, live: bool = False) -> Any:
    """`function` as a pytree; None stays None. A cost stays `live`, since it is read by tracing."""
    if function is None or isinstance(function, Module):
        return function
    if not callable(function):
        raise TypeError(f"{name} must be a function, not {function!r}")
    return Bound(function, live)


def needs(operator: Any, name: str) -> bool:
    """Whether a bound operator has yet to be given the argument `name`."""
    return isinstance(operator, Module) and name in getattr(operator, "needs", ())


def applied(operator: Callable[..., Any], *arguments: Any, problem: Any) -> Any:
    """`operator(*arguments)`, with `problem=` if it needs one and there is one."""
    is_given = problem is not None and needs(operator, "problem")
    return operator(*arguments, problem=problem) if is_given else operator(*arguments)


def required(function: Any) -> list[str]:
    """The names of the parameters of `function` that have no value yet."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return []
    variadic = (inspect.Parameter.VAR_POSITIONAL, inspect.Parameter.VAR_KEYWORD)
    return [p.name for p in parameters if p.default is p.empty and p.kind not in variadic]


def has_parameter(function: Any, name: str) -> bool:
    """Whether `function` has a parameter of this name."""
    try:
        return name in inspect.signature(function).parameters
    except (TypeError, ValueError):
        return False


def settings(module: Module) -> dict[str, Any]:
    """The public fields of `module`, data and constants alike."""
    return {k: getattr(module, k) for k in module._data + module._static if k[0] != "_"}


def with_leaves(module: M, change: Callable[[Any], Any]) -> M:
    """`jax.tree.map(change, module)`, which also keeps the attributes that stay on the host."""
    return module._replace(**vars(jax.tree.map(change, module)))


def children(node: PyTree) -> dict[Any, PyTree] | None:
    """The children of a pytree's root, by name or by index; None for a leaf."""
    found = jax.tree.leaves_with_path(node, is_leaf=lambda x: x is not node)
    if found and not found[0][0]:
        return None
    names = ("name", "key", "idx")
    return {next(getattr(k, a) for a in names if hasattr(k, a)): x for (k,), x in found}
