import itertools

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxperm as jp
from jaxperm.pareto import crowding, fronts, hypervolume

pytestmark = pytest.mark.as_shipped
FORMS = pytest.mark.parametrize("form", ["scalar", "parallel"])


def peeled(cost):
    """Fronts by their definition. Rows with a NaN come last."""
    cost = np.asarray(cost, float)
    left, front = ~np.isnan(cost).any(axis=1), np.zeros(len(cost), int)
    beats = (cost[:, None] <= cost[None]).all(-1) & (cost[:, None] < cost[None]).any(-1)
    unplaced = np.ones(len(cost), bool)
    while left.any():
        placed = left & ~beats[left].any(axis=0)
        left, unplaced = left & ~placed, unplaced & ~placed
        front += unplaced
    return front.tolist()


def awkward(seed, size, objectives):
    """With ties, duplicates, infinities and NaN."""
    random = np.random.default_rng(seed)
    values = np.array([*range(-3, 2 + seed), -0.0, np.inf, -np.inf, np.nan], np.float32)
    weights = np.array([*[1.0] * (len(values) - 3), 0.3, 0.1, 0.1])
    return random.choice(values, (size, objectives), p=weights / weights.sum())


@FORMS
@pytest.mark.parametrize("objectives", [1, 2, 3, 5])
@pytest.mark.sampled("2-scalar", "3-scalar", "3-parallel")
def test_fronts_against_their_definition(form, objectives):
    batch = np.stack([awkward(seed, 150, objectives) for seed in range(30)])
    with jp.using_form(form):
        found = jax.jit(jax.vmap(fronts))(batch)
    assert found.tolist() == [peeled(cost) for cost in batch]


@pytest.mark.parametrize(
    "form, objectives",
    [("scalar", 2), ("scalar", 3), pytest.param("parallel", 3, marks=pytest.mark.exhaustive)],
)
def test_many_fronts_against_moocore(form, objectives):
    random = np.random.default_rng(objectives)
    uniform, whole = random.random((3000, objectives)), random.integers(40, size=(3000, objectives))
    flat = uniform / uniform.sum(axis=1, keepdims=True) + 0.01 * whole / 40  # few, wide fronts
    for cost in (uniform, whole, flat, np.sort(uniform, axis=0)):
        with jp.using_form(form):
            found = fronts(cost.astype(np.float32))
        expected = moocore.pareto_rank(cost.astype(np.float32))
        assert found.tolist() == (expected - expected.min()).tolist()


def test_numbers_from_the_host_keep_their_order():
    assert fronts([[2**40 + 1, 0], [2**40, 0]]).tolist() == [1, 0]
    assert fronts([[1 + 1e-12, 0.5], [1, 0.5]]).tolist() == [1, 0]
    assert fronts(np.zeros((0, 2))).shape == crowding(np.zeros((0, 2))).shape == (0,)


def test_crowding_against_its_definition():
    cost = np.random.default_rng(0).integers(30, size=(80, 3))
    front, expected = np.array(peeled(cost)), np.zeros(80)
    for number, objective in itertools.product(set(front), range(3)):
        members = sorted(np.flatnonzero(front == number), key=lambda i: cost[i, objective])
        values = cost[members, objective]
        expected[[members[0], members[-1]]] = np.inf
        expected[members[1:-1]] += (values[2:] - values[:-2]) / max(np.ptp(values), 1) / 3
    for shifted in (cost, cost + 2**30, cost + 2**50):
        np.testing.assert_allclose(crowding(shifted), expected, rtol=1e-5)


def test_crowding_with_nan_and_infinity():
    cost = jnp.array([[0, 10], [1, 4], [4, 2], [10, 0], [-1, np.nan], [20, np.inf]])
    assert fronts(cost).tolist() == [0, 0, 0, 0, 2, 1]
    np.testing.assert_allclose(crowding(cost, fronts(cost)), [np.inf, 0.6, 0.65, *[np.inf] * 3])


def counted(cost, side):
    """The unit cells below `side` that some point dominates."""
    cells = np.array(list(itertools.product(range(side), repeat=cost.shape[1])))
    return (cost[None] <= cells[:, None]).all(-1).any(-1).sum()


@FORMS
@pytest.mark.parametrize("objectives", [1, 2, 3])
@pytest.mark.sampled("3-scalar", "3-parallel")
def test_hypervolume_counts_cells_under_jit(form, objectives):
    values = np.array([*range(9), np.inf, np.nan], np.float32)
    batch = np.random.default_rng(objectives).choice(values, (200, 12, objectives))
    with jp.using_form(form):
        found = jax.jit(jax.vmap(lambda cost: hypervolume(cost, [7] * objectives)))(batch)
    assert found.tolist() == [counted(cost, 7) for cost in batch]
    assert found.tolist() == [hypervolume(cost, [7] * objectives) for cost in batch]


@pytest.mark.parametrize("objectives, size", [(2, 1500), (3, 1500), (4, 100), (5, 30)])
def test_hypervolume_against_moocore(objectives, size):
    random = np.random.default_rng(size)
    sphere = abs(random.normal(size=(size, objectives)))
    sphere /= np.linalg.norm(sphere, axis=1, keepdims=True)
    for cost in (sphere, sphere.round(1), sphere + 1e9):
        reference = cost.min(axis=0) + 0.9
        expected = moocore.hypervolume(cost, ref=reference)
        assert hypervolume(cost, reference) == pytest.approx(expected, rel=1e-11)
    if objectives <= 3:
        found = jax.jit(hypervolume)(sphere, np.ones(objectives))
        assert found == pytest.approx(moocore.hypervolume(sphere, ref=1), rel=1e-5)


@pytest.mark.parametrize("objectives", [2, 4])
def test_hypervolume_at_its_limits(objectives):
    ones = np.ones(objectives)
    assert hypervolume(np.zeros((0, objectives)), ones) == 0
    assert hypervolume([ones, np.nan * ones], ones) == 0
    assert hypervolume([[-np.inf, *ones[1:] * 0]], ones) == np.inf
    assert hypervolume([[-np.inf, *ones[1:]]], ones) == 0


def test_hypervolume_of_large_integers_under_jit():
    cost, reference = jnp.array([[2**30 + 1, -(2**31)]]), jnp.array([2**30 + 3, 2**30])
    assert float(jax.jit(hypervolume)(cost, reference)) == 2 * (2**31 + 2**30)


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda: fronts([1, 2]), r"shape \[size, objectives\]"),
        (lambda: crowding([[1, 2]], [0, 0]), r"front must have shape \(1,\)"),
        (lambda: crowding([[1, 2]], [3]), "numbers from 0 to 0"),
        (lambda: hypervolume([[1, 2]], [3]), r"reference must have shape \(2,\)"),
        (lambda: hypervolume([[1, 2]], [3, np.nan]), "must not have a NaN"),
        (lambda: jax.jit(hypervolume)(np.ones((2, 4)), np.ones(4)), "up to 3 objectives"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
