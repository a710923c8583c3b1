"""The lengths of roads: marks for a missing one, half a matrix, and values that look like marks."""

from collections.abc import Iterable

import numpy as np

from jaxperm.io.text._numbers import GAPS, LIMIT, Row, line_of, parse, roughly
from jaxperm.io.text._source import Source

_HUGE = (2.0**63, 2.0**64, float(np.finfo(np.float32).max), float(np.finfo(np.float64).max))
_LARGEST = (2**31 - 1, 2**32 - 1, 2**53 - 1)  # marks only where no length exceeds them


def parse_lengths(source: Source, rows: Iterable[Row], mark: str) -> np.ndarray:
    """All the cells; infinity for "no road", and NaN for a blank, which may mean "see above"."""
    missing = source.hint("missing")
    as_number = {cell: "1e999" if endless else "-1e999" for cell, endless in GAPS.items()}
    if missing is not None:
        as_number[str(missing).strip()] = "-1e999"
    filled = ((line, list(map(as_number.get, cells, cells))) for line, cells in rows)
    values = parse(source, filled, mark, limit=np.inf)
    values[np.isneginf(values) | (values == roughly(str(missing)))] = np.nan
    large = np.flatnonzero(np.isfinite(values) & (np.abs(values) >= _LARGEST[0]))
    for huge in _HUGE:
        values[large[np.abs(values[large] / huge - 1) < 1e-5]] = np.inf
    large = large[np.isfinite(values[large])]
    if len(large) and (most := values[large].max()) in _LARGEST:
        values[values == most] = np.inf
    for index in large[np.isfinite(values[large]) & (np.abs(values[large]) > LIMIT)][:1]:
        cause = "is too large; the limit is 2**53. If it means no road, name it with --missing"
        raise source.error(line_of(rows, index), f"{values[index]:g} {cause}")
    return values


def _mirrored(source: Source, matrix: np.ndarray) -> np.ndarray:
    """The matrix with a half that says nothing filled in from the other.

    Taken one way only, such a matrix would allow no tour.
    """
    if source.hint("directed"):
        return matrix
    below = np.tri(len(matrix), k=-1, dtype=bool)
    for half in (below, below.T):
        here, there = matrix[half], matrix.T[half]
        silent = np.isnan(here) | np.isinf(here) | (here == 0)
        is_telling = np.isnan(here).all() or len(matrix) > 2
        if silent.all() and is_telling and (np.isfinite(there) & (there != 0)).any():
            return np.where(half, matrix.T, matrix)
    return matrix


def refuse_marks(source: Source, line: int, matrix: np.ndarray, zeros: bool) -> None:
    """Refuse -1, and `zeros` between places that are not the same."""
    if source.hint("missing") is not None:
        return
    negative = matrix[matrix < 0]
    if len(negative) and np.all(negative == negative[0]):
        suspect = negative[0]
    elif zeros and np.sum(matrix == 0) > len(matrix):
        twins = np.argmax(matrix == 0, axis=1)
        are_twins = np.array_equal(matrix == 0, twins[:, None] == twins[None])
        if are_twins and np.array_equal(matrix, matrix[twins]):
            return
        suspect = 0
    else:
        return
    advice = f"if it means no road, use --missing {suspect:g}; if it is a length, --missing inf"
    raise source.error(line, f"{suspect:g} stands between two places; {advice}")


def completed(source: Source, line: int, matrix: np.ndarray, zeros: bool = True) -> np.ndarray:
    """A square of `parse_lengths`, as `TSP` takes it."""
    np.fill_diagonal(matrix, 0)
    matrix = _mirrored(source, matrix)
    matrix[np.isnan(matrix)] = np.inf
    refuse_marks(source, line, matrix, zeros)
    return matrix
