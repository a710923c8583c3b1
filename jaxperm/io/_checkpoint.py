"""Checkpoints: a signature line, a line of JSON, the arrays' bytes, and a SHA-256 of all that."""

import hashlib
import json
import math
import os
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._backend.devices import on_host
from jaxperm._base.pytree import Bound, Module, settings
from jaxperm._base.text import plain
from jaxperm.ga import Islands, IslandState, State
from jaxperm.ga._ga import has_default_replacement
from jaxperm.io import _atomic
from jaxperm.io.text._source import InputError, PathLike
from jaxperm.problems import Problem
from jaxperm.problems._base import identity
from jaxperm.problems._metrics import SPHERICAL

VERSION = 2  # in version 1, points were identified by the distances computed from them
_SIGNATURE = b"jaxperm checkpoint\n"
# The search of each shop's recipe, and the one in that recipe's older checkpoints.
_SUCCEEDED = {"critical_blocks": "hill_climb", "iterated_greedy": "insertion"}


def _described(value: Any, version_1: Callable[[Any], str] | None = None) -> Any:
    """A setting as JSON, by its public names alone; `version_1` identifies problems as that did."""
    describe = partial(_described, version_1=version_1)
    if isinstance(value, Problem):
        return f"{type(value).__name__} {version_1(value) if version_1 else identity(value)}"
    if isinstance(value, Bound):
        function, args, options = value.parts()
        return describe([function, args, options] if args or options else function)
    if isinstance(value, Module):
        fields = {name: field for name, field in settings(value).items() if name != "mesh"}
        if version_1 and has_default_replacement(value):  # that version's default
            fields["replacement"] = "generational"
        return {"type": type(value).__name__} | describe(fields)
    if isinstance(value, dict):
        return {str(name): describe(item) for name, item in value.items()}
    if isinstance(value, list | tuple):
        return [describe(item) for item in value]
    if isinstance(value, jax.Array) and jnp.issubdtype(value.dtype, jax.dtypes.prng_key):
        return _described(jax.random.key_data(value))
    if isinstance(value, jax.Array | np.ndarray | np.generic | float):
        host = np.asarray(value)
        data = host.astype("<f8").tobytes()
        return hashlib.sha256(data).hexdigest() if host.ndim else f"{host:.7g}"
    if value is None or isinstance(value, str | int):
        return value
    return getattr(value, "__name__", type(value).__name__)


def _search_name(settings: dict[str, Any]) -> str:
    search = settings.get("local_search")
    return str(search[0] if isinstance(search, list) and search else search)


def _difference(stored: Any, given: Any, name: str = "algorithm") -> str | None:
    """Only what the file holds is compared, so that later versions may add settings."""
    if isinstance(stored, dict) and isinstance(given, dict):
        was, now = map(_search_name, (stored, given))
        if _SUCCEEDED.get(now) == was:  # its population goes on under today's recipe
            return _difference(stored["cost"], given["cost"], "cost")
        names = sorted(stored, key=lambda name: name == "replacement")  # it follows from others
        return next(filter(None, (_difference(stored[k], given.get(k), k) for k in names)), None)
    if stored == given:
        return None
    if name in ("cost", "problem"):
        return "it belongs to another instance"
    return f"it was made with another configuration: {name} was {stored}, and is now {given}"


def _by_version_1(line: bytes, state: State) -> Callable[[Any], str]:
    """How version 1 identified a problem, forgiving the last bits of another CPU's trigonometry.

    A hash of such distances cannot be repeated, so the stored costs vouch for the instance.
    """

    def identify(problem: Any) -> str:
        stored = re.search(rb'"TSP ([0-9a-f]{64})"', line)
        spherical = getattr(problem, "metric", None) in SPHERICAL
        if not (stored and spherical and problem.n == state.population.shape[-1]):
            return problem.digest()
        found, best = np.asarray(problem(state.population)), state.best
        margin = 8 * np.finfo(np.float32).eps if found.dtype.kind == "f" else 0
        same = found.shape == state.cost.shape and np.allclose(found, state.cost, margin, 0)
        same = same and np.array_equal(problem.repair(best), best)
        return stored[1].decode() if same else problem.digest()

    return identify


def save_state(path: PathLike, state: Any, algorithm: Any = None, *, notes: Any = None) -> None:
    """Write `state` to one file, replacing it atomically.

    With `algorithm`, its instance and settings are recorded for `load_state` to check, as are
    `notes`, a dict of your own such as the seed. Across hosts, all call this and the first writes.

    Args:
        path: The file's path.
        state: A state from `init`, `step` or `run`.
        algorithm: The algorithm, whose instance and settings must match between saving and loading.
        notes: A dict of your own, such as the seed, which must match too.

    Examples:
        >>> key, ga = jax.random.key(0), jp.GA(jp.problems.Haystack(range(6)))
        >>> state = ga.init(key, jp.random_population(key, 32, 6))
        >>> jp.io.save_state("run.checkpoint", state, ga)
        >>> int(jp.io.load_state("run.checkpoint", ga).generation)
        0
    """
    islands = isinstance(state, IslandState)
    inner = state.islands if islands else state
    if not isinstance(inner, State):
        raise TypeError(f"state must come from init, step or run, not be a {type(state).__name__}")
    fields = inner._asdict() | {f"extra.{name}": x for name, x in inner.extra.items()}
    arrays = {name: on_host(x) for name, x in fields.items() if name != "extra"}
    header = {
        "version": VERSION,
        "islands": islands,
        "algorithm": _described(algorithm),
        "notes": _described(notes),
        "arrays": [[name, x.dtype.name, x.shape] for name, x in arrays.items()],
    }
    contents = map(np.ndarray.tobytes, arrays.values())
    data = b"".join([_SIGNATURE, json.dumps(header).encode(), b"\n", *contents])
    if jax.process_index() == 0:
        _atomic.write(path, data + hashlib.sha256(data).digest())


def load_state(path: PathLike, algorithm: Any = None, *, notes: Any = None) -> Any:
    """Read a state from a checkpoint, bit for bit. The file is not changed.

    A damaged file raises `InputError`, as does one saved with another `algorithm` or `notes`.

    Args:
        path: The file's path.
        algorithm: The algorithm, whose instance and settings must match between saving and loading.
        notes: A dict of your own, such as the seed, which must match too.

    Returns:
        The state.

    Examples:
        >>> key, ga = jax.random.key(0), jp.GA(jp.problems.Haystack(range(6)))
        >>> state = ga.init(key, jp.random_population(key, 32, 6))
        >>> jp.io.save_state("run.checkpoint", state, ga)
        >>> int(jp.io.load_state("run.checkpoint", ga).generation)
        0
    """

    def refusal(cause: str) -> InputError:
        return InputError(plain(f"{os.fspath(path)}: {cause}"))

    try:
        with open(path, "rb") as file:
            if file.read(len(_SIGNATURE)) != _SIGNATURE:
                raise refusal("this is not a jaxperm checkpoint, or its start is damaged")
            content = file.read()
    except OSError as error:
        raise refusal((error.strerror or str(error)).lower()) from None
    if hashlib.sha256(_SIGNATURE + content[:-32]).digest() != content[-32:]:
        raise refusal("the checkpoint is damaged or cut short: its checksum is wrong")
    line, _, data = content[:-32].partition(b"\n")
    header = json.loads(line)
    if header["version"] > VERSION:
        raise refusal(f"checkpoint version {header['version']} needs a newer jaxperm")

    arrays, offset = {}, 0
    for name, dtype, shape in header["arrays"]:
        if jax.dtypes.canonicalize_dtype(dtype) != jnp.dtype(dtype):
            raise refusal(f"it holds {dtype}, which needs jax_enable_x64")
        flat = np.frombuffer(data, jnp.dtype(dtype), math.prod(shape), offset)
        arrays[name], offset = flat.reshape(shape), offset + flat.nbytes
    extra = {k.removeprefix("extra."): arrays.pop(k) for k in list(arrays) if "." in k}
    state: Any = State(**arrays, extra=extra)  # type: ignore[arg-type]
    describe: Any = _described
    if header["version"] == 1:
        describe = partial(_described, version_1=_by_version_1(line, state))
    for name, given in (("notes", notes), ("algorithm", algorithm)):
        is_checked = given is not None and header[name] is not None
        if is_checked and (cause := _difference(header[name], describe(given))):
            raise refusal(cause)
    state = IslandState(state) if header["islands"] else state
    placed = header["islands"] and isinstance(algorithm, Islands)
    return algorithm.place(state) if placed else jax.tree.map(jnp.asarray, state)
