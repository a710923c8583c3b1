"""Pytrees of spaces."""

import math
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import checks, sharding
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.trees import where_rows
from jaxperm.spaces._base import COUNTABLE, Move, Space
from jaxperm.spaces._permutation import Permutation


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


def part_keys(key: Array, count: int) -> list[Array]:
    """A key for each of so many parts."""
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
    return joined(
        space, [p._sample(k, size) for p, k in zip(own, part_keys(key, len(own)))], (size,)
    )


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
