"""Save and load any state, with its history."""

from typing import Any

import jax
import jax.numpy as jnp

from jaxperm._core.base.files import PathLike
from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms import Algorithm, Islands, IslandState, SearchState, State
from jaxperm.algorithms._reading import example_of, is_stale, read
from jaxperm.solving.checkpoints import _format, _upgrade
from jaxperm.solving.checkpoints._format import Stored
from jaxperm.solving.checkpoints._rule import opened, require_same, require_same_costs, stored_state
from jaxperm.solving.checkpoints._settings import described


def resumed_state(stored: Stored, algorithm: Any, like: PyTree) -> PyTree:
    """The stored state on its devices, if it is one of this algorithm and its cost."""
    require_same(stored, algorithm=algorithm)
    _upgrade.refit(stored, algorithm)
    state = stored_state(stored, like, algorithm)
    is_placed = isinstance(state, IslandState) and isinstance(algorithm, Islands)
    state = algorithm.place(state) if is_placed else jax.tree.map(jnp.asarray, state)
    if isinstance(state.islands if is_placed else state, State | SearchState):
        try:
            read(algorithm, example_of(state))
        except (TypeError, ValueError, IndexError) as error:
            raise stored.refusal(f"the cost does not take its solutions: {error}") from error
        require_same_costs(stored, not is_stale(algorithm, state))
    return state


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
    A cost function is evaluated on the stored solutions, which must still have their costs.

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
    require_same(stored := opened(path), notes=notes)
    return resumed_state(stored, algorithm, like)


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
    return opened(path).tree("history")
