"""The parents of an operator that takes any genome: one array, or a pytree of them."""

from typing import Any

import jax
from jax import Array

from jaxperm._core.base import checks
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.base.pytree import Module, Split


class OfSpace(Module):
    """An operator that knows the shapes of its genomes."""

    space: PyTree

    def arrays(self, name: str, x: Any) -> tuple[Genomes, tuple[int, ...]]:
        """`x` as genomes of arrays, and their leading axes."""
        raise NotImplementedError


def of_space(operators: PyTree) -> OfSpace | None:
    """The first operator of a space among these, however they are bound or composed."""
    for x in jax.tree.leaves(operators, is_leaf=lambda x: isinstance(x, Module)):
        if found := of_space(x.parts()) if isinstance(x, Split) else isinstance(x, OfSpace) and x:
            return found
    return None


def _has_parts(x: Any) -> bool:
    """A tuple of arrays is the parts of a genome, and a list is its genes or its rows."""
    if isinstance(x, list | tuple):
        return isinstance(x, tuple) and all(
            hasattr(y, "shape") and y.ndim for y in jax.tree.leaves(x)
        )
    return not jax.tree_util.all_leaves([x])


def as_genomes(name: str, x: Any, operators: PyTree = None) -> tuple[Genomes, tuple[int, ...]]:
    """`x` as arrays, and their leading axes.

    Without a space among the `operators`, the part with the fewest axes has one axis of genes.
    """
    if (own := of_space(operators)) is not None:
        return own.arrays(name, x)
    if not _has_parts(x):
        are_genes = isinstance(x, Array) and x.dtype.kind in "bf" and x.ndim
        x = x if are_genes else checks.permutations(name, x)
        return x, x.shape[:-1]
    x = jax.tree.map(
        lambda part: checks.array(name, part, "biuf", "numbers"),
        x,
        is_leaf=lambda part: isinstance(part, list),
    )
    shapes = [part.shape for part in jax.tree.leaves(x)]
    lead = min(shapes, key=len)[:-1]
    if any(shape[: len(lead)] != lead for shape in shapes):
        raise ValueError(f"the parts of {name} must have the same leading axes, not {shapes}")
    return x, lead
