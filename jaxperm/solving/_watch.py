"""What the calling thread does while the search runs: the clock, signals, the bar and callbacks."""

import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from jaxperm._base.text import amount
from jaxperm.driver import progress_bar
from jaxperm.ga import Info
from jaxperm.problems import Problem
from jaxperm.problems._function import Function
from jaxperm.solving._answers import Answer
from jaxperm.solving._background import Background
from jaxperm.solving._result import Candidate, Result


@contextlib.contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Within this context SIGTERM and SIGHUP act like Ctrl-C, unless they already have handlers."""
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    taken = [x for x in numbers if is_main and signal.getsignal(x) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, signal.default_int_handler)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


class Watch:
    """Keeps the time, the progress bar and the callback, and says why the search stopped."""

    def __init__(
        self,
        asked: Problem,
        search: Background,
        *,
        maximize: bool,
        backend: str,
        started: float,
        seconds: float,
        callback: Callable[[Result], Any] | None,
    ) -> None:
        self.asked, self.search, self.maximize, self.backend = asked, search, maximize, backend
        self.started, self.seconds, self.callback = started, seconds, callback
        self.stopped: str | None = None
        self.reported = search.first

    def _cost(self, cost: Any) -> Any:
        """The cost of the problem that was asked; to maximise it, the search has its negative."""
        return 0 - cost if self.maximize and cost != math.inf else cost

    def _solution(self, answer: Answer) -> Candidate:
        aux = self.asked.aux(answer.permutation) if isinstance(self.asked, Function) else answer.aux
        violation = answer.faults if self.search.is_constrained else 0
        return Candidate(answer.permutation, self._cost(answer.cost), violation, aux)

    def result(self, stopped: str) -> Result:
        search = self.search
        top, parts = list(map(self._solution, search.top())), list(search.history)
        columns: Any = map(np.concatenate, zip(*parts)) if parts else np.zeros((3, 0))
        history = Info(*columns)
        if self.maximize:
            history = history._replace(best_cost=-history.best_cost, mean_cost=-history.mean_cost)
        return Result(
            problem=self.asked,
            maximized=self.maximize,
            permutation=top[0].permutation,
            cost=top[0].cost,
            top=top,
            evaluations=search.evaluations,
            in_python=search.in_python,
            history=history,
            stopped=stopped,
            generations=search.first + len(history.best_cost),
            seconds=time.monotonic() - self.started,
            islands=search.islands,
            seed=search.seed,
            backend=self.backend,
        )

    def _poll(self, bar: Any) -> None:
        search, spent = self.search, time.monotonic() - self.started
        made = search.generation / (search.limits.generations or math.inf)
        used = search.evaluations / (search.limits.evaluations or math.inf)
        bar.n = min(max(spent / max(self.seconds, 1e-9), made, used), 1)
        best = f"generation {search.generation}, best {amount(self._cost(search.best.cost))}"
        bar.set_description_str(best if search.history or search.in_python else "compiling")
        if self.callback and search.generation > self.reported:
            self.reported = search.generation
            if self.callback(self.result("running")) is True:
                self.stopped = "callback"
        if spent >= self.seconds:
            self.stopped = self.stopped or "time_limit"
        if self.stopped:
            search.halt.set()

    def until_done(self, progress: bool | None) -> Result:
        search = self.search
        try:
            search.evaluate_first()
            with progress_bar(progress) as bar:
                self._poll(bar)
                search.start(lambda: self._poll(bar))
                while not self.stopped and not search.done.is_set():
                    left = self.started + self.seconds - time.monotonic()
                    search.done.wait(min(0.2, max(left, 0)))
                    self._poll(bar)
            if search.error is not None:
                raise search.error
        except KeyboardInterrupt:
            if not hasattr(search, "best"):
                raise
            self.stopped = "interrupted"
        finally:
            search.halt.set()
        reason = None if self.stopped == "interrupted" else search.reason()
        return self.result(reason or self.stopped or "interrupted")
