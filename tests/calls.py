"""Call any operator of the catalogue in one way."""

import math

import jax
import jax.numpy as jnp
import numpy as np

import jaxperm as jp

DISTINCT = [entry for entry in jp.catalogue.find() if entry.name not in ("ipmx", "jox")]
FOR_SHOPS, FOR_SYMMETRIC_TOURS = ("pox", "jox", "gox"), ("gpx", "greedy_subtour")


def random_rows(rows, n, seed=0):
    return np.random.default_rng(seed).permuted(
        np.tile(np.arange(n, dtype=np.int32), (rows, 1)), axis=1
    )


def random_tsp(n, seed=0):
    points = np.random.default_rng(seed).random((n, 2)) * 10_000
    return jp.problems.TSP.from_coordinates(points, metric="EUC_2D")


def random_qap(n, seed=0):
    return jp.problems.QAP(*np.random.default_rng(seed).integers(0, 10, (2, n, n)))


def random_shop(n, seed=0):
    steps = max(m for m in range(1, math.isqrt(n) + 1) if n % m == 0)
    times = np.random.default_rng(seed).integers(1, 100, (n // steps, steps))
    return jp.problems.JobShop(random_rows(n // steps, steps, seed), times)


def random_vrp(n, seed=0, timed=False):
    """About eight customers fill a vehicle. `timed` adds windows, and a fleet limit."""
    rng = np.random.default_rng(seed)
    given = {"demands": rng.integers(1, 10, n), "capacity": min(40, 9 + n)}
    if timed:
        opens = np.append(0, rng.integers(1500, 6000, n))
        windows = np.stack([opens, np.append(10_000, opens[1:] + 1500)], axis=1)
        given |= {"windows": windows, "service": 100, "vehicles": n // 5 + 3}
    return jp.problems.VRP.from_coordinates(rng.random((n + 1, 2)) * 1000, metric="EUC_2D", **given)


def nearest_number(item, previous, placed):
    return -abs(item - previous)


def context(entry, n):
    """The options that the operator needs."""
    if entry.needs == "problem":
        makers = dict.fromkeys(FOR_SHOPS, random_shop) | {
            "srex": random_vrp,
            "cohesive": random_qap,
        }
        return {"problem": makers.get(entry.name, random_tsp)(n)}
    if entry.name == "heurx":
        return {"heuristic": jax.tree_util.Partial(nearest_number)}
    return (
        {"priority": np.random.default_rng(0).permutation(n)} if entry.needs == "priority" else {}
    )


def uniform(entry, third_differs=False):
    """`call(key, a, b, options) -> tuple of children`, whatever the operator's kind.

    A third parent is `a` again, or if it is to differ, `b` reversed.
    """

    def call(key, a, b, options):
        if entry.kind == "mutation":
            return (entry.function(key, a, **options),)
        if entry.needs == "parents":
            third = b[..., ::-1] if third_differs else a
            parents = jnp.array([a, b] if entry.name == "voting" else [a, b, third])
            found = entry.function(key, parents, **options)
            return tuple(found) if found.ndim == parents.ndim else (found,)
        return entry.function(key, a, b, **options)

    return call
