"""`check_operator`: validity, purity, equal forms, and a draw for each row."""

import itertools
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.backend.forms import pinned_search
from jaxperm._core.backend.staging import FORMS, using_form
from jaxperm._core.base import checks
from jaxperm._core.base.genomes import of_space
from jaxperm._core.base.protocols import Genomes, Operator, PyTree
from jaxperm._core.base.pytree import bind, has_parameter, required
from jaxperm.checking._genomes import Fault, Members, Permutations
from jaxperm.spaces import sample

_EXHAUSTIVE = 5  # the greatest n at which all parents are tried
_ROWS, _KEYS = 256, 16
_GENES = 8192  # on which the forms are compared: each is slow on a device that it does not suit
_SHARED = 6  # times the variance that independent rows would give
Call = Callable[..., list[Array]]  # `(key, *parents) -> children`
Children = Callable[[Call, Array, np.ndarray, str], np.ndarray]  # `_children` for some genomes


class OperatorReport(NamedTuple):
    """What `check_operator` found out about a valid operator.

    Attributes:
        kind: `"crossover"` or `"mutation"`.
        kept: For `"positions"`, `"edges"` and `"precedences"`, the share of a child's that one of
            its parents has too. The parents are random, and edges are those of an undirected tour.
            By chance alone, half of the precedences are one parent's, and three quarters of two's.
            In a space it has only `"positions"`: the share of all genes.
        is_random: Whether the children depend on the key.
    """

    kind: str
    kept: dict[str, float]
    is_random: bool


def _random_parents(count: int, rows: int, n: int) -> np.ndarray:
    x = np.tile(np.arange(n, dtype=np.int32), (count, rows, 1))
    return np.random.default_rng(n).permuted(x, axis=-1)


def _all_parents(count: int, n: int) -> np.ndarray:
    """`[count, rows, n]`, in rising order. Few cases are repeated, to get several draws."""
    every = np.array(list(itertools.permutations(range(n))), np.int32)
    cases = every[np.indices((len(every),) * min(count, 2)).reshape(min(count, 2), -1)]
    cases = np.repeat(cases, -(-_ROWS // cases.shape[1]), axis=1)
    return np.concatenate([cases, _random_parents(count - len(cases), cases.shape[1], n)])


def _children(
    genomes: Permutations, call: Call, key: Array, parents: np.ndarray, how: str
) -> np.ndarray:
    """`[children, ..., n]`, which must be valid, and have the parents' shape and dtype."""
    like, given = parents[0], f"{parents.dtype}{list(parents.shape[1:])}"
    try:
        found = list(map(np.asarray, call(key, *map(jnp.asarray, parents))))
    except Fault:
        raise
    except Exception as error:
        cause = f"{type(error).__name__}: {str(error).partition(chr(10))[0]}"
        raise Fault(f"fails {how} for parents {given}, with {cause}") from error
    for child in found:
        if (child.shape, child.dtype) != (like.shape, like.dtype):
            raise Fault(f"gives {child.dtype}{list(child.shape)} for parents {given}")
    n = like.shape[-1]
    children = np.stack(found).reshape(len(found), -1, n)
    for row, k in np.argwhere(genomes.faults(children).T)[:1]:
        own = (str(genomes.shown(x)) for x in parents.reshape(len(parents), -1, n)[:, row])
        raise Fault(
            f"gives the child {genomes.shown(children[k, row])} for {' and '.join(own)}, which"
            f" {genomes.fault(children[k, row])} ({how}, in row {row} of {given})"
        )
    return np.stack(found)


def _require_purity(
    checked_children: Children, call: Call, compiled: Call, keys: Array, parents: np.ndarray
) -> None:
    first, again = (checked_children(call, keys[0], parents, "outside jit") for _ in range(2))
    if not np.array_equal(first, again):
        raise Fault("is not pure: one key gave different children; draw from the key alone")
    expected = np.stack(
        [checked_children(compiled, key, parents, "under jit") for key in keys[:2]], 1
    )
    if not np.array_equal(first, expected[:, 0]):
        raise Fault("gives other children under jit than outside it")
    stacked = np.stack([parents] * 2, axis=1)
    if not np.array_equal(
        checked_children(jax.jit(jax.vmap(call)), keys[:2], stacked, "under vmap"), expected
    ):
        raise Fault("gives other children under vmap than for each key alone")


def _require_equal_forms(
    checked_children: Children, compiled: Call, key: Array, parents: np.ndarray
) -> None:
    """A local search inside the operator may take another path in another form, so it is pinned."""
    parents, found = parents[:, : max(_GENES // parents.shape[-1], 2)], {}
    for form in FORMS:
        with using_form(form), pinned_search("scalar"):
            found[form] = checked_children(compiled, key, parents, f"in the {form} form")
        if not np.array_equal(found[form], found[FORMS[0]]):
            raise Fault(
                f"gives other children in the {form} form than in the {FORMS[0]} form, so they"
                " would depend on the device; is a block given a row that is not a permutation?"
            )


def _is_random(
    checked_children: Children, compiled: Call, keys: Array, parents: np.ndarray
) -> bool:
    """An analysis of variance on copies of one case: keys must differ no more than rows do."""
    found = False
    for case in np.moveaxis(parents[:, :4, None], 1, 0):
        copies = np.repeat(case, parents.shape[1], axis=1)
        children = np.stack([checked_children(compiled, key, copies, "under jit") for key in keys])
        within = children.var(axis=2, ddof=1).mean()
        between = children.mean(axis=2).var(axis=0, ddof=1).mean() * copies.shape[1]
        if between > _SHARED * within:
            raise Fault(
                "shares a random draw between the rows of a batch; draw for each row, as"
                " jaxperm.blocks does, or use jaxperm.compose.lift"
            )
        found |= bool(within)
    return found


def _kept(children: np.ndarray, parents: np.ndarray) -> dict[str, float]:
    n = parents.shape[-1]
    at = np.argsort(parents)[:, None]
    places = np.take_along_axis(at, children[None], axis=-1)  # of a child's items, in each parent
    apart = (np.roll(places, -1, axis=-1) - places) % n
    i, j = np.triu_indices(n, 1) if n <= 100 else np.sort(_random_parents(5000, 1, n)[:, 0, :2]).T
    inherited = {
        "positions": places == np.arange(n),
        "edges": (apart == 1) | (apart == n - 1),
        "precedences": places[..., i] < places[..., j],
    }
    return {name: float(x.any(axis=0).mean()) if n > 1 else 1.0 for name, x in inherited.items()}


def _parent_count(operator: Operator, kind: str | None, x: Genomes) -> int:
    needed = [name for name in required(operator) if name != "problem"][1:]
    if needed[:1] == ["parents"]:
        return 3
    if kind is not None or len(needed) in (1, 2):
        return len(needed) if kind is None else 1 + (kind == "crossover")
    try:  # it takes any number, as what `compose` makes does
        jax.eval_shape(operator, jax.random.key(0), x, x)
    except (TypeError, ValueError):
        return 1
    return 2


def check_operator(
    operator: Operator,
    /,
    *,
    kind: str | None = None,
    sizes: Sequence[int] | None = None,
    space: PyTree = None,
    **options: Any,
) -> OperatorReport:
    """Test a crossover or a mutation, and report what its children inherit.

    Children must be permutations: for all parents up to n = 5, and random ones beyond. At the last
    size, the operator must also be pure, keep its parents' dtype, take any leading axes, give the
    same children under `jit` and `vmap` and in the form of each kind of device (see `using_form`),
    and make its own draws for each row.

    Args:
        operator: `operator(key, a, b) -> (c1, c2)` or `operator(key, x) -> mutants`, on batches.
            One of `parents[k, ..., n]` is given three.
        kind: `"crossover"` or `"mutation"`, if its signature does not tell.
        sizes: The values of n. By default 2 to 5 and 30; or that of `problem` or `priority`.
        space: What its genomes are, in place of `sizes`; by default, the operator's own space.
            Parents are then random members, and children must be members.
        **options: Further arguments of the operator, such as `problem`.

    Returns:
        An `OperatorReport`.

    Raises:
        ValueError: It names the fault, with the smallest input that shows it.

    Examples:
        >>> jp.check_operator(jp.crossover.cx, sizes=[8]).kept["positions"]
        1.0
    """
    if not callable(operator):
        raise TypeError(f"operator must be a function, not {operator!r}")
    name = getattr(getattr(operator, "func", operator), "__name__", "the operator")
    bound: Operator = partial(operator, **options)
    given = getattr(operator, "keywords", {}) | options
    if sizes is None:
        own = (
            [given["problem"].n]
            if "problem" in given
            else [*np.shape(given.get("priority", 0))[-1:]]
        )
        sizes = own or (*range(2, _EXHAUSTIVE + 1), 30)
    if not (sizes := sorted(checks.size("sizes", n, 1) for n in sizes)):
        raise ValueError("sizes must have at least one n")
    space = getattr(of_space(bind("operator", operator)), "space", None) if space is None else space
    x = (
        _random_parents(1, 2, sizes[-1])[0]
        if space is None
        else sample(jax.random.key(0), space, 2)
    )
    count = _parent_count(bound, kind and checks.choice("kind", kind, "crossover", "mutation"), x)
    genomes = Permutations()
    if space is not None:
        genomes = members = Members(space)
        bound = members.on_rows(
            partial(bound, space=space) if has_parameter(bound, "space") else bound
        )
    checked_children = partial(_children, genomes)

    def call(key: Array, *parents: Array) -> list[Array]:
        if count == 3:
            found = bound(key, jnp.stack(parents))
            return list(found) if found.ndim > parents[0].ndim else [found]
        found = bound(key, *parents)
        if len(children := list(found) if isinstance(found, tuple | list) else [found]) != count:
            raise Fault(
                f"must return {count} array(s), not {len(children)}; see jaxperm.compose.lift"
            )
        return children

    compiled, keys = jax.jit(call), jax.random.split(jax.random.key(0), _KEYS)
    try:
        for n in sizes if space is None else [0]:
            if space is None:
                parents = _random_parents(count, _ROWS, n)
            else:
                drawn = sample(keys[0], space, count * _ROWS)
                parents = np.asarray(members.packed(drawn, (count, _ROWS)))
            cases = _all_parents(count, n) if 0 < n <= _EXHAUSTIVE else parents
            for key in keys:
                checked_children(compiled, key, cases, "under jit")
        _require_purity(checked_children, call, compiled, keys, parents)
        narrow = np.int32 if space is not None else np.uint8 if n <= 256 else np.uint32
        stacked = parents[:, :6].reshape(count, 2, 3, -1).astype(narrow)
        checked_children(compiled, keys[0], stacked, "under jit")
        checked_children(compiled, keys[0], parents[:, 0], "under jit")
        _require_equal_forms(checked_children, compiled, keys[0], parents)
        is_random = _is_random(checked_children, compiled, keys, parents)
    except Fault as fault:
        raise ValueError(f"{name} {fault}") from fault.__cause__
    children = checked_children(compiled, keys[0], parents, "under jit")
    genes = {"positions": float((children[None] == parents[:, None]).any(axis=0).mean())}
    kept = _kept(children, parents) if space is None else genes
    return OperatorReport("mutation" if count == 1 else "crossover", kept, is_random)
