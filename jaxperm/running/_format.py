"""The checkpoint's file: a signature, a line of JSON, the arrays' bytes, and a SHA-256 of all that.

The JSON has an outline of each stored pytree. A leaf is the index of its array. Any other node is a
list of its type's name and its children, each with its own name or index.
"""

import collections
import dataclasses
import functools
import hashlib
import json
import math
import os
import sys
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

VERSION = 3  # 1 and 2 held only a `State`, and 1 identified points by the distances between them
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
    name = kind.__name__ if kind in _KNOWN.values() else f"{kind.__module__}:{kind.__qualname__}"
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
    """A checkpoint that has been read and found whole. `header` is its JSON."""

    def __init__(self, path: PathLike) -> None:
        self.path, self.has_stand_ins = path, False
        try:
            with open(path, "rb") as file:
                if file.read(len(_SIGNATURE)) != _SIGNATURE:
                    raise self.refusal("this is not a jaxperm checkpoint, or its start is damaged")
                content = file.read()
        except OSError as error:
            raise self.refusal((error.strerror or str(error)).lower()) from None
        if hashlib.sha256(_SIGNATURE + content[:-32]).digest() != content[-32:]:
            raise self.refusal("the checkpoint is damaged or cut short: its checksum is wrong")
        self.line, _, data = content[:-32].partition(b"\n")
        self.header = json.loads(self.line)
        self.version = self.header["version"]
        if self.version > VERSION:
            raise self.refusal(f"checkpoint version {self.version} needs a newer jaxperm")
        self._arrays, offset = [], 0
        for *_, dtype, shape in self.header["arrays"]:
            flat = np.frombuffer(data, jnp.dtype(dtype), math.prod(shape), offset)
            self._arrays.append(flat.reshape(shape))
            offset += flat.nbytes

    def refusal(self, cause: str) -> InputError:
        return InputError(plain(f"{os.fspath(self.path)}: {cause}"))

    def tree(self, name: str) -> PyTree:
        """A stored pytree of NumPy arrays; None if there is none of that name.

        Nothing is imported. A class that cannot be found or built gets a named tuple as a stand-in.
        """
        if self.version > 2 or name != "state":
            return self._built(self.header.get(name, ["NoneType", []]))
        arrays: Any = {entry[0]: x for entry, x in zip(self.header["arrays"], self._arrays)}
        extra = {k.removeprefix("extra."): arrays.pop(k) for k in list(arrays) if "." in k}
        state = State(**arrays, extra=extra)
        return IslandState(state) if self.header["islands"] else state

    def _built(self, outline: Any) -> PyTree:
        if isinstance(outline, int):
            return self._arrays[outline]
        name, own = outline[0], {key: self._built(child) for key, child in outline[1]}
        if name in ("NoneType", "dict", "list", "tuple"):
            return {"dict": own, "list": [*own.values()], "tuple": (*own.values(),)}.get(name)
        if name == "key":
            return jax.random.wrap_key_data(*own.values(), impl=next(iter(own)))
        module, _, path = name.rpartition(":")
        found: Any = _KNOWN.get(name) or functools.reduce(
            lambda owner, part: getattr(owner, part, None), path.split("."), sys.modules.get(module)
        )
        is_data = dataclasses.is_dataclass(found)
        fields = (
            [x.name for x in dataclasses.fields(found)]
            if is_data
            else getattr(found, "_fields", None)
        )
        if isinstance(found, type) and fields is not None and list(fields) == list(own):
            return found(**own)
        self.has_stand_ins = True
        return collections.namedtuple("Stored", map(str, own), rename=True)(*own.values())
