"""Find out by trial whether a cost is quicker under `vmap`, or for one row after another.

On a CPU either can be several times quicker than the other. The two may round differently, so this
is only for a search whose path depends on the clock anyway.
"""

import time
from typing import Any

import jax
import numpy as np

from jaxperm._core.backend.cores import Workers
from jaxperm._core.base import rows
from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms import Algorithm, _stages
from jaxperm.problems._function import TracedCost

_TRIALS, _SECONDS = 10, 0.01  # after either of which a way has been timed enough
_CLEARLY = 0.7  # the share of `vmap`'s time below which the rows are taken in turn


def _is_traced(node: object) -> bool:
    return isinstance(node, TracedCost) and node.batch is None


def with_quicker_batches(algorithm: Algorithm, state: PyTree, workers: Workers) -> Algorithm:
    """The algorithm, with its cost function evaluated in the quicker way."""
    size = _stages.candidates_in_a_step(algorithm, state) or 1
    if size == 1 or not any(map(_is_traced, jax.tree.leaves(algorithm, _is_traced))):
        return algorithm
    in_turn = jax.tree.map(
        lambda x: x._replace(in_turn=True) if _is_traced(x) else x, algorithm, is_leaf=_is_traced
    )
    key, x = jax.random.key(0), rows.at(rows.at(state.best, None), np.zeros(size, int))

    def seconds(own: Any) -> float:
        began = time.perf_counter()
        jax.block_until_ready(_stages.evaluate(own, key, x))
        return time.perf_counter() - began

    def least(own: Algorithm) -> float:
        found = [seconds(own)]
        while len(found) < _TRIALS and sum(found) < _SECONDS:
            found.append(seconds(own))
        return min(found)

    workers.each(seconds, [algorithm, in_turn])  # this compiles both
    return in_turn if least(in_turn) < _CLEARLY * least(algorithm) else algorithm
