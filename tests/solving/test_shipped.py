"""One search of each family, with the settings that users have."""

import jax.numpy as jnp
import numpy as np
import pytest
from helpers import random_rows, random_tsp
from plain_problems import KINDS, N, build
from scipy.optimize import linear_sum_assignment

import jaxperm as jp
from tests import calls

pytestmark = [pytest.mark.as_shipped, pytest.mark.exhaustive]
TABLE = np.random.default_rng(0).integers(1, 100, (N, N), dtype=np.int32)
OTHERS = {
    "symmetric tour": lambda: random_tsp(N),
    "precedences": lambda: jp.problems.SOP(TABLE, [(3, 1), (1, 0)]),
    "routes": lambda: calls.random_vrp(N),
}


@pytest.mark.parametrize("kind", [*(k for k in KINDS if k != "flowtime"), *OTHERS])
def test_it_beats_many_random_solutions(kind):
    problem, plain = build(kind) if kind in KINDS else (OTHERS[kind](), None)
    result, random = jp.solve(problem, generations=10, islands=1), random_rows(20_000, N)
    assert result.feasible and result.cost == (plain or problem.exact)(result.permutation.tolist())
    assert result.cost <= problem.exact(random[np.argmin(problem(random))])


def test_a_cost_of_the_users_reaches_its_optimum():
    table = jnp.asarray(TABLE)
    result = jp.solve(lambda x: table[np.arange(N), x].sum(), n=N, evaluations=200_000)
    assert result.cost == TABLE[linear_sum_assignment(TABLE)].sum()
