"""The algorithms in examples/, and others of a user's, wherever a GA goes."""

import ast
import dataclasses
import importlib
import runpy
from pathlib import Path
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, every_permutation, random_atsp, random_rows

import jaxperm as jp

EXAMPLES = {"eda": "EdgeHistogram", "tabu": "Tabu", "iterated_local_search": "IteratedLocalSearch"}
TSP, X = random_atsp(6), random_rows(16, 6)
OPTIMUM = TSP.exact(every_permutation(6)).min()
each_example = pytest.mark.parametrize("name", EXAMPLES)


def algorithm(name):
    return getattr(importlib.import_module(f"examples.{name}"), EXAMPLES[name])()


@each_example
def test_an_example_is_short_and_public(name):
    text = Path(importlib.import_module(f"examples.{name}").__file__).read_text()
    names = [
        getattr(x, k, None) or "" for x in ast.walk(ast.parse(text)) for k in ("attr", "module")
    ]
    assert len(text.splitlines()) <= 60 and not any("._" in f".{x}" for x in names)


@each_example
@pytest.mark.exhaustive
def test_an_example_runs_as_a_script(name, capsys):
    runpy.run_path(importlib.import_module(f"examples.{name}").__file__, run_name="__main__")
    assert "all generations were made" in capsys.readouterr().out


@each_example
@pytest.mark.sampled("tabu")
def test_run_drive_and_a_checkpoint(name, tmp_path):
    search, path = jp.Search(algorithm(name), TSP), tmp_path / "state"
    first = search.init(KEY, X)
    state, history = jp.run(search, KEY, first, 300)
    assert state.best_cost == TSP(state.best) == OPTIMUM == history.best_cost[-1]
    assert state.evaluations == 16 + 300 * len(search.ask(KEY, first)[0])
    stopped = jp.run(search, KEY, first, 300, stagnation=5)[0]
    assert stopped.generation == stopped.improved + 5

    def stop(state, part):
        return state.generation == 100

    assert (
        jp.drive(search, KEY, first, 300, callbacks=[stop], callback_every=50, checkpoint=path)[
            0
        ].generation
        == 100
    )
    assert_same(jp.io.load_state(path, search), jp.run(search, KEY, first, 100)[0])
    assert_same(jp.drive(search, KEY, first, 300, checkpoint=path), (state, history))
    for other in (jp.Search(algorithm(name), random_atsp(6, 1)), jp.Search(jp.GA(None), TSP)):
        with pytest.raises(jp.io.InputError, match="another"):
            jp.io.load_state(path, other)
    if name == "iterated_local_search":
        with pytest.raises(jp.io.InputError, match="another size"):
            jp.drive(search, KEY, search.init(KEY, X[:4]), 1, checkpoint=path)


@each_example
@pytest.mark.exhaustive
def test_vmap_islands_and_compare(name):
    search, keys = jp.Search(algorithm(name), TSP), jax.random.split(KEY, 3)

    def one(key):
        return jp.run(search, key, search.init(key, X), 20)[1].best_cost

    assert_same(jax.vmap(one)(keys)[1], one(keys[1]))
    islands = jp.Islands(search, interval=3)
    state, history = jp.run(islands, KEY, islands.init(KEY, X.reshape(2, 8, 6)), 300)
    assert state.best_cost == OPTIMUM and state.evaluations == history.evaluations[-1]
    found = jp.compare(
        KEY, TSP, {"paired": search, "bare": algorithm(name)}, seeds=2, population=16
    )
    assert found.final["paired"].tolist() == found.final["bare"].tolist() == [OPTIMUM] * 2


@each_example
@pytest.mark.exhaustive
def test_solve_with_a_python_cost_on_two_workers(name, tmp_path):
    table = np.random.default_rng(0).integers(0, 99, (6, 6)).tolist()

    def cost(x):
        return sum(table[a][b] for a, b in zip(x, np.roll(x, -1)))

    options = {"n": 6, "algorithm": algorithm(name), "population": 16}
    alone = jp.solve(cost, generations=150, **options)
    for generations in (40, 150):
        shared = jp.solve(
            cost, generations=generations, workers=2, checkpoint=tmp_path / "state", **options
        )
    assert shared.cost == min(map(cost, every_permutation(6))) and shared.in_python
    assert_same(shared.history, alone.history)
    with pytest.raises(jp.io.InputError, match="another configuration"):
        jp.solve(cost, checkpoint=tmp_path / "state", **options | {"algorithm": jp.GA(None)})
    compiled = jp.solve(TSP, generations=150, islands=2, **options)
    assert compiled.cost == OPTIMUM and compiled.evaluations == compiled.history.evaluations[-1]


class Climber(NamedTuple):
    """Its candidates are a permutation and some floats."""

    step_size: float

    def init(self, key, population, cost):
        return population, cost

    def ask(self, key, state):
        x, noise = state[0], jax.random.normal(key, state[0]["at"].shape)
        return {"x": jp.mutation.swap(key, x["x"]), "at": x["at"] + self.step_size * noise}, state

    def tell(self, key, state, candidates, cost):
        is_better = cost < state[1]
        x = jax.tree.map(lambda a, b: jnp.where(is_better[:, None], a, b), candidates, state[0])
        return (x, jnp.minimum(cost, state[1])), None


def test_candidates_may_be_any_pytree():
    def cost(genome):
        return abs(genome["x"].astype(float) - genome["at"]).sum()

    search = jp.Search(Climber(0.1), cost)
    first = search.init(KEY, {"x": X, "at": jnp.zeros((16, 6))})
    state = jp.run(search, KEY, first, 200)[0]
    assert (
        state.best_cost == pytest.approx(cost(state.best)) and state.best_cost < first.best_cost / 2
    )


def test_a_state_that_changes_its_shape_is_named():
    class Growing(Climber):
        def tell(self, key, state, candidates, cost):
            return (state[0], cost[1:]), None

    search = jp.Search(Growing(0.1), lambda genome: genome["at"].sum())
    with pytest.raises(TypeError, match=r"the state\[1\] must keep its shape"):
        search.step(KEY, search.init(KEY, {"x": X, "at": jnp.zeros((16, 6))}))


class Own(NamedTuple):
    x: Any
    best: Any
    best_cost: Any
    generation: Any


@jax.tree_util.register_dataclass
@dataclasses.dataclass
class Stepper:
    """It has only `init` and `step`, and a state and diagnostics of its own."""

    problem: Any

    def init(self, key, x):
        cost = self.problem(x)
        return Own(x, x[cost.argmin()], cost.min(), jnp.int32(0))

    def step(self, key, state):
        new = self.init(key, jp.mutation.swap(key, state.x).at[0].set(state.best))
        return new._replace(generation=state.generation + 1), {"first": new.x[0, 0]}


@pytest.mark.exhaustive
def test_an_algorithm_with_only_init_and_step(tmp_path):
    own = Stepper(TSP)
    first, islands = own.init(KEY, X), jp.Islands(own)
    state = jp.run(own, KEY, first, 500, stagnation=4)[0]
    assert 4 <= state.generation < 500
    assert_same(jp.drive(own, KEY, first, stagnation=4)[0], state)
    assert islands.step(KEY, islands.init(KEY, X.reshape(2, 8, 6)))[1]["first"].shape == (2,)
    jp.io.save_state(tmp_path / "state", state, own)
    assert_same(jp.io.load_state(tmp_path / "state", own), state)
    options = {"algorithm": own, "checkpoint": tmp_path / "solve"}
    assert [jp.solve(TSP, generations=g, **options).generations for g in (3, 99)] == [3, 99]
    assert jp.solve(TSP, generations=99, **options).cost == OPTIMUM
    for other in (random_atsp(6, 1), random_atsp(9)):
        with pytest.raises(jp.io.InputError, match="another instance"):
            jp.io.load_state(tmp_path / "state", Stepper(other))
        with pytest.raises(jp.io.InputError, match="another instance"):
            jp.solve(other, **options | {"algorithm": Stepper(other)})
    with pytest.raises(TypeError, match="evaluates its own cost"):
        jp.solve(lambda x: int(x[0]), n=6, algorithm=own)


def test_migration_leaves_a_model_alone():
    @jax.tree_util.register_static
    class Modelling:
        def init(self, key, x):
            zero, cost = jnp.int32(0), TSP(x)
            return jp.State(
                x, cost, x[0], cost[0], zero, zero, zero, {"model": jax.random.uniform(key, (6, 6))}
            )

        def step(self, key, state):
            return state._replace(generation=state.generation + 1), None

    islands = jp.Islands(Modelling(), interval=1)
    state = islands.init(KEY, X[:12].reshape(2, 6, 6))
    assert_same(islands.step(KEY, state)[0].islands.extra, state.islands.extra)


@pytest.mark.exhaustive
def test_a_choice_of_operators_is_given_the_problem():
    ga = jp.GA(TSP, crossover=jp.compose.choice([jp.crossover.hx, jp.crossover.ox]))
    assert jp.run(ga, KEY, ga.init(KEY, X), 40)[0].best_cost == OPTIMUM
