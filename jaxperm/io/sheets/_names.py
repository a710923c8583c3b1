"""The one rule for names in a sheet: two spellings of one name are refused."""

import re
import unicodedata
from collections.abc import Iterable

from jaxperm.io.text._source import Source, quoted

TOTAL = re.compile(r"(?i)(grand )?totals?:?|sum:?")
# Between digits, or before one, a mark is part of a number.
_STRAY = re.compile(r"""[\s.,;:!?*_"“”-](?!\d)|(?<=[^\W\d])[\s.,;:_-]+(?=\d)""")


def key(name: str) -> str:
    """The name without its case, its width, its spaces and any stray punctuation."""
    return _STRAY.sub("", unicodedata.normalize("NFKC", name).casefold()) or name


def require_one_spelling(source: Source, names: Iterable[tuple[int, str]]) -> None:
    """Refuse two of these names, each with its line, if they have one `key`."""
    first: dict[str, str] = {}
    for line, name in names:
        if not name.isdecimal() and (other := first.setdefault(key(name), name)) != name:
            advice = "spell them alike if they are one, and otherwise rename one"
            raise source.error(line, f"{quoted(name)} looks like {quoted(other)}; {advice}")
