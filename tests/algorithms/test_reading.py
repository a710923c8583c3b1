"""A state is arrays only, and the data of a cost or an algorithm are read when it is given."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, random_rows

import jaxperm as jp

X = random_rows(8, 6)
STILL = {"crossover": None, "mutation": None, "selection": None}


def assignment(table):
    return lambda x: table[jnp.arange(len(x)), x].sum()


def tables(count, n=6):
    return jnp.asarray(np.random.default_rng(0).integers(0, 99, (count, n, n)), jnp.int32)


class Walk:
    def __init__(self, rate):
        self.rate = rate

    def __call__(self, key, x):
        return jp.mutation.swap(key, x) if self.rate else x

    def init(self, key, population, cost):
        return population

    def ask(self, key, state):
        return self(key, state), state

    def tell(self, key, state, candidates, cost):
        return candidates, None


each_kind = pytest.mark.parametrize(
    "make", [lambda f: jp.GA(f, **STILL), lambda f: jp.Search(Walk(1), f)], ids=["GA", "Search"]
)


@each_kind
def test_the_states_of_different_closures_stack(make):
    states = [make(assignment(table)).init(KEY, X) for table in tables(2)]
    stacked = jax.tree.map(lambda *x: jnp.stack(x), *states)
    assert stacked.best_cost.tolist() == [min(map(assignment(table), X)) for table in tables(2)]


@each_kind
def test_a_captured_matrix_is_no_constant_of_the_users_jit(make):
    algorithm = make(assignment(tables(1, 300)[0]))
    state = algorithm.init(KEY, random_rows(4, 300))
    text = jax.jit(lambda algorithm, state: algorithm.step(KEY, state)).lower(algorithm, state)
    assert len(text.as_text()) < 300 * 300 * 2


def test_reevaluate_in_a_scan():
    def step(state, table):
        ga = jp.GA(assignment(table), **STILL)
        return ga.step(KEY, ga.reevaluate(KEY, state))

    first = jp.GA(assignment(tables(1)[0]), **STILL).init(KEY, X)
    state = jax.lax.scan(step, first, tables(3))[0]
    assert state.cost.tolist() == list(map(assignment(tables(3)[2]), state.population))


def test_a_step_has_the_cost_as_init_or_reevaluate_read_it():
    weights = np.arange(6)
    ga = jp.GA(lambda x: (x * weights).sum(), **STILL)
    state = ga.init(KEY, X)
    before = ga.step(KEY, state)[1]
    weights *= 100
    assert_same(ga.step(KEY, state)[1], before)
    assert_same(jax.jit(lambda ga, state: ga.step(KEY, state))(ga, state)[1], before)
    assert ga.step(KEY, ga.reevaluate(KEY, state))[1].best_cost == 100 * before.best_cost
    assert ga.init(KEY, X).best_cost == 100 * state.best_cost
    with pytest.raises(ValueError, match="an earlier reading"):
        ga.step(KEY, state)


def test_the_attributes_of_an_algorithm_or_an_operator_are_read_when_it_is_given():
    walk, cost = Walk(0), assignment(tables(1)[0])

    def both():
        options = STILL | {"mutation": walk, "mutation_rate": 1.0, "elites": 0}
        return jp.Search(walk, cost), jp.GA(cost, **options)

    def moved(algorithm):
        state = algorithm.step(KEY, algorithm.init(KEY, X))[0]
        return set(map(tuple, jax.tree.leaves(state)[0].tolist())) != set(map(tuple, X.tolist()))

    old, unused = both(), both()
    assert not any(map(moved, old))
    walk.rate = 1
    assert all(map(moved, both()))
    jax.clear_caches()
    assert not any(map(moved, unused))
