"""What an algorithm must have."""

from collections.abc import Callable
from typing import Any, Protocol, runtime_checkable

from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.base.pytree import has_parameter
from jaxperm.algorithms._constraints import Costs


class AskTell(Protocol):
    """An algorithm that proposes candidates, and is told their costs but never the function.

    It is a pytree, such as a `NamedTuple` of its settings. Its arrays and floats are data, and its
    other leaves are constants. The methods are pure, and its state is any pytree whose structure,
    shapes and dtypes do not change. `Search` and `solve(algorithm=...)` run it.

    `Islands` migrates only if it also has `emigrants(state, count)`, which returns any pytree, and
    `immigrate(state, arrivals)`, which returns the state with such a pytree from another island.

    `solve` also uses two methods if they are there. `paced(state, made, left)` returns the state
    planned for so many generations before and after now, which are floats and may be traced.
    `report(state)` is called on the host, and returns a line for the result.

    With a `constraint`, it is told costs that rank every infeasible candidate last. But if `init`
    and `tell` have a parameter `violation`, they get that array beside the plain costs. If they
    have a parameter `aux`, they get the extra outputs of a `Cost` with `has_aux`, by rows.
    """

    def init(self, key: Array, population: Genomes, cost: Array) -> PyTree:
        """The first state, from the starting solutions and their costs."""

    def ask(self, key: Array, state: PyTree) -> tuple[Genomes, PyTree]:
        """Candidates, with the same number of rows each time, and the state to pass to `tell`."""

    def tell(
        self, key: Array, state: PyTree, candidates: Genomes, cost: Array
    ) -> tuple[PyTree, PyTree]:
        """The next state, and any diagnostics or None. Lower costs are better."""


class Algorithm(Protocol):
    """What `run`, `drive` and `Islands` accept: a pytree that evaluates inside its steps.

    `GA`, `Search`, `EAX` and `HGS` are such. The state has `best`, `best_cost` and `generation`.
    """

    def init(self, key: Array, population: Genomes) -> PyTree:
        """The state at generation 0."""

    def step(self, key: Array, state: PyTree) -> tuple[PyTree, PyTree]:
        """The state a generation later, and that generation's diagnostics."""


@runtime_checkable
class Migrates(Protocol):
    """An algorithm that can exchange solutions with other islands."""

    def emigrants(self, state: PyTree, count: int) -> PyTree: ...

    def immigrate(self, state: PyTree, arrivals: PyTree) -> PyTree: ...


@runtime_checkable
class Paced(Protocol):
    """An algorithm that plans for a budget: see `AskTell`."""

    def paced(self, state: PyTree, made: ArrayLike, left: ArrayLike) -> PyTree: ...


@runtime_checkable
class Reporting(Protocol):
    """An algorithm that can say what it has learnt: see `AskTell`."""

    def report(self, state: PyTree) -> str: ...


def with_costs(method: Callable[..., Any], costs: Costs) -> Callable[..., Any]:
    """An algorithm's `init` or `tell`, with the costs as its last argument: see `AskTell`."""
    given = {"violation": costs.violation, "aux": costs.aux}
    wanted = {k: x for k, x in given.items() if x is not None and has_parameter(method, k)}
    return lambda *first: method(
        *first, costs.cost if "violation" in wanted else costs.ranked, **wanted
    )


def wants_aux(algorithm: Any) -> bool:
    """Whether its `init` or its `tell` has a parameter for the cost's extra outputs."""
    return any(has_parameter(getattr(algorithm, name, None), "aux") for name in ("init", "tell"))


def asks_and_tells(algorithm: object) -> bool:
    """Whether it has the methods of `AskTell`."""
    return all(hasattr(algorithm, name) for name in ("init", "ask", "tell"))


def only_steps(algorithm: object) -> bool:
    """Whether it has `step` but cannot ask and tell, so that it evaluates its own cost."""
    return hasattr(algorithm, "step") and not asks_and_tells(algorithm)


def space_of(algorithm: object) -> PyTree:
    """The space of an algorithm, or of the one inside it; None if it has none."""
    space = getattr(algorithm, "space", None)
    return (
        space_of(algorithm.algorithm)
        if space is None and hasattr(algorithm, "algorithm")
        else space
    )


def problem_of(algorithm: object) -> Any:
    """The cost that an algorithm searches, or the algorithm inside it; None if it has none."""
    for name in ("problem", "cost"):
        if hasattr(algorithm, name):
            return getattr(algorithm, name)
    return problem_of(algorithm.algorithm) if hasattr(algorithm, "algorithm") else None
