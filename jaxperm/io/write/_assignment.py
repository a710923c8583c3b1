"""How the solution of a `QAP` is reported."""

import numpy as np

from jaxperm._base.text import listed
from jaxperm.io.write._general import shown_items
from jaxperm.problems import QAP
from jaxperm.problems._family import register_family


def _report(qap: QAP, x: np.ndarray) -> dict[str, str]:
    heading, items = shown_items(qap, x)
    return {heading: listed(items[: qap.facilities]), "empty": listed(items[qap.facilities :])}


register_family(QAP, report=_report)
