"""Keep invalid children from winning: try the user's operators, and check a search's answers."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._core.base import checks, rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.base.pytree import Module, Split, applied, needs
from jaxperm.algorithms._protocols import Algorithm, problem_of
from jaxperm.permutation import random_population
from jaxperm.spaces._tree import checked, sample

_ROLES = ("crossover", "mutation", "local_search")
_ROWS = 256


def _is_ours(x: object) -> bool:
    return str(getattr(x, "__module__", "")).startswith("jaxperm.")


def _users_functions(operator: Any) -> list[str]:
    """The names of the user's functions in an operator, which may be bound or composed."""
    if hasattr(operator, "in_use"):
        return _users_functions(operator.in_use())
    if isinstance(operator, Split):
        return _users_functions(operator.parts())
    is_leaf = lambda x: x is not operator and isinstance(x, Module)  # noqa: E731
    names = []
    for x in jax.tree.leaves(operator, is_leaf=is_leaf):
        if isinstance(x, Module):
            names += [] if hasattr(x, "cost") else _users_functions(x)  # not inside a problem
        elif callable(x) and not _is_ours(x):
            names.append(getattr(x, "__name__", type(x).__name__))
    return names


def _innermost(algorithm: Any) -> Any:
    while _is_ours(algorithm) and (inner := getattr(algorithm, "algorithm", None)) is not None:
        algorithm = inner
    return getattr(algorithm, "stepping", algorithm)


def users_parts(algorithm: Algorithm) -> dict[str, str]:
    """What the user wrote of an algorithm, in words, by its role."""
    if not _is_ours(type(own := _innermost(algorithm))):
        return {"algorithm": f"the algorithm {type(own).__name__}"}
    found = {role: _users_functions(getattr(own, role, None)) for role in _ROLES}
    return {role: f"the {role} {' or '.join(names)}" for role, names in found.items() if names}


def _fault(x: Genomes, space: PyTree) -> str:
    """What is wrong with the first of these rows that is no permutation, or no member."""
    try:
        if space is not None:
            checked(space, "it", x)
        elif isinstance(x, np.ndarray) and x.dtype.kind in "iu":
            for row in x[(np.sort(x) != np.arange(x.shape[-1])).any(axis=-1)][:1]:
                checks.every_item("it", row)
    except ValueError as error:
        return str(error)
    return ""


def _refusal(culprit: str, fault: str) -> ValueError:
    return ValueError(f"{culprit} made an invalid child: {fault}. See jaxperm.check_operator")


def random_rows(like: Genomes, space: PyTree) -> Genomes:
    """Parents on which to try operators, shaped `like` the rows of a population."""
    key, n = jax.random.key(0), jax.tree.leaves(like)[0].shape[-1]
    return random_population(key, _ROWS, n) if space is None else sample(key, space, _ROWS)


def vet_operators(algorithm: Algorithm, x: Genomes, space: PyTree) -> None:
    """Try each operator of the user's, with parents from the valid rows `x`."""
    own, random = _innermost(algorithm), np.random.default_rng(0)
    for role, culprit in users_parts(algorithm).items():
        if role == "algorithm":
            continue
        operator = getattr(own, role)
        operator = operator.in_use() if hasattr(operator, "in_use") else operator
        lead = (getattr(own, "parents", 3),) * needs(operator, "parents")
        shape = (*lead, 4 if role == "local_search" else _ROWS)
        count = 1 + (role == "crossover" and not lead)
        chosen = [rows.at(x, random.integers(rows.length(x), size=shape)) for _ in range(count)]
        parents, key = jax.tree.map(jnp.asarray, chosen), jax.random.key(0)
        made = applied(operator, key, *parents, problem=problem_of(own) or problem_of(algorithm))
        for child in made if count == 2 and isinstance(made, tuple | list) else [made]:
            if fault := _fault(jax.tree.map(np.asarray, child), space):
                raise _refusal(culprit, fault)


def require_valid(x: Genomes, algorithm: Algorithm, space: PyTree) -> None:
    """Refuse rows on the host that an algorithm should never have made."""
    if fault := _fault(x, space):
        if len(suspects := users_parts(algorithm)) > 1:
            vet_operators(algorithm, random_rows(x, space), space)
        raise _refusal(" or ".join(suspects.values()) or "the search", fault)
