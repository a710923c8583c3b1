"""Save and load any state, with its history."""

import contextlib
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._core.base import rows
from jaxperm._core.base.files import PathLike
from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms import IslandState, Search, SearchState, State
from jaxperm.algorithms._protocols import Algorithm
from jaxperm.algorithms._reading import evaluated, example_of, read
from jaxperm.problems._function import TracedCost
from jaxperm.running import _format
from jaxperm.running._format import Stored
from jaxperm.running._islands import Islands
from jaxperm.running._settings import by_version_1, described, difference


def require_same(stored: Stored, algorithm: object, notes: object) -> None:
    """Refuse a checkpoint that records another algorithm, instance or notes."""
    describe: Any = described
    if stored.version == 1:
        state = stored.tree("state")
        identify = by_version_1(stored.line, state.islands if hasattr(state, "islands") else state)
        describe = partial(described, version_1=identify)
    for name, given in (("notes", notes), ("algorithm", algorithm)):
        is_checked = given is not None and stored.header[name] is not None
        if is_checked and (cause := difference(stored.header[name], describe(given))):
            raise stored.refusal(cause)


def stored_state(stored: Stored, like: PyTree = None, algorithm: Algorithm | None = None) -> PyTree:
    """The state as NumPy arrays, in the containers of `like` or of the algorithm's first state."""
    state = stored.tree("state")
    leaves = jax.tree.leaves(state)
    for x in leaves:
        if not rows.is_key(x) and jax.dtypes.canonicalize_dtype(x.dtype) != x.dtype:
            raise stored.refusal(f"it holds {x.dtype}, which needs jax_enable_x64")
    if like is None and algorithm is not None and stored.has_stand_ins:
        like = _first_state(algorithm, state)
    elif like is not None:
        like = _with_extras_of(like, state)
        was, now = ([x.shape for x in jax.tree.leaves(rows.types(tree))] for tree in (state, like))
        if was != now:
            pair = next((p for p in zip(was, now) if p[0] != p[1]), (len(was), len(now)))
            raise stored.refusal("it was made with another size: {} is now {}".format(*pair))
    return state if like is None else jax.tree.unflatten(jax.tree.structure(like), leaves)


def _with_extras_of(like: PyTree, stored: PyTree) -> PyTree:
    """A GA's state from before version 3 has no ranks, and its steps do without them."""
    if isinstance(like, IslandState) and isinstance(stored, IslandState):
        return IslandState(_with_extras_of(like.islands, stored.islands))
    if isinstance(like, State) and isinstance(stored, State) and "rank" not in stored.extra:
        return like._replace(extra={k: x for k, x in like.extra.items() if k != "rank"})
    return like


def _first_state(algorithm: Algorithm, state: PyTree) -> PyTree:
    """The types of what `init` returns, for the first size of population that it accepts."""
    lead = (rows.length(state),) * isinstance(state, IslandState)
    count = len(jax.tree.leaves(state))
    for size in sorted({2}.union(*(x.shape for x in jax.tree.leaves(state))), reverse=True):
        with contextlib.suppress(Exception):
            shaped = lambda x, k=size: jax.ShapeDtypeStruct((*lead, k, *x.shape[1:]), x.dtype)  # noqa: E731
            found = jax.eval_shape(
                algorithm.init, jax.random.key(0), jax.tree.map(shaped, example_of(state))
            )
            if len(jax.tree.leaves(found)) == count:
                return found
    return None


def _has_its_cost(search: Search, state: PyTree) -> bool:
    """A function is recorded by its name alone, so the stored best must vouch for its data."""
    if not isinstance(search.cost, TracedCost) or search.cost.is_noisy or state.best_cost.ndim:
        return True
    found = evaluated(search.cost, jax.random.key(0), rows.at(state.best, None))
    return np.allclose(found, state.best_cost, rtol=1e-4, atol=0, equal_nan=True)


def save_state(
    path: PathLike,
    state: PyTree,
    algorithm: Algorithm | None = None,
    *,
    notes: object = None,
    history: PyTree = None,
) -> None:
    """Write `state` to one file, replacing it atomically.

    With `algorithm`, its instance and settings are recorded for `load_state` to check, as are
    `notes`, a dict of your own such as the seed. Across hosts, all call this and the first writes.

    Args:
        path: The file's path.
        state: A state from `init`, `step` or `run`, or any other pytree of arrays.
        algorithm: The algorithm, whose instance and settings must match between saving and loading.
        notes: A dict of your own, such as the seed, which must match too.
        history: The history of the run so far, for `load_history`.

    Examples:
        >>> key, ga = jax.random.key(0), jp.GA(jp.problems.Haystack(range(6)))
        >>> state = ga.init(key, jp.random_population(key, 32, 6))
        >>> jp.io.save_state("run.checkpoint", state, ga)
        >>> int(jp.io.load_state("run.checkpoint", ga).generation)
        0
    """
    fields = {"algorithm": described(algorithm), "notes": described(notes)}
    _format.write(path, fields, state=state, history=history)


def load_state(
    path: PathLike, algorithm: Any = None, *, notes: object = None, like: PyTree = None
) -> PyTree:
    """Read a state from a checkpoint, bit for bit. The file is not changed.

    A damaged file raises `InputError`, as does one saved with another `algorithm` or `notes`.

    Args:
        path: The file's path.
        algorithm: The algorithm, whose instance and settings must match between saving and loading.
        notes: A dict of your own, such as the seed, which must match too.
        like: A state with the same containers and shapes. Without it or `algorithm`, a class of
            yours that is not a named tuple or a dataclass comes back as a named tuple.

    Returns:
        The state.

    Examples:
        >>> key, ga = jax.random.key(0), jp.GA(jp.problems.Haystack(range(6)))
        >>> state = ga.init(key, jp.random_population(key, 32, 6))
        >>> jp.io.save_state("run.checkpoint", state, ga)
        >>> int(jp.io.load_state("run.checkpoint", ga).generation)
        0
    """
    stored = Stored(path)
    require_same(stored, algorithm, notes)
    state = stored_state(stored, like, algorithm)
    is_placed = isinstance(state, IslandState) and isinstance(algorithm, Islands)
    state = algorithm.place(state) if is_placed else jax.tree.map(jnp.asarray, state)
    if not isinstance(getattr(state, "islands", state), State | SearchState):
        return state
    try:
        algorithm, attach = read(algorithm, example_of(state))
    except (TypeError, ValueError, IndexError) as error:
        raise stored.refusal(f"the cost does not take its solutions: {error}") from error
    search = algorithm.algorithm if is_placed else algorithm
    if isinstance(search, Search) and not _has_its_cost(search, state):
        raise stored.refusal("it belongs to another instance: its best solution has another cost")
    return attach(state)


def load_history(path: PathLike) -> PyTree:
    """Read the history from a checkpoint.

    Args:
        path: The file's path.

    Returns:
        The history that was saved, as NumPy arrays; None if there is none.

    Examples:
        >>> jp.io.save_state("run.checkpoint", {"step": 2}, history={"cost": jax.numpy.ones(2)})
        >>> jp.io.load_history("run.checkpoint")["cost"].tolist()
        [1.0, 1.0]
    """
    return Stored(path).tree("history")
