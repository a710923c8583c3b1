"""No result depends on the order in which threads apply a scatter or break a sort's ties."""

import jax
import jax.numpy as jnp
import mock_gpu
import numpy as np
import pytest
from helpers import KEY, assert_same, random_rows

import jaxperm as jp
from jaxperm._core.primitives.totals import added_at

N = 12
TABLE = jnp.asarray(np.random.default_rng(0).random((N, N)), "float32")


def in_both_orders(function, form="parallel"):
    with jp.using_form(form):
        first = function()
        with mock_gpu.in_another_order():
            return first, function()


@pytest.mark.needs_cpu
def test_the_other_order_is_one():
    def depends():
        keys, at = jnp.zeros(3, "int32"), jnp.arange(3)
        return keys.at[keys].set(at)[0], jax.lax.sort((keys, at), is_stable=False)[1][0]

    first, second = in_both_orders(depends)
    assert first[0] != second[0] and first[1] != second[1]


@pytest.mark.parametrize("form", ["scalar", "parallel"])
@pytest.mark.parametrize("axis, scale", [(0, 1e-20), (1, 1.0), (0, 1e35)])
def test_sums_at_repeated_indices(form, axis, scale):
    random, table = np.random.default_rng(0), np.asarray(TABLE) * np.float32(scale)
    index, values = random.integers(0, N, 300), np.float32(random.normal(0, scale, (300, N)))
    values[7, 2:4], expected = (np.nan, np.inf), np.moveaxis(table.astype(float), axis, 0)
    np.add.at(expected, index, np.where(np.isfinite(values), values, 0))
    first, second = in_both_orders(lambda: added_at(table, index, values, axis=axis), form)
    assert_same(first, second)
    np.testing.assert_allclose(np.moveaxis(first, axis, 0), expected, rtol=0, atol=1e-4 * scale)


@pytest.mark.parametrize(
    "space",
    [jp.spaces.Permutation(N), jp.spaces.Integers([N] * N)],
    ids=["permutation", "integers"],
)
@pytest.mark.parametrize("batch", [16, pytest.param(256, marks=pytest.mark.exhaustive)])
def test_what_the_annealer_learns(space, batch):
    search = jp.Search(
        jp.LearningAnnealer(space, batch=batch), lambda x: jnp.triu(TABLE[x][:, x]).sum()
    )
    start = search.init(KEY, space.sample(KEY, 1))
    first, second = in_both_orders(lambda: jp.run(search, KEY, start, 40)[0])
    assert_same(first, second)
    assert first.best_cost < start.best_cost


def test_a_job_shop_whose_heads_tie():
    shop = jp.problems.JobShop(random_rows(4, 3), np.random.default_rng(0).integers(0, 2, (4, 3)))
    x = random_rows(50, N)
    assert_same(
        *in_both_orders(lambda: jp.local_search.critical_swaps(KEY, x, problem=shop, steps=9))
    )
