"""Call a cost in other processes, or on the user's executor."""

import functools
import io
import os
import pickle
import random
import threading
import uuid
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor
from typing import Any

import numpy as np

from jaxperm._core.base import checks
from jaxperm.problems._form import Form
from jaxperm.problems._function import Cost
from jaxperm.solving.objective._evaluators import InPython, in_flight

_PIECES = 8  # into which the rows of a batched cost are cut
_received: dict[str, Callable[[Any], Any]] = {}  # in a worker: the costs that it has been sent


def _receive(name: str, pickled: bytes) -> Callable[[Any], Any]:
    if name not in _received:
        for old in list(_received)[:-3]:  # a user's executor may serve many searches
            del _received[old]
        _received[name] = pickle.loads(pickled)
    return _received[name]


def _call(name: str, argument: Any) -> Any:
    return _received[name](argument)


class _Sendable:
    """A function that is pickled once, and of which each process keeps its copy.

    With `reseeds`, a copy has random generators of its own, so that workers draw independently.
    """

    def __init__(self, function: Callable[[Any], Any], reseeds: bool) -> None:
        self.function, self.reseeds, self.name = function, reseeds, uuid.uuid4().hex

    @functools.cached_property
    def pickled(self) -> bytes:
        import cloudpickle

        fresh: Any = {np.random.Generator: np.random.default_rng} if self.reseeds else {}
        fresh |= {kind: kind for kind in (np.random.RandomState, random.Random) if self.reseeds}

        class Pickler(cloudpickle.Pickler):
            def reducer_override(self, x: Any) -> Any:
                return (fresh[type(x)], ()) if type(x) in fresh else super().reducer_override(x)

        Pickler(file := io.BytesIO()).dump(self.function)
        return file.getvalue()

    def __call__(self, argument: Any) -> Any:
        return self.function(argument)

    def __reduce__(self) -> Any:
        return _receive, (self.name, self.pickled)


class OnProcesses(InPython):
    """Calls a cost in processes of our own, to each of which it is sent once."""

    pieces = _PIECES

    def __init__(self, cost: Cost, form: Form, workers: int) -> None:
        import loky

        super().__init__(cost, form)
        self._sent, setting = _Sendable(cost.given, cost.noisy), "XLA_PYTHON_CLIENT_PREALLOCATE"
        self._executor = loky.ProcessPoolExecutor(
            workers,
            initializer=_receive,
            initargs=(self._sent.name, self._sent.pickled),
            env={setting: os.environ.get(setting, "false")},  # or each takes 75% of a GPU
        )

    def _results(self, given: Iterable[Any]) -> Generator[Any, None, None]:
        # None is cancelled: loky's thread would fail on it when `close` ends the processes.
        for future in [self._executor.submit(_call, self._sent.name, one) for one in given]:
            yield future.result()

    def close(self) -> None:
        self._executor.shutdown(wait=True, kill_workers=True)


class OnExecutor(InPython):
    """Calls a cost on the user's `concurrent.futures` executor."""

    pieces = _PIECES

    def __init__(self, cost: Cost, form: Form, executor: Executor) -> None:
        super().__init__(cost, form)
        self._executor, self._sent = executor, _Sendable(cost.given, cost.noisy)

    def _results(self, given: Iterable[Any]) -> Generator[Any, None, None]:
        thread = threading.current_thread()
        futures = [self._executor.submit(self._sent, one) for one in given]
        try:
            for future in futures:
                in_flight[thread] = None  # so that the process can exit without it
                returned = future.result()
                del in_flight[thread]
                yield returned
        finally:
            in_flight.pop(thread, None)
            for future in futures:
                future.cancel()


def in_python(cost: Cost, form: Form, workers: Any = None) -> InPython:
    """The evaluator for `workers`, which is None, a number of processes or an executor."""
    if hasattr(workers, "submit"):
        return OnExecutor(cost, form, workers)
    if workers is None or checks.size("workers", workers, 1) == 1:
        return InPython(cost, form)
    return OnProcesses(cost, form, workers)
