"""Have an algorithm read its cost before it enters `jit`, which knows a function by identity."""

from typing import Any


def with_cost_read(algorithm: Any, population: Any, afresh: bool = False) -> Any:
    """The algorithm with its cost as last read for such a `population`, or as it is now."""
    read = getattr(algorithm, "_read", None)
    return algorithm if read is None or population is None else read(population, afresh)
