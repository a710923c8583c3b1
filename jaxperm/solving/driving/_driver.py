"""The host's loop: stretches of generations, and between them the limits and the checkpoint."""

import math
import sys
import threading
import time
from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from jaxperm._core.base.protocols import PyTree
from jaxperm.algorithms._loop import CAPACITY
from jaxperm.solving.driving._limits import Limits, Progress

_STRETCH = 0.25  # the seconds that a stretch should take
_SAVE_EVERY = 1.0  # seconds
_SAVING_SHARE = 0.1  # of the time, at most

# `advance(progress, count)` makes up to `count` generations, and returns their history or None.
Advance = Callable[[Progress, int], tuple[Progress, PyTree]]


def progress_bar(show: bool | None) -> Any:
    """A bar on stderr that runs from 0 to 1; with None, only if that is a terminal."""
    from tqdm import tqdm

    hide = True if sys.stderr is None else None if show is None else not show
    layout = "{percentage:3.0f}%|{bar}| {elapsed} {desc}"
    return tqdm(total=1.0, bar_format=layout, leave=False, disable=hide)


def up_to_target(advance: Callable[[int], Any], count: int, target: Any) -> Any:
    """`advance(count)`, or fewer steps if its history meets `target` sooner.

    Islands do not confer during a stretch, so it is repeated up to where the first one arrived.
    """
    state, history = advance(count)
    if target is not None and hasattr(history, "best_cost"):
        best = np.asarray(history.best_cost)
        met = (best <= target).reshape(len(best), -1).all(axis=1)
        if met[: count - 1].any():
            return advance(int(np.argmax(met)) + 1)
    return state, history


class Log:
    """A pytree of NumPy arrays that grows by rows."""

    def __init__(self) -> None:
        self.size, self._structure = 0, jax.tree.structure(None)
        self._columns: list[np.ndarray] = []

    def extend(self, part: PyTree) -> None:
        leaves, structure = jax.tree.flatten(part)
        if not leaves:
            return
        if not self._columns:
            self._structure, self._columns = structure, [np.array(x[:0]) for x in leaves]
        end = self.size + len(leaves[0])
        for k, (column, new) in enumerate(zip(self._columns, leaves)):
            if end > len(column) or column.dtype != new.dtype:
                spare = np.zeros((end, *new.shape[1:]), new.dtype)
                self._columns[k] = column = np.concatenate([column[: self.size], spare, spare])
            column[self.size : end] = new
        self.size = end

    def whole(self) -> PyTree:
        """All the rows so far; None if there are none."""
        return jax.tree.unflatten(
            self._structure, [column[: self.size] for column in self._columns]
        )


class Driver:
    """Runs a search until a limit is met or `halt` is set. Any thread may ask for its `snapshot`.

    Args:
        limits: When to stop.
        progress: Where the search stands.
        history: That of the generations which a checkpoint holds, or None.
        write: What saves a `snapshot`, if there is a checkpoint. It is told if that is the last.
        every: A stretch ends at each multiple of this generation.
    """

    def __init__(
        self,
        limits: Limits,
        progress: Progress,
        history: PyTree = None,
        write: Callable[[Progress, PyTree, bool], None] | None = None,
        every: int | None = None,
    ) -> None:
        self.limits, self.progress, self.every = limits, progress, every
        self.halt, self._lock, self._log = threading.Event(), threading.RLock(), Log()
        self._write, self._saving_took, self._is_over = write, 0.0, False
        self._due = -math.inf if progress.state is None else time.monotonic() + _SAVE_EVERY
        self._log.extend(history)

    def snapshot(self) -> tuple[Progress, PyTree]:
        """The progress, and the history up to it."""
        with self._lock:
            return self.progress, self._log.whole()

    def save(self, at_risk: float = 0, last: bool = False) -> None:
        """Save about once a second, or at once if one step has put many seconds `at_risk`.

        A stretch that ends after the `last` save is dropped, so that result and file agree.
        """
        if last:
            self._is_over = True
        if self._write is None:
            return
        is_due = time.monotonic() >= self._due or at_risk > 0.01 + self._saving_took
        with self._lock:
            if self._write is not None and (
                is_due or last or jax.process_count() > 1
            ):  # hosts must agree
                began = time.monotonic()
                self._write(*self.snapshot(), last)
                self._saving_took = time.monotonic() - began
                self._due = time.monotonic() + max(_SAVE_EVERY, self._saving_took / _SAVING_SHARE)
            self._write = None if last else self._write

    def run(self, advance: Advance, report: Callable[[PyTree], Any]) -> None:
        """Make stretches, and give the history of each to `report`."""
        count, limits, is_alone = 1, self.limits, jax.process_count() == 1
        while not (self.halt.is_set() or limits.reached(self.progress)):
            old, began = self.progress, time.monotonic()
            due = self.every - old.generation % self.every if self.every else count
            progress, part = advance(old, int(min(count, due, limits.generations_left(old))))
            with self._lock:
                if self._is_over:
                    return
                self._log.extend(part)
                self.progress = progress
            rate = (progress.generation - old.generation) / max(time.monotonic() - began, 1e-9)
            fitting = rate * min(_STRETCH, limits.seconds_left())
            count = max(1, int(min(fitting, 8 * count, CAPACITY))) if is_alone else 32
            report(part)
            if progress.state is not None:
                self.save()
