"""A generation as a few stages, which compile sooner apart than as one program."""

from typing import Any

import jax
from jax import Array

from jaxperm._core.base import rows, sharding
from jaxperm._core.base.plans import Call
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm.algorithms._ga import GA
from jaxperm.algorithms._islands import Numbered
from jaxperm.algorithms._protocols import Algorithm
from jaxperm.algorithms._reading import Evaluating
from jaxperm.algorithms._search import Search
from jaxperm.problems._base import offers


@sharding.jit
def _init(island: Numbered, key: Array, x: Genomes, *cost: Array) -> PyTree:
    return island.init(key, x, *cost)


@sharding.jit
def ask(algorithm: Search | GA, key: Array, state: PyTree) -> tuple[Genomes, PyTree]:
    return algorithm.ask(key, state)


@sharding.jit
def evaluate(algorithm: Search | GA, key: Array, x: Genomes) -> Array:
    return algorithm._costs(key, x)


@sharding.jit
def tell(algorithm: Search | GA, key: Array, state: PyTree, x: Genomes, cost: Array) -> PyTree:
    return algorithm.tell(key, state, x, cost)


def has_stages(algorithm: Algorithm) -> bool:
    """Whether `generation` equals its `step`. That of a user's subclass may differ."""
    is_ours = type(algorithm).__module__.startswith("jaxperm.")
    return is_ours and (isinstance(algorithm, Evaluating) or hasattr(algorithm, "_stages"))


def is_light(algorithm: Algorithm) -> bool:
    """Whether it only proposes and evaluates, so that a generation is very short."""
    own = algorithm.algorithm if isinstance(algorithm, Search) else algorithm
    return isinstance(algorithm, Evaluating) and getattr(own, "local_search", None) is None


def shares_stages(algorithm: object) -> bool:
    """Whether it asks and tells without its cost function, so that another reuses those stages."""
    return isinstance(algorithm, Search) and not offers(algorithm.cost, "repair")


def candidates_in_a_step(algorithm: Algorithm, state: PyTree) -> int | None:
    """How many it evaluates, unless that is the size of its population."""
    if not isinstance(algorithm, Search) or isinstance(algorithm.algorithm, GA):
        return None
    return rows.length(ask.eval_shape(algorithm, jax.random.key(0), state)[0])


def first_state(call: Call, island: Numbered, key: Array, noise: Any, x: Genomes) -> PyTree:
    """`island.init(key, x)`, with each stage made by `call`.

    The cost is a stage of its own if there is a key for its `noise`.
    """
    own: Any = island.algorithm
    if noise is None or not shares_stages(own):
        return call(_init, island, key, x)
    blind = Numbered(own._replace(cost=None), island.number)
    return call(_init, blind, key, x, call(evaluate, own, noise, x))


def generation(call: Call, algorithm: Any, key: Array, state: PyTree) -> tuple[PyTree, PyTree]:
    """`algorithm.step(key, state)`, with each stage made by `call`."""
    if not isinstance(algorithm, Evaluating):
        return algorithm._stages(call, key, state)
    blind = algorithm._replace(cost=None) if shares_stages(algorithm) else algorithm
    x, state = call(ask, blind, key, state)
    return call(tell, blind, key, state, x, call(evaluate, algorithm, key, x))
