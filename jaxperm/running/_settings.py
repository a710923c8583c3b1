"""What a checkpoint records of its algorithm, and how that is compared with another."""

import hashlib
import re
from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import numpy as np

from jaxperm._core.base import rows
from jaxperm._core.base.pytree import Bound, Module, Split, children, settings
from jaxperm.algorithms import State
from jaxperm.algorithms._ga import has_default_replacement
from jaxperm.problems import Problem
from jaxperm.problems._base import identity
from jaxperm.problems._data import hashed
from jaxperm.problems._metrics import SPHERICAL
from jaxperm.spaces._base import Space

# The search of each shop's recipe, and the one in that recipe's older checkpoints.
_SUCCEEDED = {"critical_blocks": "hill_climb", "iterated_greedy": "insertion"}


def described(value: Any, version_1: Callable[[Any], str] | None = None) -> Any:
    """A setting as JSON, by its public names alone; `version_1` identifies problems as that did."""
    describe = partial(described, version_1=version_1)
    if isinstance(value, Problem):
        return f"{type(value).__name__} {version_1(value) if version_1 else identity(value)}"
    if isinstance(value, Bound):
        function, args, options = value.parts()
        return describe([function, args, options] if args or options else function)
    if isinstance(value, Split):
        return describe(value.parts())
    if isinstance(value, Module):
        fields = {name: field for name, field in settings(value).items() if name != "mesh"}
        if isinstance(value, Space):
            return f"{type(value).__name__} {value.shape} {hashed('', jax.tree.leaves(value))[:16]}"
        if version_1 and has_default_replacement(value):  # that version's default
            fields["replacement"] = "generational"
        return {"type": type(value).__name__} | describe(fields)
    if isinstance(value, dict):
        return {str(name): describe(item) for name, item in value.items()}
    if type(value) in (list, tuple):
        return [describe(item) for item in value]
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
    return {"type": type(value).__name__} | describe(public or children(value) or {})


def _search_name(settings: dict[str, Any]) -> str:
    search = settings.get("local_search")
    return str(search[0] if isinstance(search, list) and search else search)


def difference(stored: Any, given: Any, name: str = "algorithm") -> str | None:
    """Only what the file holds is compared, so that later versions may add settings."""
    if isinstance(stored, dict) and isinstance(given, dict):
        was, now = map(_search_name, (stored, given))
        if _SUCCEEDED.get(now) == was:  # its population goes on under today's recipe
            return difference(stored["cost"], given["cost"], "cost")
        names = sorted(stored, key=lambda name: name == "replacement")  # it follows from others
        return next(filter(None, (difference(stored[k], given.get(k), k) for k in names)), None)
    if isinstance(given, dict) and stored in (given.get("type"), list(given.values())[1:]):
        return None  # before version 3, a user's class was recorded by its name or its values
    if stored == given:
        return None
    if name in ("cost", "problem"):
        return "it belongs to another instance"
    return f"it was made with another configuration: {name} was {stored}, and is now {given}"


def by_version_1(line: bytes, state: State) -> Callable[[Any], str]:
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
