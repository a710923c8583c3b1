"""The greedy tour (Bentley 1992), on the host: the shortest edges that keep a tour possible."""

import numpy as np

from jaxperm.problems import _neighbours


def greedy_tour(points: np.ndarray, near: np.ndarray) -> np.ndarray:
    """Join paths by the edges to `near` cities, then by those between the paths' near ends."""
    n = len(points)
    beside: list[list[int]] = [[] for _ in range(n)]
    far_end, ends = list(range(n)), np.arange(n)  # for a path's end, its other end
    paths = n
    while paths > 1:
        first, second = np.repeat(ends, near.shape[1]), ends[near].ravel()
        order = np.argsort(np.sum((points[first] - points[second]) ** 2, axis=1), kind="stable")
        for u, v in zip(first[order].tolist(), second[order].tolist()):
            if len(beside[u]) < 2 and len(beside[v]) < 2 and far_end[u] != v and u != v:
                beside[u].append(v)
                beside[v].append(u)
                head, tail = far_end[u], far_end[v]
                far_end[head], far_end[tail], paths = tail, head, paths - 1
        ends = np.flatnonzero([len(cities) < 2 for cities in beside])
        if paths > 1:
            near = _neighbours.from_points(points[ends], min(5, len(ends) - 1))
    tour = [int(ends[0]), *beside[ends[0]]]
    while len(tour) < n:
        tour.append(sum(beside[tour[-1]]) - tour[-2])
    return np.array(tour, np.int32)
