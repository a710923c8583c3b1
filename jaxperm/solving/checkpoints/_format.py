"""The checkpoint's file: a signature, a line of JSON, the arrays' bytes, and a SHA-256 of all that.

The JSON has an outline of each stored pytree. A leaf is the index of its array. Any other node is a
list of its type's name and its children, each with its own name or index. No module is named, so
moving a class changes no file.
"""

import collections
import dataclasses
import hashlib
import json
import math
import os
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._core.backend.devices import on_host
from jaxperm._core.base import files, rows
from jaxperm._core.base.files import InputError, PathLike
from jaxperm._core.base.protocols import PyTree
from jaxperm._core.base.pytree import children
from jaxperm._core.base.text import plain
from jaxperm.algorithms import Info, IslandState, SearchInfo, SearchState, State

VERSION = 4
_SIGNATURE = b"jaxperm checkpoint\n"
_OURS = State, IslandState, SearchState, Info, SearchInfo
_KNOWN = {kind.__name__: kind for kind in (dict, list, tuple, type(None), *_OURS)}


def _outline(node: PyTree, arrays: list[np.ndarray]) -> Any:
    if rows.is_key(node):
        return [
            "key",
            [[str(jax.random.key_impl(node)), _outline(jax.random.key_data(node), arrays)]],
        ]
    if (own := children(node)) is None:
        arrays.append(on_host(jnp.asarray(node) if type(node) in (int, float) else node))
        if arrays[-1].dtype.kind in "OUS":
            raise TypeError(
                f"a state must be a pytree of arrays, but holds a {type(node).__name__}"
            )
        return len(arrays) - 1
    kind = dict if isinstance(node, dict) else type(node)
    is_namesake = _KNOWN.get(kind.__name__, kind) is not kind
    name = kind.__name__ + "'" * is_namesake
    return [name, [[key, _outline(child, arrays)] for key, child in own.items()]]


def write(path: PathLike, fields: dict[str, Any], **trees: PyTree) -> None:
    """Replace the file with these JSON `fields` and pytrees. Of several hosts, the first writes."""
    arrays: list[np.ndarray] = []
    header = {"version": VERSION, **fields} | {k: _outline(x, arrays) for k, x in trees.items()}
    header["arrays"] = [[x.dtype.name, x.shape] for x in arrays]
    line = json.dumps(header, default=str).encode()
    data = b"".join([_SIGNATURE, line, b"\n", *map(np.ndarray.tobytes, arrays)])
    if jax.process_index() == 0:
        files.write(path, data + hashlib.sha256(data).digest())


class Stored:
    """A checkpoint that has been read and found whole.

    Attributes:
        header: Its JSON.
        is_guessed: Whether a pytree has been built with a class that may not be the right one.
    """

    def __init__(self, path: PathLike) -> None:
        self.path, self.is_guessed = path, False
        try:
            with open(path, "rb") as file:
                if file.read(len(_SIGNATURE)) != _SIGNATURE:
                    raise self.refusal("this is not a jaxperm checkpoint, or its start is damaged")
                content = file.read()
        except OSError as error:
            raise self.refusal((error.strerror or str(error)).lower()) from None
        if hashlib.sha256(_SIGNATURE + content[:-32]).digest() != content[-32:]:
            raise self.refusal("the checkpoint is damaged or cut short: its checksum is wrong")
        line, _, data = content[:-32].partition(b"\n")
        self.header = json.loads(line)
        self.version = self.header["version"]
        if self.version > VERSION:
            raise self.refusal(f"checkpoint version {self.version} needs a newer jaxperm")
        self.arrays, offset = [], 0
        for *_, dtype, shape in self.header["arrays"]:
            flat = np.frombuffer(data, jnp.dtype(dtype), math.prod(shape), offset)
            self.arrays.append(flat.reshape(shape))
            offset += flat.nbytes

    def refusal(self, cause: str) -> InputError:
        return InputError(plain(f"{os.fspath(self.path)}: {cause}"))

    def tree(self, name: str) -> PyTree:
        """A stored pytree of NumPy arrays; None if there is none of that name.

        Nothing is imported. A class is looked up among those that exist, by its name and fields.
        A named tuple stands in for one that cannot be found or built.
        """
        return self._built(self.header.get(name, ["NoneType", []]))

    def put(self, name: str, tree: PyTree) -> None:
        """Add or replace a pytree, here and not in the file."""
        self.header[name] = _outline(tree, self.arrays)

    def _built(self, outline: Any) -> PyTree:
        if isinstance(outline, int):
            return self.arrays[outline]
        name, own = outline[0], {key: self._built(child) for key, child in outline[1]}
        if name in ("NoneType", "dict", "list", "tuple"):
            return {"dict": own, "list": [*own.values()], "tuple": (*own.values(),)}.get(name)
        if name == "key":
            return jax.random.wrap_key_data(*own.values(), impl=next(iter(own)))
        found = [_KNOWN[name]] if name in _KNOWN else _classes(name.rstrip("'"), list(own))
        self.is_guessed |= len(found) != 1
        if found:
            return found[-1](**own)
        return collections.namedtuple("Stored", map(str, own), rename=True)(*own.values())


def _classes(name: str, fields: list[str]) -> list[type]:
    """The named tuples and dataclasses of this name and with these fields, the newest last."""
    seen, pending = dict[type, None](), [object]
    while pending:
        for kind in type.__subclasses__(pending.pop()):
            if kind not in seen:
                seen[kind] = None
                pending.append(kind)

    def own(kind: Any) -> list[str]:
        if dataclasses.is_dataclass(kind):
            return [x.name for x in dataclasses.fields(kind)]
        return list(getattr(kind, "_fields", ())) if issubclass(kind, tuple) else []

    alike = (kind for kind in seen if kind.__name__ == name and kind not in _OURS)
    return [kind for kind in alike if own(kind) == fields]
