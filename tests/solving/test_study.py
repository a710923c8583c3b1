"""`drive` of many runs under `vmap`."""

import jax
import numpy as np
import pytest
from helpers import KEY, assert_same, random_rows, random_tsp

import jaxperm as jp

KEYS = jax.random.split(KEY, 3)
ALGORITHMS = {
    "GA": lambda: (jp.GA(random_tsp(9)), (8, 9)),
    "Search": lambda: (jp.Search(jp.Annealing(), lambda x: (x * x[::-1]).sum()), (8, 9)),
    "Islands": lambda: (jp.Islands(jp.GA(random_tsp(9)), interval=3), (2, 4, 9)),
}


def started(name):
    algorithm, shape = ALGORITHMS[name]()
    return algorithm, jax.vmap(lambda key: algorithm.init(key, random_rows(8, 9).reshape(shape)))(
        KEYS
    )


def expected(algorithm, states, generations, **limits):
    return jax.vmap(lambda *x: jp.run(algorithm, *x, generations, **limits))(KEYS, states)


@pytest.mark.parametrize("name", ALGORITHMS)
@pytest.mark.sampled("GA")
def test_it_equals_vmap_of_run_across_a_checkpoint(name, tmp_path):
    (algorithm, states), path, seen = started(name), tmp_path / "study", []
    jp.drive(algorithm, KEYS, states, 7, stagnation=4, checkpoint=path, progress=True)
    watch = [lambda state, history: seen.append(history.best_cost.shape[0])]
    last, history = jp.drive(
        algorithm, KEYS, states, 60, stagnation=4, checkpoint=path, callbacks=watch
    )
    wanted, whole = expected(algorithm, states, 60, stagnation=4)
    made = np.asarray(jax.vmap(lambda state: state.generation)(last))
    assert len(set(made)) > 1 and set(seen) == {3}
    assert_same(last, wanted)
    assert_same(history, jax.tree.map(lambda x: x[:, : made.max()], whole))
    assert_same(jp.io.load_history(path), history)
    with pytest.raises(jp.io.InputError, match="key was"):
        jp.drive(algorithm, KEYS[::-1], states, 60, checkpoint=path)


@pytest.mark.exhaustive
def test_the_other_limits_are_each_runs_own():
    ga, states = started("GA")
    target = int(np.median(expected(ga, states, 10)[0].best_cost))
    legacy = jax.random.key_data(KEYS)
    assert_same(
        jp.drive(ga, legacy, states, 30, target=target)[0],
        expected(ga, states, 30, target=target)[0],
    )
    assert jp.drive(ga, KEYS, states, evaluations=50)[0].generation.tolist() == [5] * 3
    assert jp.drive(ga, KEYS, states, 0)[1].best_cost.shape == (3, 0)
    assert jp.drive(ga, KEYS, states, time_limit=0)[0].generation.tolist() == [0] * 3
    with pytest.raises(ValueError, match="2 keys are a study, and need as many states"):
        jp.drive(ga, KEYS[:2], states, 3)
