"""One call to an answer: `solve` for one instance, and `solve_batch` for many."""

from jaxperm.solving._batch import BatchResult, solve_batch
from jaxperm.solving._result import Candidate, Result
from jaxperm.solving._solve import solve

__all__ = ["BatchResult", "Result", "Candidate", "solve", "solve_batch"]
