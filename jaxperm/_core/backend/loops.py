"""Loops that work under the caller's `shard_map`, with x64 on or off."""

from collections.abc import Callable
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax
from jax.extend.core import jaxpr_as_fun

from jaxperm._core.backend import staging
from jaxperm._core.backend.native import MARKS_BODIES, as_one_kernel
from jaxperm._core.backend.versions import to_varying, varying

T = TypeVar("T")


def varying_axes(tree: Any) -> frozenset[Any]:
    """The `shard_map` axes along which any leaf differs between devices."""
    return frozenset().union(*map(varying, jax.tree.leaves(tree)))


def vary(tree: T, axes: frozenset[Any]) -> T:
    """Mark leaves as differing along `axes`, which `shard_map` demands of a loop's carry."""

    def cast(x: Array) -> Array:
        missing = tuple(axes - varying(x))
        return to_varying(x, missing) if missing else x

    return jax.tree.map(cast, tree) if axes else tree


def _first_carry(init: Any, like: Any) -> tuple[Any, Callable[[Any], Any]]:
    """`init` as a carry, and a function that gives later carries its types."""
    axes = varying_axes((init, like))
    first = jax.tree.map(lambda x: jnp.int32(x) if type(x) is int else jnp.asarray(x), init)

    def typed(carry: Any) -> Any:
        return vary(jax.tree.map(lambda x, y: jnp.asarray(x, y.dtype), carry, first), axes)

    return vary(first, axes), typed


def _is_marked() -> bool:
    """Whether a loop's body must be a call of its own: see `as_one_kernel`."""
    return MARKS_BODIES and staging.form() == "scalar"


def _carrying_changes(going: Callable[[T], Any], step: Callable[[T], T], first: T) -> T:
    """`lax.while_loop`, which is not given the entries of the carry that it never uses.

    XLA cannot drop them if the loop is inside a marked call. It would take each for a read, and
    copy the table before a later write.
    """
    program, (leaves, structure) = jax.make_jaxpr(step)(first), jax.tree.flatten(first)
    ends = zip(program.jaxpr.invars, program.jaxpr.outvars)
    changed = [i for i, (before, after) in enumerate(ends) if after is not before]

    def whole(carry: dict[int, Array]) -> T:
        return jax.tree.unflatten(structure, [carry.get(i, x) for i, x in enumerate(leaves)])

    def trip(carry: dict[int, Array]) -> dict[int, Array]:
        found = jaxpr_as_fun(program)(*jax.tree.leaves(whole(carry)))
        return {i: found[i] for i in changed}

    return whole(lax.while_loop(lambda c: going(whole(c)), trip, {i: leaves[i] for i in changed}))


def while_loop(
    going: Callable[[Any], Any], step: Callable[[Any], Any], init: Any, like: Any = ()
) -> Any:
    """`lax.while_loop` whose carry keeps its first dtypes, and is as sharded as `like`."""
    first, typed = _first_carry(init, like)

    def body(carry: Any) -> Any:
        return typed(step(carry))

    if _is_marked():
        return _carrying_changes(going, as_one_kernel(body), first)
    return lax.while_loop(going, body, first)


def repeat(times: Any, step: Callable[[Array, Any], Any], init: Any, like: Any = ()) -> Any:
    """`init = step(i, init)` for i in `range(times)`."""
    return while_loop(lambda c: c[0] < times, lambda c: (c[0] + 1, step(*c)), (0, init), like)[1]


def scan(
    step: Callable[[Any, Any], Any], init: Any, xs: Any, like: Any = (), unroll: int = 4
) -> Any:
    """`lax.scan` with such a carry. On a GPU each trip's counter is a kernel too."""
    first, typed = _first_carry(init, (xs, like))

    def body(carry: Any, x: Any) -> Any:
        carry, out = step(carry, x)
        return typed(carry), out

    return lax.scan(as_one_kernel(body) if _is_marked() else body, first, xs, unroll=unroll)


def unrolled(times: int, step: Callable[[Array, Any], Any], init: Any, like: Any = ()) -> Any:
    """`repeat` as straight-line code; but a loop in a scalar form, where that compiles sooner."""
    if staging.form() == "scalar":
        return repeat(times, step, init, like)
    for i in range(times):
        init = step(jnp.int32(i), init)
    return init


def steps_in_a_trip(most: int) -> int:
    """For a primitive's loop over whole arrays: `most` saves launches, but one suits a CPU."""
    return 1 if staging.form() == "scalar" else most


def until(
    times: int, done: Callable[[Any], Array], step: Callable[[Any], Any], init: Any, like: Any = ()
) -> Any:
    """`step` until `done`, but at most so many `times`. On a GPU each trip waits for the host."""
    return while_loop(
        lambda c: (c[0] < times) & ~done(c[1]), lambda c: (c[0] + 1, step(c[1])), (0, init), like
    )[1]


def at_most_times(
    times: int, done: Callable[[Any], Array], step: Callable[[Any], Any], init: Any, like: Any = ()
) -> Any:
    """`until` with no wait for the host: only a scalar form stops early."""
    if staging.form() == "scalar":
        return until(times, done, step, init, like)

    def unless_done(_: Array, old: Any) -> Any:
        return jax.tree.map(lambda x, y: jnp.where(done(old), x, y), old, step(old))

    return repeat(times, unless_done, init, like)


def finished(values: T) -> T:
    """Have a GPU write these out, where XLA would compute them again in each of their consumers."""
    return lax.optimization_barrier(values)


def rounds(times: int, step: Callable[[int, T], T], init: T) -> T:
    """Straight-line steps over large arrays, each finished before the next begins.

    Left alone, XLA runs one array ahead through all the rounds, and keeps every copy of it.
    """
    for i in range(times):
        init = finished(step(i, init))
    return init


def when(condition: Array, change: Callable[[T], T], value: T, like: Any = ()) -> T:
    """`change(value)` if `condition`. Unlike `lax.cond`, it is still skipped under `vmap`.

    XLA hoists out whatever part of `change` does not depend on `value`.
    """
    return repeat(condition.astype(jnp.int32), lambda _, v: change(v), value, (like, condition))
