"""Choose among the ways to read a file, and refuse if the choice is close."""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxperm.io.text._source import Source

Draft = tuple[Callable[..., Any], dict[str, Any]]  # a problem's constructor and its arguments
UNFIT, POSSIBLE, LIKELY, STRONG, CLEAR, CERTAIN = 0, 1, 2, 3, 4, 6


class Reading(NamedTuple):
    """One way to read something: in words, the flag that asks for it, and how well it fits."""

    called: str
    flag: str
    evidence: int
    value: Any


def choose(source: Source, line: int | None, *readings: Reading) -> Any:
    """The value of the reading with most evidence.

    A rival that is at most one step behind makes it refuse. If none fits, the first is taken, so
    that its reader names the fault.
    """
    best, *others = sorted(readings, key=lambda reading: -reading.evidence)
    if rivals := [other for other in others if other.evidence >= max(best.evidence - 1, POSSIBLE)]:
        *first, last = (reading.called for reading in (best, *rivals))
        flags = " or ".join(reading.flag for reading in (best, *rivals))
        many = "two" if len(rivals) == 1 else "several"
        fits = f"this fits {many} formats, {', '.join(first)} and {last}"
        raise source.error(line, f"{fits}; choose with {flags}")
    return best.value
