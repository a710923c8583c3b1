"""The body of a number-only file: a line of sizes, and the lines of numbers after it."""

import re
from functools import cached_property

from jaxperm.io.text._numbers import Numbers, roughly, words
from jaxperm.io.text._source import Source

_INSTANCE = re.compile(r"(?i)[\s#]*instance\s+(\S+)\s*$")
_TAILLARD = re.compile(r"(?i)\s*(number|nb)\s+of\s+jobs\s*,")
_BLOCK = re.compile(r"(?i)\s*(?:processing\s+)?(times|machines)\s*:?\s*$")
_RULE = re.compile(r"\s*\+{3,}")


def instances(source: Source) -> list[tuple[str, range]]:
    """The name and lines of each part under Taillard's or OR-Library's headings; else the whole."""
    starts = []
    for i, line in enumerate(source.lines):
        if match := _INSTANCE.match(line[:200]):
            starts.append((match[1], i))
        elif _TAILLARD.match(line[:200]):
            starts.append((f"{source.name}-{len(starts) + 1}", i))
    starts = starts or [(source.name, 0)]
    stops = [start for _, start in starts[1:]] + [len(source.lines)]
    return [(name, range(start, stop)) for (name, start), stop in zip(starts, stops)]


def _numeric(line: str) -> bool:
    cells = words(line[:200])
    numbers = [cell for k, cell in enumerate(cells[:5]) if not k or cell not in ("nan", "inf")]
    return bool(cells) and all(re.fullmatch(r"[+-]?\d+(\.\d*)?", cell) for cell in numbers)


def _extent(source: Source, lines: range) -> range:
    """From the line of sizes, past any title, up to any rule of plus signs."""
    numeric = (i for i in lines[:1000] if _numeric(source.lines[i]))
    start = next(numeric, lines.stop)
    if start < lines.stop and len(words(source.lines[start])) == 1:
        second = next(numeric, None)  # a title may be a year: then a lone n follows it
        if second is not None and len(words(source.lines[second])) == 1:
            third = next(numeric, None)
            start = second if third is not None and len(words(source.lines[third])) > 1 else start
    rules = (i for i in range(start, lines.stop) if _RULE.match(source.lines[i]))
    return range(start, next(rules, lines.stop))


class Body:
    """The `lines` of numbers: the first has the `sizes`, and the rest have these `widths`.

    `blocks` are the words, "times" or "machines", that head parts of a shop's numbers.
    """

    def __init__(self, source: Source, name: str, lines: range) -> None:
        self.source, self.name, self.end = source, name, lines.stop - 1
        self.titled = _TAILLARD.match(source.lines[lines.start][:200]) is not None
        self.lines: list[int] = []
        self.blocks: list[str] = []
        widths = []
        for i in _extent(source, lines):
            if block := _BLOCK.match(source.lines[i][:200]):
                self.blocks.append(block[1].lower())
            elif width := len(words(source.lines[i])):
                self.lines.append(i)
                widths.append(width)
        self.sizes = list(map(roughly, self.row(0))) if self.lines else []
        self.widths, self.total = widths[1:], sum(widths[1:])

    def row(self, index: int) -> list[str]:
        """The words on one of the lines."""
        return words(self.source.lines[self.lines[index]])

    @cached_property
    def numbers(self) -> Numbers:
        """All the numbers, the sizes first."""
        if not self.lines:
            raise self.source.error(self.end, "expected a line that gives the size")
        return Numbers(self.source, self.lines)
