"""`run`, `drive`, whole studies under vmap, and `compare`."""

import time

import chex
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, random_rows, random_tsp

import jaxperm as jp
from jaxperm._core.base.intervals import half_width

GA = jp.GA(random_tsp(20), adaptive=True)
X = random_rows(16, 20)


@pytest.fixture(scope="module")
def whole():
    first = GA.init(KEY, X)
    return first, *jp.run(GA, KEY, first, 50)


def test_k_then_m_equal_k_plus_m(whole):
    first, last, history = whole
    middle, early = jp.run(GA, KEY, first, 1)
    end, late = jp.run(GA, KEY, middle, 49)
    assert_same((end, jax.tree.map(lambda *h: jnp.concatenate(h), early, late)), (last, history))
    assert_same(jp.run(GA, KEY, first, 0)[0], first)


def test_stopping(whole):
    first, _, history = whole
    best = np.asarray(history.best_cost)
    state, short = jp.run(GA, KEY, first, 50, target=best[20] + 0.5, stagnation=1000)
    assert state.generation == 1 + np.argmax(best <= best[20])
    assert short.best_cost.tolist() == np.maximum(best, best[20]).tolist()
    state, _ = jp.run(GA, KEY, first, 50, target=0.0, stagnation=3)
    assert state.generation - state.improved == 3 and state.generation < 50


def test_drive_matches_run(whole):
    (first, *expected), seen = whole, []
    got = jp.drive(GA, KEY, first, 50, callbacks=[lambda state, part: seen.extend(part.best_cost)])
    assert_same(list(got), expected)
    assert seen == expected[1].best_cost.tolist()


def test_drive_stops(whole, capsys):
    def interrupt(state, history):
        raise KeyboardInterrupt

    for callback in (lambda *_: True, interrupt):
        assert jp.drive(GA, KEY, whole[0], callbacks=[callback])[0].generation == 1
    began = time.monotonic()
    state, history = jp.drive(GA, KEY, whole[0], time_limit=0.3, progress=True)
    assert time.monotonic() - began >= 0.3 and len(history.best_cost) == state.generation > 0
    assert "best" in capsys.readouterr().err
    assert jp.drive(GA, KEY, whole[0], 0)[1].best_cost.shape == (0,)
    with pytest.raises(ValueError, match="give generations"):
        jp.drive(GA, KEY, whole[0])


@pytest.mark.parametrize("varied", ["seeds", "rates", "instances"])
@pytest.mark.sampled("instances")
def test_a_study_compiles_once_and_equals_the_separate_runs(varied):
    def one(key, rate, tsp):
        ga = jp.GA(tsp, mutation_rate=rate)
        return jp.run(ga, key, ga.init(key, jp.random_population(key, 16, 20)), 15)

    axis = ["seeds", "rates", "instances"].index(varied)
    values = [
        list(jax.random.split(KEY, 32)),
        list(jnp.linspace(0, 1, 32)),
        [random_tsp(20, s) for s in range(32)],
    ]
    cases = [[column[i * (k == axis)] for k, column in enumerate(values)] for i in range(32)]
    arguments = list(cases[0])
    arguments[axis] = jax.tree.map(lambda *leaves: jnp.stack(leaves), *values[axis])
    chex.clear_trace_counter()
    study = jax.jit(
        jax.vmap(chex.assert_max_traces(one, n=1), [0 if k == axis else None for k in range(3)])
    )
    study(*arguments)
    states, histories = study(*arguments)
    for i, case in enumerate(cases):
        state, history = one(*case)
        assert_same(
            jax.tree.map(lambda x, i=i: np.asarray(x)[i], (states, histories.best_cost)),
            (state, history.best_cost),
        )


@pytest.mark.exhaustive
def test_compare():
    needle = jp.problems.Haystack(range(30), "exact_match")
    result = jp.compare(
        KEY, needle, ["ox", "cx"], mutation=jp.mutation.swap, seeds=6, generations=30
    )
    first, second = result.summary()
    assert first["name"] == "cx" and first["low"] < first["mean"] < first["high"] < second["low"]
    assert result.curves["ox"].shape == (6, 30) and "95% interval" in str(result)


@pytest.mark.parametrize("count, t", [(2, 12.706), (5, 2.776), (31, 2.042)])
def test_intervals_are_students(count, t):
    x = np.arange(count, dtype=float)
    assert half_width(x) == pytest.approx(t * x.std(ddof=1) / count**0.5, rel=1e-3)


@pytest.mark.needs_cpu
def test_another_number_of_generations_compiles_nothing(caplog):
    ga = jp.GA(jp.problems.Haystack(range(5)), crossover=None)
    state = ga.init(KEY, jp.random_population(KEY, 4, 5))
    first = jp.run(ga, KEY, state, 7)[1]
    with jax.log_compiles():
        second = jp.run(ga, KEY, state, 9)[1]
    assert "Compiling" not in caplog.text
    assert second.mean_cost.tolist()[:7] == first.mean_cost.tolist() and len(second.best_cost) == 9
