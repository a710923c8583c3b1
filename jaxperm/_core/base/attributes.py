"""A `Module` for users to subclass: what `__init__` assigns becomes a pytree, undeclared."""

import abc
import inspect
from typing import Any, ClassVar, Self

import jax
import numpy as np

from jaxperm._core.base import narrowing
from jaxperm._core.base.pytree import Module


def _is_data(leaf: Any) -> bool:
    numeric = isinstance(leaf, np.ndarray) and leaf.dtype.kind in "biufc"
    return numeric or isinstance(leaf, jax.Array)


class _Unhashable:
    """A constant that is equal only to itself."""

    def __init__(self, value: Any) -> None:
        self.value = value

    def __hash__(self) -> int:
        return id(self.value)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Unhashable) and other.value is self.value


def hashable(leaf: Any) -> Any:
    """`leaf`, or if it has no hash, a wrapper that compares by identity."""
    try:
        hash(leaf)
    except TypeError:
        return _Unhashable(leaf)
    return leaf


class _Sealing(abc.ABCMeta):
    def __call__(cls, *args: Any, **options: Any) -> Any:
        self: Any = object.__new__(cls)  # type: ignore[arg-type]
        self._set(_assigned=[])
        self.__init__(*args, **options)
        self._seal()
        return self

    @property
    def __signature__(cls) -> inspect.Signature:
        """That of `__init__`, which `__call__` would hide from `help` and from editors."""
        found = inspect.signature(cls.__init__)  # type: ignore[misc]
        return found.replace(parameters=list(found.parameters.values())[1:])


class AutoPytree(Module, metaclass=_Sealing):
    """Arrays that `__init__` assigns, in any containers, are data; the rest are constants.

    The attributes named in `_host` are neither. After `__init__`, nothing can be assigned.
    """

    _host: ClassVar[tuple[str, ...]] = ()
    _layout: Any = None  # the structure of the assigned attributes, and their constants
    _fingerprint: Any = None  # of the globals that the methods read; `jit` takes it as a constant

    def __setattr__(self, name: str, value: Any) -> None:
        if "_assigned" not in self.__dict__:
            super().__setattr__(name, value)
        self._set(**{name: value})
        self.__dict__["_assigned"].append(name)

    def _seal(self) -> None:
        declared = {*self._host, *self._data, *self._static}
        own = {k: self.__dict__[k] for k in self.__dict__.pop("_assigned") if k not in declared}
        for path, leaf in jax.tree.leaves_with_path(own):
            if isinstance(leaf, np.ndarray) and narrowing.wraps(leaf):
                raise ValueError(f"{path[0].key} holds integers beyond 32 bits; make them floats")
        if own:
            leaves, structure = jax.tree.flatten(own)
            constants = tuple(None if _is_data(leaf) else hashable(leaf) for leaf in leaves)
            self._set(_layout=(tuple(own), structure, constants))

    def _own(self) -> list[tuple[Any, Any, bool]]:
        """Each assigned leaf's path and value, and whether it is data."""
        if self._layout is None:
            return []
        names, structure, constants = self._layout
        leaves = structure.flatten_up_to({name: self.__dict__[name] for name in names})
        paths = jax.tree.leaves_with_path(structure.unflatten(range(len(leaves))))
        return [(p, leaf, c is None) for (p, _), leaf, c in zip(paths, leaves, constants)]

    def _flatten(self) -> tuple[Any, Any]:
        data, static = super()._flatten()
        own = [(jax.tree_util.GetAttrKey(p[0].key), x) for p, x, is_data in self._own() if is_data]
        return data + own, (static, self._layout, self._fingerprint)

    @classmethod
    def _unflatten(cls, static: Any, data: Any) -> Self:
        (static, layout, fingerprint), data = static, list(data)
        self = super()._unflatten(static, data[: len(cls._data)])
        self._set(_fingerprint=fingerprint)
        if layout is not None:
            arrays = iter(data[len(cls._data) :])
            leaves = [
                next(arrays) if c is None else c.value if isinstance(c, _Unhashable) else c
                for c in layout[2]
            ]
            self._set(**layout[1].unflatten(leaves), _layout=layout)
        return self
