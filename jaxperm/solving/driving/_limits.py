"""When a search stops."""

import math
import time
from collections.abc import Sequence
from typing import Any, NamedTuple

from jaxperm._core.base import checks
from jaxperm._core.base.protocols import PyTree
from jaxperm.solving._answers import Answer


class Progress(NamedTuple):
    """Where a search stands between two stretches of generations."""

    state: PyTree = None  # None until the first population has been evaluated
    generation: int = 0
    evaluations: int = 0
    stood: int = 0  # generations since the best was found
    is_on_target: bool = False
    step: int = 1  # the fewest evaluations with which it can go on
    ended: str | None = None  # a reason of the search's own, such as "exhausted"
    answers: Sequence[Answer] = ()  # the best so far
    redrawn: Sequence[Answer] = ()  # evaluations of the winner after the search
    pending: int = 0  # the evaluations of a generation that is not yet whole


class Limits(NamedTuple):
    """The limits of the host's loop. Infinity is no limit."""

    generations: float = math.inf  # the generation to stop at
    evaluations: float = math.inf
    stagnation: float = math.inf
    target: Any = None
    started: float = 0.0  # a `time.monotonic()`
    seconds: float = math.inf

    @classmethod
    def checked(
        cls, started: float, target: Any, time_limit: float | None, **counts: int | None
    ) -> "Limits":
        """From the user's arguments, of which None is no limit."""
        if time_limit is not None:
            checks.number("time_limit", time_limit, 0, math.inf)
        given = {
            k: checks.size(k, v, k != "generations") for k, v in counts.items() if v is not None
        }
        seconds = math.inf if time_limit is None else float(time_limit)
        return cls(target=target, started=started, seconds=seconds, **given)

    def seconds_left(self) -> float:
        return self.started + self.seconds - time.monotonic()

    def reached(self, progress: Progress) -> str | None:
        """The reason to stop, if there is one."""
        if progress.is_on_target or progress.ended:
            return "target" if progress.is_on_target else progress.ended
        has_begun = progress.state is not None or progress.generation
        if has_begun and progress.generation >= self.generations:
            return "generations"
        if progress.evaluations + progress.step > self.evaluations:
            return "evaluations"
        if progress.stood >= self.stagnation:
            return "stagnation"
        return "time_limit" if self.seconds_left() <= 0 else None

    def generations_left(self, progress: Progress) -> float:
        """The most generations that can be made without passing a limit."""
        affordable = (self.evaluations - progress.evaluations) / progress.step
        left = self.generations - progress.generation, self.stagnation - progress.stood
        return min(*left, affordable)

    def planned(self, progress: Progress, rate: float) -> float:
        """The generations that the budget leaves, at `rate` a second; infinity if it has none.

        A limit on generations is no budget, so that k of them and then m more equal k + m.
        """
        if self.target is not None or self.stagnation < math.inf:
            return math.inf
        in_time = (
            rate * max(self.seconds_left(), 0)
            if rate and self.generations == math.inf
            else math.inf
        )
        return min((self.evaluations - progress.evaluations) / progress.step, in_time)

    def is_only_time(self) -> bool:
        """Whether nothing but the clock ends the search."""
        counts = self.generations, self.evaluations, self.stagnation
        return self.target is None and min(counts) == math.inf

    def share_used(self, progress: Progress) -> float:
        """How near the nearest limit of generations, evaluations or time is, from 0 to 1."""
        spent = progress.generation, progress.evaluations, time.monotonic() - self.started
        whole = self.generations, self.evaluations, self.seconds
        return min(max(x / max(most, 1e-9) for x, most in zip(spent, whole)), 1)


class Speed:
    """The generations that a search makes in a second, since it was first asked."""

    def __init__(self) -> None:
        self._first: tuple[float, float] | None = None

    def at(self, generation: float) -> float:
        now = time.monotonic()
        since, first = self._first = self._first or (now, generation)
        return (generation - first) / max(now - since, 1e-9)
