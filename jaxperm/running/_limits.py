"""When a search stops."""

import math
import numbers
import time
from typing import Any, NamedTuple

import jax
import numpy as np
from jax import Array

from jaxperm._core.base import checks
from jaxperm._core.base.protocols import PyTree


class Progress(NamedTuple):
    """Where a search stands between two stretches of generations."""

    state: PyTree = None  # None until the first population has been evaluated
    generation: int = 0
    evaluations: int = 0
    stood: int = 0  # generations since the best was found
    is_on_target: bool = False
    step: int = 1  # the fewest evaluations with which it can go on
    ended: str | None = None  # a reason of the search's own, such as "exhausted"
    answers: Any = ()  # the best so far, if the search keeps them in step with its state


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
        has_begun = progress.state is not None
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


class Stop(NamedTuple):
    """The two limits that the compiled loop can test. None is no limit."""

    target: Array | None = None
    stagnation: Array | None = None

    @classmethod
    def checked(cls, target: Any, stagnation: Any) -> "Stop":
        if stagnation is not None:
            stagnation = checks.number("stagnation", stagnation, 1, 2**31 - 1, whole=True)
        if isinstance(target, numbers.Real) and math.isfinite(target):  # so that it does not round
            whole = target == int(target) and abs(int(target)) < 2**31  # type: ignore[call-overload]
            target = int(target) if whole else float(target)  # type: ignore[call-overload]
        goal = None if target is None else checks.array("target", target, "iuf", "a number")
        return cls(goal, stagnation)

    def is_met(self, state: PyTree) -> Any:
        stood = self.stagnation is not None and state.generation - state.improved >= self.stagnation
        return is_on_target(state, self.target) | stood


def is_on_target(state: PyTree, target: Any) -> Any:
    """Whether the best cost is at most `target`: on the device, unless that is NumPy's.

    With several objectives, one feasible individual must meet it in all of them.
    """
    if target is None:
        return np.False_
    placed: Any = (lambda x: x) if isinstance(target, jax.Array) else np.asarray
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        if not np.ndim(state.best_cost):
            return (placed(state.best_cost) <= target).all()
        own: Any = getattr(state, "islands", state)
        own = getattr(own, "inner", own)
        if not hasattr(own, "cost"):
            raise ValueError("with several objectives, target needs a state that has `cost`")
        violation = placed(getattr(own, "extra", {}).get("violation", 0))
        return ((placed(own.cost) <= target).all(axis=-1) & (violation == 0)).any()
