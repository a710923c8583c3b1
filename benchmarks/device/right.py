"""The stage `right`: the device gives the CPU's children, repeats itself, and finds optima."""

import itertools
import tempfile
from functools import partial
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np

import jaxperm as jp
from benchmarks import programs
from benchmarks.device.measuring import compiled, label, on_host, require_equal
from jaxperm._core.backend.forms import pinned_search
from tests import calls


def as_on_cpu(name, shape):
    with pinned_search("parallel"):  # `eax` may otherwise take another path on each device
        given = programs.runnable(name, *shape)
        require_equal(compiled(*given)(), on_host(*given)(), "the device's results and the CPU's")
    return {}


def steps_repeat(shape):
    """On real lengths, whose sums could depend on the order of the threads."""
    points, key = np.random.default_rng(0).random((shape[1], 2)), jax.random.key(0)
    ga = jp.GA(jp.problems.TSP.from_coordinates(points), crossover=jp.crossover.ox)
    start = ga.init(key, calls.random_rows(*shape))
    require_equal(ga.step(key, start), ga.step(key, start), "two steps from one state")
    halves = jp.run(ga, key, jp.run(ga, key, start, 10)[0], 10)[0]
    require_equal(halves, jp.run(ga, key, start, 20)[0], "10 and 10 generations, and 20,")
    return {}


def _search(kind):
    """`solve` with its arguments, and a limit. Given evaluations, an annealer fits its models."""
    n, solve = 30, partial(jp.solve, device=jax.devices()[0], islands=1)
    table = jnp.asarray(np.random.default_rng(0).random((n, n)), "float32")
    if kind == "a tour":
        return partial(solve, jp.problems.TSP(table + table.T), population=20)
    limit = {"evaluations": 10**6, "batch": 64}
    if kind == "a cost":
        return partial(solve, lambda x: jnp.triu(table[x][:, x]).sum(), n=n, **limit)
    space = jp.spaces.Integers([n] * n)
    return partial(solve, lambda x: table[x[:-1], x[1:]].sum(), space=space, **limit)


def solve_repeats(kind, sizes):
    def outcome(result):
        return result.solution, result.cost, result.history.best_cost, result.history.mean_cost

    search, half = _search(kind), sizes.scaled(20 if kind == "a tour" else 500)
    whole = outcome(search(generations=2 * half))
    require_equal(outcome(search(generations=2 * half)), whole, "two runs with one seed")
    with tempfile.TemporaryDirectory() as folder:
        search(generations=half, checkpoint=Path(folder, "run"))
        resumed = search(generations=2 * half, checkpoint=Path(folder, "run"))
    require_equal(outcome(resumed), whole, "a resumed run and an unbroken one")
    return {}


def _require_optimal(found, optimum):
    if not np.allclose(found, optimum, rtol=1e-5, atol=0):
        raise AssertionError(f"it found {np.asarray(found).tolist()}, and not {optimum}")
    return {}


def _circles(count, n):
    """Points on circles, and the lengths of the shortest tours, which go round them."""
    angles = np.random.default_rng(0).random((count, n)) * 2 * np.pi
    gaps = np.diff(np.sort(angles), append=angles.min(axis=1, keepdims=True) + 2 * np.pi)
    return np.stack([np.cos(angles), np.sin(angles)], -1), (2 * np.sin(gaps / 2)).sum(1).tolist()


def solves_a_tour():
    points, optimum = _circles(1, 40)
    tsp, target = jp.problems.TSP.from_coordinates(points[0]), optimum[0] * (1 + 1e-6)
    found = jp.solve(tsp, generations=100, target=target, islands=1, device=jax.devices()[0])
    return _require_optimal(found.cost, optimum)


def solves_a_cost():
    """By the rearrangement inequality, the least sum of products pairs large with small."""
    weights = np.random.default_rng(0).permutation(20).astype(np.int32)
    optimum, table = int(np.arange(20) @ np.arange(20)[::-1]), jnp.asarray(weights)
    limits = {"evaluations": 200_000, "target": optimum, "device": jax.devices()[0]}
    return _require_optimal(jp.solve(lambda x: (table * x).sum(), n=20, **limits).cost, optimum)


def solves_tours():
    points, optima = _circles(8, 20)
    tsps = jax.vmap(jp.problems.TSP.from_coordinates)(points)
    return _require_optimal(jp.solve_batch(jax.random.key(0), tsps).cost, optima)


def solves_assignments():
    """The optima come from trying every assignment."""
    flows, distances = np.random.default_rng(0).integers(1, 100, (2, 8, 7, 7))
    x = np.array(list(itertools.permutations(range(7))))
    optima = [
        int((f * d[x[:, :, None], x[:, None]]).sum(axis=(1, 2)).min())
        for f, d in zip(flows, distances)
    ]
    qaps = jp.stack([jp.problems.QAP(*pair) for pair in zip(flows, distances)])
    return _require_optimal(jp.solve_batch(jax.random.key(0), qaps).cost, optima)


def jobs(sizes):
    """The searches come first, because they take longest to compile."""
    found = {
        f"solve repeats and resumes {kind}": partial(solve_repeats, kind, sizes)
        for kind in ("a tour", "a cost", "a space")
    }
    found |= {
        "solve finds the optimum of a tour": solves_a_tour,
        "solve finds the optimum of a cost": solves_a_cost,
        "solve_batch finds the optima of tours": solves_tours,
        "solve_batch finds the optima of QAPs": solves_assignments,
        "GA steps repeat": partial(steps_repeat, sizes.usual),
    }
    for shape, name in itertools.product(
        (sizes.usual, sizes.odd), ["GA step", *programs.OPERATORS]
    ):
        found[label(name, shape)] = partial(as_on_cpu, name, shape)
    return found
