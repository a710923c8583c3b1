"""Choose among the ways to read a file, and say so when the choice is close."""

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

    A tie is refused, and a rival one step behind is remarked on. If none fits, the first is taken,
    so that its reader names the fault.
    """
    best, *others = sorted(readings, key=lambda reading: -reading.evidence)
    rivals = [other for other in others if other.evidence >= max(best.evidence - 1, POSSIBLE)]
    if tied := [rival for rival in rivals if rival.evidence == best.evidence]:
        *first, last = (reading.called for reading in (best, *tied))
        flags = " or ".join(reading.flag for reading in (best, *tied))
        many = "two" if len(tied) == 1 else "several"
        fits = f"this fits {many} formats, {', '.join(first)} and {last}"
        raise source.error(line, f"{fits}; choose with {flags}")
    if rivals:
        otherwise = "; ".join(f"for {rival.called}, use {rival.flag}" for rival in rivals)
        source.remark(line, f"read as {best.called}; {otherwise}")
    return best.value
