"""A rate or a probability may differ by row, by island and by generation."""

import inspect

import calls
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, random_rows

import jaxperm as jp
from jaxperm._core.base.operator import PROBABILITIES

OPTIONS = [
    pytest.param(entry, name, id=f"{entry.name}-{name}")
    for entry in jp.catalogue.find()
    for name in PROBABILITIES
    if name in inspect.signature(entry.function).parameters
]
NEEDLE = jp.problems.Haystack(range(12))


@pytest.mark.parametrize("entry, name", OPTIONS)
@pytest.mark.sampled("upmx-u")
def test_each_row_gets_the_children_of_its_own_value(entry, name):
    a, b = (random_rows(60, 30, seed).reshape(2, 30, 30) for seed in (1, 2))

    def children(value):
        return np.stack(calls.uniform(entry)(KEY, a, b, calls.context(entry, 30) | {name: value}))

    low, high, is_high = children(0.1), children(0.9), np.arange(30) % 2 == 1
    assert (low != high).any()
    assert_same(children(np.where(is_high, 0.9, 0.1)), np.where(is_high[:, None], high, low))
    with pytest.raises(ValueError, match=rf"{name} has shape \(3,\), which does not fit"):
        children([0.5] * 3)
    with pytest.raises(ValueError, match="at most 1: 2"):
        children([[0.5], [2]])


def test_a_mask():
    found = jp.blocks.mask(KEY, random_rows(3, 3), [0, 1, 0])
    assert found.tolist() == [[False] * 3, [True] * 3, [False] * 3]


def mutated(ga, state):
    return (ga.ask(KEY, state)[0] != state.population).any(axis=-1).tolist()


def test_a_gas_rate_for_each_child_and_each_generation():
    x, options = jnp.tile(jnp.arange(12), (4, 1)), {"crossover": None, "mutation": jp.mutation.swap}
    ga = jp.GA(NEEDLE, mutation_rate=[0, 1, 1, 0], **options)
    state = ga.init(KEY, x)
    assert mutated(ga, state) == [False, True, True, False]
    ga = jp.GA(NEEDLE, mutation_rate=lambda generation: jnp.where(generation < 3, 1, 0), **options)
    assert all(mutated(ga, state))
    assert not any(mutated(ga, state._replace(generation=jnp.int32(3))))
    with pytest.raises(ValueError, match=r"crossover_rate has shape \(3,\)"):
        jp.GA(NEEDLE, crossover_rate=[1, 1, 1]).ask(KEY, state)


@pytest.mark.exhaustive
def test_a_rate_for_each_island():
    def last(rate):
        islands = jp.Islands(jp.GA(NEEDLE, mutation_rate=rate), migrants=0)
        state = islands.init(KEY, random_rows(16, 12).reshape(2, 8, 12))
        return np.asarray(jp.run(islands, KEY, state, 5)[0].population)

    assert_same(last([[0.1], [0.9]]), np.stack([last(0.1)[0], last(0.9)[1]]))
    with pytest.raises(ValueError, match="mutation_rate has shape"):
        last([[0.1]] * 3)


@pytest.mark.exhaustive
def test_a_schedule_resumes(tmp_path):
    ga = jp.GA(NEEDLE, crossover_rate=lambda step: 0.9 ** step.astype(jnp.float32))
    state = ga.init(KEY, random_rows(8, 12))
    jp.drive(ga, KEY, state, 3, checkpoint=tmp_path / "run")
    found = jp.drive(ga, KEY, state, 8, checkpoint=tmp_path / "run")
    assert_same(found, jax.tree.map(np.asarray, jp.run(ga, KEY, state, 8)))
