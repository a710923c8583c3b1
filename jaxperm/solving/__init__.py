"""One call to an answer: `solve` for one instance, `solve_batch` for many, and `drive`."""

from jaxperm.solving._batch import BatchResult, solve_batch
from jaxperm.solving._result import Candidate, Result
from jaxperm.solving._solve import solve
from jaxperm.solving.driving._drive import drive

__all__ = ["BatchResult", "Result", "Candidate", "drive", "solve", "solve_batch"]
