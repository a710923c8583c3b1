"""A search in a thread of its own.

Compiling and long steps cannot be interrupted, so the calling thread keeps the time and Ctrl-C,
and can always report what the search has published. All of that is on the host.
"""

import threading
from collections.abc import Callable
from typing import Any, NamedTuple

from jaxperm.ga import Info
from jaxperm.solving._answers import Answer
from jaxperm.solving._cores import with_callers_settings

Poll = Callable[[], Any]


class Limits(NamedTuple):
    """When to stop; None is no limit."""

    generations: int | None
    target: float | None
    stagnation: int | None
    evaluations: int | None


class Background:
    """Publishes its answers and its `history` as it goes, and ends soon after `halt`."""

    best: Answer
    first = 0  # the generation at which this call began
    in_python = False  # whether the cost runs there
    is_constrained = False  # whether an answer's `faults` is the violation of a constraint

    def __init__(self, limits: Limits, islands: int, seed: int) -> None:
        self.limits, self.islands, self.seed = limits, islands, seed
        self.halt, self.done = threading.Event(), threading.Event()
        self.history: list[Info] = []
        self.error: BaseException | None = None

    @property
    def generation(self) -> int:
        raise NotImplementedError

    @property
    def evaluations(self) -> int:
        raise NotImplementedError

    @property
    def has_begun(self) -> bool:
        """Whether it has an answer of its own, which is worth reporting after a failure."""
        raise NotImplementedError

    def evaluate_first(self) -> None:
        """Make sure that there is a `best`. The caller's thread calls this before `start`."""

    def top(self) -> list[Answer]:
        """The best distinct answers, the very best first."""
        raise NotImplementedError

    def reason(self) -> str | None:
        """The limit that has been met."""
        raise NotImplementedError

    def finish(self) -> None:
        """Write the last checkpoint, and give any warning. The caller's thread calls this."""
        raise NotImplementedError

    def _search(self, poll: Poll) -> None:
        raise NotImplementedError

    def start(self, poll: Poll) -> None:
        """Search in another thread; or, where that would lose JAX's settings, here with `poll`."""
        run = with_callers_settings()
        if run is None:
            self._run(poll)
        else:
            arguments = self._run, lambda: None
            threading.Thread(target=run, args=arguments, name="jaxperm.solve").start()

    def _run(self, poll: Poll) -> None:
        try:
            self._search(poll)
        except BaseException as error:
            self.error = error
        self.done.set()
