"""Where a cost runs: compiled, or in Python. Each yields the outputs row by row."""

import math
import threading
from collections.abc import Generator, Iterable
from typing import Any

import jax
import numpy as np
from jax import Array

from jaxperm._core.backend.versions import in_64_bits
from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm.problems._form import Form
from jaxperm.problems._function import Cost, TracedCost, traced_outputs

_BATCH = 32  # rows for each compiled call
_NUMBERS: dict[type, type] = {int: int, float: float, np.int64: int, np.float64: float}
Outputs = Generator[tuple[Any, Any], None, None]  # a `number` and the extra outputs

in_flight: dict[threading.Thread, object] = {}  # the user's function that each thread is inside


class Entries(tuple[Any, ...]):
    """Numbers that were returned as one array, and not as a tuple or a list."""


def number(value: Any) -> Any:
    """What a cost returned, as an exact Python number or a tuple of them. A masked one is NaN."""
    if type(value) in (int, float):
        return value
    if isinstance(value, tuple | list) or np.size(value) != 1:
        is_array = not isinstance(value, tuple | list)
        entries = np.asanyarray(value) if is_array else value
        found = (Entries if is_array else tuple)(map(number, entries))
        if any(isinstance(x, tuple) for x in found):
            raise ValueError("the cost must give one number, or one for each objective")
        return found[0] if len(found) == 1 else found
    if np.ma.is_masked(value):
        return math.nan
    value = value.item() if hasattr(value, "item") else value
    if not hasattr(value, "__float__"):
        raise TypeError(f"the cost must return a number, not {value!r}")
    return value if isinstance(value, int) else float(value)


def _unbatched(values: Any, aux: PyTree, count: int) -> Outputs:
    if isinstance(values, tuple) and all(np.ndim(x) == 1 for x in values):  # one for each objective
        values = list(zip(*values, strict=True))
    if not isinstance(values, list) and np.ndim(values) == 0 or len(values) != count:
        raise ValueError(f"a batched cost must give {count} numbers, not shape {np.shape(values)}")
    if not isinstance(values, list):
        values = list(values) if np.ma.is_masked(values) else np.asarray(values).tolist()
    for k, value in enumerate(values):
        yield number(value), None if aux is None else _row(aux, k)


def _row(aux: PyTree, k: int) -> Any:
    return jax.tree.map(lambda x: x[k], aux, is_leaf=lambda x: isinstance(x, list))


def compiled(cost: TracedCost, x: Genomes, key: Array | np.ndarray | None = None) -> Outputs:
    """In batches of one size, so that there is one program."""
    size = rows.length(x)
    for first in range(0, size, _BATCH):
        batch = rows.at(x, np.minimum(np.arange(first, first + _BATCH), size - 1))
        own = None if key is None else key + np.array([0, first], np.uint32)
        values, aux = jax.tree.map(np.asarray, traced_outputs(cost, batch, own))
        count = min(_BATCH, size - first)
        yield from _unbatched(values[:count], aux, count)


def compiled_in_64_bits(cost: TracedCost, x: Genomes) -> Outputs:
    """The same for a cost that was traced with x64 on, which must be off again between rows."""
    with in_64_bits():
        found = list(compiled(cost, x))
    yield from found


class InPython:
    """Calls a cost in this thread, and notes that in `in_flight`."""

    pieces = 1

    def __init__(self, cost: Cost, form: Form) -> None:
        self.cost, self.form = cost, form

    def _results(self, given: Iterable[Any]) -> Generator[Any, None, None]:
        function, thread = self.cost.given, threading.current_thread()
        for one in given:
            in_flight[thread] = function
            try:
                returned = function(one)
            finally:
                in_flight.pop(thread, None)
            yield returned

    def __call__(self, x: Genomes) -> Outputs:
        cost, size = self.cost, rows.length(x)
        if cost.batched:
            pieces = np.array_split(np.arange(size), min(size, self.pieces))
            results = self._results([self.form.arguments(rows.at(x, piece)) for piece in pieces])
        else:
            results = self._results(self.form.each(x))
        is_plain = not (cost.batched or cost.has_aux)
        try:
            for k, returned in enumerate(results):
                if is_plain and type(returned) in _NUMBERS:  # the usual case, which must be quick
                    yield _NUMBERS[type(returned)](returned), None
                elif cost.batched:
                    yield from _unbatched(*cost.parts(returned), len(pieces[k]))
                else:
                    value, aux = cost.parts(returned)
                    yield number(value), aux
        finally:
            results.close()

    def close(self) -> None:
        """End any processes."""
