"""Local search: `NAME(key, x, *, problem, **options) -> x`, never worse than its input."""

from jaxperm.local_search._climb import hill_climb
from jaxperm.local_search.assignment._swap import swap
from jaxperm.local_search.ordering._blocks import block_exchange
from jaxperm.local_search.ordering._insertion import insertion
from jaxperm.local_search.routing import between_routes
from jaxperm.local_search.shop._critical import critical_blocks
from jaxperm.local_search.shop._greedy import iterated_greedy
from jaxperm.local_search.tour import chained_or_opt, or_opt, two_opt

__all__ = [
    "between_routes",
    "block_exchange",
    "chained_or_opt",
    "critical_blocks",
    "hill_climb",
    "insertion",
    "iterated_greedy",
    "or_opt",
    "swap",
    "two_opt",
]
