"""Answers to hold while the population's search is compiled and begun."""

from collections.abc import Iterator
from typing import Any

import jax
import numpy as np

from jaxperm import local_search
from jaxperm.problems import TSP, VRP, Problem
from jaxperm.problems.routing._savings import savings_tour

_LARGE = 1500  # cities from which the starting descents take long
_SMALL = 200  # cities up to which a short chain often ends at the optimum
_CHAINS, _KICKS_A_CITY = 16, 3


def first_guess(problem: Problem) -> np.ndarray:
    """An answer that needs no compiling: for points, a sweep up and down in strips."""
    if isinstance(problem, VRP):
        return savings_tour(problem._given, np.asarray(problem.network.near))
    if not isinstance(problem, TSP) or problem.coordinates is None:
        return np.arange(problem.n)
    across, along = problem.coordinates[:, 0], problem.coordinates[:, -1]
    strip = np.argsort(np.argsort(across)) // int(np.sqrt(3 * problem.n))
    return np.lexsort((np.where(strip % 2, -along, along), strip))


def one_descent(problem: Problem, key: jax.Array) -> Iterator[Any]:
    """For a large tour on a CPU, one local optimum."""
    if isinstance(problem, TSP) and problem.n > _LARGE and jax.default_backend() == "cpu":
        if problem.symmetric and problem.metric is not None:
            yield local_search.chained_or_opt(key, problem.greedy_tour(), problem=problem, kicks=0)
        else:
            start = problem.nearest_neighbour_tours(key, 1)[0]
            yield local_search.two_opt(key, start, problem=problem)


def short_chains(tsp: TSP, key: jax.Array, seed: int, has_target: bool) -> Iterator[Any]:
    """For a small tour on a CPU, chained searches from random starts: one, or several for a target.

    They compile in a third of the time that GA-EAX takes.
    """
    if tsp.symmetric and tsp.n <= _SMALL and jax.default_backend() == "cpu":
        random = np.random.default_rng(seed)
        for _ in range(_CHAINS if has_target else 1):
            start = random.permutation(tsp.n)
            yield local_search.chained_or_opt(key, start, problem=tsp, kicks=_KICKS_A_CITY * tsp.n)
