"""Every operator, with its source, its cost and what it preserves.

Examples:
    >>> jp.catalogue.get("cx").preserves
    ('positions', 'precedences', 'cyclic precedences')
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from jaxperm import crossover, mutation
from jaxperm._core.base import checks
from jaxperm._core.base.text import markdown

__all__ = ["FEATURES", "Entry", "find", "get", "table"]

FEATURES = ("positions", "undirected edges", "directed edges", "precedences", "cyclic precedences")
_CHECKED = {
    "paper": "ipmx vpmx ucx perfect_edge undirected_edge optimal_edge mpx heurx adjacent_swap"
    " inversion block_swap uniform_scramble rotation inverted_displacement",
    "code": "pmx upmx cx ox nwox uobx ox2 ppx uppx pbx er eer gpx subtour_exchange dpx scx pox jox"
    " gox ulx path_relinking srex mppmx exx gapx swap insertion two_change three_opt block_move"
    " cycle cycle_alpha scramble greedy_subtour",
    "unconfirmed": "csex cohesive mx1 mox scanning adjacency_based majority",
}


class Entry(NamedTuple):
    """One operator."""

    name: str
    kind: str  # "crossover" or "mutation"
    function: Callable[..., Any]
    paper: str
    cost: str  # the work for one child on a CPU
    preserves: tuple[str, ...]  # the features that a child largely inherits
    always: tuple[str, ...]  # those that a child has only from its parents
    needs: str | None  # "problem" or "priority" as an option; "parents" in place of a and b
    sequential: bool  # whether an accelerator needs more than O(log n) steps

    @property
    def checked(self) -> str:
        """What its definition was checked against: `"paper"`, `"code"` or `"description"`.

        `"paper"` is the paper that is cited for it, and `"code"` is other implementations. It is
        `"unconfirmed"` if no text was found to check all of the definition against.
        """
        return next(
            (source for source, names in _CHECKED.items() if self.name in names.split()),
            "description",
        )


def _entries(kind: str, module: Any, *rows: tuple[str, ...]) -> list[Entry]:
    """A row's letters stand for the `FEATURES` in order, as capitals where they always hold."""
    entries = []
    for name, paper, letters, cost, *traits in rows:
        preserves = tuple(f for f, letter in zip(FEATURES, "pudrc") if letter in letters.lower())
        always = tuple(f for f, letter in zip(FEATURES, "PUDRC") if letter in letters)
        needs = next((trait for trait in traits if trait != "sequential"), None)
        details = (paper, cost, preserves, always, needs, "sequential" in traits)
        entries.append(Entry(name, kind, getattr(module, name), *details))
    return entries


_MERLEVEDE, _BIERWIRTH = "Merlevede and Troein 2020", "Bierwirth et al. 1996"
_EIBEN = "Eiben et al. 1994"
_ENTRIES = _entries(
    "crossover",
    crossover,
    ("pmx", "Goldberg and Lingle 1985", "prc", "O(n)"),
    ("ipmx", "Koohestani 2020", "prc", "O(n)"),
    ("upmx", "Cicirello and Smith 2000", "prc", "O(n)"),
    ("vpmx", "Deep and Mebrahtu 2012", "ud", "O(n)"),
    ("multi_pmx", "after Ting et al. 2010", "p", "O(kn)", "parents"),
    ("mppmx", "Ting et al. 2010", "p", "O(kn)", "parents", "sequential"),
    ("cx", "Oliver et al. 1987", "Prc", "O(n)"),
    ("ucx", _MERLEVEDE, "Prc", "O(n)"),
    ("ox", "Davis 1985", "ud", "O(n)"),
    ("nwox", "Cicirello 2006", "rc", "O(n)"),
    ("uobx", "Syswerda 1991", "rc", "O(n)"),
    ("ox2", "Syswerda 1991", "rc", "O(n)"),
    ("one_point", "Davis 1985", "R", "O(n)"),
    ("priority_ox", "after Cicirello 2006", "r", "O(n)", "priority"),
    ("heurx", "Cicirello 2010", "R", "O(kn)", "parents", "sequential"),
    ("ppx", _BIERWIRTH, "R", "O(n)"),
    ("uppx", _BIERWIRTH, "R", "O(n)", "sequential"),
    ("apx", "Larrañaga et al. 1999", "R", "O(n)"),
    ("brkx", "Gonçalves and Resende 2011", "r", "O(n)"),
    ("pbx", "Barecke and Detyniecki 2007", "prc", "O(n)"),
    ("voting", "Mühlenbein 1989", "p", "O(k²n)", "parents"),
    ("er", "Whitley et al. 1989", "u", "O(n)", "sequential"),
    ("eer", "Starkweather et al. 1991", "u", "O(n)", "sequential"),
    ("hx", "Grefenstette 1987", "ud", "O(n)", "problem", "sequential"),
    ("aex", "Grefenstette et al. 1985", "ud", "O(n)", "sequential"),
    ("exx", "Maekawa et al. 1996", "U", "O(n) a round", "sequential"),
    ("perfect_edge", _MERLEVEDE, "UD", "O(n) a trial", "sequential"),
    ("undirected_edge", _MERLEVEDE, "U", "O(n) a trial", "sequential"),
    ("optimal_edge", _MERLEVEDE, "UD", "O(n) a trial", "problem", "sequential"),
    ("eax", "Nagata and Kobayashi 1997", "u", "O(n) and merges", "problem", "sequential"),
    ("gpx", "after Whitley et al. 2010", "U", "O(n)", "problem", "sequential"),
    ("gapx", "Tinós et al. 2014", "UD", "O(n)", "problem", "sequential"),
    ("subtour_exchange", "after Yamamura et al. 1992", "pudrc", "O(n²)", "sequential"),
    ("dpx", "after Freisleben and Merz 1996", "u", "O(n²)", "problem", "sequential"),
    ("mpx", "Mühlenbein 1991", "ud", "O(n)", "sequential"),
    ("scx", "after Ahmed 2010", "ud", "O(n)", "problem", "sequential"),
    ("pox", "after Zhang et al. 2008", "pr", "O(n)", "problem"),
    ("jox", "after Ono et al. 1996", "pr", "O(n)", "problem"),
    ("gox", "after Bierwirth 1995", "r", "O(n)", "problem"),
    ("sjox", "after Ruiz et al. 2006", "pr", "O(n)"),
    ("sbox", "after Ruiz et al. 2006", "pr", "O(n)"),
    ("ulx", "after Tate and Smith 1995", "p", "O(n)"),
    ("path_relinking", "after Glover 1994", "p", "O(n²) or n costs", "problem", "sequential"),
    ("srex", "after Nagata and Kobayashi 2010", "ud", "O(n²)", "problem", "sequential"),
    ("ordinal", "Grefenstette et al. 1985", "p", "O(n)"),
    ("intersection", "after Fox and McMahon 1991", "R", "O(n²)", "sequential"),
    ("union", "after Fox and McMahon 1991", "r", "O(n)"),
    ("matrix", "after Homaifar et al. 1993", "ud", "O(n)"),
    ("csex", "after Katayama et al. 2000", "pudrc", "O(n)"),
    ("cohesive", "after Drezner 2003", "p", "O(n)", "problem"),
    ("mx1", "Blanton and Wainwright 1993", "p", "O(n)", "priority", "sequential"),
    ("mox", "after Anderson and Ashlock 2000", "R", "O(n)"),
    ("scanning", _EIBEN, "R", "O(kn)", "parents", "sequential"),
    ("adjacency_based", _EIBEN, "ud", "O(kn)", "parents", "sequential"),
    ("majority", "Misevičius and Kilda 2005", "p", "O(k²n)", "parents", "sequential"),
) + _entries(
    "mutation",
    mutation,
    ("swap", "Banzhaf 1990", "pudrc", "O(n)"),
    ("adjacent_swap", "Cicirello 2023", "pudrc", "O(n)"),
    ("insertion", "Fogel 1988", "udrc", "O(n)"),
    ("inversion", "Cicirello 2023", "u", "O(n)"),
    ("two_change", "Lin 1965", "u", "O(n)"),
    ("three_opt", "Lin 1965", "u", "O(n)"),
    ("block_move", "Michalewicz 1992", "ud", "O(n)"),
    ("inverted_displacement", "Deep and Mebrahtu 2012", "u", "O(n)"),
    ("block_swap", "Cicirello 2023", "ud", "O(n)"),
    ("cycle", "Cicirello 2022", "p", "O(n)"),
    ("cycle_alpha", "Cicirello 2022", "p", "O(n)"),
    ("scramble", "Syswerda 1991", "r", "O(n)"),
    ("uniform_scramble", "Cicirello 2023", "p", "O(n)"),
    ("rotation", "Cicirello 2023", "UD", "O(n)"),
    ("double_bridge", "Martin et al. 1991", "ud", "O(n)"),
    ("greedy_subtour", "after Albayrak and Allahverdi 2011", "u", "O(n)", "problem", "sequential"),
)


def find(kind: str | None = None, *, preserves: str | None = None) -> list[Entry]:
    """List the operators, optionally by kind and by what they preserve.

    Args:
        kind: `"crossover"` or `"mutation"`; by default, both.
        preserves: One of `FEATURES`.

    Returns:
        The matching `Entry` records.

    Examples:
        >>> [entry.name for entry in jp.catalogue.find("crossover", preserves="positions")][:3]
        ['pmx', 'ipmx', 'upmx']
    """
    if kind is not None:
        checks.choice("kind", kind, "crossover", "mutation")
    if preserves is not None:
        checks.choice("preserves", preserves, *FEATURES)
    return [e for e in _ENTRIES if kind in (None, e.kind) and preserves in (None, *e.preserves)]


def get(name: str) -> Entry:
    """Look up an operator by its name.

    Args:
        name: Such as `"pmx"`.

    Returns:
        Its `Entry`.

    Examples:
        >>> jp.catalogue.get("pmx").paper
        'Goldberg and Lingle 1985'
    """
    entries = {entry.name: entry for entry in _ENTRIES}
    return entries[checks.choice("the operator", name, *entries)]


def table(kind: str | None = None) -> str:
    """The catalogue in Markdown; a star marks a feature that a child has only from its parents.

    Args:
        kind: `"crossover"` or `"mutation"`; by default, both.

    Returns:
        The table as text.

    Examples:
        >>> jp.catalogue.table("mutation").splitlines()[2].split()[1]
        'swap'
    """
    rows = [["Operator", "Kind", "Preserves", "Cost", "Needs", "Source", "Checked against"]]
    for e in find(kind):
        kept = ", ".join(feature + "*" * (feature in e.always) for feature in e.preserves)
        cost = e.cost + ", sequential" * e.sequential
        rows.append([e.name, e.kind, kept, cost, e.needs or "", e.paper, e.checked])
    return markdown(rows)
