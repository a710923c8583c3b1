"""Keep lowered programs on disk, so that a later process need not trace them.

JAX's own cache is keyed by the lowered program, and so saves the compiling alone. Here the key is
the call: the function, its constants and the types of its arrays. That is sound only for our own
functions, whose source is in the key too, so a call that involves any other is not kept.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import threading
import types
import zlib
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import jax
import jax.export
import numpy as np
from jax.sharding import Mesh, NamedSharding, PartitionSpec

_TRUSTED = ("jaxperm", "jax", "jaxlib", "numpy", "builtins", "functools")
_thread = threading.local()
folder: Path | None = None  # only the command sets it, to one that no other user can write in


@functools.cache
def _surroundings() -> Any:
    """What a lowered program depends on besides its call."""
    files = sorted(Path(__file__).parents[1].rglob("*.py"))
    source = hashlib.sha256(b"".join(map(Path.read_bytes, files))).hexdigest()
    devices = [(device.platform, device.device_kind) for device in jax.devices()]
    return source, jax.__version__, jax.lib.__version__, np.__version__, devices


class _Describer(pickle.Pickler):
    """Pickle names a function, and refuses one that has no name to find it by."""

    def persistent_id(self, value: Any) -> str | None:
        is_code = isinstance(value, types.FunctionType | type)
        if is_code and value.__module__.split(".")[0] not in _TRUSTED:
            raise pickle.PicklingError(f"{value!r} may change")
        if isinstance(value, frozenset):
            return repr(sorted(value))
        return repr(value) if isinstance(value, jax.Device) else None


def _path(name: str, structure: Any, kinds: Any, fixed: Any) -> Path | None:
    description = io.BytesIO()
    describer = _Describer(description)
    describer.fast = True  # no memo, which would tell equal objects from identical ones
    try:
        describer.dump((structure, fixed))
    except (pickle.PicklingError, AttributeError, TypeError):
        return None
    description.write(repr((kinds, jax.config.values, _surroundings())).encode())
    return folder and folder / f"{name}-{hashlib.sha256(description.getvalue()).hexdigest()}"


def _lowered(jitted: Any, structure: Any, fixed: Any, leaves: Sequence[Any]) -> bytes:
    """The program on flat arrays, and the structure of its results."""
    results = []

    def flat(*leaves: Any) -> list[Any]:
        args, options = jax.tree.unflatten(structure, leaves)
        out, found = jax.tree.flatten(jitted(*args, **options, **dict(fixed)))
        results.append(found)
        return out

    _thread.tracing = True
    try:
        chosen = jax.default_device.value  # a device, the name of a platform, or None
        platforms = None if getattr(chosen, "platform", chosen) != "cpu" else ["cpu"]
        exported = jax.export.export(jax.jit(flat), platforms=platforms)(*leaves)
    finally:
        _thread.tracing = False
    return zlib.compress(pickle.dumps((exported.serialize(), results[-1])), 1)  # it has a checksum


def _runnable(stored: bytes, leaves: Sequence[Any]) -> Callable[..., Any]:
    serialized, results = pickle.loads(zlib.decompress(stored))
    exported = jax.export.deserialize(serialized)

    def call(*leaves: Any) -> Any:
        return jax.tree.unflatten(results, exported.call(*leaves))

    if exported.nr_devices > 1 and not any(getattr(x, "committed", False) for x in leaves):
        # It spreads its arrays by itself, but an exported program must be told over what.
        mesh = Mesh(np.array(jax.devices()[: exported.nr_devices]), ("devices",))
        return jax.jit(call, in_shardings=NamedSharding(mesh, PartitionSpec()))
    return jax.jit(call)


def _fetch(path: Path, lower: Callable[[], bytes], leaves: Sequence[Any]) -> Callable[..., Any]:
    with contextlib.suppress(OSError, zlib.error):
        return _runnable(path.read_bytes(), leaves)
    stored, unfinished = lower(), path.with_name(f"{path.name}.{os.getpid()}")
    with contextlib.suppress(OSError):  # a cache is not worth failing for
        unfinished.write_bytes(stored)
        unfinished.replace(path)
    return _runnable(stored, leaves)


def _kind(leaf: Any) -> Any:
    return jax.typeof(leaf), leaf.sharding if getattr(leaf, "committed", False) else None


def keeping(jitted: Any, name: str, static: Sequence[str]) -> Callable[..., Any]:
    """`jitted`, with its programs kept in `folder` while that is set.

    Its `on_leaves(structure, leaves)` is the same program as a `jit` of the arguments' leaves.
    """
    ready: dict[Any, Any] = {}
    fetching = threading.Lock()

    def stored(structure: Any, leaves: Sequence[Any], fixed: Any) -> Any:
        call = structure, tuple(map(_kind, leaves)), fixed
        with fetching:
            if call not in ready:
                path = _path(name, *call)
                lower = functools.partial(_lowered, jitted, structure, fixed, leaves)
                try:
                    ready[call] = path and _fetch(path, lower, leaves)
                except Exception:  # the plain call raises it again, unless exporting was the cause
                    ready[call] = None
        return ready[call]

    def kept(*args: Any, **options: Any) -> Any:
        if folder is None or getattr(_thread, "tracing", False):
            return jitted(*args, **options)
        data = {key: value for key, value in options.items() if key not in static}
        leaves, structure = jax.tree.flatten((args, data))
        if any(isinstance(leaf, jax.core.Tracer) for leaf in leaves):
            return jitted(*args, **options)
        fixed = tuple((key, value) for key, value in options.items() if key in static)
        program = stored(structure, leaves, fixed)
        return program(*leaves) if program else jitted(*args, **options)

    @functools.lru_cache(64)
    def flat(structure: Any) -> Any:
        def call(*leaves: Any) -> Any:
            return jitted(*jax.tree.unflatten(structure, leaves)[0])

        call.__name__ = jitted.__name__
        return jax.jit(call)

    def on_leaves(structure: Any, leaves: Sequence[Any]) -> Any:
        return folder and stored(structure, leaves, ()) or flat(structure)

    kept.__name__ = kept.__qualname__ = jitted.__name__
    kept.on_leaves = on_leaves  # type: ignore[attr-defined]
    return kept
