"""Which operators suit a problem, and a device."""

from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array
from jax.tree_util import Partial

from jaxperm import catalogue
from jaxperm._core.base.pytree import Bound
from jaxperm.algorithms import GA
from jaxperm.problems import QAP, TSP, VRP, JobShop, Problem, WeightedTardiness

_WORKS_ON: dict[str, tuple[type, str]] = {
    "path_relinking": (Problem, "problems"),
    "srex": (VRP, "vehicle routes"),
    "cohesive": (QAP, "quadratic assignments"),
}
_WORKS_ON |= dict.fromkeys(("pox", "jox", "gox"), (JobShop, "job shops"))


def _nearness(tsp: TSP, item: Array, previous: Array, placed: Array) -> Array:
    return jnp.where(previous < 0, 0, -tsp.distance(previous, item))


def named_operator(name: str, problem: Problem) -> Any:
    """The operator called `name`, ready for a GA on `problem`."""
    if name == "none":
        return None
    entry = catalogue.get(name)
    kind, called = _WORKS_ON.get(name, (TSP, "tours"))
    if entry.needs == "problem" and not isinstance(problem, kind):
        raise ValueError(f"{name} works only on {called}, and this is a {type(problem).__name__}")
    if entry.needs == "priority":
        if not isinstance(problem, WeightedTardiness):
            raise ValueError(f"{name} orders by due date, which a {type(problem).__name__} lacks")
        return partial(entry.function, priority=problem.due)
    if name == "heurx":
        if not isinstance(problem, TSP | WeightedTardiness):
            raise ValueError(
                "heurx needs a heuristic; give functools.partial(heurx, heuristic=...)"
            )
        heuristic = Partial(_nearness, problem) if isinstance(problem, TSP) else problem.atcs()
        return partial(entry.function, heuristic=heuristic)
    return entry.function


def usual_mutation(problem: Problem) -> str:
    """The name of the mutation that changes least of what this problem's cost depends on."""
    if isinstance(problem, TSP) and problem.symmetric:
        return "inversion"
    return "swap" if isinstance(problem, QAP) else "insertion"


def is_parallel(ga: GA) -> bool:
    """Whether the GA has neither a local search nor a crossover that is sequential."""
    function = ga.crossover.parts()[0] if isinstance(ga.crossover, Bound) else ga.crossover
    is_sequential = any(x.function is function and x.sequential for x in catalogue.find())
    return ga.local_search is None and not is_sequential
