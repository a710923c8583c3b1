"""NSGA-III's choice within the last front, by reference directions (Deb and Jain 2014)."""

import itertools
import math

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxperm._core.primitives import draw
from jaxperm._core.primitives.compaction import prefix_sum
from jaxperm._core.primitives.indexing import as_int
from jaxperm._core.primitives.ranking import order_by, rank_by

_BLOCK = 256  # rows that are compared with all directions at once
_TINY = 1e-6


def _lattice(objectives: int, most: int) -> np.ndarray:
    """The finest lattice on the unit simplex that has at most so many points (Das and Dennis)."""
    parts = 1
    while math.comb(objectives + parts, parts + 1) <= most:
        parts += 1
    bars = np.array(list(itertools.combinations(range(parts + objectives - 1), objectives - 1)))
    return (np.diff(bars, prepend=-1, append=parts + objectives - 1) - 1) / parts


def directions(objectives: int, size: int) -> np.ndarray:
    """About one for each individual. If they all lie on the boundary, an inner layer is added."""
    points = _lattice(objectives, size)
    if not points.all(axis=1).any() and size - len(points) >= objectives:
        inner = (_lattice(objectives, size - len(points)) + 1 / objectives) / 2
        points = np.concatenate([points, inner])
    return (points / np.linalg.norm(points, axis=1, keepdims=True)).astype(np.float32)


def _normalised(x: Array, counts: Array) -> Array:
    """Algorithm 2: divide by the intercepts of the plane through the extreme points.

    `x` is the excess over the ideal point. Without such a plane, the worst values serve.
    """
    worst = jnp.where(counts[:, None], x, 0).max(axis=0, keepdims=True)
    x, axes = x / jnp.where(worst > 0, worst, 1), np.eye(x.shape[1], dtype=bool)
    achievement = jnp.where(axes[:, None], x[None], x[None] / _TINY).max(axis=2)
    extremes = x[jnp.where(counts[None], achievement, jnp.inf).argmin(axis=1)]
    system, is_plane = jnp.pad(extremes, ((0, 0), (0, 1)), constant_values=1), jnp.bool_(True)
    for k, is_pivot in enumerate(axes):  # Gauss-Jordan: the k-th extreme is largest on axis k
        is_plane &= abs(system[k, k]) > _TINY
        row = system[k, None] / jnp.where(is_plane, system[k, k], 1)
        system = jnp.where(is_pivot[:, None], row, system - system[:, k, None] * row)
    slopes = system[None, :, -1]
    return jnp.where(is_plane & (slopes > _TINY).all(), x * slopes, x)


def _associated(x: Array, lines: np.ndarray) -> tuple[Array, Array]:
    """Algorithm 3: each point's nearest direction, and the square of its distance from it."""

    def nearest(point: Array) -> tuple[Array, Array]:
        along = (lines * point[None]).sum(axis=1)
        line = lax.argmax(along, 0, jnp.int32)
        return line, jnp.square(point - along[line] * jnp.asarray(lines)[line]).sum()

    return lax.map(nearest, x, batch_size=min(_BLOCK, len(x)))


def niching(key: Array, cost: Array, front: Array, ideal: Array, size: int) -> tuple[Array, Array]:
    """Algorithm 4: two keys that sort the last front in the order in which its members are taken.

    The paper serves a least crowded direction again and again, breaking ties at random. So a
    member's turn is the count that its direction has reached by then. `ideal` has the least
    value of each objective so far.
    """
    last, real = front[order_by(front)[size - 1]], cost.astype(jnp.float32)
    counts = (front <= last) & jnp.isfinite(real).all(axis=1)
    least = jnp.where(counts[:, None], real, jnp.inf).min(axis=0)
    least = jnp.where(jnp.isfinite(ideal), jnp.minimum(least, ideal.astype(jnp.float32)), least)
    x = jnp.where(counts[:, None], real, 0) - jnp.where(counts[:, None], least[None], 0)
    lines = directions(cost.shape[1], size)
    line, distance = _associated(_normalised(x, counts), lines)

    waiting = jnp.where(counts & (front == last), line, len(lines))
    taken = jax.ops.segment_sum(as_int(counts & (front < last)), line, len(lines))[line]
    closest = jax.ops.segment_min(distance, waiting, len(lines) + 1)[waiting]
    luck = draw.stream(key, front.shape)
    priority = jnp.where((taken == 0) & (distance == closest), -1, as_int(luck.bits(0) >> 1))
    sizes = jax.ops.segment_sum(jnp.ones_like(line), waiting, len(lines) + 1)
    place = rank_by(waiting, priority) - (prefix_sum(sizes) - sizes)[waiting]
    return jnp.where(waiting < len(lines), taken + place, len(front)), as_int(luck.bits(1))
