"""Searches with a fixed budget for one small instance, from which `solve_batch` is built."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._core.primitives import draw
from jaxperm._core.primitives.ranking import argbest, lowest
from jaxperm.algorithms._loop import run
from jaxperm.algorithms._protocols import Algorithm
from jaxperm.permutation import random_population
from jaxperm.problems import Problem


class Budget(NamedTuple):
    """What `solve_batch` asks of a recipe for one instance.

    Attributes:
        effort: A Python number, to which the work should be about proportional.
        is_parallel: Whether the search should have no branch and no loop that ends on the data.
        initial: Starting solutions `[k, n]`, where k may be 0.

    Examples:
        >>> jp.recipes.Budget(effort=0.5, is_parallel=False, initial=None).scaled(30)
        15
    """

    effort: float
    is_parallel: bool
    initial: Any

    def scaled(self, work: float) -> int:
        """`work` times the effort, rounded up to a whole number."""
        return min(math.ceil(work * self.effort), 2**30)


def seeded(problem: Problem, population: Array, initial: Array) -> Array:
    """`population`, with the best of the `initial` solutions as its last rows."""
    count = min(len(initial), len(population))
    if count == 0:
        return jnp.asarray(population)
    best = initial[lowest(problem(initial), count)]
    return jnp.concatenate([population[count:].astype(best.dtype), best])


def best_of_chains(
    key: Array, problem: Problem, budget: Budget, chains: int, search: Callable[..., Array]
) -> Array:
    """The best result of independent local searches from random starts."""
    keys = draw.split(key)
    x = seeded(problem, random_population(keys[0], chains, problem.n), budget.initial)
    x = search(keys[1], x, problem=problem)
    return x[argbest(problem(x))]


def evolved(key: Array, algorithm: Algorithm, population: Array, generations: int) -> Array:
    """The best solution after so many generations."""
    return run(algorithm, key, algorithm.init(key, population), generations)[0].best
