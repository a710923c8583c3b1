"""What a cost function is given: the user's items, the first k of them, or a space's genome."""

import contextlib
import dataclasses
from collections.abc import Hashable, Iterable, Mapping
from typing import Any

import jax
import numpy as np

from jaxperm import spaces
from jaxperm._core.base import checks, rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm.labels import Labels
from jaxperm.spaces import Multiset, Permutation

_SAMPLED, _FEW = 128, 2  # genomes for each compiled call; those of more than `_LARGE` genes
_LARGE = 500


def _is_same(a: Any, b: Any) -> bool:
    if isinstance(a, np.ndarray | jax.Array):
        return np.array_equal(a, b)
    with contextlib.suppress(ValueError):  # arrays inside them cannot be compared
        return a is b or bool(a == b)
    return False


def _likeness(item: Any) -> Hashable:
    """A value that equal items share, even if they have no hash."""
    with contextlib.suppress(TypeError):
        return hash(item)
    if isinstance(item, np.ndarray | jax.Array):
        return _likeness(item.tolist())
    if isinstance(item, Mapping):
        return frozenset((key, _likeness(value)) for key, value in item.items())
    if isinstance(item, list | tuple | set):
        return hash(frozenset(item) if isinstance(item, set) else tuple(map(_likeness, item)))
    if dataclasses.is_dataclass(item):
        return _likeness([getattr(item, x.name) for x in dataclasses.fields(item) if x.compare])
    return None


def _first_equal(items: Any, among: Any) -> list[int | None]:
    """For each item, the first of `among` that equals it; of the same type, if there is one."""
    alike: dict[Hashable, list[int]] = {}
    for k, item in enumerate(among):
        own = alike.setdefault(_likeness(item), [])
        if not any(type(among[j]) is type(item) and _is_same(among[j], item) for j in own):
            own.append(k)

    def first(item: Any) -> int | None:
        equal = [k for k in alike.get(_likeness(item), ()) if _is_same(among[k], item)]
        return min(equal, key=lambda k: type(among[k]) is not type(item), default=None)

    return list(map(first, items))


class Form:
    """The genomes of a `space`: one that `is_declared`, or that of the first `k` of `n` items.

    In the latter, a genome has the first of the equal items in place of each.
    """

    def __init__(
        self, n: int, items: Any = None, k: int | None = None, space: PyTree = None
    ) -> None:
        self.n, self.labels, k = n, None if items is None else Labels(items), n if k is None else k
        self.items, self.k, self.is_declared = items, k, space is not None
        named = None if self.labels is None else self.labels.items
        self.kinds = np.arange(n) if named is None else np.array(_first_equal(named, named))
        if space is None:
            counts = np.bincount(self.kinds, minlength=n)
            space = Permutation(n, k=k) if counts.all() else Multiset(counts, k=k)
        self.space = space

    @property
    def is_plain(self) -> bool:
        """Whether the function is given any permutation of `0..n-1`."""
        return self.items is None and self.k == self.n and not self.is_declared

    def arguments(self, x: Genomes) -> Any:
        """What the function is given for the rows of `x`: arrays, or else lists of the items."""
        if isinstance(self.items, list):
            return [[self.items[i] for i in row] for row in x.tolist()]
        if isinstance(jax.tree.leaves(x)[0], jax.Array):
            return (
                x if self.items is None else checks.array("items", self.items, "iufb", "numbers")[x]
            )
        if isinstance(x, np.ndarray) and x.dtype.kind == "i":  # the usual case, which must be quick
            return x.astype(int) if self.items is None else self.items[x]
        return jax.tree.map(lambda x: x.astype({"i": int, "f": float, "b": bool}[x.dtype.kind]), x)

    def each(self, x: Genomes) -> Iterable[Any]:
        """What the function is given for each row in turn."""
        given = self.arguments(x)
        is_tree = self.is_declared and not isinstance(given, np.ndarray)
        return (rows.at(given, k) for k in range(rows.length(x))) if is_tree else given

    def genomes(self, x: np.ndarray) -> Genomes:
        """The genomes that these permutations of the items stand for."""
        return x if self.is_declared else self.kinds[x[..., : self.k]].astype(np.int32)

    def permutation(self, genome: Genomes) -> Any:
        """The permutation for a genome of items, with the unchosen items last and in order."""
        if self.is_declared or self.is_plain:
            return genome
        order, by_kind = np.argsort(genome, kind="stable"), np.argsort(self.kinds, kind="stable")
        repeats = np.arange(self.k) - np.searchsorted(genome[order], genome[order])
        first = np.empty(self.k, np.int32)
        first[order] = by_kind[np.searchsorted(self.kinds[by_kind], genome[order]) + repeats]
        return np.append(first, np.setdiff1d(np.arange(self.n), first)).astype(np.int32)

    def sample(self, random: np.random.Generator, count: int) -> Genomes:
        """Random genomes, on the host. Those of items need no compiling."""
        if not self.is_declared:
            return self.genomes(random.permuted(np.tile(np.arange(self.n), (count, 1)), axis=1))
        size = _SAMPLED if self.n <= _LARGE else _FEW
        seeds = random.integers(2**32, size=(max(-(-count // size), 1), 2), dtype=np.uint32)
        found = [jax.tree.map(np.asarray, spaces.sample(seed, self.space, size)) for seed in seeds]
        return rows.at(rows.joined(*found), slice(count))

    def indices(self, solution: Any) -> list[int] | None:
        """The numbers of these items, equal ones in turn; None if they are not such a solution."""
        if (
            self.labels is None
            or not hasattr(solution, "__len__")
            or len(solution) not in (self.k, self.n)
        ):
            return None
        own = solution.tolist() if isinstance(solution, np.ndarray | jax.Array) else solution
        among = self.items.tolist() if isinstance(self.items, np.ndarray) else self.items
        unused: dict[Any, list[int]] = {}
        for k in reversed(range(self.n)):
            unused.setdefault(self.kinds[k], []).append(k)
        try:
            return [
                unused[None if k is None else self.kinds[k]].pop() for k in _first_equal(own, among)
            ]
        except (KeyError, IndexError):
            return None
