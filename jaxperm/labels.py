"""Translate between the user's items and `0..n-1`."""

import functools
from collections.abc import Hashable, Iterable, Iterator
from typing import Any

import numpy as np

from jaxperm.permutation import check_permutation


def _plain(items: Any) -> list[Any]:
    return items.tolist() if hasattr(items, "tolist") else list(items)


class Labels:
    """Translate between your own items and `0..n-1`.

    Args:
        items: Names, numbers or other hashable items. Repeated ones keep their counts.

    Examples:
        >>> labels = jp.Labels(["cut", "cut", "weld"])
        >>> labels.encode(["cut", "weld", "cut"]).tolist()
        [0, 2, 1]
        >>> labels.decode([2, 1, 0])
        ['weld', 'cut', 'cut']
    """

    def __init__(self, items: Iterable[Hashable]) -> None:
        self.items = tuple(_plain(items))

    @functools.cached_property
    def _ids(self) -> dict[Hashable, list[int]]:
        ids: dict[Hashable, list[int]] = {}
        for index, item in enumerate(self.items):
            ids.setdefault(item, []).append(index)
        return ids

    def __len__(self) -> int:
        return len(self.items)

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.items)

    def encode(self, items: Any) -> np.ndarray:
        """An arrangement of the items, or a nested list of them, as int32 permutations."""
        items = _plain(items)
        if items and isinstance(items[0], list | np.ndarray):
            return np.stack([self.encode(row) for row in items])
        free = {item: iter(ids) for item, ids in self._ids.items()}
        encoded = []
        for item in items:
            if item not in free:
                raise ValueError(f"{item!r} is not one of the items")
            encoded.append(next(free[item], -1))
            if encoded[-1] < 0:
                raise ValueError(f"{item!r} appears more than {len(self._ids[item])} time(s)")
        if len(encoded) < len(self):
            raise ValueError(
                f"{self.items[min(set(range(len(self))) - set(encoded))]!r} is missing"
            )
        return np.array(encoded, np.int32)

    def decode(self, x: Any) -> list[Any]:
        """Permutations `[..., n]` as nested lists of the items."""
        check_permutation(x)
        x = np.asarray(x)
        if x.shape[-1] != len(self):
            raise ValueError(f"there are {len(self)} labels, but n = {x.shape[-1]}")
        return [self.decode(row) for row in x] if x.ndim > 1 else [self.items[i] for i in x]
