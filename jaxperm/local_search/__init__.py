"""Local search: `NAME(key, x, *, problem, **options) -> x`, never worse than its input."""

from jaxperm.local_search._climb import hill_climb
from jaxperm.local_search.assignment._swap import swap, tabu_swaps
from jaxperm.local_search.ordering._blocks import block_exchange
from jaxperm.local_search.ordering._insertion import insertion
from jaxperm.local_search.routing import between_routes
from jaxperm.local_search.routing._ruin import ruin_and_recreate
from jaxperm.local_search.shop._critical import critical_blocks
from jaxperm.local_search.shop._fixed import critical_swaps
from jaxperm.local_search.shop._greedy import iterated_greedy, iterated_insertion
from jaxperm.local_search.tour import chained_or_opt, or_opt, two_opt
from jaxperm.local_search.tour._fixed import iterated_or_opt

__all__ = [
    "between_routes",
    "block_exchange",
    "chained_or_opt",
    "critical_blocks",
    "critical_swaps",
    "hill_climb",
    "insertion",
    "iterated_greedy",
    "iterated_insertion",
    "iterated_or_opt",
    "or_opt",
    "ruin_and_recreate",
    "swap",
    "tabu_swaps",
    "two_opt",
]
