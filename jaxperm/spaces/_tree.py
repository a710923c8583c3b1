"""Pytrees of spaces, and their operators."""

import math
from collections.abc import Mapping
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import checks, sharding
from jaxperm._core.base.protocols import Cost, Genomes, Operator, PyTree
from jaxperm._core.base.pytree import Module, applied, bind, children, needs
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.trees import where_rows
from jaxperm.spaces._base import COUNTABLE, Move, Space
from jaxperm.spaces._ordering import Ordering
from jaxperm.spaces._permutation import Permutation

USUAL: Any = "the default of each kind"


def _flatten(space: PyTree) -> tuple[list[str], list[Space], Any]:
    """The name of each part, the parts, and the structure of a genome."""
    found, structure = jax.tree.flatten_with_path(space, is_leaf=lambda x: isinstance(x, Space))
    for path, part in found or [((), space)]:
        if not isinstance(part, Space):
            raise TypeError(
                f"space{jax.tree_util.keystr(path)} must be one of jaxperm.spaces, not {part!r}"
            )
    return [jax.tree_util.keystr(path) for path, _ in found], [part for _, part in found], structure


def parts(space: PyTree) -> list[Space]:
    """The leaves of a space, which is refused if it is none."""
    return _flatten(space)[1]


def part_rows(space: PyTree, name: str, x: Genomes) -> tuple[list[Array], tuple[int, ...]]:
    """Each part's genomes with one leading axis, and those that they had."""
    names, own, structure = _flatten(space)
    try:
        leaves = structure.flatten_up_to(x)
    except (ValueError, TypeError):
        raise ValueError(f"{name} must have the parts of its space: {', '.join(names)}") from None
    found = [part._rows(name + path, leaf) for path, part, leaf in zip(names, own, leaves)]
    if len(leads := {lead for _, lead in found}) > 1:
        raise ValueError(f"the parts of {name} must have the same leading axes, not {leads}")
    return [leaf for leaf, _ in found], found[0][1]


def joined(space: PyTree, leaves: list[Array], lead: tuple[int, ...]) -> Genomes:
    """The genomes whose parts have these rows, with the leading axes `lead`."""
    return _flatten(space)[2].unflatten([x.reshape(lead + x.shape[1:]) for x in leaves])


def _keys(key: Array, count: int) -> list[Array]:
    return [key] if count == 1 else list(draw.split(key, count))


def sample(key: Array, space: PyTree, size: int) -> Genomes:
    """Draw a population. Any member may come, but with restrictions not equally often.

    Args:
        key: A JAX random key.
        space: A space, or a pytree of them.
        size: The number of genomes, a Python int.

    Returns:
        The same pytree, of arrays with a leading axis of `size`.

    Examples:
        >>> space = {"order": jp.spaces.Permutation(5), "turned": jp.spaces.Bits(5)}
        >>> jp.spaces.sample(jax.random.key(0), space, 64)["turned"].shape
        (64, 5)
    """
    return _sample(checks.key(key), space, size=checks.size("size", size))


@partial(sharding.jit, static=("size",))
def _sample(key: Array, space: PyTree, size: int) -> Genomes:
    own = parts(space)
    return joined(space, [p._sample(k, size) for p, k in zip(own, _keys(key, len(own)))], (size,))


def contains(space: PyTree, x: Genomes) -> Array:
    """Test genomes for membership.

    Args:
        space: A space, or a pytree of them.
        x: The same pytree, of arrays with any leading axes.

    Returns:
        A bool for each genome.

    Examples:
        >>> space = jp.spaces.Permutation(3, before=[(2, 0)])
        >>> jp.spaces.contains(space, [[2, 1, 0], [0, 1, 2]]).tolist()
        [True, False]
    """
    leaves, lead = part_rows(space, "x", x)
    return (
        jnp.stack([p.contains(x) for p, x in zip(parts(space), leaves)]).all(axis=0).reshape(lead)
    )


def checked(space: PyTree, name: str, x: Genomes) -> tuple[Genomes, tuple[int, ...]]:
    """Members with one leading axis, and the axes that they had. Traced values are not checked."""
    leaves, lead = part_rows(space, name, x)
    for path, part, leaf in zip(*_flatten(space)[:2], leaves):
        if not checks.is_traced(is_member := part.contains(leaf)) and not np.all(is_member):
            for rule, kept in part._rules(leaf).items():
                for row, index in np.argwhere(~np.asarray(kept).reshape(len(leaf), -1))[:1]:
                    where = f"row {row} of " * bool(lead) + name + path
                    raise ValueError(f"{where} is not in the space: {rule.format(index)}")
    return joined(space, leaves, leaves[0].shape[:1]), lead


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


class InSpace(Module):
    """A crossover or a mutation whose children are members of a space."""

    _data, _static = ("space", "operators"), ("kind", "is_usual", "needs")
    space: PyTree
    operators: list[Operator | None]
    kind: str
    is_usual: tuple[bool, ...]
    needs: tuple[str, ...]

    def __init__(self, kind: str, space: PyTree, operators: PyTree) -> None:
        parts(space)
        own = _for_each_part(space, operators)
        if any(needs(x, "parents") for x in own):
            raise ValueError("in a space, a crossover must take two parents")
        self._set(kind=kind, space=space, operators=[None if x is USUAL else x for x in own])
        self._set(is_usual=tuple(x is USUAL for x in own))
        self._set(needs=("problem",) * any(needs(x, "problem") for x in own))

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


@sharding.jit
def _children(
    own: InSpace, key: Array, parents: list[list[Array]], problem: Cost | None
) -> list[list[Array]]:
    def of_part(part: Space, operator: Any, is_usual: bool, key: Array, *x: Array) -> list[Array]:
        if is_usual:
            return part._crossover(key, *x) if x[1:] else [part._mutation(key, *x)]
        bound = partial(applied, operator, problem=problem)
        return list(x) if operator is None else part._applied(bound, key, *x)

    keys = _keys(key, len(own.operators))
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
            multiset, or for the only part.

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


# What algorithms and `solve` ask of a space. Genomes have one leading axis here.


def example(space: PyTree) -> Genomes:
    """The shapes and dtypes of one genome."""
    return _flatten(space)[2].unflatten(
        [jax.ShapeDtypeStruct(p.shape, p.dtype) for p in parts(space)]
    )


def gene_count(space: PyTree) -> int:
    """The number of genes in a genome."""
    return sum(math.prod(part.shape) for part in parts(space))


def members(space: PyTree) -> float:
    """How many genomes there are; infinity if that is not known."""
    counts = [part._members() for part in parts(space)]
    return math.inf if math.inf in counts or math.prod(counts) > COUNTABLE else math.prod(counts)


def repaired(space: PyTree, key: Array, child: Genomes, parent: Genomes) -> Genomes:
    """Members as they are, and for any other row a member that is like it or like `parent`."""
    pairs = zip(parts(space), jax.tree.leaves(child), jax.tree.leaves(parent))
    found = [p._repaired(draw.fold_in(key, k), x, y) for k, (p, x, y) in enumerate(pairs)]
    return joined(space, found, found[0].shape[:1])


def _sharing_items(space: PyTree) -> list[int]:
    """The indices of the parts with as many items as a permutation, if there are several."""
    counts = [part._item_count() for part in parts(space)]
    for part, n in zip(parts(space), counts):
        if isinstance(part, Permutation) and n and counts.count(n) > 1:
            return [k for k, count in enumerate(counts) if count == n]
    return []


def moves(space: PyTree) -> list[tuple[int, str]]:
    """Each kind of small change: the index of its part, and its name.

    Where several parts describe the same items, the last kind swaps two items in all of them. So
    two jobs trade their turns and their machines, or two blocks their places in a sequence pair.
    """
    names, own, _ = _flatten(space)
    single = [
        (k, move + f" in {names[k]}" * bool(names[k]))
        for k, p in enumerate(own)
        for move in p._moves()
    ]
    joint = [(len(own), "swap of two items in all their parts")] if _sharing_items(space) else []
    return single + joint


def moved(space: PyTree, random: draw.Stream, x: Genomes, move: Move) -> Genomes:
    """Each row after a random change of the kind whose index in `moves` it has."""
    found, first, own = [], 0, parts(space)
    for k, (part, leaf) in enumerate(zip(own, jax.tree.leaves(x))):
        aim = move.aim and move.aim._replace(parents=jax.tree.leaves(move.aim.parents)[k])
        is_own = (move.kind >= first) & (move.kind < first + len(part._moves()))
        new = part._moved(random, leaf, move._replace(kind=move.kind - first, aim=aim))
        found.append(where_rows(is_own, new, leaf) if own[1:] else new)
        first += len(part._moves())
    if sharing := _sharing_items(space):
        n = own[sharing[0]].shape[0]
        a = draw.choose(draw.Stream.below, random, 0, n)
        b = (a + 1 + draw.choose(draw.Stream.below, random, 1, n - 1)) % n
        for k in sharing:
            new = own[k]._exchanged(jax.tree.leaves(x)[k], a, b)
            found[k] = where_rows(move.kind == first, new, found[k])
    return joined(space, found, move.kind.shape)


def words(x: Genomes) -> Any:
    """The genes of each row as whole numbers `[rows, genes]`, in NumPy or in JAX."""
    leaves = [leaf.reshape(len(leaf), math.prod(leaf.shape[1:])) for leaf in jax.tree.leaves(x)]
    own = [
        (leaf + 0).view(np.int32) if leaf.dtype.kind == "f" else leaf.astype(np.int32)
        for leaf in leaves
    ]
    module = np if isinstance(own[0], np.ndarray) else jnp
    return module.concatenate(own, axis=1) if own[1:] else own[0]


def is_free(space: PyTree) -> bool:
    """Whether a genome is any permutation of its items."""
    return (
        isinstance(space, Permutation) and space.shape[0] == space.n and not jax.tree.leaves(space)
    )
