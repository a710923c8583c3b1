"""`solve` with several objectives, and with several constraints."""

import json

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import every_permutation

import jaxperm as jp

TABLES = np.random.default_rng(6).integers(1, 100, (4, 12, 12), dtype=np.int32)


def in_python(x, count=2):
    return tuple(sum(int(table[i][j]) for i, j in enumerate(x)) for table in TABLES[:count])


def in_jax(x, count=2):
    return jnp.asarray(TABLES[:count])[:, jnp.arange(len(x)), x].sum(axis=1)


def excess(x):
    return x[0] - 2, 3 - x[1], x[2] - x[3]


def front_of(costs):
    costs = set(costs)
    return sorted(p for p in costs if sum(all(map(np.less_equal, q, p)) for q in costs) == 1)


def costs(result):
    return [x.cost for x in result.front]


@pytest.mark.parametrize(
    "cost",
    [
        in_python,
        in_jax,
        lambda x: tuple(in_jax(x)),
        jp.Cost(lambda x: tuple(np.array([in_python(row) for row in x]).T), batched=True),
        jp.Cost(lambda x: (list(in_python(x)), "aux"), has_aux=True),
    ],
    ids=["python", "array", "tuple", "batched", "aux"],
)
@pytest.mark.sampled("python", "array")
def test_a_small_front_is_the_exhaustive_one(cost):
    result = jp.solve(cost, n=5)
    assert costs(result) == front_of(map(in_python, every_permutation(5)))
    assert all(x.cost == in_python(x.solution) and type(x.cost) is tuple for x in result.front)
    assert (result.cost, result.stopped, result.evaluations) == (costs(result)[0], "exhausted", 120)
    assert result.history.best_cost[-1].tolist() == np.min(costs(result), axis=0).tolist()


@pytest.mark.parametrize("count", [3, pytest.param(4, marks=pytest.mark.exhaustive)])
def test_constraints_and_maximising(count):
    signs = np.array([-1, 1, -1, 1][:count])
    result = jp.solve(lambda x: in_jax(x, count), n=5, constraint=excess, maximize=signs < 0)
    feasible = [x for x in every_permutation(5) if max(excess(x)) <= 0]
    expected = front_of(tuple(signs * in_python(x, count)) for x in feasible)
    assert costs(result) == [tuple(signs * cost) for cost in expected]
    assert result.feasible and result.history.best_cost[-1, 0] == result.cost[0]


def test_the_violation_is_the_sum_of_the_positive_values():
    result = jp.solve(lambda x: int(x[2]), n=3, constraint=lambda x: (x[0] + 1, -9, x[1] + 0.5))
    assert (result.top[0].violation, result.feasible, result.front) == (2.5, False, result.top)


def test_the_front_is_that_of_all_that_was_seen_and_stagnation_counts_from_it():
    seen, sizes = [], []

    def cost(x):
        seen.append(in_python(x))
        return seen[-1]

    watch = {"callback": lambda result: sizes.append(costs(result)), "callback_every": 1}
    result = jp.solve(cost, n=12, stagnation=4, population=32, **watch)
    assert costs(result) == front_of(seen) and result.evaluations == len(seen)
    assert result.stopped == "stagnation" and sizes[-6] != sizes[-5] == sizes[-1]

    goal = costs(result)[len(result.front) // 2]
    again = jp.solve(in_python, n=12, target=goal, population=32)
    assert again.stopped == "target" and goal in costs(again)


def test_huge_integers_and_nan():
    def cost(x):
        return (np.nan, 0) if x[0] == 0 else tuple(2**70 + value for value in in_python(x))

    valid = [cost(x) for x in every_permutation(5) if x[0]]
    assert costs(jp.solve(cost, n=5)) == front_of(valid)


def test_an_integer_beside_a_float_stays_exact():
    result = jp.solve(lambda x: (in_jax(x)[0] + 2**28, in_jax(x)[1].astype(jnp.float32)), n=4)
    expected = front_of(map(in_python, every_permutation(4)))
    assert costs(result) == [(a + 2**28, b) for a, b in expected]


@pytest.mark.exhaustive
def test_a_space():
    space = {"order": jp.spaces.Permutation(3), "on": jp.spaces.Bits(3)}

    def cost(x):
        return in_python(x["order"])[0] - 20 * int(x["on"].sum()), int(x["on"] @ x["order"])

    bits = [np.array([k & 1, k >> 1 & 1, k >> 2]) for k in range(8)]
    members = [{"order": np.array(x), "on": on} for x in every_permutation(3) for on in bits]
    assert costs(jp.solve(cost, space=space)) == front_of(map(cost, members))


@pytest.mark.exhaustive
def test_a_checkpoint_resumes_on_the_same_path(tmp_path):
    whole = jp.solve(in_python, n=12, generations=12)
    jp.solve(in_python, n=12, generations=5, checkpoint=tmp_path / "run")
    resumed = jp.solve(in_python, n=12, generations=12, checkpoint=tmp_path / "run")
    assert (costs(resumed), resumed.evaluations) == (costs(whole), whole.evaluations)
    assert resumed.history.best_cost.tolist() == whole.history.best_cost.tolist()
    with pytest.raises(ValueError, match="another instance"):
        jp.solve(lambda x: in_jax(x)[0], n=12, generations=1, checkpoint=tmp_path / "run")


@pytest.mark.exhaustive
def test_workers_do_not_change_the_front():
    alone, shared = (jp.solve(in_python, n=8, evaluations=300, batch=32, workers=k) for k in (1, 2))
    assert costs(alone) == costs(shared)


@pytest.mark.parametrize("count", [2, 3])
def test_reports(count, tmp_path):
    result = jp.solve(lambda x: in_python(x, count), n=5, evaluations=20)
    assert f"front: {len(result.front)} solution(s)" in repr(result) and result._repr_html_()
    result.save(tmp_path / "front.json")
    saved = json.loads((tmp_path / "front.json").read_text())["front"]
    assert [in_python(x["permutation"], count) for x in saved] == costs(result)
    lines = result.plot().axes[0].lines
    assert len(lines) == (1 if count == 2 else len(result.front))
    with pytest.raises(ValueError, match="can only be written as .json"):
        result.save(tmp_path / "front.csv")


@pytest.mark.parametrize(
    "cost, options, cause",
    [
        (in_python, {"target": 3}, "target has 1 number"),
        (in_jax, {"maximize": [True] * 3}, "maximize has 3 entries, but the cost has 2"),
        (lambda x: int(x[0]), {"target": (1, 2)}, "target has 2 number"),
        (lambda x: in_python(x, 2 + int(x[0]) % 2), {}, "and now gives"),
        (lambda x: np.asarray(x), {}, "return them as a tuple"),
        (jp.Cost(in_python, noisy=True), {}, "a noisy cost must give one number"),
    ],
)
def test_refusals(cost, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        jp.solve(cost, n=5, evaluations=100, **options)
