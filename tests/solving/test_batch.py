"""`solve_batch`, against exhaustive search."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, assert_valid, every_permutation, random_rows
from problems.test_traced import KINDS, UNPADDED, numbers

import jaxperm as jp
from jaxperm.problems import TSP, VRP, JobShop

POINTS = np.random.default_rng(0).random((4, 12, 2), np.float32)
tours = jax.vmap(TSP.from_coordinates)


class Assignment(jp.problems.Problem):
    def __init__(self, table, points):
        super().__init__(len(table))
        self.table = table

    def cost(self, x):
        return self.table[jnp.arange(self.n), x].sum()


@pytest.mark.parametrize("form", ["scalar", "parallel"])
@pytest.mark.parametrize(
    "kind", ["tour", "path", "routes", "windows", "qap", "flow", "job", "sop", "own"]
)
@pytest.mark.sampled("tour-scalar")
def test_it_finds_small_optima(kind, form):
    build = (KINDS | UNPADDED | {"own": Assignment})[kind]
    sizes = (5, 4) if kind == "job" else (7, 5) if kind in KINDS else (6, 6)
    problems = [build(*numbers(n, seed)) for seed, n in enumerate(sizes)]
    found = jp.solve_batch(KEY, problems, form=form)
    assert_valid(found.permutation)
    for problem, (x, cost, feasible, n) in zip(problems, zip(*map(np.asarray, found))):
        assert feasible and n == problem.n and (x[:n] == problem.repair(x[:n])).all()
        assert cost == pytest.approx(problem.exact(x[:n]))
        assert cost == pytest.approx(problem(np.int32(every_permutation(n))).min())


@pytest.mark.exhaustive
@pytest.mark.as_shipped  # the former code generator rounds the two programs differently
@pytest.mark.parametrize("kind, axes", [("tour", "Explicit"), ("routes", "Auto")])
@pytest.mark.needs_cpu
def test_eager_compiled_and_sharded_calls_agree(kind, axes):
    def solved(points):
        problems = jax.vmap(lambda p: KINDS[kind](numbers(12)[0], p))(points)
        return jp.solve_batch(KEY, problems, effort=0, form="parallel")

    mesh = jax.make_mesh((2,), ("batch",), (getattr(jax.sharding.AxisType, axes),))
    spread = jax.device_put(POINTS, jax.NamedSharding(mesh, jax.P("batch")))
    program, eager = jax.jit(solved).lower(spread).compile(), solved(POINTS)
    assert not re.search("all-(gather|reduce|to-all)|collective-permute", program.as_text())
    assert_same(eager.permutation, program(spread).permutation)
    assert_same(eager.permutation[:2], solved(POINTS[np.array([0, 1, 0])]).permutation[:2])


@pytest.mark.exhaustive
def test_gradients_initial_solutions_and_a_traced_start():
    best = jp.solve_batch(KEY, tours(POINTS)).permutation

    def total(points):
        tsps = jax.vmap(lambda p, k: TSP.from_coordinates(p, start=k))(points, jnp.arange(4))
        found = jp.solve_batch(
            KEY, tsps, effort=0, initial=jnp.stack([random_rows(4, 12), best], 1)
        )
        return found.cost.sum(), found.permutation[:, 0]

    slopes, first = jax.jit(jax.grad(total, has_aux=True))(POINTS)
    wanted = jax.grad(lambda p: jax.vmap(TSP.__call__)(tours(p), best).sum())(POINTS)
    np.testing.assert_allclose(slopes, wanted, atol=1e-5)
    assert first.tolist() == [0, 1, 2, 3]


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "build, form, wrong",
    [
        (lambda m: TSP(m, symmetric=True), "scalar", np.nan),
        (lambda m: VRP(abs(m), demands=m[0, 1:], capacity=15), "parallel", 99),
        (lambda m: JobShop(m.astype("int32") - 1, m), "scalar", -7),
    ],
    ids=["tour", "routes", "job"],
)
def test_an_invalid_instance_disturbs_no_other(build, form, wrong):
    tables = np.float32([numbers(9, seed)[0] for seed in range(2)])
    good = jp.solve_batch(KEY, jax.vmap(build)(tables), effort=0.2, form=form)
    tables[0, 0, 3] = wrong
    found = jp.solve_batch(KEY, jax.vmap(build)(tables), effort=0.2, form=form)
    assert found.feasible.tolist() == [False, True] and good.feasible.all()
    assert_same(found.permutation[1], good.permutation[1])


@pytest.mark.parametrize(
    "problems, options, words",
    [
        (TSP.from_coordinates(POINTS[0]), {}, "no common leading axis"),
        (POINTS, {}, "stacked problems or a list"),
        ([], {}, "one or more"),
        ([TSP.from_coordinates(POINTS[0])], {"effort": -1}, "effort"),
        ([TSP.from_coordinates(POINTS[0])], {"initial": range(12)}, r"\[1, k, 12\]"),
    ],
)
def test_errors(problems, options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        jp.solve_batch(KEY, problems, **options)
