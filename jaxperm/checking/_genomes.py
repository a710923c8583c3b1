"""What an operator under test works on: permutations, or the members of a space."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax

from jaxperm._core.base import checks
from jaxperm._core.base.protocols import Genomes, Operator, PyTree
from jaxperm._core.base.rows import types
from jaxperm.spaces._tree import checked, contains, example


class Fault(ValueError):
    """The operator breaks the contract."""


class Permutations:
    """Permutations. The checks hold a genome as one row of integers."""

    def shown(self, row: np.ndarray) -> Any:
        return row.tolist()

    def faults(self, rows: np.ndarray) -> np.ndarray:
        return (np.sort(rows) != np.arange(rows.shape[-1])).any(axis=-1)

    def fault(self, row: np.ndarray) -> str:
        return f"is not a permutation: {checks.describe_fault(row.tolist())}"


class Members(Permutations):
    """A space's genomes, with the bits of all their genes side by side in a row."""

    def __init__(self, space: PyTree) -> None:
        self.space, self.types = space, example(space)

    def packed(self, x: Genomes, lead: tuple[int, ...]) -> Array:
        def words(part: Array) -> Array:
            own = lax.bitcast_convert_type(part, jnp.int32) if part.dtype.kind == "f" else part
            return own.astype(jnp.int32).reshape(*lead, -1)

        return jnp.concatenate(list(map(words, jax.tree.leaves(x))), axis=-1)

    def unpacked(self, rows: Any) -> Genomes:
        parts, (leaves, structure) = [], jax.tree.flatten(self.types)
        for own in leaves:
            shape = own.shape + (2,) * (own.dtype.itemsize == 8)
            part, rows = jnp.split(rows, [math.prod(shape)], axis=-1)
            part = part.reshape(rows.shape[:-1] + shape)
            is_real = own.dtype.kind == "f"
            parts.append(
                lax.bitcast_convert_type(part, own.dtype) if is_real else part.astype(own.dtype)
            )
        return jax.tree.unflatten(structure, parts)

    def on_rows(self, operator: Operator) -> Operator:
        def call(key: Array, *parents: Array) -> Any:
            given = [self.unpacked(x) for x in parents]
            found = operator(key, *given)
            children = list(found) if parents[1:] and isinstance(found, tuple | list) else [found]
            if (made := types(children)) != (wanted := types(given)):
                raise Fault(f"must return genomes like {wanted}, not {made}")
            return [self.packed(child, parents[0].shape[:-1]) for child in children]

        return call

    def shown(self, row: np.ndarray) -> Any:
        return jax.tree.map(lambda part: part.tolist(), self.unpacked(row))

    def faults(self, rows: np.ndarray) -> np.ndarray:
        return ~np.asarray(contains(self.space, self.unpacked(rows)))

    def fault(self, row: np.ndarray) -> str:
        try:
            checked(self.space, "it", self.unpacked(row))
        except ValueError as error:
            return f"is no member: {error}"
        return ""
