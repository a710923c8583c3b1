"""Files: instances, solutions and checkpoints."""

from jaxperm._core.base.files import InputError
from jaxperm.io._read import FORMATS, columns, instances, read
from jaxperm.io._solutions import Solution, read_routes, read_solution, read_tour
from jaxperm.io.formats._vrplib import write_vrp
from jaxperm.io.text._source import InputWarning
from jaxperm.io.write._solution import write_solution, write_tour
from jaxperm.solving.checkpoints._states import load_history, load_state, save_state

__all__ = [
    "FORMATS",
    "InputError",
    "InputWarning",
    "Solution",
    "columns",
    "instances",
    "load_history",
    "load_state",
    "read",
    "read_routes",
    "read_solution",
    "read_tour",
    "save_state",
    "write_solution",
    "write_tour",
    "write_vrp",
]
