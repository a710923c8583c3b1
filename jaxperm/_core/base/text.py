"""Text for people: tables, and names that are safe to show."""

import unicodedata
from collections.abc import Sequence
from typing import Any

SHOWN = 200  # the most items that are printed


def plain(text: Any) -> str:
    """`text` on one line, with control codes and direction overrides spelled out."""

    def shown(c: str) -> str:
        hidden = unicodedata.category(c) in ("Cc", "Cs", "Zl", "Zp") or c in "\ufffe\uffff"
        return (
            ascii(c)[1:-1]
            if hidden or "\u202a" <= c <= "\u202e" or "\u2066" <= c <= "\u2069"
            else c
        )

    return "".join(map(shown, str(text)))


def listed(items: Sequence[Any], between: str = ", ") -> str:
    """The first items, and the number of all if there are more."""
    rest = [f"... ({len(items):,} in all)"] * (len(items) > SHOWN)
    return between.join(map(plain, [*items[:SHOWN], *rest]))


def markdown(rows: Sequence[Sequence[Any]]) -> str:
    """An aligned Markdown table whose first row is its header."""
    cells = [[plain(cell) for cell in row] for row in rows]
    widths = [max(3, *map(len, column)) for column in zip(*cells)]
    cells.insert(1, ["-" * width for width in widths])
    return "\n".join(f"| {' | '.join(map(str.ljust, row, widths))} |" for row in cells)


def amount(value: float, unit: str = "") -> str:
    """A whole number in full, any other to five digits or to the unit, with separators."""
    if isinstance(value, float) and not (1e5 <= abs(value) < 1e15):
        return f"{value:,.5g} {plain(unit)}".strip()
    return f"{round(value):,} {plain(unit)}".strip()


def clock_time(minutes: float) -> str:
    """Minutes from midnight as `08:30`, with seconds if there are any."""
    hours, seconds = divmod(round(60 * minutes), 3600)
    return f"{hours:02}:{seconds // 60:02}" + f":{seconds % 60:02}" * bool(seconds % 60)
