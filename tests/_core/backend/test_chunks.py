"""Rows are taken in chunks where memory is short, which changes no result and moves no data."""

from functools import partial

import calls
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, random_rows, random_tsp

import jaxperm as jp

TABLE = np.random.default_rng(0).integers(9, size=(200, 64), dtype=np.int32)


def hungry(x):
    return jnp.sort(jnp.asarray(TABLE)[:, x] * x[None], axis=0)[7].sum()


class Hungry(jp.problems.Problem):
    def cost(self, x):
        return hungry(x)


def compiled(function, *arguments):
    return jax.jit(lambda *x: function(*x)).lower(*arguments).compile()


def temporary(function, *arguments):
    return compiled(function, *arguments).memory_analysis().temp_size_in_bytes


def first_costs(cost, x):
    return jp.GA(cost).init(KEY, x).cost


@pytest.mark.parametrize("cost", [hungry, Hungry(64)], ids=["function", "problem"])
@pytest.mark.sampled("function")
def test_a_cost_keeps_to_the_limit(cost):
    x, costs = random_rows(211, 64), partial(first_costs, cost)
    whole = compiled(costs, x)
    with jp.using_memory(10**6):
        chunked = compiled(costs, x)
        assert temporary(jax.vmap(costs), jnp.stack([x] * 4)) < 2 * 10**6
    assert whole.memory_analysis().temp_size_in_bytes > 10**7 and " while(" not in whole.as_text()
    assert chunked.memory_analysis().temp_size_in_bytes < 1.2 * 10**6
    assert_same(chunked(x), whole(x))


@pytest.mark.exhaustive
def test_noise_and_gradients_stay_the_same():
    def noisy(scale, key, x):
        return scale * hungry(x).astype(jnp.float32) + jax.random.normal(key)

    def total(scale):
        found = first_costs(jax.tree_util.Partial(noisy, scale), random_rows(50, 64))
        return found.sum(), found

    expected = jax.grad(total, has_aux=True)(jnp.float32(1e-3))
    with jp.using_memory(10**6):
        found = jax.grad(total, has_aux=True)(jnp.float32(1e-3))
    np.testing.assert_allclose(np.hstack(found), np.hstack(expected), 1e-5, 1e-5)


@pytest.mark.parametrize("form", ["scalar", "parallel"])
@pytest.mark.parametrize("name", ["pmx", "er", "perfect_edge", "eax", "path_relinking", "scramble"])
@pytest.mark.sampled("pmx-parallel")
def test_an_operator_keeps_its_children(name, form):
    entry = jp.catalogue.get(name)
    given = KEY, random_rows(23, 30, 1), random_rows(23, 30, 2), calls.context(entry, 30)
    with jp.using_form(form):
        expected = calls.uniform(entry)(*given)
        with jp.using_memory(2000):
            assert_same(calls.uniform(entry)(*given), expected)


@pytest.mark.needs_cpu
@pytest.mark.exhaustive
def test_each_device_keeps_its_rows():
    rows = jax.NamedSharding(jax.sharding.Mesh(np.array(jax.devices()), ("rows",)), jax.P("rows"))
    x, tsp = jax.device_put(random_rows(200, 64), rows), random_tsp(64)

    def work(x):
        return Hungry(64)(x), jp.local_search.or_opt(KEY, x, problem=tsp, form="parallel")

    with jp.using_memory(10**6):
        chunked = compiled(work, x)
    assert chunked.memory_analysis().temp_size_in_bytes < 2 * 10**6
    assert not any(word in chunked.as_text() for word in ("all-gather", "all-to-all", "-permute"))
    assert all(y.sharding.is_equivalent_to(rows, y.ndim) for y in chunked(x))
    assert_same(chunked(x), work(random_rows(200, 64)))


@pytest.mark.exhaustive
def test_solve_passes_the_limit_to_its_threads():
    options = {"n": 64, "population": 64, "generations": 3, "islands": 2}
    with jp.using_memory(10**6):
        chunked = jp.solve(hungry, **options)
    assert chunked.cost == jp.solve(hungry, **options).cost


@pytest.mark.exhaustive
def test_the_defaults_bound_a_large_cost_and_a_heat_maps_gradient():
    data = jnp.ones((2048, 1024), jnp.float32)
    large = partial(first_costs, lambda x: jnp.tanh(data[:, x] @ data[:8].T).sum())
    assert temporary(large, jax.ShapeDtypeStruct((2500, 1024), jnp.int32)) < 2e9
    slopes = jax.grad(lambda logits: jp.sample.by_edges(KEY, logits, 1024)[1].sum())
    assert temporary(slopes, jax.ShapeDtypeStruct((2000, 2000), jnp.float32)) < 2e9


def test_a_tours_log_probability_and_gradient_in_chunks():
    logits, x = jax.random.normal(KEY, (12, 12)), random_rows(5, 12)
    both = jax.value_and_grad(lambda logits: jp.sample.by_edges_log_prob(logits, x).sum())
    with jp.using_memory(6000):
        found = both(logits)
    for own, expected in zip(found, both(logits)):
        np.testing.assert_allclose(own, expected, 1e-5, 1e-5)


def test_a_limit_must_be_a_positive_number_of_bytes():
    with pytest.raises(ValueError, match="limit"):
        jp.using_memory(0)
