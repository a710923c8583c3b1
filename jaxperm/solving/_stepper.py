"""What the driver asks of a stepper, which makes the generations of a search."""

import abc
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm.algorithms import IslandState, SearchState, State
from jaxperm.solving._answers import Answer
from jaxperm.solving.driving._driver import Driver
from jaxperm.solving.driving._limits import Limits, Progress


class Run(NamedTuple):
    """A search as a checkpoint holds it, from which either stepper can go on.

    A stepper takes up the `state` if that fits its algorithm. Otherwise it starts from the answers
    and the state's population, and keeps the counts and the history.
    """

    progress: Progress = Progress()  # the counts and the answers, without a state
    history: PyTree = None
    state: PyTree = None
    size: int | None = None  # of the population on an island
    witnesses: list[Answer] = []  # further solutions, by which to notice that the cost has changed
    fields: dict[str, Any] = {}  # whatever else the stepper needs, as JSON
    arrays: dict[str, PyTree] = {}  # and as arrays
    is_certain: bool = True  # whether the cost's data are known to be those of the stored scores
    algorithm: object = None  # as a checkpoint records it


def starts_of(run: Run) -> list[Genomes]:
    """The populations in a run's state, each as rows."""
    state, lead = (run.state.islands, 2) if isinstance(run.state, IslandState) else (run.state, 1)
    state = state.inner if isinstance(state, SearchState) else state
    if not isinstance(state, State):
        return []
    return [jax.tree.map(lambda x: x.reshape(-1, *x.shape[lead:]), state.population)]


class Stepper(abc.ABC):
    """Makes generations, and judges their best solutions.

    Attributes:
        first: Where the search stands before `begin`.
        platform: Where the algorithm runs.
        batch: The candidates in a generation, over all islands.
        slowest: The seconds of the longest evaluation in Python.
    """

    first: Progress
    limits: Limits
    platform: str
    islands: int = 1
    batch: int = 1
    slowest: float = 0.0

    @abc.abstractmethod
    def begin(self, driver: Driver) -> Progress:
        """Do what must come before the limits are tested. This runs in the search's thread."""

    @abc.abstractmethod
    def advance(self, old: Progress, count: int) -> tuple[Progress, PyTree]:
        """Up to `count` generations, and their history or None."""

    def finish(self, progress: Progress) -> Progress:
        """Do what must come after the last generation."""
        return progress

    def now(self, progress: Progress) -> Progress:
        """The driver's `progress`, with whatever has been found since. Any thread may ask."""
        return progress

    @abc.abstractmethod
    def learnt(self, progress: Progress) -> str:
        """What the algorithm has found out, in words."""

    @abc.abstractmethod
    def run(self, progress: Progress) -> Run | None:
        """What to store; None if the stored run should stay as it is."""

    @abc.abstractmethod
    def draws(self, progress: Progress) -> tuple[Genomes, np.ndarray] | None:
        """The latest candidates of a noisy cost, and the violation and the cost of each."""

    @abc.abstractmethod
    def charged(self, progress: Progress, evaluations: int) -> Progress:
        """The progress after so many evaluations by someone else."""

    def is_blurred(self, progress: Progress) -> bool:
        """Whether float32 has hidden the differences between the costs from the algorithm."""
        return False

    @abc.abstractmethod
    def close(self) -> None:
        """End any threads."""
