"""The crossover and the mutation of a space, whose children are members."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
from jax import Array

from jaxperm._core.base import checks, sharding
from jaxperm._core.base.genomes import OfSpace, of_space
from jaxperm._core.base.protocols import Cost, Genomes, Operator, PyTree
from jaxperm._core.base.pytree import Bound, applied, bind, children, has_parameter, needs
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.trees import where_rows
from jaxperm.spaces._base import Space, children_of
from jaxperm.spaces._ordering import Ordering
from jaxperm.spaces._tree import joined, part_keys, part_rows, parts, repaired

USUAL: Any = "the default of each kind"


def _for_each_part(space: PyTree, given: Any, path: str = "") -> list[Any]:
    """An operator, None or `USUAL` for each part."""
    if isinstance(space, Space):
        return [given if given is USUAL else bind(f"the operator{path}", given)]
    if given is None or given is USUAL or callable(given):
        is_for_all = not callable(given)
        own = given if is_for_all else bind("the operator", given)
        return [own if is_for_all or isinstance(p, Ordering) else USUAL for p in parts(space)]
    nodes = children(space) or {}
    named = given if isinstance(given, Mapping) else dict(zip(nodes, given))
    if named.keys() - nodes.keys() or len(given) > len(nodes):
        raise ValueError(
            f"space{path} has the parts {list(nodes)}, but the operators are for others"
        )
    return [
        x
        for k, node in nodes.items()
        for x in _for_each_part(node, named.get(k, USUAL), f"{path}[{k!r}]")
    ]


def _lacks_a_space(operator: Any) -> bool:
    """Whether a bound operator has a parameter `space`, with no value of the user's."""
    if not isinstance(operator, Bound):
        return False
    function, _, options = operator.parts()
    return "space" not in options and has_parameter(function, "space")


def takes_genomes(operator: Any) -> bool:
    """Whether an operator is for whole genomes, and not for a permutation that stands for a part.

    It is if it is made from a space's operators, or has a parameter `space`.
    """
    if not callable(operator):
        return False
    return of_space(bind("the operator", operator)) is not None or has_parameter(operator, "space")


class InSpace(OfSpace):
    """A crossover or a mutation whose children are members of a space."""

    _data, _static = ("space", "operators"), ("kind", "is_usual", "needs", "_is_whole")
    space: PyTree
    operators: list[Operator | None]
    kind: str
    is_usual: tuple[bool, ...]
    needs: tuple[str, ...]
    _is_whole: bool  # whether its one operator `takes_genomes`

    def __init__(self, kind: str, space: PyTree, operators: PyTree) -> None:
        parts(space)
        self._set(_is_whole=takes_genomes(operators))
        own = [bind(kind, operators)] if self._is_whole else _for_each_part(space, operators)
        if any(needs(x, "parents") for x in own):
            raise ValueError("in a space, a crossover must take two parents")
        self._set(kind=kind, space=space, operators=[None if x is USUAL else x for x in own])
        self._set(is_usual=tuple(x is USUAL for x in own))
        self._set(needs=("problem",) * any(needs(x, "problem") for x in own))

    def arrays(self, name: str, x: Any) -> tuple[Genomes, tuple[int, ...]]:
        leaves, lead = part_rows(self.space, name, x)
        return joined(self.space, leaves, lead), lead

    def __repr__(self) -> str:
        own = ["default" if usual else repr(x) for x, usual in zip(self.operators, self.is_usual)]
        return f"spaces.{self.kind}({'' if all(self.is_usual) else ', '.join(own)})"

    def __call__(self, key: Array, *parents: Genomes, problem: Cost | None = None) -> Any:
        if len(parents) != 1 + (self.kind == "crossover"):
            raise TypeError(f"a {self.kind} does not take {len(parents)} parent(s)")
        found = [
            part_rows(self.space, name, x) for name, x in zip("ab" if parents[1:] else "x", parents)
        ]
        if (lead := found[0][1]) != found[-1][1]:
            raise ValueError(f"a and b must have one shape, not {lead} and {found[-1][1]}")
        made = _children(self, checks.key(key), [leaves for leaves, _ in found], problem)
        made = [joined(self.space, leaves, lead) for leaves in made]
        return tuple(made) if parents[1:] else made[0]


def _whole_children(
    own: InSpace, key: Array, parents: list[list[Array]], problem: Cost | None
) -> list[list[Array]]:
    operator: Any = own.operators[0]
    options = {"space": own.space} if _lacks_a_space(operator) else {}
    options |= {"problem": problem} if problem is not None and own.needs else {}
    given = [joined(own.space, leaves, leaves[0].shape[:1]) for leaves in parents]
    made = jax.tree.unflatten(
        jax.tree.structure(given), children_of(partial(operator, **options), key, *given)
    )
    keys = draw.split(draw.fold_in(key, 2**31))
    return [jax.tree.leaves(repaired(own.space, *x)) for x in zip(keys, made, given)]


@sharding.jit
def _children(
    own: InSpace, key: Array, parents: list[list[Array]], problem: Cost | None
) -> list[list[Array]]:
    def of_part(part: Space, operator: Any, is_usual: bool, key: Array, *x: Array) -> list[Array]:
        if is_usual:
            return part._crossover(key, *x) if x[1:] else [part._mutation(key, *x)]
        bound = partial(applied, operator, problem=problem)
        return list(x) if operator is None else part._applied(bound, key, *x)

    if own._is_whole:
        return _whole_children(own, key, parents, problem)
    keys = part_keys(key, len(own.operators))
    made = list(map(of_part, parts(own.space), own.operators, own.is_usual, keys, *parents))
    changing = [k for k, x in enumerate(own.operators) if own.is_usual[k] or x is not None]
    if own.kind == "mutation" and len(changing) > 1:
        turn = draw.stream(draw.fold_in(key, 2**31), parents[0][0].shape[:1]).below(
            0, len(changing)
        )
        for number, k in enumerate(changing):
            made[k] = [where_rows(turn == number, made[k][0], parents[0][k])]
    return list(map(list, zip(*made)))


def crossover(space: PyTree, operators: PyTree = USUAL) -> Operator:
    """A crossover `(key, a, b) -> (c1, c2)` of every part, whose children are members.

    A child that is a member already stays as the operator made it. The defaults are `pmx`; `ppx`
    with precedences; `ucx` with allowed positions; `nwox` for a multiset; and uniform otherwise.

    Args:
        space: A space, or a pytree of them.
        operators: The same pytree of crossovers, in which a part that is not named gets its
            default, and one with None is copied. A single crossover is for every permutation and
            multiset, or for the only part. But one that is composed of a space's operators, or has
            a parameter `space`, is given whole genomes.

    Returns:
        An operator on genomes with any leading axes.

    Examples:
        >>> cross = jp.spaces.crossover(jp.spaces.Multiset([2, 2]), jp.crossover.ox)
        >>> sorted(cross(jax.random.key(0), [0, 0, 1, 1], [1, 0, 1, 0])[0].tolist())
        [0, 0, 1, 1]
    """
    return InSpace("crossover", space, USUAL if operators is None else operators)


def mutation(space: PyTree, operators: PyTree = USUAL) -> Operator:
    """A mutation `(key, x) -> x` of one random part of each genome, whose children are members.

    The defaults reach every member. For a permutation or a multiset that is a swap, an insertion,
    an inversion or a block move; and with allowed positions, a cycle of exchanges.

    Args:
        space: A space, or a pytree of them.
        operators: Mutations, given as for `crossover`.

    Returns:
        An operator on genomes with any leading axes.

    Examples:
        >>> mutate = jp.spaces.mutation(jp.spaces.Permutation(3, pinned={1: 0}))
        >>> int(mutate(jax.random.key(0), [2, 0, 1])[1])
        0
    """
    return InSpace("mutation", space, USUAL if operators is None else operators)


def in_space(kind: str, space: PyTree, operators: PyTree) -> Any:
    """For an algorithm's argument, of which None turns the operator off."""
    return (
        operators
        if operators is None or isinstance(operators, InSpace)
        else InSpace(kind, space, operators)
    )
