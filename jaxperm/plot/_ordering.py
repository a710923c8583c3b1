"""An ordering as its reordered matrix."""

from typing import Any

import numpy as np

from jaxperm.plot._figures import draw_matrix
from jaxperm.problems import SOP, LinearOrdering
from jaxperm.problems._family import register_family


def _reordered(ax: Any, problem: SOP | LinearOrdering, x: np.ndarray) -> None:
    draw_matrix(ax, problem, problem.matrix, x, "the matrix, reordered")


register_family(SOP, draw=_reordered)
register_family(LinearOrdering, draw=_reordered)
