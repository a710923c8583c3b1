"""A search that is frugal with evaluations, for a cost of which nothing is known.

It is a small (mu + lambda) GA on the host. Each child comes from one operator of a portfolio that
has moves for positions, for order and for adjacency. An operator's share of the children follows
its recent rate of beating their parents (probability matching; Thierens 2005).
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm import crossover, mutation
from jaxperm._base import sharding
from jaxperm._base.pytree import Module, bind, required
from jaxperm._primitives import draw

_FEWEST, _MOST = 32, 320  # children in a generation, unless the population is larger
_SUCCESSES = 6  # children that a generation aims to have beat their parents
_EVALUATIONS_A_GENE = 30  # for each row of the population
_MEMORY = 0.998  # what is left of an operator's record after each evaluation
_EXPLORING = 0.15  # the share of children whose operator is drawn uniformly
_STALLED = 2  # times n^2: the evaluations without a better row after which it restarts


def population_size(n: int, evaluations: int | None) -> int:
    """A population that can converge within the budget."""
    return 32 if evaluations is None else min(max(evaluations // (_EVALUATIONS_A_GENE * n), 4), 128)


def _swap_into_front(key: Array, x: Array, k: int) -> Array:
    keys = draw.split(key)
    return mutation.swap_at(x, draw.index(keys[0], x, k), draw.index(keys[1], x, x.shape[-1]))


class Portfolio(Module):
    """The operators. Only the first `k` items of a permutation count."""

    _data = ("mutations", "crossovers")
    mutations: list[Any]
    crossovers: list[Any]

    def __init__(self, k: int, **chosen: Any) -> None:
        mutations: Any = [partial(_swap_into_front, k=k), mutation.insertion, mutation.inversion]
        crossovers: Any = [crossover.pmx, crossover.ox2, partial(crossover.ox, read_from="cut")]
        for name, usual in (("mutation", mutations), ("crossover", crossovers)):
            own = [chosen[name]] if name in chosen else usual
            self._set(**{f"{name}s": [bind(name, f) for f in own if f is not None]})
        if {"parents", "problem"} & {x for f in chosen.values() for x in required(f)}:
            raise ValueError("this search takes only operators of one or two plain permutations")
        if not len(self):
            raise ValueError("this search needs a crossover or a mutation")

    def __len__(self) -> int:
        return len(self.mutations) + len(self.crossovers)


@sharding.jit
def _children(portfolio: Portfolio, seed: Array, a: Array, b: Array, operator: Array) -> Array:
    keys = draw.split(draw.key_from(seed), len(portfolio))
    found = [mutate(keys[k], a) for k, mutate in enumerate(portfolio.mutations)]
    found += [cross(keys[-1 - k], a, b)[0] for k, cross in enumerate(portfolio.crossovers)]
    return jnp.stack(found)[operator, jnp.arange(len(a))]


class Brood(NamedTuple):
    """Children, the operator of each (or -1), and the better parent's rank."""

    x: np.ndarray
    operator: np.ndarray
    parent: np.ndarray

    @classmethod
    def of(cls, x: np.ndarray) -> "Brood":
        return cls(x, *np.full((2, len(x)), -1))

    def rows(self, index: Any) -> "Brood":
        return Brood(*(table[index] for table in self))


class Population(NamedTuple):
    """Distinct solutions, best first by Deb's (2000) rules, and the operators' records."""

    x: np.ndarray
    score: np.ndarray  # [rows, 2]: the violation, which is 0 if feasible, and the cost
    record: np.ndarray  # [2, operators]: successes and trials, both fading
    stalled: int  # evaluations since the best row changed

    @classmethod
    def empty(cls, n: int, operators: int) -> "Population":
        return cls(np.zeros((0, n), np.int32), np.zeros((0, 2)), np.ones((2, operators)), 0)

    def brood_sizes(self, size: int) -> tuple[int, int]:
        """The children to evaluate next, and how many to breed at once.

        Where few beat their parents, larger generations lose nothing and take less of our own time.
        """
        successes, trials = self.record.sum(axis=1)
        wanted = _SUCCESSES * trials / max(successes, 1e-9) if len(self.x) >= size else 0
        return max(int(min(wanted, _MOST)), _FEWEST, size), max(_MOST, size)

    def shares(self) -> np.ndarray:
        """The chance of each operator."""
        rates = (self.record[0] + 0.01) / (self.record[1] + 1)
        return (1 - _EXPLORING) * rates / rates.sum() + _EXPLORING / len(rates)

    def breeder(
        self, portfolio: Portfolio, random: np.random.Generator, count: int
    ) -> Callable[[], Brood]:
        """A function that makes `count` children, from parents that won a tournament of two."""
        edges = np.cumsum(self.shares())[:-1]

        def breed() -> Brood:
            lots = random.random((5, count))
            a, b = (lots[:4].reshape(2, 2, count).min(axis=0) * len(self.x)).astype(int)
            operator, seed = np.searchsorted(edges, lots[4]), random.bit_generator.random_raw(1)
            x = _children(portfolio, seed.view(np.uint32), self.x[a], self.x[b], np.int32(operator))
            parent = np.where(operator < len(portfolio.mutations), a, np.minimum(a, b))
            return Brood(np.asarray(x, np.int32), operator, parent)

        return breed

    def with_children(self, brood: Brood, score: np.ndarray, size: int) -> "Population":
        """The best `size` of parents and children; on a tie, a child. Empty if it has stalled."""
        x, pool = np.concatenate([brood.x, self.x]), np.concatenate([score, self.score])
        order = np.lexsort((pool[:, 1], pool[:, 0]))[:size]
        record, stalled = _MEMORY ** len(score) * self.record, 0
        if len(self.x):
            is_bred, (own, rival) = brood.operator >= 0, (score.T, self.score[brood.parent].T)
            wins = (own[0] < rival[0]) | (own[0] == rival[0]) & (own[1] < rival[1])
            for row, counted in enumerate((is_bred & wins, is_bred)):
                record[row] += np.bincount(brood.operator[counted], minlength=record.shape[1])
            stalled = 0 if (pool[order[0]] != self.score[0]).any() else self.stalled + len(score)
        if stalled > _STALLED * x.shape[1] ** 2 + 100 * size:
            order, stalled = order[:0], 0
        return Population(x[order], pool[order], record, stalled)
