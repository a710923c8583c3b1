"""The linear ordering problem."""

from collections.abc import Iterable
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array
from numpy.typing import DTypeLike

from jaxperm._core.primitives.batches import each_row
from jaxperm._core.primitives.compaction import prefix_sum
from jaxperm._core.primitives.indexing import inverse_permutation, lookup, positions
from jaxperm.problems import _frames
from jaxperm.problems._base import Problem
from jaxperm.problems._conditioning import WORTHWHILE, Conditioned
from jaxperm.problems._data import Exact, exact_sum, on_device, search_type, square


class LinearOrdering(Problem):
    """The linear ordering problem: minus the sum above the diagonal of the reordered matrix.

    Rows and columns are both put in the order `x`. Lower is better here as everywhere, so LOLIB's
    published value is `-problem.exact(x)`.

    Args:
        matrix: `[n, n]`, what is gained if item i comes before item j. It may be traced.
        dtype: The search's number type, as for a `TSP`.
        name: The instance's name.
        labels: The items' names.

    Examples:
        >>> jp.problems.LinearOrdering([[0, 1], [5, 0]]).exact([1, 0])
        -5
    """

    _data, _static = ("matrix", "_source"), ("n",)
    matrix: Array
    _source: Exact

    def __init__(
        self,
        matrix: Any,
        *,
        dtype: DTypeLike | None = None,
        name: str = "",
        labels: Iterable[Any] | None = None,
    ) -> None:
        matrix, labels = _frames.square("matrix", matrix, labels)
        exact = square("matrix", matrix, diagonal=False)
        super().__init__(len(exact), name=name, labels=labels)
        dtype = search_type(lambda: np.abs(exact.astype(np.float64)).sum(), exact, dtype=dtype)
        self._set(matrix=on_device(exact, dtype), _source=Exact(exact))

    def cost(self, x: Array) -> Array:
        def one(at: Array, matrix: Array) -> Array:
            return -jnp.sum(jnp.where(at[:, None] < at[None, :], matrix, 0), dtype=matrix.dtype)

        return each_row(one, inverse_permutation(x), shared=(self.matrix,))

    def is_feasible(self, x: Array) -> Array:
        return super().is_feasible(x) & jnp.isfinite(self.matrix).all()

    def exact_cost(self, x: np.ndarray) -> int | float:
        return -exact_sum(np.triu(self._source.get()[np.ix_(x, x)], 1))

    def construction(self) -> np.ndarray:
        """The items by falling row sum less column sum (Borda's count)."""
        matrix = self._source.get().astype(np.float64)
        return np.argsort(matrix.sum(axis=0) - matrix.sum(axis=1), kind="stable")

    def _conditioned(self) -> Conditioned | None:
        """Every order gains at least the smaller entry of each pair."""
        if self.matrix.dtype != np.float32:
            return None
        matrix = self._source.get()
        certain = np.minimum(matrix, matrix.T)
        if np.abs(certain).max() <= WORTHWHILE * (matrix - certain).max():
            return None
        gained = float(np.triu(certain).sum(dtype=np.float64))
        return Conditioned(
            LinearOrdering(matrix - certain), lambda x: x.astype(np.float64) - gained
        )

    def _definition(self) -> list[Any]:
        return [self._source.get()]

    def insertion_costs(self, x: Array, source: Array) -> Array:
        """Passing an item to the right gives up one entry and gains its mirror. O(n)."""
        item = lookup(x, source)
        loss = lookup(self.matrix, item, x) - lookup(self.matrix, x, item)
        return prefix_sum(loss) - jnp.where(positions(x) < source, loss, 0)
