"""How the solution of a `QAP` is reported."""

import numpy as np

from jaxperm.io.write._general import report
from jaxperm.problems import QAP
from jaxperm.problems._family import register_family


def _report(qap: QAP, x: np.ndarray) -> dict[str, str]:
    (empty,) = report(qap, x[qap.facilities :]).values()
    return report(qap, x[: qap.facilities]) | {"empty": empty}


register_family(QAP, report=_report)
