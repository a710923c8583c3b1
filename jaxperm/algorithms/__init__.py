"""The algorithms, as pure functions of a key and a state. None has a thread, a clock or a file."""

from jaxperm.algorithms._annealing import Annealing
from jaxperm.algorithms._eax import EAX
from jaxperm.algorithms._ga import GA
from jaxperm.algorithms._hgs import HGS
from jaxperm.algorithms._islands import Islands
from jaxperm.algorithms._learning import LearningAnnealer
from jaxperm.algorithms._loop import run
from jaxperm.algorithms._protocols import Algorithm, AskTell
from jaxperm.algorithms._ranks import pareto_front
from jaxperm.algorithms._search import Search
from jaxperm.algorithms._state import Info, IslandState, SearchInfo, SearchState, State

__all__ = [
    "EAX",
    "GA",
    "HGS",
    "Algorithm",
    "Annealing",
    "AskTell",
    "LearningAnnealer",
    "Info",
    "IslandState",
    "Islands",
    "Search",
    "SearchInfo",
    "SearchState",
    "State",
    "pareto_front",
    "run",
]
