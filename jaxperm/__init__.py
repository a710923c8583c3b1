"""Permutation crossover, mutation and genetic algorithms as pure JAX functions."""

from jaxperm import _startup as _startup

# isort: split
from jaxperm import (
    blocks,
    catalogue,
    compose,
    crossover,
    distance,
    io,
    local_search,
    mutation,
    pareto,
    plot,
    problems,
    recipes,
    sample,
    selection,
    spaces,
)
from jaxperm._core.backend.chunks import using_memory
from jaxperm._core.backend.staging import using_form
from jaxperm.algorithms import (
    EAX,
    GA,
    HGS,
    Algorithm,
    Annealing,
    AskTell,
    Info,
    Islands,
    IslandState,
    LearningAnnealer,
    Search,
    SearchInfo,
    SearchState,
    State,
    pareto_front,
    run,
)
from jaxperm.checking import OperatorReport, check_operator
from jaxperm.comparison import Comparison, Study, compare
from jaxperm.labels import Labels
from jaxperm.permutation import check_permutation, inverse, is_permutation, random_population
from jaxperm.problems._family import register_family
from jaxperm.problems._function import Cost
from jaxperm.problems._stack import stack
from jaxperm.recipes import Recipe, recipe
from jaxperm.solving import BatchResult, Candidate, Result, drive, solve, solve_batch

__version__ = "0.1.0"

__all__ = [
    "EAX",
    "GA",
    "HGS",
    "Algorithm",
    "Annealing",
    "AskTell",
    "BatchResult",
    "Comparison",
    "Cost",
    "Info",
    "IslandState",
    "Islands",
    "Labels",
    "LearningAnnealer",
    "OperatorReport",
    "Recipe",
    "Result",
    "Candidate",
    "Search",
    "SearchInfo",
    "SearchState",
    "State",
    "Study",
    "blocks",
    "catalogue",
    "check_operator",
    "check_permutation",
    "compare",
    "compose",
    "crossover",
    "distance",
    "drive",
    "inverse",
    "io",
    "is_permutation",
    "local_search",
    "mutation",
    "pareto",
    "pareto_front",
    "plot",
    "problems",
    "random_population",
    "recipe",
    "recipes",
    "register_family",
    "run",
    "sample",
    "selection",
    "solve",
    "solve_batch",
    "spaces",
    "stack",
    "using_form",
    "using_memory",
]
