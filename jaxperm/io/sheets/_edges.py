"""A sheet with a row for each road: from, to and length."""

import numpy as np

from jaxperm.io._readings import Draft
from jaxperm.io.sheets import _layout, _lengths
from jaxperm.io.sheets._account import account
from jaxperm.io.sheets._columns import Columns
from jaxperm.io.sheets._names import TOTAL, require_one_spelling
from jaxperm.io.text._numbers import roughly
from jaxperm.io.text._sheet import Sheet, cell_at
from jaxperm.io.text._source import MAX_MATRIX, quoted
from jaxperm.problems import TSP


def _cities(sheet: Sheet, found: Columns) -> tuple[list[str], np.ndarray]:
    """The names, as they first appear or by number, and the two ends `[rows, 2]` of each road."""
    ends = [cell_at(cells, found.roles[end]) for _, cells in found.rows for end in ("from", "to")]
    if "" in ends:
        raise sheet.source.error(found.rows[ends.index("") // 2][0], "a road lacks one of its ends")
    require_one_spelling(sheet.source, ((found.rows[k // 2][0], x) for k, x in enumerate(ends)))
    names = list(dict.fromkeys(ends))
    sheet.source.count(found.rows[-1][0], "the number of cities", len(names), MAX_MATRIX)
    if np.isfinite(list(map(roughly, names))).all():
        names.sort(key=roughly)
    place = {name: i for i, name in enumerate(names)}
    return names, np.array([place[end] for end in ends]).reshape(-1, 2)


def _without_a_total(found: Columns) -> Columns:
    """A last row with a sum, and fewer than two ends, is no road."""
    ends = [cell_at(found.rows[-1][1], found.roles[end]) for end in ("from", "to")]
    is_total = "" in ends and TOTAL.fullmatch("".join(ends)) and len(found.rows) > 1
    return found._replace(rows=found.rows[:-1]) if is_total else found


def draft(sheet: Sheet, found: Columns) -> Draft:
    """The tour. A pair that is absent has no road, and one that is given once goes both ways."""
    found = _without_a_total(found)
    source, rows, column = sheet.source, found.rows, found.roles["length"]
    _layout.check_widths(sheet, rows, 0, found.width)
    cut_short = [row for row in rows if sheet.span(row) <= column]
    _layout.check_widths(sheet, cut_short, column + 1, found.width)
    names, ends = _cities(sheet, found)
    account(sheet, found, found.roles)
    cells = [(line, [cell_at(row, column)]) for line, row in rows]
    lengths = _lengths.parse_lengths(source, cells, _layout.mark(sheet, cells))
    lengths[np.isnan(lengths)] = np.inf
    here, there = ends.T
    given, matrix = np.zeros((len(names),) * 2, bool), np.full((len(names),) * 2, np.inf)
    given[here, there] = True
    np.minimum.at(matrix, (here, there), lengths)

    def road(k: int) -> str:
        return f"the road from {quoted(names[here[k]])} to {quoted(names[there[k]])}"

    for k in np.flatnonzero((matrix[here, there] != lengths) & (here != there))[:1]:
        raise source.error(rows[k][0], f"{road(k)} has two lengths; remove one")
    if not (directed := source.hint("directed")):
        once = np.flatnonzero(~given[there, here])
        has_directions = (matrix != matrix.T)[given & given.T].any()
        if (
            directed is None
            and len(once)
            and (has_directions or 2 * len(once) < np.sum(here != there))
        ):
            advice = "use --directed if it goes one way, or --no-directed if it goes both"
            cause = f"{road(once[0])} is given once, unlike others"
            raise source.error(rows[once[0]][0], f"{cause}; {advice}")
        matrix[there[once], here[once]] = matrix[here[once], there[once]]
    np.fill_diagonal(matrix, 0)
    _lengths.refuse_marks(source, rows[0][0], matrix, zeros=True)
    labels = list(map(sheet.name, names))
    return TSP.from_matrix, {"matrix": matrix, "name": source.name, "labels": labels}
