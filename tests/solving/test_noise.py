"""A noisy cost: good answers, and estimates that are not the luck of the draw."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxperm as jp

MEANS = np.array([4.0, 9, 2, 6, 8, 3, 7, 5])


def expected(x):
    return MEANS[x].cumsum().sum()


def simulator(seed):
    random = np.random.default_rng(seed)
    return jp.Cost(lambda x: random.exponential(MEANS)[x].cumsum().sum(), noisy=True)


@pytest.mark.exhaustive
def test_heavy_noise_is_averaged_and_the_estimate_is_unbiased():
    found = [jp.solve(simulator(seed), n=8, evaluations=5000, seed=seed) for seed in range(20)]
    truth = np.array([expected(result.solution) for result in found])
    errors = (np.array([r.cost for r in found]) - truth) / [r.standard_error for r in found]
    assert truth.mean() <= 1.03 * expected(MEANS.argsort())
    assert (abs(errors) < 2).sum() >= 17 and abs(errors.mean()) < 0.7
    assert {(r.evaluations, r.stopped) for r in found} == {(5000, "evaluations")}


@pytest.mark.exhaustive
def test_the_reported_draws_are_the_last_ones(tmp_path):
    draws, random = [], np.random.default_rng(0)

    def cost(x):
        draws.append((x, 9 * x.index("c") + x.index("a") + random.normal()))
        return draws[-1][1]

    options = {"items": "abcd", "k": 4, "maximize": True, "checkpoint": tmp_path / "state"}
    for evaluations in (200, 600):
        result = jp.solve(jp.Cost(cost, noisy=True), evaluations=evaluations, **options)
        assert result.solution[2:] == ["a", "c"] and result.evaluations == evaluations
        assert len(draws) == evaluations + 8 * (evaluations > 200)  # resuming tests the estimate
        own = [value for x, value in draws if x == result.solution]
        counts = [
            k for k in range(2, len(own)) if np.isclose(np.mean(own[-k:]), result.cost, 1e-12, 0)
        ]
        assert result.standard_error == pytest.approx(
            np.std(own[-counts[0] :], ddof=1) / counts[0] ** 0.5
        )
    assert "standard error" in str(result) and result.history.best_cost[-1] == result.cost


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "limit",
    [{"evaluations": 2000}, {"generations": 20}, {"time_limit": 20}, {"target": 160}],
    ids=str,
)
def test_a_jax_cost_takes_a_key(limit):
    def cost(key, x):
        return jnp.asarray(MEANS)[x].cumsum().sum() + 5 * jax.random.normal(key)

    result = jp.solve(
        jp.Cost(cost, noisy=True), n=8, keep=2, constraint=lambda x: x[0] - x[1], **limit
    )
    assert result.stopped in limit and not result.in_python and result.feasible
    for x in result.top:
        assert (
            abs(x.cost - expected(x.solution)) < 5 * x.standard_error and expected(x.solution) < 170
        )


def test_errors_name_the_flag():
    with pytest.raises(TypeError, match="noisy=True"):
        jp.solve(lambda key, x: x[0], n=3)
    with pytest.raises(TypeError, match="x alone in Python"):
        jp.Cost(lambda key, x: x[0], noisy=True, on_host=True)
