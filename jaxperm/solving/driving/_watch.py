"""Run a search in a thread of its own, while the caller's keeps the clock, signals and callbacks.

Compiling and evaluations cannot be interrupted, but the caller can always report what the search
has published.
"""

import atexit
import contextlib
import math
import signal
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any

from jaxperm._core.backend.cores import with_callers_settings
from jaxperm._core.base.text import amount
from jaxperm.solving._stepper import Stepper
from jaxperm.solving.driving._driver import Driver, progress_bar
from jaxperm.solving.driving._limits import Progress
from jaxperm.solving.objective._evaluators import in_flight

_NAME = "jaxperm.solve"
_POLL, _GRACE = 0.2, 0.5  # seconds
received: list[int] = []  # the signals that have asked this process to end


def _terminate(number: int, frame: object) -> None:
    received.append(number)
    raise KeyboardInterrupt


@contextlib.contextmanager
def termination_as_interrupt() -> Iterator[None]:
    """Within this context SIGTERM and SIGHUP act like Ctrl-C, unless they already have handlers.

    After one has come, entering it again ends the process as the signal would have.
    """
    if received:
        raise SystemExit(128 + received[0])
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    is_main = threading.current_thread() is threading.main_thread()
    taken = [x for x in numbers if is_main and signal.getsignal(x) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, _terminate)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)


@atexit.register
def _leave_xla() -> None:
    """Python must not end while a thread is inside XLA. One inside the user's cost is left."""
    for thread in threading.enumerate():
        while thread.name == _NAME and thread.is_alive() and thread not in in_flight:
            thread.join(0.05)


def wait_for_earlier_calls(functions: list[object], seconds: float) -> None:
    """Wait for any call of these functions that outlived an earlier `solve`."""
    for thread, function in list(in_flight.items()):
        if getattr(thread, "is_abandoned", False) and function in functions:
            thread.join(None if seconds == math.inf else seconds)
            if thread in in_flight:
                raise TimeoutError("a call of this cost from an earlier solve has not returned")


class Watch:
    """Runs a stepper until it stops.

    Args:
        callback: What is called as the search goes on. It returns True to stop.
        shown: What turns a minimised cost into the user's.
    """

    def __init__(
        self,
        stepper: Stepper,
        driver: Driver,
        callback: Callable[[], object] | None,
        shown: Callable[[Any], Any],
    ) -> None:
        self.stepper, self.driver, self.callback, self._shown = stepper, driver, callback, shown
        first = self.driver.progress.generation
        self._reported = -1 if self.driver.every and first == 0 else first
        self._wake, self._answered = threading.Event(), threading.Event()
        self._is_done, self._is_due = False, False
        self._error: BaseException | None = None
        self._stopped: str | None = None

    def _now(self) -> Progress:
        return self.stepper.now(self.driver.progress)

    def _poll(self, bar: Any) -> None:
        limits, progress = self.driver.limits, self._now()
        if not progress.answers:
            return
        if not bar.disable:
            bar.n, cost = limits.share_used(progress), progress.answers[0].cost
            if isinstance(cost, tuple):
                best = f"{len(progress.answers)} on the front"
            else:
                best = f"best {amount(self._shown(cost))}"
            best = f"generation {progress.generation}, {best}"
            bar.set_description_str(best if progress.evaluations else "compiling")
        is_due, self._is_due = self._is_due, False
        is_wanted = is_due if self.driver.every else progress.generation > self._reported
        if self.callback and is_wanted:
            self._reported = progress.generation
            if _is_true(self.callback()):
                self._stopped = "callback"
        if limits.seconds_left() <= 0:
            self._stopped = self._stopped or "time_limit"
        if self._stopped:
            self.driver.halt.set()
        if is_due:
            self._answered.set()

    def _run(self, poll: Callable[[], None]) -> None:
        """`poll` is for a search that has no thread of its own."""

        def report(_: object = None) -> None:
            progress, every = self.driver.progress, self.driver.every
            is_new = progress.state is not None and progress.generation > self._reported
            if self.callback and is_new and every and progress.generation % every == 0:
                self._answered.clear()
                self._is_due = True
                self._wake.set()
                poll()
                while not (self._answered.wait(_POLL) or self.driver.halt.is_set()):
                    pass
            poll()

        try:
            self.driver.progress = self.stepper.begin(self.driver)
            report()
            self.driver.run(self.stepper.advance, report)
            self.driver.progress = self.stepper.finish(self.driver.progress)
        except BaseException as error:
            self._error = error
        self.stepper.close()
        self._is_done = True
        self._wake.set()

    def _in_a_thread(self, run: Callable[..., Any], bar: Any) -> None:
        thread = threading.Thread(
            target=run, args=(self._run, lambda: None), name=_NAME, daemon=True
        )
        thread.start()
        try:
            while not (self._stopped or self._is_done):
                left = self.driver.limits.seconds_left()
                self._wake.wait(min(_POLL, max(left, 0.001)))
                self._wake.clear()
                self._poll(bar)
        finally:
            self.driver.halt.set()
            try:  # an evaluation that is under way gets some time to end
                grace = time.monotonic() + _GRACE + 2 * self.stepper.slowest
                while thread in in_flight and time.monotonic() < grace:
                    thread.join(0.01)
                thread.join(0.002)
            finally:
                thread.is_abandoned = True  # type: ignore[attr-defined]

    def until_done(self, progress: bool | None) -> str:
        """Why it stopped."""
        try:
            with progress_bar(progress) as bar:
                if run := with_callers_settings():
                    self._in_a_thread(run, bar)
                else:  # another thread would lose JAX's settings
                    self._run(lambda: self._poll(bar))
            if self._error is not None:
                raise self._error
        except KeyboardInterrupt:
            if not self._now().answers:
                raise
            return "interrupted"
        reason = self.driver.limits.reached(self._now())
        return self._stopped or "time_limit" if reason in (None, "time_limit") else str(reason)


def _is_true(returned: object) -> bool:
    """True, as Python's, NumPy's or JAX's. What a logging call returns does not count."""
    is_flag = str(getattr(returned, "dtype", "")) == "bool" and getattr(returned, "size", 0) == 1
    return returned is True or is_flag and bool(returned)
