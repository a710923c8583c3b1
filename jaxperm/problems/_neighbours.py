"""Find each city's nearest others, on the host."""

import numpy as np

_LEAF = 96


def _least(block: np.ndarray, k: int) -> np.ndarray:
    near = np.sort(np.argpartition(block, k - 1, axis=1)[:, :k], axis=1)
    order = np.argsort(np.take_along_axis(block, near, axis=1), axis=1, kind="stable")
    return np.take_along_axis(near, order, axis=1)


def from_matrix(matrix: np.ndarray, k: int) -> np.ndarray:
    """The `k` cheapest ways out of each city, cheapest first."""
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
