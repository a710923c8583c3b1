"""An assignment as the flow between its locations."""

from typing import Any

import numpy as np

from jaxperm.plot._figures import draw_matrix
from jaxperm.problems import QAP
from jaxperm.problems._family import register_family


def _flows(ax: Any, qap: QAP, x: np.ndarray) -> None:
    draw_matrix(ax, qap, qap.flow, np.argsort(x), "flow between the locations")


register_family(QAP, draw=_flows)
