"""Large costs from the host that float32 would round, such as times since 1970.

The state keeps what rounding took off in `extra`, and a generation compares the costs' excesses
over the best, which are small.
"""

from collections.abc import Callable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import DTypeLike

from jaxperm._core.base import checks, narrowing, rows
from jaxperm.algorithms._state import Info, State

_Finish = Callable[[State, Array], tuple[State, Info]]
_REMAINDERS = ("remainder", "best_remainder")


def _needs_care(state: State, cost: np.ndarray) -> bool:
    """Whether these costs, or earlier ones, are too large for the state's type to keep."""
    if (
        state.cost.ndim != 1
        or state.cost.dtype.itemsize == 8
        or checks.concrete(state.cost) is None
    ):
        return False
    large = cost[np.isfinite(cost) & (np.abs(cost.astype(np.float64)) > 2**24)]
    with np.errstate(over="ignore", invalid="ignore"):
        return "remainder" in state.extra or np.any(large.astype(state.cost.dtype) != large).item()


def comparable(state: State) -> Array:
    """The population's costs as selection should see them."""
    if "remainder" not in state.extra:
        return state.cost
    best = jnp.where(jnp.isfinite(state.best_cost), state.best_cost, 0)
    return state.cost - best + state.extra["remainder"]


def without_remainders(state: State) -> State:
    """`state` with the rounded costs alone."""
    return state._replace(extra={k: v for k, v in state.extra.items() if k not in _REMAINDERS})


def _split(exact: np.ndarray) -> tuple[Array, Array]:
    with np.errstate(over="ignore", invalid="ignore"):
        rounded = exact.astype(np.float32)
        remainder = np.where(np.isfinite(rounded), exact - rounded, 0).astype(np.float32)
    return jnp.asarray(rounded), jnp.asarray(remainder)


def _with_costs(state: State, cost: np.ndarray, best_cost: np.ndarray) -> State:
    """`state` with these float64 costs, as rounded ones and their remainders."""
    (rounded, remainder), (best, best_remainder) = _split(cost), _split(np.asarray(best_cost))
    extra = state.extra | {"remainder": remainder, "best_remainder": best_remainder}
    return state._replace(cost=rounded, best_cost=best, extra=extra)


def first_costs(state: State, given: Any) -> State:
    """The first state, with the remainders of the costs that the user has `given`, if any."""
    host = None if given is None else narrowing.on_host(given)
    if host is None or not _needs_care(state, host):
        return state
    exact, violation = host.astype(np.float64), state.extra.get("violation", np.zeros(len(host)))
    best = np.lexsort((host, np.asarray(violation) > 0))[0]
    if violation[best] > 0:
        return _with_costs(state, exact, np.array(np.inf))
    return _with_costs(state._replace(best=rows.at(state.population, best)), exact, exact[best])


def tell(finish: _Finish, state: State, given: Any, cost: Array) -> tuple[State, Info]:
    """`finish(state, cost)`, where `cost` is what the user has `given`, as a JAX array."""
    host, dtype = narrowing.on_host(given), state.cost.dtype
    whole = (cost if host is None else host).dtype.kind in "iu"
    if cost.shape != state.cost.shape or jnp.issubdtype(dtype, jnp.integer) and not whole:
        raise ValueError(
            f"the state holds costs {dtype}{list(state.cost.shape)}, not"
            f" {cost.dtype}{list(cost.shape)}; give init a cost of the kind that you will tell"
        )
    if host is not None and _needs_care(state, host):
        return _on_excesses(finish, state, host)
    if host is not None and whole and cost.ndim == 2:
        _refuse_rounding(host, dtype)
    return finish(without_remainders(state), cost.astype(dtype))


def _refuse_rounding(host: np.ndarray, dtype: DTypeLike) -> None:
    if any(narrowing.merges(column, column.astype(dtype)) for column in host.T) or (
        jnp.issubdtype(dtype, jnp.integer) and narrowing.wraps(host)
    ):
        raise ValueError(
            f"{dtype} cannot tell these costs apart; subtract a constant, or enable x64"
        )


def _on_excesses(finish: _Finish, state: State, given: np.ndarray) -> tuple[State, Info]:
    """`finish(state, cost)` on the excesses over the best."""
    parents, best = (
        np.asarray(x, np.float64) + np.asarray(state.extra.get(name, 0), np.float64)
        for x, name in zip((state.cost, state.best_cost), _REMAINDERS)
    )
    cost = given.astype(np.float64)
    kept = np.sum(np.array(_split(cost), np.float64), axis=0)
    if given.dtype.kind in "iu" and narrowing.merges(given, kept):
        raise ValueError("these costs differ beyond 48 bits; subtract a constant, or enable x64")
    known = np.concatenate([parents, cost, best[None]])
    base = known[np.isfinite(known)].min() if np.isfinite(known).any() else 0.0
    relative = without_remainders(state)._replace(
        cost=_split(parents - base)[0], best_cost=_split(np.asarray(best - base))[0]
    )
    new, info = finish(relative, _split(cost - base)[0])
    new = _with_costs(new, *(np.asarray(x, np.float64) + base for x in (new.cost, new.best_cost)))
    return new, info._replace(best_cost=new.best_cost, mean_cost=info.mean_cost + float(base))
