"""Simulated annealing (Kirkpatrick, Gelatt and Vecchi 1983), with a chain for each row."""

from typing import Any, NamedTuple

import jax.numpy as jnp
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.base import checks
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.base.pytree import Module, bind
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.trees import where_rows
from jaxperm.algorithms._cooling import Cooling, difference, excess, ordinary, widened
from jaxperm.spaces import Permutation
from jaxperm.spaces._operators import USUAL, in_space

_FIRST, _LAST = 0.2, 0.002  # the temperature, over a typical change


class Chains(NamedTuple):
    x: Genomes
    cost: Array
    cooling: Cooling


class Annealing(Module):
    """Simulated annealing, as an algorithm for `Search` and `solve`. Each row is a chain.

    The temperature falls from a fifth to a five-hundredth of a typical change of cost, which the
    chains measure as they go. When a cycle of cooling ends, the next is twice as long. `solve`
    fits one cycle to its `evaluations` or its `time_limit`.

    Args:
        mutation: The move; by default, that of the space or of any permutation.
        space: What a genome is, if it is not any permutation: see `jaxperm.spaces`.
        generations: The length of the first cycle.

    Examples:
        >>> annealing, key = jp.Annealing(jp.mutation.swap, generations=300), jax.random.key(0)
        >>> search = jp.Search(annealing, jp.problems.Haystack(range(8)))
        >>> state = search.init(key, jp.random_population(key, 4, 8))
        >>> int(jp.run(search, key, state, 300)[0].best_cost)
        0
    """

    _data = ("mutation", "space", "generations")
    mutation: Any
    space: PyTree
    generations: Array

    def __init__(
        self, mutation: Any = None, *, space: PyTree = None, generations: int = 10_000
    ) -> None:
        if space is not None:
            mutation = in_space("mutation", space, USUAL if mutation is None else mutation)
        length = checks.number("generations", generations, 1, 2**30, whole=True)
        self._set(mutation=bind("mutation", mutation), space=space, generations=length)

    def init(self, key: Array, population: Genomes, cost: Array) -> Chains:
        """A chain from each row."""
        if cost.ndim != 1:
            raise ValueError("annealing needs a single objective")
        return Chains(population, cost, Cooling.planned(self.generations))

    def ask(self, key: Array, state: Chains) -> tuple[Genomes, Chains]:
        """A move of each chain."""
        mutate = self.mutation or in_space("mutation", Permutation(state.x.shape[1]), USUAL)
        return mutate(key, state.x), state

    def tell(
        self, key: Array, state: Chains, candidates: Genomes, cost: Array
    ) -> tuple[Chains, Array]:
        """Accept by Metropolis's rule. The diagnostic is the share of moves that were."""
        lots = draw.stream(key, cost.shape).uniform(0)
        change, heat = (
            difference(state.cost, cost),
            state.cooling.heat(_FIRST, _LAST, state.cooling.progress),
        )
        accepts = excess(change, widened(heat, state.cost), lots) <= 0
        cooling = state.cooling.seen(ordinary(change, state.cost, state.cooling), True)
        cooling = cooling.later(2**30)[0]
        x, cost = where_rows(accepts, (candidates, cost), (state.x, state.cost))
        return Chains(x, cost, cooling), accepts.mean(dtype=jnp.float32)

    def paced(self, state: Chains, made: ArrayLike, left: ArrayLike) -> Chains:
        """The state with one cycle planned over so many generations before and after now."""
        return state._replace(cooling=state.cooling.paced(made, left))
