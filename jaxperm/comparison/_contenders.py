"""Turn what the user wants compared into algorithms for one instance."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax.numpy as jnp
from jax import Array, lax
from jax.tree_util import Partial

from jaxperm import catalogue
from jaxperm._core.base.protocols import Cost, Operator, PyTree
from jaxperm._core.base.pytree import Module, applied, bind, has_parameter, needs, required
from jaxperm.algorithms import GA, Algorithm, Search
from jaxperm.algorithms._protocols import asks_and_tells
from jaxperm.algorithms._reading import Evaluating
from jaxperm.recipes._operators import named_operator
from jaxperm.spaces._base import children_of


class OneOf(Module):
    """One of several operators, by a `number` that is data, so that they share a program."""

    _data, _static = ("operators", "number"), ("needs",)
    operators: list[Operator]
    number: Array

    def __init__(self, operators: list[Operator], number: int) -> None:
        is_needed = any(needs(x, "problem") for x in operators)
        self._set(operators=operators, number=jnp.int32(number), needs=("problem",) * is_needed)

    def __call__(self, key: Array, *parents: Array, problem: Cost | None = None) -> Any:
        bound = (partial(applied, x, problem=problem) for x in self.operators)
        found = lax.switch(self.number, [partial(children_of, x) for x in bound], key, *parents)
        return tuple(found) if parents[1:] else found[0]

    def in_use(self) -> Operator:
        return self.operators[int(self.number)]


def by_name(what: str, given: Any) -> dict[Any, Any]:
    """A dict as it is; otherwise functions by their names, and other values by themselves."""
    if isinstance(given, str):
        raise ValueError(f"{what} must be a list or a dict, not {given!r}")
    if isinstance(given, Mapping):
        return dict(given)
    values = given.tolist() if hasattr(given, "tolist") else list(given)
    names = [
        getattr(getattr(x, "func", x), "__name__", type(x).__name__) if callable(x) else x
        for x in values
    ]
    named = dict(zip(names, values))
    if any(named[name] is not x and named[name] != x for name, x in zip(names, values)):
        raise ValueError(f"two of the {what} have one name; give a dict from labels to them")
    return named


def _as_operator(given: Any, problem: Any) -> tuple[str, Operator] | None:
    """The kind and the function of a contender that is an operator."""
    if isinstance(given, str):
        entry = catalogue.get(given)
        is_adapted = entry.needs in ("parents", "priority")
        return entry.kind, named_operator(given, problem) if is_adapted else entry.function
    if hasattr(given, "init"):
        return None
    if not callable(given):
        raise TypeError(f"a contender must be an operator or an algorithm, not {given!r}")
    needed = [name for name in required(given) if name != "problem"]
    if len(needed) == 3 or needed[1:] == ["parents"]:
        return "crossover", given
    return ("mutation", given) if len(needed) == 2 and "key" in needed[0] else None


def _whole(
    given: Any, problem: Cost, space: PyTree, settings: dict[str, Any], is_study: bool
) -> Any:
    if not hasattr(given, "init"):
        given = given(problem, **settings)
    elif settings or is_study and hasattr(given, "step") and not isinstance(given, Evaluating):
        raise TypeError(
            f"a {type(given).__name__} cannot be given another instance or setting; give a function"
            " (problem, **settings) that builds it"
        )
    elif is_study and isinstance(given, Evaluating):
        given = given._replace(cost=bind("cost", problem, live=True))
    is_unpaired = asks_and_tells(given) and not hasattr(given, "step")
    return Search(given, problem, space=space) if is_unpaired else given


def _with_options(operator: Any, swept: dict[str, Any]) -> tuple[Any, set[str]]:
    """An operator with those of the `swept` options that it has, and their names."""
    own = {k: x for k, x in swept.items() if callable(operator) and has_parameter(operator, k)}
    return Partial(operator, **own) if own else operator, set(own)


def algorithms(
    contenders: dict[str, Any],
    problem: Cost,
    space: PyTree,
    settings: dict[str, Any],
    options: dict[str, Any],
    is_study: bool,
) -> dict[str, tuple[Algorithm, set[str]]]:
    """Each contender on this instance, and the names of the `settings` that do not apply to it.

    `settings` are from the grid, and `options` for a GA. A setting that is not the GA's goes to
    those of its operators that have such an option.
    """
    found, kinds = {}, {name: _as_operator(x, problem) for name, x in contenders.items()}
    swept = {k: x for k, x in settings.items() if not has_parameter(GA.__init__, k)}
    operators = {}
    for name, pair in kinds.items():
        if pair:
            operator, taken = _with_options(pair[1], swept)
            operators[name] = pair[0], bind(name, operator), taken
    for name, contender in contenders.items():
        if name not in operators:
            found[name] = _whole(contender, problem, space, settings, is_study), set[str]()
            continue
        kind, operator, taken = operators[name]
        own = options | {k: x for k, x in settings.items() if k not in swept}
        if kind in settings:
            raise TypeError(f"{name} is a {kind}, so the grid cannot have that too")
        if not needs(operator, "parents"):
            alike = [x for k, x, _ in operators.values() if k == kind and not needs(x, "parents")]
            operator = OneOf(alike, alike.index(operator)) if alike[1:] else operator
            own |= {"parents": 2} if kind == "crossover" else {}
        for role in {"crossover", "mutation", "selection", "local_search"} & own.keys() - {kind}:
            if role in ("crossover", "mutation") and isinstance(own[role], str):
                own[role] = named_operator(own[role], problem)  # type: ignore[arg-type]
            own[role], more = _with_options(own[role], swept)
            taken = taken | more
        found[name] = GA(problem, **own | {kind: operator}, space=space), swept.keys() - taken
    return found
