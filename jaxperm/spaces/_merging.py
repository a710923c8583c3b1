"""Merge the changes of several mutants of one parent into one child."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.typing import ArrayLike

from jaxperm._core.base import checks, rows, sharding
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import count
from jaxperm.spaces._permutation import Permutation
from jaxperm.spaces._tree import joined, part_rows, parts


def merged(
    space: PyTree,
    key: Array,
    parents: Genomes,
    mutants: Genomes,
    owner: Array,
    belongs: Array,
    score: Array,
    most: Array,
) -> tuple[Genomes, Array]:
    """`merge` for several parents at once: a child of each, and which mutants were merged.

    Args:
        owner: For each mutant, the row of its parent.
        belongs: `bool[parents, mutants]`: whether a mutant may go into that parent's child. It may
            for its owner, and for any copy of that.
    """
    pairs = zip(parts(space), jax.tree.leaves(parents), jax.tree.leaves(mutants))
    edits = [p._edits(draw.fold_in(key, k), x, y, owner) for k, (p, x, y) in enumerate(pairs)]
    touched = jnp.concatenate([edit.touched for edit in edits], axis=1).astype(jnp.float32)
    is_earlier = np.tri(len(score), k=-1, dtype=bool)
    precedes = (score[None] < score[:, None]) | (score[None] == score[:, None]) & is_earlier
    precedes &= belongs[owner]  # [mutant, a rival that is ahead of it]
    yields_to = precedes & (touched @ touched.T > 0)
    made = offered = score < jnp.inf
    for _ in range(3):  # the safe ones; those that they leave; the safe ones among those
        made = offered & ~(yields_to & made[None]).any(axis=1)
    made &= count(precedes & made[None]) < most
    children = [edit.applied(belongs & made[None]) for edit in edits]
    return joined(space, children, (len(belongs),)), made


def merge(
    key: Array,
    space: PyTree,
    parent: Genomes,
    mutants: Genomes,
    score: ArrayLike,
    *,
    most: ArrayLike | None = None,
) -> tuple[Genomes, Array]:
    """One child with the changes of several mutants of one parent, as far as they do not clash.

    With it, a search can make many moves in one round of evaluations. If the moves are independent,
    the child's change of cost is the sum of theirs. It has no loop, and takes O(k^2 n) work.

    1. Each mutant is compared with the parent. In a permutation or a multiset, an item stays if it
       has its old position, or if it keeps a neighbour in their old order and has not moved
       furthest. But it does not stay if it comes after a staying item that used to follow it. Every
       other item has moved, to behind the last staying item before it. A move touches the gaps on
       both sides of its item in the parent, and the gap that it moves into. In any other space, a
       mutant touches the genes that it changes.
    2. Two mutants clash if they touch the same gap or gene. A mutant is safe if it clashes with
       none of a lower score. Those that clash with a safe one are dropped. Of the rest, the `most`
       lowest are merged that are now safe.
    3. The child has all their moves, and is repaired as any child in its space is. So the child of
       one mutant is that mutant, and an insertion does not clash with the moves that it passes.

    Args:
        key: A JAX random key, for a repair that needs one.
        space: A space, or a pytree of them. A number is a permutation of so many items.
        parent: A genome, with any leading axes.
        mutants: Genomes with those axes and one more, of length k, such as `[..., k, n]`.
        score: `[..., k]`, such as each mutant's change of cost, in float32. Lower scores are merged
            first, and then earlier mutants. Infinity or NaN leaves a mutant out.
        most: The most mutants to merge into a child; by default, unlimited.

    Returns:
        The child, in the shape of `parent`; and a bool for each mutant: whether it was merged.

    Examples:
        >>> mutants = [[1, 0, 2, 3, 4, 5], [0, 2, 1, 3, 4, 5], [0, 1, 2, 3, 5, 4]]
        >>> child, made = jp.spaces.merge(jax.random.key(0), 6, range(6), mutants, [-3, -2, -1])
        >>> child.tolist(), made.tolist()
        ([1, 0, 2, 3, 5, 4], [True, False, True])
    """
    space = Permutation(int(space)) if isinstance(space, int | np.integer) else space
    (x, lead), (y, axes) = part_rows(space, "parent", parent), part_rows(space, "mutants", mutants)
    if not axes or axes[:-1] != lead or not axes[-1]:
        raise ValueError(
            f"mutants must have the parent's leading axes {list(lead)} and one more, which is not"
            f" empty; they have {list(axes)}"
        )
    given = checks.array("score", score, "iuf", "numbers")
    if given.shape != axes:
        raise ValueError(f"score must have shape {list(axes)}, not {list(given.shape)}")
    limit = checks.number("most", axes[-1] if most is None else most, 0, 2**31 - 1, whole=True)
    flat = (math.prod(lead), axes[-1])
    given = given.reshape(flat).astype(jnp.float32)
    found = _each(
        checks.key(key), space, joined(space, x, flat[:1]), joined(space, y, flat), given, limit
    )
    return joined(space, jax.tree.leaves(found[0]), lead), found[1].reshape(axes)


@sharding.jit
def _each(key: Array, space: PyTree, x: Genomes, y: Genomes, score: Array, most: Array) -> Any:
    owner, belongs = jnp.zeros(score.shape[1], jnp.int32), jnp.ones((1, score.shape[1]), bool)

    def one(key: Array, x: Genomes, y: Genomes, score: Array) -> tuple[Genomes, Array]:
        child, made = merged(space, key, rows.at(x, None), y, owner, belongs, score, most)
        return rows.at(child, 0), made

    return jax.vmap(one)(draw.split(key, len(score)), x, y, score)
