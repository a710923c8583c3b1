"""The children that each operator must keep giving for a key.

fixtures/children.json holds their digests. Run this file to add those of new cases; it never
changes an entry, and the first ones were written by commit 02a45e1.
"""

import hashlib
import json
from pathlib import Path

import jax
import numpy as np

import jaxperm as jp
from tests import calls

FILE = Path(__file__).parent / "fixtures" / "children.json"
CASES = {entry.name: (entry.name, {}) for entry in calls.DISTINCT}
CASES |= {
    "eax": ("eax", {"form": "parallel"}),
    "ox from the cut": ("ox", {"read_from": "cut"}),
    "block_move in a window": ("block_move", {"window": 5}),
    "perfect_edge": ("perfect_edge", {"return_trials": True}),
    "perfect_edge in pairs": ("perfect_edge", {"complementary": True, "max_trials": 5}),
    "undirected_edge": ("undirected_edge", {"return_trials": True, "max_trials": 7}),
    "optimal_edge": ("optimal_edge", {"return_trials": True}),
    "optimal_edge on floats": ("optimal_edge", {"return_trials": True, "max_trials": 20}),
}


def numbers(seed, *shape):
    """Whole numbers that depend on no library's generator."""
    words = hashlib.shake_128(str(seed).encode()).digest(4 * int(np.prod(shape)))
    return np.frombuffer(words, "<u4").reshape(shape).astype(np.int64)


def parents(rows, n):
    """Random pairs, then relatives that are ever closer."""
    a, b = (np.argsort(numbers(seed, rows, n), kind="stable").astype(np.int32) for seed in "ab")
    for row in range(rows // 3, rows):
        b[row] = a[row]
        for i, j in numbers(row, (rows - row - 1) * n // (2 * rows), 2) % n:
            b[row, [i, j]] = b[row, [j, i]]
    return a, b


def call(case, n):
    """`function(a, b)` for one of the `CASES`."""
    name, options = CASES[case]
    entry = jp.catalogue.get(name)
    if entry.needs == "problem":  # few distinct lengths, so that ties are common
        lengths = numbers("tsp", n, n) % 9
        lengths = lengths + lengths.T if name in calls.FOR_SYMMETRIC_TOURS else lengths
        options = options | {
            "problem": jp.problems.TSP(lengths / 7 if "floats" in case else lengths)
        }
    if name in calls.FOR_SHOPS:
        options = {"problem": jp.problems.JobShop(*np.zeros((2, n, 1), int))}
    if name == "srex":
        lengths, points = numbers("vrp", n + 1, n + 1) % 9, numbers("points", n + 1, 2) % 99
        given = {"demands": numbers("demands", n) % 5, "capacity": 8, "coordinates": points}
        options = {"problem": jp.problems.VRP(lengths, **given)}
    if name == "cohesive":
        options = {"problem": jp.problems.QAP(*numbers("qap", 2, n, n) % 9)}
    if name == "heurx":
        options = calls.context(entry, n)
    if entry.needs == "priority":
        options = {"priority": numbers("priority", n) % n}
    return lambda a, b: calls.uniform(entry)(jax.random.key(7), a, b, options)


def digest(children):
    arrays = [np.asarray(x, "<i4") for x in jax.tree.leaves(children)]
    return hashlib.sha256(b"".join(x.tobytes() for x in arrays)).hexdigest()[:16]


if __name__ == "__main__":
    known = json.loads(FILE.read_text()) if FILE.exists() else {}
    for case in sorted(CASES.keys() - known.keys() - {"eax"}):  # a search may change its path
        known[case] = digest(call(case, 37)(*parents(60, 37)))
    FILE.write_text(json.dumps(known, indent=2) + "\n")
