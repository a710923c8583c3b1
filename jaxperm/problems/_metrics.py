"""Distances between points: TSPLIB's (Reinelt 1991), unrounded ones, and great circles.

Each works on NumPy in float64, which is exact, or on `jax.numpy`, which is for the search.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import checks
from jaxperm.problems import _frames
from jaxperm.problems._data import array_module, is_traced, numbers

EARTH_RADIUS_KM = 6371.0088
REAL = ("euclidean", "haversine", "truncated")
SPHERICAL = ("haversine", "GEO", "GEOM")
ROUNDED = ("EUC_2D", "EUC_3D", "CEIL_2D", "MAN_2D", "MAN_3D", "MAX_2D", "MAX_3D", "ATT")
METRICS = (*REAL, *ROUNDED, "GEO", "GEOM")
UNITS = {"haversine": "km", "GEO": "km", "GEOM": "m"}


def checked_points(metric: str, coordinates: Any) -> Any:
    """The coordinates as floats, if `metric` can measure them."""
    checks.choice("metric", metric, *METRICS)
    if metric in SPHERICAL:
        coordinates = _frames.latitude_first(coordinates)
    points = numbers("coordinates", coordinates, 2).astype(float)
    axes = 3 if metric.endswith("3D") else 2
    if metric != "euclidean" and points.shape[1] != axes:
        raise ValueError(f"{metric} needs coordinates [n, {axes}], not {list(points.shape)}")
    if is_traced(points):
        return points
    if metric == "haversine" and np.abs(points[:, 0]).max() > 90:
        raise ValueError("latitudes, the first column, must lie between -90 and 90")
    if not diameter(metric, points) < 2**53:
        raise ValueError("the points are too far apart to measure; scale them down")
    return points


def radians(metric: str, points: Any) -> Any:
    """Latitudes and longitudes as `measure` wants them; other points are left alone."""
    if metric == "GEO":  # DDD.MM, with TSPLIB's own value of pi
        degrees = array_module(points).trunc(points)
        return 3.141592 * (degrees + 5.0 * (points - degrees) / 3.0) / 180.0
    return np.pi * points / 180.0 if metric in SPHERICAL else points


def measure(metric: str, p: Sequence[Any], q: Sequence[Any], xp: Any = np) -> Any:
    """The distance between points that are given axis by axis."""
    gaps = [xp.abs(u - v) for u, v in zip(p, q)]
    if metric == "GEO" and xp is np:
        q1, q2, q3 = np.cos(gaps[1]), np.cos(gaps[0]), np.cos(p[0] + q[0])
        cosine = np.clip(0.5 * ((1.0 + q1) * q2 - (1.0 - q1) * q3), -1, 1)
        return np.floor(6378.388 * np.arccos(cosine) + 1.0)
    if metric in SPHERICAL:
        h = xp.sin(gaps[0] / 2) ** 2 + xp.cos(p[0]) * xp.cos(q[0]) * xp.sin(gaps[1] / 2) ** 2
        angle = 2 * xp.arcsin(xp.sqrt(xp.clip(h, 0, 1)))
        if metric == "haversine":
            return EARTH_RADIUS_KM * angle
        return xp.floor((6378.388 if metric == "GEO" else 6378388.0) * angle + 1.0)
    if metric.startswith("MAN"):
        return xp.floor(sum(gaps) + 0.5)
    if metric.startswith("MAX"):
        return xp.floor(xp.maximum(xp.maximum(gaps[0], gaps[1]), gaps[-1]) + 0.5)
    squared = sum(gap * gap for gap in gaps)
    if metric == "ATT":
        return xp.ceil(xp.sqrt(squared / 10.0))
    if metric == "truncated":
        return xp.floor(xp.sqrt(100 * squared)) / 10
    if metric == "euclidean":  # at a gap of 0, the square root's slope is infinite
        return xp.where(squared > 0, xp.sqrt(xp.where(squared > 0, squared, 1)), 0)
    return xp.ceil(xp.sqrt(squared)) if metric == "CEIL_2D" else xp.floor(xp.sqrt(squared) + 0.5)


def between(metric: str, points: np.ndarray, i: np.ndarray, j: np.ndarray) -> np.ndarray:
    """Exact distances between the points numbered `i` and `j`; a point is at 0 from itself."""
    axes = radians(metric, points).T
    d = np.where(i == j, 0.0, measure(metric, [x[i] for x in axes], [x[j] for x in axes]))
    return d if metric in REAL else d.astype(np.int64)


@partial(jax.jit, static_argnums=0)
def _traced_matrix(metric: str, points: Array) -> Array:
    axes = radians(metric, points).T
    lengths = measure(metric, [x[:, None] for x in axes], [x[None] for x in axes], jnp)
    lengths += 0 * points.sum(axis=1)[:, None]  # a point that is not finite stays visible
    return jnp.where(jnp.eye(len(points), dtype=bool), 0, lengths)


def matrix(metric: str, points: Any) -> Any:
    """The distances between all the points, which are exact unless the points are traced."""
    if is_traced(points):
        return _traced_matrix(metric, points)
    every = np.arange(len(points))
    blocks = np.array_split(every[:, None], -(-len(points) // 64))
    return np.concatenate([between(metric, points, i, every) for i in blocks])


def diameter(metric: str, points: Any) -> Any:
    """A distance that no two of the points exceed."""
    if metric in SPHERICAL:
        return float(measure(metric, [0.0, 0.0], [0.0, np.pi])) + 1
    with np.errstate(over="ignore"):
        return measure(metric, points.min(axis=0), points.max(axis=0), array_module(points)) + 1


def embedded(metric: str, points: np.ndarray) -> np.ndarray:
    """Points in a flat space, where those that are near stay near."""
    if metric not in SPHERICAL:
        return points
    lat, lon = radians(metric, points).T
    return np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=1)
