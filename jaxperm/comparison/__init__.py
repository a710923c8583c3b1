"""Compare operators and algorithms over many seeds, instances and settings."""

from jaxperm.comparison._compare import compare
from jaxperm.comparison._results import Comparison, Study

__all__ = ["Comparison", "Study", "compare"]
