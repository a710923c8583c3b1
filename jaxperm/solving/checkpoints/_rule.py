"""The one rule by which `solve`, `drive` and `load_state` resume.

1. The file must record the same instance, settings and seed.
2. Where the cost is the user's own code, its name proves nothing. So stored solutions are evaluated
   again, and must have their stored costs.

Otherwise the file is refused and left as it is: it holds another run, which must not be lost.
"""

import contextlib

import jax

from jaxperm._core.base import rows
from jaxperm._core.base.files import PathLike
from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms import Algorithm, IslandState
from jaxperm.algorithms._reading import example_of
from jaxperm.solving.checkpoints import _upgrade
from jaxperm.solving.checkpoints._format import Stored
from jaxperm.solving.checkpoints._settings import described, difference

_CHANGED = (
    "it belongs to another instance: its solutions now have other costs. Give this run another"
    " path; to start from the stored best, take that from jaxperm.io.load_state(path)"
)


def opened(path: PathLike) -> Stored:
    """The checkpoint, in the current form."""
    return _upgrade.upgraded(Stored(path))


def require_same(stored: Stored, **given: object) -> None:
    """Refuse a checkpoint that records other settings than these. None is not compared."""
    for name, value in given.items():
        if value is not None and (recorded := stored.header.get(name)) is not None:
            recorded = _upgrade.settings(stored, value) if name == "algorithm" else recorded
            if recorded is not None and (cause := difference(recorded, described(value), name)):
                raise stored.refusal(cause)


def require_same_costs(stored: Stored, are_same: bool) -> None:
    """Refuse a checkpoint whose solutions have been found to have other costs now."""
    if not are_same:
        raise stored.refusal(_CHANGED)


def stored_state(stored: Stored, like: PyTree = None, algorithm: Algorithm | None = None) -> PyTree:
    """The state as NumPy arrays, in the containers of `like` or of the algorithm's first state."""
    state = stored.tree("state")
    leaves = jax.tree.leaves(state)
    for x in leaves:
        if not rows.is_key(x) and jax.dtypes.canonicalize_dtype(x.dtype) != x.dtype:
            raise stored.refusal(f"it holds {x.dtype}, which needs jax_enable_x64")
    if like is None and algorithm is not None and stored.is_guessed:
        like = _first_state(algorithm, state)
    elif like is not None:
        was, now = ([x.shape for x in jax.tree.leaves(rows.types(tree))] for tree in (state, like))
        if was != now:
            pair = next((p for p in zip(was, now) if p[0] != p[1]), (len(was), len(now)))
            raise stored.refusal("it was made with another size: {} is now {}".format(*pair))
    return state if like is None else jax.tree.unflatten(jax.tree.structure(like), leaves)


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
