"""Confidence intervals, for tables and for plots."""

import numpy as np


def half_width(samples: np.ndarray) -> np.ndarray:
    """Half the width of Student's 95% interval for the mean along the first axis."""
    from scipy import stats

    t = stats.t.ppf(0.975, len(samples) - 1)
    return t * np.std(samples, axis=0, ddof=1, dtype=np.float64) / np.sqrt(len(samples))
