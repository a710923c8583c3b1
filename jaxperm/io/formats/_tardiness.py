"""OR-Library's weighted tardiness files (Crauwels, Potts and Van Wassenhove 1998).

Each instance is n times, n weights and n due dates. Nothing in the file gives n.
"""

import re

import numpy as np

from jaxperm._core.base.files import InputError
from jaxperm.io._readings import Draft
from jaxperm.io.text._numbers import Numbers, words
from jaxperm.io.text._source import MAX_ITEMS, Source
from jaxperm.problems import WeightedTardiness

_MOST_WEIGHT = 10  # the weights are drawn from 1 to this, and the times from 1 to 100


def _sizes(values: np.ndarray) -> list[int]:
    """Each n for which the weights, and only they, are in their range."""
    third, found = len(values) // 3, []
    candidates = np.arange(1, third + 1)
    for n in candidates[third % candidates == 0] if len(values) % 3 == 0 else ():
        if 1 <= values[n] <= _MOST_WEIGHT and 1 <= values[2 * n - 1] <= _MOST_WEIGHT:
            times, weights, due = values.reshape(-1, 3, n).transpose(1, 0, 2)
            light = weights.min() >= 1 and weights.max() <= _MOST_WEIGHT < due.max()
            found += [int(n)] * bool(light and times.min() >= 1)
    return found


def _could_be_one(source: Source) -> bool:
    """Whether the file is long lines of whole numbers that make no matrix and follow no sizes."""
    top = [cells for line in source.lines[:5] if (cells := words(line))]
    if not top or len(top[0]) < 5 or not all(cell.isdecimal() for row in top for cell in row):
        return False
    lines = sum(1 for line in source.lines if line.strip())
    return abs(lines - len(top[0])) > 1 or len(top[0]) < 20 and lines == 3


def jobs(source: Source, format: str | None) -> np.ndarray | None:
    """The numbers `[instances, 3, n]`, if the file is of this kind."""
    named = re.match(r"(?i)wt([1-9][0-9]{0,5})(?![0-9])", source.name)
    named = named if all(map(str.isdecimal, words(source.lines[0]))) else None
    if format != "tardiness" and (format or not (named or _could_be_one(source))):
        return None
    try:
        numbers = Numbers(source, range(len(source.lines)))
    except InputError:
        if format:
            raise
        return None
    values, sizes = numbers.values, _sizes(numbers.values)
    if named and (format or int(named[1]) > 3 or len(values) % (3 * int(named[1])) == 0):
        n = int(named[1])
    elif len(sizes) == 1 and (format or sizes[0] >= 5):
        n = sizes[0]
    elif format and sum(1 for line in source.lines if words(line)) <= 3:
        n = max(len(values) // 3, 1)
    elif format:
        raise source.error(None, "the number of jobs, n, is not clear; call the file wt<n>.txt")
    else:
        return None
    source.count(0, "the number of jobs", n, MAX_ITEMS)
    count = max(-(-len(values) // (3 * n)), 1)
    what = f"weighted tardiness with {count} x {n} jobs"
    table = numbers.exactly(3 * n * count, what).reshape(-1, 3, n)
    numbers.require((table >= 0) | (np.arange(3) == 2)[:, None], "is negative")
    return table


def draft(name: str, instance: np.ndarray) -> Draft:
    """One instance."""
    fields = dict(zip(("processing", "weight", "due"), instance))
    return WeightedTardiness, fields | {"name": name, "labels": range(1, instance.shape[1] + 1)}
