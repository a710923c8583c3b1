"""Random instances, written by pandas, NumPy and the csv module, read back as the same problem."""

import csv
import itertools

import numpy as np
import pandas as pd
import pytest

from jaxperm.io import InputError, read
from jaxperm.problems import TSP, WeightedTardiness

KINDS = ["points", "space", "latlon", "jobs", "matrix", "triangle", "gaps", "edges"]
HEADINGS = {"points": "x y", "space": "x y z", "latlon": "lat lon", "jobs": "processing due weight"}


def instance(kind, rng):
    """A table, its headings, and the problem that it is."""
    n, whole = int(rng.choice([2, 3, 4, 5, 8, 26])), rng.random() < 0.5

    def draw(*shape):
        return rng.integers(1, 90, shape) if whole else rng.uniform(1, 90, shape).round(4)

    if kind in HEADINGS:
        headings = HEADINGS[kind].split()
        table = draw(n, len(headings))
        if kind == "jobs":
            return (
                table,
                headings,
                WeightedTardiness(table[:, 0], due=table[:, 1], weight=table[:, 2]),
            )
        metric = "haversine" if kind == "latlon" else "euclidean"
        return table, headings, TSP.from_coordinates(table, metric=metric)
    n = max(n, 3)
    matrix = np.triu(draw(n, n), 1)
    matrix += matrix.T if kind != "matrix" or rng.random() < 0.5 else np.tril(draw(n, n), -1)
    table, headings = matrix, [chr(ord("a") + i) for i in range(n)]
    if kind == "triangle":
        half = np.tri(n, k=rng.choice([0, -1]), dtype=bool)
        table = np.where(half.T if rng.random() < 0.5 else half, rng.choice([0, np.nan]), matrix)
    if kind == "gaps":
        matrix = matrix.astype(float)
        matrix[0, 2] = matrix[2, 0] = np.inf
        table = np.where(np.isinf(matrix), rng.choice([np.inf, np.nan]), matrix)
    if kind == "edges":
        pairs = np.argwhere(np.triu(matrix))
        table, headings = np.column_stack([pairs, matrix[tuple(pairs.T)]]), ["from", "to", "length"]
    return table, headings, TSP(matrix)


def written(table, headings, rng, folder):
    """Each way to write a table: the path, and whether the file has its headings."""
    names = headings if len(table) == len(headings) and headings[0] == "a" else None
    names = names or [f"stop {i}" for i in range(len(table))]
    frames = itertools.product([None, headings], [None, names], [True, False], [True, False])
    for k, (columns, index, header, indexed) in enumerate(frames):
        frame, path = pd.DataFrame(table, index, columns), folder / f"frame{k}.csv"
        separator, decimal = [(",", "."), (";", ","), ("\t", ".")][rng.integers(3)]
        frame.to_csv(path, header=header, index=indexed, sep=separator, decimal=decimal)
        yield path, header and columns
        if rng.random() < 0.2:
            frame.to_excel(path.with_suffix(".xlsx"), header=header, index=indexed)
            yield path.with_suffix(".xlsx"), header and columns
    for k, (mark, header) in enumerate(itertools.product(" ,", [True, False])):
        style = {"fmt": rng.choice(["%.18e", "%g", "%9.4f"]), "comments": rng.choice(["# ", ""])}
        path = folder / f"array{k}.txt"
        np.savetxt(path, table, delimiter=mark, header=mark.join(headings) * header, **style)
        yield path, header
    for k, (quoting, header) in enumerate(
        itertools.product([csv.QUOTE_MINIMAL, csv.QUOTE_ALL], [True, False])
    ):
        with open(path := folder / f"rows{k}.csv", "w", newline="") as file:
            csv.writer(file, quoting=quoting).writerows([headings] * header + table.tolist())
        yield path, header


def same(ours, theirs):
    if (type(ours), ours.n) != (type(theirs), theirs.n):
        return False
    orders = np.random.default_rng(0).permuted(np.tile(np.arange(ours.n), (30, 1)), axis=1)
    costs = ([problem.exact_cost(x) for x in orders] for problem in (ours, theirs))
    return np.allclose(*costs, rtol=1e-9)


@pytest.mark.parametrize(
    "seeds", [range(4), pytest.param(range(4, 30), marks=pytest.mark.exhaustive)]
)
@pytest.mark.parametrize("kind", KINDS)
def test_reads_back_or_says_what_is_in_doubt(kind, seeds, tmp_path):
    for seed in seeds:
        rng = np.random.default_rng([seed, KINDS.index(kind)])
        table, headings, problem = instance(kind, rng)
        for path, headed in written(table, headings, rng, tmp_path):
            shown = seed, path.name, path.read_text()[:200] if path.suffix != ".xlsx" else table
            # Without headings, only points on a plane and matrices show what they are.
            evident = problem.n > 4 and (headed or kind in ("points", "matrix", "triangle", "gaps"))
            try:
                right = same(read(path), problem)
            except InputError as error:
                may_be_a_point = kind == "points" and "--header" in str(error)  # pandas's 0,1
                may_be_degrees = not headed and "--format points or --format latlon" in str(error)
                is_in_doubt = may_be_a_point or may_be_degrees or not evident
                assert is_in_doubt and "--" in str(error), (error, shown)
            else:
                bare_degrees = kind == "latlon" and not headed  # near the origin, nothing shows it
                assert right or not evident and bare_degrees, shown
