"""A batch tells the truth about invalid instances, missing roads and mixed kinds."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, assert_valid, every_permutation, random_tsp

import jaxperm as jp
from jaxperm.problems import SOP, TSP, VRP, LinearOrdering
from jaxperm.solving import _batch

pytestmark = pytest.mark.exhaustive
RANDOM = np.random.default_rng


def least(matrices):
    x = np.array(every_permutation(matrices.shape[1]))
    return matrices[:, x, np.roll(x, -1, axis=1)].sum(axis=-1).min(axis=1)


@pytest.mark.parametrize("vehicles", [None, 3])
def test_traced_routes(vehicles):
    matrices, demands = (
        np.tile(RANDOM(0).random((7, 7)), (8, 1, 1)),
        np.tile([0.0] + [2] * 6, (8, 1)),
    )
    matrices[1, 1:, 3], matrices[2, 1:, 3] = np.inf, 1e9
    matrices[3, :, 0], matrices[4, 4, 2] = np.inf, np.nan
    demands[5, 2], demands[6], demands[7, 1] = -50, -demands[6], np.inf
    batch = jax.vmap(lambda m, d: VRP(m, demands=d, capacity=6, vehicles=vehicles))(
        matrices, demands
    )
    found = jp.solve_batch(KEY, batch, effort=0.3)
    assert found.feasible.tolist() == [True] * 3 + [False] * 5
    concrete = VRP(matrices[1], demands=demands[1], capacity=6, vehicles=vehicles)
    optimum = float(concrete(every_permutation(6)).min())
    assert found.cost[1:3].tolist() == pytest.approx([optimum] * 2, rel=1e-5)


@pytest.mark.parametrize("kind", [SOP, LinearOrdering, TSP])
def test_a_nan_that_no_answer_uses(kind):
    matrices = RANDOM(1).random((2, 5, 5))
    matrices[1, 3, 1] = np.nan
    assert jp.solve_batch(KEY, jax.vmap(kind)(matrices), effort=0.1).feasible.tolist() == [
        True,
        False,
    ]


def test_an_invalid_start_never_wins():
    tsps, zeros = jp.stack([random_tsp(8)] * 2), jnp.zeros((2, 8), int)
    with pytest.raises(ValueError, match="not a permutation"):
        jp.solve_batch(KEY, tsps, initial=zeros)
    assert_valid(jax.jit(lambda x: jp.solve_batch(KEY, tsps, initial=x))(zeros).permutation)


@pytest.mark.parametrize("form", ["scalar", "parallel"])
def test_missing_roads_as_infinity_or_as_a_huge_number(form):
    random = RANDOM(2)
    roads, is_missing = random.random((6, 8, 8)), random.random((6, 8, 8)) < 0.5
    is_missing[:, range(8), np.roll(range(8), 3)] = False
    matrices = np.concatenate([np.where(is_missing, huge, roads) for huge in (np.inf, 1e9, 1e30)])
    found = jp.solve_batch(KEY, jax.vmap(TSP)(matrices), form=form, effort=3)
    assert found.feasible.all()
    np.testing.assert_allclose(found.cost, least(matrices), rtol=1e-5)


@pytest.mark.parametrize("form", ["scalar", "parallel"])
def test_tiny_tours_are_optimal(form):
    tiny = [RANDOM(n).integers(1, 99, (30, n, n)) for n in (3, 4, 6)]
    for matrices in tiny:
        found = jp.solve_batch(KEY, [TSP(m) for m in matrices], form=form, effort=0)
        assert found.cost.tolist() == least(matrices).tolist()
    mixed = [TSP(m) for matrices in tiny for m in matrices] + [
        TSP(RANDOM(0).integers(1, 99, (9, 9)))
    ]
    found = jp.solve_batch(KEY, mixed, form=form, effort=0.1)
    assert found.cost[:-1].tolist() == np.concatenate(list(map(least, tiny))).tolist()


def test_an_instance_of_another_kind_changes_no_other_answer():
    matrices = RANDOM(3).integers(1, 99, (3, 30, 30)) + 10_000_000
    tsps = [TSP(m + m.T + 1) for m in matrices]
    alone = jp.solve_batch(KEY, tsps, effort=0.1).permutation
    assert_same(
        jp.solve_batch(KEY, [tsps[0], TSP(matrices[1]), tsps[2]], effort=0.1).permutation[::2],
        alone[::2],
    )
    mixed = [tsps[0], TSP(RANDOM(0).random((30, 30))), tsps[2]]
    with pytest.warns(RuntimeWarning, match="reported as floats"):
        assert_same(jp.solve_batch(KEY, mixed, effort=0.1).permutation[::2], alone[::2])
    with pytest.raises(ValueError, match="round their costs"):
        jp.stack(mixed)


def test_routes_with_equal_options_stack():
    roads = RANDOM(4).random((6, 6)) + 1
    matrices = [roads, roads / 100, np.where(np.eye(6, k=2), np.inf, roads)]
    for limit in ({}, {"max_duration": 6}):
        vrps, x = [VRP(m, demands=1, capacity=4, **limit) for m in matrices], every_permutation(5)
        costs = jax.vmap(lambda vrp, x=x: vrp(x))(jp.stack(vrps))
        np.testing.assert_allclose(costs, [vrp(x) for vrp in vrps], rtol=1e-6)
    assert jp.solve_batch(KEY, jp.stack(vrps)).cost.tolist() == pytest.approx(costs.min(axis=1))


def test_a_batch_is_split_to_fit_and_its_answers_stay():
    tsps = jax.vmap(TSP.from_coordinates)(jax.random.uniform(KEY, (12, 20, 2)))
    given = np.arange(12, dtype=np.int32), tsps, np.zeros((12, 0, 20), np.int32)

    def solved(*given):
        return _batch._solved(KEY, *given, effort=0.05, form="parallel")

    memory = jax.jit(solved).lower(*given).compile().memory_analysis()
    whole = memory.temp_size_in_bytes + memory.argument_size_in_bytes
    size = _batch._fitting(solved, given, 0.7 * whole)
    assert 1 < size <= 6
    assert_same(
        _batch._in_pieces(solved, given, size, 1, False).permutation, solved(*given).permutation
    )
