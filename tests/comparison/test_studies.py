"""`compare` over instances and settings, and invalid children in `compare` and `solve`."""

import csv
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, random_tsp
from scipy import stats

import jaxperm as jp
from jaxperm.comparison import _compare

TOURS = {"first": random_tsp(10, 1), "second": random_tsp(10, 2)}
SMALL = {"seeds": 2, "population": 8}


def study_of(costs):
    """From final costs `[instances, contenders]`."""
    names = "abcdef"[: costs.shape[1]]
    finals = [{name: np.array([x - 1, x + 1]) for name, x in zip(names, row)} for row in costs]
    comparisons = {str(k): jp.Comparison({}, final) for k, final in enumerate(finals)}
    return jp.Study(comparisons, {x: {"contender": x} for x in names}, dict.fromkeys(names, 9))


def test_the_statistics():
    costs = np.array([[1, 2, 3]] * 8 + [[2, 1, 3]] * 2)
    study = study_of(costs)
    assert study.mean_ranks() == {"a": 1.2, "b": 1.8, "c": 3}
    assert study.friedman() == pytest.approx(stats.chi2.sf(10 * (1.2**2 + 1.8**2 + 3**2 - 12), 2))
    plain = 2 * stats.norm.sf(np.array([0.6, 1.8, 1.2]) / np.sqrt(12 / 60))
    expected = dict(zip([("a", "b"), ("a", "c"), ("b", "c")], plain * [1, 3, 2]))
    assert study.post_hoc() == pytest.approx(expected)
    assert "Friedman's test over 10 instances: p = 0.00022" in str(study)
    bars = jp.plot.comparison(study).axes[0].containers
    assert [[bar.get_width() for bar in group] for group in bars] == [[1.2, 1.8], [3]]
    assert study_of(costs[:, :2]).friedman() == pytest.approx(2 * 56 / 1024)
    assert study_of(0 * costs).friedman() == 1 == min(study_of(0 * costs).post_hoc().values())


def test_a_study_is_its_comparisons_in_one_program(tmp_path, monkeypatch):
    traced, run = [], _compare.run
    monkeypatch.setattr(_compare, "run", lambda *given: traced.append(1) or run(*given))
    contenders, grid = ["ox", jp.crossover.cx], {"mutation_rate": [0.1, 0.9]}
    study = jp.compare(KEY, TOURS, contenders, grid=grid, evaluations=100, **SMALL)
    assert len(traced) == 1
    ga = jp.GA(TOURS["second"], crossover=jp.crossover.cx, mutation_rate=0.9)
    alone = jp.compare(KEY, TOURS["second"], {"cx": ga}, generations=11, **SMALL)
    found = study.comparisons["second"].curves["cx, mutation_rate=0.9"]
    assert found.tolist() == alone.curves["cx"].tolist()

    study.save(tmp_path / "runs.csv")
    with open(tmp_path / "runs.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert len(rows) == 16 and list(rows[-1].items()) == [
        ("instance", "second"),
        ("contender", "cx"),
        ("mutation_rate", "0.9"),
        ("seed", "1"),
        ("evaluations", "96"),
        ("cost", str(alone.final["cx"][1])),
    ]


@pytest.mark.exhaustive
def test_populations_and_algorithms_get_equal_evaluations():
    contenders = {"GA": jp.GA(TOURS["first"]), "annealing": lambda problem: jp.Annealing()}
    study = jp.compare(
        KEY, TOURS, contenders, grid={"population": [4, 10]}, evaluations=60, seeds=2
    )
    assert set(study.evaluations.values()) == {60}
    second = study.comparisons["second"]
    assert [x.shape[1] for x in second.curves.values()] == [14, 14, 5, 5]
    assert all(
        second.final[name].tolist() == x[:, -1].tolist() for name, x in second.curves.items()
    )


@pytest.mark.exhaustive
def test_an_infeasible_run_does_not_win():
    tour = TOURS["first"]
    contenders = {k: jp.GA(tour, constraint=lambda x, k=k: x[0] - k) for k in (-1, 9)}
    found = jp.compare(KEY, tour, contenders, generations=2, **SMALL)
    assert [(row["name"], row["mean"] < np.inf) for row in found.summary()] == [
        (9, True),
        (-1, False),
    ]


@pytest.mark.parametrize(
    "contenders, options, cause",
    [
        (["ox"], {"generations": 5, "evaluations": 50}, "not both"),
        (["ox"], {"evaluations": 10}, "needs 16 evaluations"),
        (["ox"], {"grid": {"mutation_rate": 0.1}}, "a list of values for mutation_rate"),
        (["ox"], {"grid": {"crossover": ["cx"]}}, "the grid cannot have that too"),
        ({"GA": jp.GA(None)}, {"grid": {"elites": [1]}}, "give a function"),
        ([partial(jp.crossover.uobx, u=u) for u in (0.1, 0.2)], {}, "have one name"),
    ],
)
def test_refusals(contenders, options, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        jp.compare(KEY, TOURS, contenders, **SMALL, **options)


@jp.compose.lift
def buggy(key, a, b):
    return jnp.where(jnp.arange(len(a)) < jax.random.randint(key, (), 0, len(a)), a, b)


def sound(key, x):
    return jp.mutation.swap(key, x)


def rarely(key, x):
    """Its fault shows only near the optimum of `distance`."""
    return jnp.where((x[..., :7] == np.arange(7)[None]).all(-1, keepdims=True), 0, sound(key, x))


def distance(x):
    return (abs(x - jnp.arange(10)) * jnp.arange(10, 0, -1)).sum() - 999 * (x == 0).sum()


TOUR = TOURS["first"]
CALLS = {
    "compare": lambda: jp.compare(KEY, distance, [buggy, "cx"], n=10, generations=2, **SMALL),
    "compare a GA": lambda: jp.compare(KEY, TOUR, {"GA": jp.GA(TOUR, crossover=buggy)}, **SMALL),
    "compiled": lambda: jp.solve(distance, n=10, crossover=buggy, mutation=sound, generations=5),
    "python": lambda: jp.solve(lambda x: int(x[0]), n=10, crossover=buggy, mutation=sound),
    "problem": lambda: jp.solve(jp.problems.Haystack(range(9)), crossover=buggy, generations=5),
    "composed": lambda: jp.solve(
        TOUR, algorithm=jp.GA(None, crossover=jp.compose.choice([buggy])), generations=5
    ),
}


@pytest.mark.parametrize("name", CALLS)
@pytest.mark.sampled("python")
def test_an_invalid_operator_is_named(name):
    with pytest.raises(ValueError, match="^the crossover buggy made an invalid child: .*duplic"):
        CALLS[name]()


@pytest.mark.exhaustive
def test_a_rare_fault_does_not_win():
    options = {"n": 10, "mutation": rarely, "generations": 200}
    with pytest.raises(ValueError, match="the mutation rarely made an invalid child"):
        jp.solve(distance, **options)
    with pytest.raises(ValueError, match="the mutation rarely made an invalid child"):
        jp.compare(KEY, distance, ["cx"], seeds=2, **options)
