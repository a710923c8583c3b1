"""An algorithm as the host calls it: one program that tells the last costs and asks again.

A call pays for each array that it returns, so the state's small arrays travel packed.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.backend.cores import Workers
from jaxperm._core.base import rows, sharding
from jaxperm._core.base.plans import Plan
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.primitives.trees import tree_where
from jaxperm.algorithms import Search, SearchState
from jaxperm.algorithms._constraints import Costs
from jaxperm.algorithms._protocols import Paced

_SMALL = 4096  # entries


@jax.tree_util.register_static
class _Layout:
    """Where each array of a pytree lies in a few flat ones."""

    def __init__(self, tree: PyTree) -> None:
        leaves, self.structure = jax.tree.flatten(rows.types(tree))
        self.types, groups = tuple(leaves), defaultdict(list)
        for k, x in enumerate(leaves):
            groups[k if x.size > _SMALL or rows.is_key(x) else str(x.dtype)].append(k)
        self.groups = list(groups.values())

    def __hash__(self) -> int:
        return hash(self.types)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, _Layout) and (self.types, self.structure) == (
            other.types,
            other.structure,
        )

    def packed(self, tree: PyTree) -> list[Array]:
        leaves = [x.reshape(-1) for x in jax.tree.leaves(tree)]
        return [
            rows.joined(*(leaves[k] for k in group)) if group[1:] else leaves[group[0]]
            for group in self.groups
        ]

    def unpacked(self, flat: list[Array]) -> PyTree:
        leaves: dict[int, Array] = {}
        for x, group in zip(flat, self.groups):
            ends = np.cumsum([self.types[k].size for k in group]).tolist()
            leaves |= {
                k: x[end - self.types[k].size : end].reshape(self.types[k].shape)
                for k, end in zip(group, ends)
            }
        return jax.tree.unflatten(self.structure, [leaves[k] for k in range(len(leaves))])


@sharding.jit
def _init(search: Search, key: Array, population: Genomes, cost: Costs) -> SearchState:
    return search.init(key, population, cost)


@sharding.jit
def _ask(search: Search, key: Array, state: SearchState) -> tuple[Genomes, SearchState]:
    return search.ask(key, state)


@sharding.jit
def _turn(search: Search, layout: _Layout, flat: list[Array], key: Array, numbers: Array) -> Any:
    """`numbers` has whether to tell, the generations made and left (or -1), the costs, and then any
    violations."""
    (x, state), (tells, made, left) = layout.unpacked(flat), numbers[:3].astype(jnp.float32)
    end = 3 + rows.length(x) * state.best_cost.size
    violation = numbers[end:] if end < len(numbers) else None
    cost: Any = Costs(numbers[3:end].reshape(-1, *state.best_cost.shape), violation)
    told, info = search.tell(key - np.array([0, 1], np.uint32), state, x, cost)
    state = tree_where(tells > 0, told, state)
    if isinstance(own := search.algorithm, Paced):
        paced = own.paced(state.inner, made, left)
        state = state._replace(inner=tree_where(left >= 0, paced, state.inner))
    x, state = _ask(search, key, state)
    return layout.packed((x, state)), x, info.diversity


class Turns:
    """The programs of a `Search` without a cost, for a first population like this one.

    One cost has `shape`, and comes with a violation if it `is_constrained`.

    Attributes:
        types: Those of the candidates that are out, and of the state that awaits their costs.
    """

    def __init__(
        self,
        search: Search,
        population: Genomes,
        seed: int,
        shape: tuple[int, ...],
        is_constrained: bool,
    ) -> None:
        self._seed, self._dtype = seed, jax.dtypes.canonicalize_dtype(np.float64)
        key, size = self._key(0), rows.length(population)
        violation = np.zeros(size, self._dtype) if is_constrained else None
        cost = Costs(np.zeros((size, *shape), self._dtype), violation)
        with closing(Workers(2)) as compilers:

            def plan(stage: Callable[..., Any], *arguments: Any) -> Plan:
                return Plan(
                    lambda call, *own: call(stage, search, *own), compilers.later, *arguments
                )

            self._init = plan(_init, key, population, cost)
            self.types = rows.types(jax.eval_shape(_ask, search, key, self._init.results))
            self._layout, self.batch = _Layout(self.types), rows.length(self.types[0])
            flat = jax.eval_shape(self._layout.packed, self.types)
            self._count = 3 + self.batch * (math.prod(shape) + is_constrained)
            self._turn = plan(_turn, self._layout, flat, key, np.zeros(self._count, self._dtype))
            self._init.wait()
            self._turn.wait()

    def _key(self, generation: int) -> np.ndarray:
        return np.array([self._seed, generation % 2**32], np.uint32)

    def first(
        self, population: Genomes, cost: Costs, generation: int, plan: tuple[float, float]
    ) -> Any:
        """The packed state of a search that starts from these rows, and its first candidates."""
        state = _on_host(self._init(self._key(~generation), population, cost))
        unused = rows.at(population, np.zeros(self.batch, int))
        return self(self.packed(unused, state), None, generation, plan)[:2]

    def __call__(
        self, flat: list[Array], cost: Costs | None, generation: int, plan: tuple[float, float]
    ) -> tuple[list[Array], Genomes, Array]:
        """The packed state after `generation` is told; its next candidates, and the diversity."""
        numbers = np.zeros(self._count, self._dtype)
        numbers[:3] = cost is not None, *plan
        if cost is not None:
            numbers[3:] = cost.cost.ravel() if cost.violation is None else np.append(*cost)
        return self._turn(flat, self._key(generation), numbers)

    def packed(self, x: Genomes, state: SearchState) -> list[Array]:
        return self._layout.packed((x, state))

    def unpacked(self, flat: list[Array]) -> tuple[Genomes, SearchState]:
        return self._layout.unpacked(_on_host(flat))


def _on_host(tree: PyTree) -> PyTree:
    return jax.tree.map(lambda x: x if rows.is_key(x) else np.asarray(x), tree)
