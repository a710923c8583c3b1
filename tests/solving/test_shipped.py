"""One search of each family, with the settings that users have."""

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import jaxperm as jp

pytestmark = [pytest.mark.as_shipped, pytest.mark.exhaustive]
N = 12
TABLE = np.random.default_rng(0).integers(1, 100, (N, N), dtype=np.int32)
OPTIMA = {  # as published with each instance
    "tsplib/kroA100.tsp": 21282,
    "tsplib/ftv47.atsp": 1776,
    "sop/ESC25.sop": 1681,
    "cvrplib/A-n45-k7.vrp": 1146,
    "qaplib/nug20.dat": 2570,
    "lolib/N-be75eec": -236464,
    "flowshop/ta011.txt": 1582,
    "jobshop/la16": 945,
    "tardiness/wt40.txt": 913,
}


@pytest.mark.parametrize("name", OPTIMA)
def test_a_recipe_reaches_the_published_optimum(name, data):
    problem = jp.io.read(data / name, instance=1 if "wt" in name else None)
    assert problem.exact(problem.construction()) > OPTIMA[name]
    result = jp.solve(problem, generations=300, target=OPTIMA[name], islands=1)
    assert result.feasible and result.cost == problem.exact(result.permutation) == OPTIMA[name]


def test_a_cost_of_the_users_reaches_its_optimum():
    table = jnp.asarray(TABLE)
    result = jp.solve(lambda x: table[np.arange(N), x].sum(), n=N, evaluations=200_000)
    assert result.cost == TABLE[linear_sum_assignment(TABLE)].sum()
