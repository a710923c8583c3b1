"""Runs under `vmap` as one algorithm, in which each run stops by itself."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jax import Array

from jaxperm._core.base.protocols import PyTree
from jaxperm._core.base.pytree import Module
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.trees import where_rows
from jaxperm.algorithms._loop import Stop
from jaxperm.algorithms._protocols import Algorithm
from jaxperm.algorithms._search import Tracked


class Runs(NamedTuple):
    """All but the last field have a row for each run."""

    states: PyTree
    info: PyTree  # of its last step, which a run that is over repeats
    is_over: Array
    generation: Array  # counts the steps of the study


class AllOver(NamedTuple):
    """The `Stop` of a study."""

    def is_met(self, runs: Runs) -> Array:
        return runs.is_over.all()


class InLockstep(Module):
    """An algorithm with a key, a `first` generation and a `last` one for each run.

    As in `run`, `stop` ends a run only after it has made a step.
    """

    _data = ("algorithm", "keys", "first", "last", "stop")
    algorithm: Algorithm
    keys: Array
    first: Array
    last: Array
    stop: Stop

    def __init__(self, *fields: Any) -> None:
        self._set(**dict(zip(self._data, fields)))

    def are_over(self, states: PyTree) -> Array:
        def is_over(state: PyTree, first: Array, last: Array) -> Array:
            return (state.generation >= last) | (state.generation > first) & self.stop.is_met(state)

        return jax.vmap(is_over)(states, self.first, self.last)

    def stepped(self, states: PyTree) -> tuple[PyTree, PyTree]:
        """Every run's next state and diagnostics, even if it is over."""

        def step(key: Array, state: PyTree) -> tuple[PyTree, PyTree]:
            state, info = self.algorithm.step(draw.fold_in(key, state.generation), state)
            return state, info.inner if isinstance(self.algorithm, Tracked) else info

        return jax.vmap(step)(self.keys, states)

    def step(self, _: Array, runs: Runs) -> tuple[Runs, PyTree]:
        states, info = where_rows(runs.is_over, runs[:2], self.stepped(runs.states))
        return Runs(states, info, self.are_over(states), runs.generation + 1), info

    def around(self, states: PyTree, history: PyTree) -> Runs:
        """The runs that have these states, and this `history[generations, runs]` or None."""
        if history is not None and len(jax.tree.leaves(history)[0]):
            info = jax.tree.map(lambda x: jnp.asarray(x[-1]), history)
        else:
            info = jax.tree.map(jnp.zeros_like, jax.eval_shape(self.stepped, states)[1])
        return Runs(states, info, self.are_over(states), generations_of(states).max())


def generations_of(states: PyTree) -> Array:
    """Each run's generation."""
    return jax.vmap(lambda state: state.generation)(states)
