"""Run many generations as one compiled loop."""

import math
import numbers
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._backend.devices import is_eager_on_one_cpu
from jaxperm._backend.loops import scan, while_loop
from jaxperm._base import checks, sharding
from jaxperm._primitives import draw
from jaxperm.ga._reading import with_cost_read
from jaxperm.ga._state import Algorithm, State

CAPACITY = 1024  # the generations that a compiled history usually has room for


def stopping(target: Any, stagnation: Any) -> tuple[Array | None, Array | None]:
    """The two ways to stop early, checked."""
    if stagnation is not None:
        stagnation = checks.number("stagnation", stagnation, 1, 2**31 - 1, whole=True)
    if isinstance(target, numbers.Real) and math.isfinite(target):  # so that it does not round
        whole = target == int(target) and abs(int(target)) < 2**31  # type: ignore[call-overload]
        target = int(target) if whole else float(target)  # type: ignore[call-overload]
    return None if target is None else checks.array("target", target, "iuf", "a number"), stagnation


def finished(state: Any, target: Any, stagnation: Any) -> Any:
    """Whether the best has reached `target`, or has stood for `stagnation` generations."""
    done: Any = np.False_
    if target is not None:
        best = state.best_cost if isinstance(target, jax.Array) else np.asarray(state.best_cost)
        with jax.numpy_dtype_promotion("standard"):
            done |= (best <= target).all()
    if stagnation is not None:
        done |= state.generation - state.improved >= stagnation
    return done


def advance(
    algorithm: Algorithm, key: Array, state: Any, count: Any, stop: Any, capacity: int
) -> tuple[Any, Any]:
    """Up to `count` steps, and a history of length `capacity` that then repeats its last entry.

    With no `count` and no way to `stop`, the loop has a known length: a GPU then never waits for
    the host, and gradients flow through it.
    """

    def generation(state: Any, _: Any = None) -> Any:
        return _step(algorithm, draw.fold_in(key, state.generation), state)

    if count is None and not jax.tree.leaves(stop) and capacity:
        return scan(generation, state, jnp.arange(capacity), (algorithm, key), unroll=1)
    count = capacity if count is None else count

    def step(carry: Any) -> Any:
        i, state, history = carry
        state, info = generation(state)
        return i + 1, state, jax.tree.map(lambda h, x: h.at[i].set(x), history, info)

    def going(carry: Any) -> Array:  # one step is always made, so that the history has an entry
        return (carry[0] < count) & ((carry[0] == 0) | ~finished(carry[1], *stop))

    info = jax.eval_shape(generation, state)[1]
    history = jax.tree.map(lambda x: jnp.zeros((capacity, *x.shape), x.dtype), info)
    if capacity == 0:
        return state, history
    done, state, history = while_loop(going, step, (0, state, history), (algorithm, key))
    rows = jnp.minimum(jnp.arange(capacity, dtype=jnp.int32), done - 1)
    return state, jax.tree.map(lambda h: h[rows], history)


@jax.jit
def _step(algorithm: Algorithm, key: Array, state: Any) -> Any:
    return algorithm.step(key, state)


compiled_advance = sharding.jit(advance, ["capacity"])


def run(
    ga: Algorithm,
    key: Array,
    state: Any,
    generations: int,
    *,
    target: Any = None,
    stagnation: int | None = None,
) -> tuple[Any, Any]:
    """Run an algorithm for a number of generations as one compiled loop. It works under `vmap`.

    A step's key comes from `key` and `state.generation`, so k generations and then m more equal
    k + m at once. After any step, the run ends if the best cost is at most `target` or has stood
    for `stagnation` generations; the rest of the history then repeats the last entry.

    Args:
        ga: A `GA`, or any algorithm with `step`.
        key: A JAX random key.
        state: A state from `init`, `step` or `run`.
        generations: The number of steps, a Python int.
        target: Stop when the best cost is at most this.
        stagnation: Stop after so many generations without a better solution.

    Returns:
        The last state, and an `Info` whose arrays have a leading axis of `generations`.

    Examples:
        >>> key, ga = jax.random.key(0), jp.GA(jp.problems.Haystack(range(6)))
        >>> state = ga.init(key, jp.random_population(key, 32, 6))
        >>> state, history = jp.run(ga, key, state, 20)
        >>> int(state.generation), history.best_cost.shape
        (20, (20,))
    """
    generations = checks.size("generations", generations)
    stop = stopping(target, stagnation)
    ga = with_cost_read(ga, getattr(state, "population", None))
    key = checks.key(key)
    is_plain = isinstance(state, State) and generations > 0  # another's history may be large
    if not is_plain or not is_eager_on_one_cpu(ga, key, state, stop):
        return compiled_advance(ga, key, state, None, stop, capacity=generations)
    # The count is data here, so that another number of generations needs no other program.
    capacity = max(CAPACITY, 1 << (generations - 1).bit_length())
    state, history = compiled_advance(ga, key, state, generations, stop, capacity=capacity)
    return state, jax.tree.map(lambda h: jax.device_put(np.asarray(h)[:generations]), history)
