"""The compiled loop: many generations as one program."""

import math
import numbers
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import ArrayLike

from jaxperm._core.backend.devices import eager_device, on
from jaxperm._core.backend.loops import scan, while_loop
from jaxperm._core.base import checks, sharding
from jaxperm._core.base.protocols import PyTree
from jaxperm._core.primitives import draw
from jaxperm.algorithms._protocols import Algorithm
from jaxperm.algorithms._reading import as_read
from jaxperm.algorithms._search import Tracked
from jaxperm.algorithms._state import State

CAPACITY = 4096  # the generations that a compiled history usually has room for
_Map = Callable[[PyTree], PyTree]


class Stop(NamedTuple):
    """The two limits that the compiled loop can test. None is no limit."""

    target: Array | None = None
    stagnation: Array | None = None

    @classmethod
    def checked(cls, target: Any, stagnation: Any) -> "Stop":
        if stagnation is not None:
            stagnation = checks.number("stagnation", stagnation, 1, 2**31 - 1, whole=True)
        if isinstance(target, numbers.Real) and math.isfinite(target):  # so that it does not round
            whole = target == int(target) and abs(int(target)) < 2**31  # type: ignore[call-overload]
            target = int(target) if whole else float(target)  # type: ignore[call-overload]
        goal = None if target is None else checks.array("target", target, "iuf", "a number")
        return cls(goal, stagnation)

    def is_met(self, state: PyTree) -> Any:
        stood = self.stagnation is not None and state.generation - state.improved >= self.stagnation
        return is_on_target(state, self.target) | stood


def is_on_target(state: PyTree, target: Any) -> Any:
    """Whether the best cost is at most `target`: on the device, unless that is NumPy's.

    With several objectives, one feasible individual must meet it in all of them.
    """
    if target is None:
        return np.False_
    placed: Any = (lambda x: x) if isinstance(target, jax.Array) else np.asarray
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        if not np.ndim(state.best_cost):
            return (placed(state.best_cost) <= target).all()
        own: Any = getattr(state, "islands", state)
        own = getattr(own, "inner", own)
        if not hasattr(own, "cost"):
            raise ValueError("with several objectives, target needs a state that has `cost`")
        violation = placed(getattr(own, "extra", {}).get("violation", 0))
        return ((placed(own.cost) <= target).all(axis=-1) & (violation == 0)).any()


def prepared(
    algorithm: Algorithm, state: PyTree, stop: Stop
) -> tuple[Algorithm, PyTree, _Map, _Map]:
    """The algorithm and the state for a loop, and maps back to the user's state and history.

    The cost is read, and a state that does not say when it last improved is given that count.
    """
    if not hasattr(algorithm, "step"):
        raise TypeError(
            f"{type(algorithm).__name__} has no step; pair an algorithm that asks and tells with"
            " its cost, as jaxperm.Search(algorithm, cost)"
        )
    algorithm = as_read(algorithm, state)
    if stop.stagnation is None or hasattr(state, "improved"):
        return algorithm, state, lambda state: state, lambda history: history
    return Tracked(algorithm), Tracked.around(state), lambda s: s.inner, lambda h: h.inner


def advance(
    algorithm: Algorithm,
    key: Array,
    state: PyTree,
    count: ArrayLike | None,
    stop: Stop,
    capacity: int,
) -> tuple[PyTree, PyTree]:
    """Up to `count` steps, and a history of length `capacity` that then repeats its last entry.

    With no `count` and no way to `stop`, the loop has a known length: a GPU then never waits for
    the host, and gradients flow through it.
    """

    def generation(state: PyTree, _: object = None) -> PyTree:
        return _step(algorithm, draw.fold_in(key, state.generation), state)

    if count is None and not jax.tree.leaves(stop) and capacity:
        return scan(generation, state, jnp.arange(capacity), (algorithm, key), unroll=1)
    count = capacity if count is None else count

    def step(carry: PyTree) -> PyTree:
        i, state, history = carry
        state, info = generation(state)
        return i + 1, state, jax.tree.map(lambda h, x: h.at[i].set(x), history, info)

    def going(carry: PyTree) -> Array:  # one step is always made, so that the history has an entry
        return (carry[0] < count) & ((carry[0] == 0) | ~stop.is_met(carry[1]))

    info = jax.eval_shape(generation, state)[1]
    history = jax.tree.map(lambda x: jnp.zeros((capacity, *x.shape), x.dtype), info)
    if capacity == 0:
        return state, history
    done, state, history = while_loop(going, step, (0, state, history), (algorithm, key))
    rows = jnp.minimum(jnp.arange(capacity, dtype=jnp.int32), done - 1)
    return state, jax.tree.map(lambda h: h[rows], history)


@jax.jit
def _step(algorithm: Algorithm, key: Array, state: PyTree) -> PyTree:
    return algorithm.step(key, state)


compiled_advance = sharding.jit(advance, ["capacity"])


def run(
    ga: Algorithm,
    key: Array,
    state: PyTree,
    generations: int,
    *,
    target: ArrayLike | None = None,
    stagnation: int | None = None,
) -> tuple[PyTree, PyTree]:
    """Run an algorithm for a number of generations as one compiled loop. It works under `vmap`.

    A step's key comes from `key` and `state.generation`, so k generations and then m more equal
    k + m at once. After any step, the run ends if the best cost is at most `target` or has stood
    for `stagnation` generations; the rest of the history then repeats the last entry. With several
    objectives, one individual must meet all of `target`, and a new point of the front is progress.

    Args:
        ga: A `GA`, a `Search`, or any other algorithm with `step`.
        key: A JAX random key.
        state: A state from `init`, `step` or `run`.
        generations: The number of steps, a Python int.
        target: Stop when the best cost is at most this.
        stagnation: Stop after so many generations without a better solution.

    Returns:
        The last state, and the steps' diagnostics with a leading axis of `generations`.

    Examples:
        >>> key, ga = jax.random.key(0), jp.GA(jp.problems.Haystack(range(6)))
        >>> state = ga.init(key, jp.random_population(key, 32, 6))
        >>> state, history = jp.run(ga, key, state, 20)
        >>> int(state.generation), history.best_cost.shape
        (20, (20,))
    """
    generations = checks.size("generations", generations)
    key, stop = checks.key(key), Stop.checked(target, stagnation)
    ga, state, own_state, own_history = prepared(ga, state, stop)
    is_plain = isinstance(state, State) and generations > 0  # another's history may be large
    device = eager_device(ga, key, state, stop)
    if not is_plain or device is None or device.platform != "cpu":
        state, history = compiled_advance(ga, key, state, None, stop, capacity=generations)
        return own_state(state), own_history(history)
    # The count is data here, so that another number of generations needs no other program.
    capacity = max(CAPACITY, 1 << (generations - 1).bit_length())
    state, history = compiled_advance(ga, key, state, generations, stop, capacity=capacity)
    with on(device):
        history = jax.tree.map(lambda h: jax.device_put(np.asarray(h)[:generations]), history)
    return own_state(state), history
