"""A chained local search with the `init` and `step` of the other algorithms."""

from jax import Array

from jaxperm._core.base import checks, sharding
from jaxperm._core.base.protocols import Genomes
from jaxperm._core.base.pytree import Module
from jaxperm._core.families.tour.cycles import require_tour
from jaxperm.algorithms._state import Info, State, first_state, next_state, report
from jaxperm.local_search import chained_or_opt
from jaxperm.problems import TSP


class Chain(Module):
    """Searches each tour independently by `chained_or_opt`, so a population of one is enough."""

    _data = ("problem", "kicks")
    problem: TSP
    kicks: Array

    def __init__(self, problem: TSP, *, kicks: int) -> None:
        require_tour(problem)
        self._set(problem=problem, kicks=checks.number("kicks", kicks, 1, 2**30, whole=True))

    def init(self, key: Array, population: Genomes) -> State:
        """Descend from `population[size, n]`."""
        return _init(self, checks.key(key), checks.permutations("population", population))

    def step(self, key: Array, state: State) -> tuple[State, Info]:
        """One round of kicks."""
        return _step(self, checks.key(key), state)


@sharding.jit
def _init(chain: Chain, key: Array, population: Array) -> State:
    x = chained_or_opt(key, population, problem=chain.problem, kicks=0)
    return first_state(x, chain.problem(x), chain.problem, {})


@sharding.jit
def _step(chain: Chain, key: Array, state: State) -> tuple[State, Info]:
    x = chained_or_opt(key, state.population, problem=chain.problem, kicks=chain.kicks)
    cost = chain.problem(x)
    state = next_state(state, x, cost, chain.problem, population=x, cost=cost)
    return state, report(state, chain.problem.difference)
