"""Find each city's nearest others: on the host, or on the device if the data are traced."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxperm._core.base import sharding
from jaxperm._core.primitives.batches import each_row
from jaxperm.problems._data import is_traced

_LEAF = 96


def _least(block: np.ndarray, k: int) -> np.ndarray:
    near = np.sort(np.argpartition(block, k - 1, axis=1)[:, :k], axis=1)
    order = np.argsort(np.take_along_axis(block, near, axis=1), axis=1, kind="stable")
    return np.take_along_axis(near, order, axis=1)


def _least_on_device(lengths: Array, is_own: Array, k: int) -> Array:
    finite = jnp.nan_to_num(lengths.astype(jnp.float32), nan=jnp.finfo(jnp.float32).max)
    return lax.top_k(jnp.where(is_own, -jnp.inf, -finite), k)[1]


def _in_one_matrix(entries: Array, k: int) -> Array:
    n = math.isqrt(len(entries))
    return _least_on_device(entries.reshape(n, n), jnp.eye(n, dtype=bool), k)


@partial(sharding.jit, static=("k",))
def _from_traced_matrix(matrix: Array, k: int) -> Array:
    """Under `vmap`, a CPU takes the matrices in turn and copies none."""
    return each_row(_in_one_matrix, matrix.ravel(), shared=(k,))


def _of_one_city(city: Array, distance: Callable[..., Array], problem: Any, k: int) -> Array:
    others = jnp.arange(problem.n, dtype=jnp.int32)
    return _least_on_device(distance(problem, city, others), city == others, k)


def from_distances(distance: Callable[..., Array], problem: Any, k: int) -> Array:
    """The `k` nearest to each city by `distance(problem, i, j)`, on the device, with no matrix."""
    cities = jnp.arange(problem.n, dtype=jnp.int32)[:, None]
    return each_row(_of_one_city, cities, shared=(distance, problem, k))


def from_matrix(matrix: Any, k: int) -> Any:
    """The `k` cheapest ways out of each city, cheapest first."""
    if is_traced(matrix):
        return _from_traced_matrix(matrix, k=k)
    n, near = len(matrix), []
    for rows in np.array_split(np.arange(n), -(-n // 256)):
        ahead = (rows[:, None] + 1 + np.arange(max(n - 1, 1))) % n  # spreads ties over the cities
        least = _least(np.take_along_axis(matrix[rows], ahead, axis=1), k)
        near.append(np.take_along_axis(ahead, least, axis=1))
    return np.concatenate(near)


def cells(points: np.ndarray, size: int) -> list[np.ndarray]:
    """The leaves of a k-d tree, each of at most `size` points."""
    done, pending = [], [np.arange(len(points))]
    while pending:
        cell = pending.pop()
        if len(cell) <= size:
            done.append(cell)
        else:
            along = points[cell, np.argmax(np.ptp(points[cell], axis=0))]
            pending += np.array_split(cell[np.argpartition(along, (len(cell) + 1) // 2)], 2)
    return done


def from_points(points: np.ndarray, k: int) -> np.ndarray:
    """The `k` nearest points to each, without a matrix."""
    leaves = cells(points, max(_LEAF, 2 * k + 2))
    low = np.array([points[leaf].min(axis=0) for leaf in leaves])
    high = np.array([points[leaf].max(axis=0) for leaf in leaves])
    near = np.empty((len(points), k), np.int64)

    def search(leaf: np.ndarray, among: np.ndarray) -> float:
        squared = sum((axis[leaf, None] - axis[among]) ** 2 for axis in points.T)
        squared = np.where(leaf[:, None] == among, np.inf, squared)
        least = _least(squared, k)
        near[leaf] = among[least]
        return float(squared[np.arange(len(leaf)), least[:, -1]].max())

    for i, leaf in enumerate(leaves):
        reach = search(leaf, leaf)
        gap = np.sum(np.maximum(np.maximum(low - high[i], low[i] - high), 0) ** 2, axis=1)
        closest = [j for j in np.flatnonzero(gap < reach) if j != i]
        closest = sorted(closest, key=gap.__getitem__)[:32]  # bounds the work on degenerate data
        search(leaf, np.concatenate([leaf, *(leaves[j] for j in closest)]))
    return near


def nearest_first(matrix: np.ndarray, first: int, precedes: np.ndarray | None = None) -> np.ndarray:
    """The path that always goes to the nearest unvisited item whose predecessors are visited."""
    waiting = np.zeros(len(matrix), int) if precedes is None else precedes.sum(axis=0)
    path = [first]
    while len(path) < len(matrix):
        if precedes is not None:
            waiting -= precedes[path[-1]]
        waiting[path[-1]] = -1
        ready = np.flatnonzero(waiting == 0)
        path.append(ready[np.argmin(matrix[path[-1], ready])])
    return np.array(path, np.int32)
