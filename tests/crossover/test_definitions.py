"""Each crossover's core against its plain reading: all cases for small n, random ones for large."""

import itertools
from functools import partial

import numpy as np
import pytest
import reference as ref
from helpers import (
    KEY,
    assert_distribution,
    copies,
    every_mask,
    every_permutation,
    random_atsp,
    random_rows,
    tally,
)

from jaxperm import crossover as X

pytestmark = pytest.mark.as_shipped


def mirrored(child):
    return lambda a, b, *choices: (child(a, b, *choices), child(b, a, *choices))


def walked(enhanced):
    def children(a, b, jumps, ties):
        return tuple(ref.er(a, b, p[0], jumps, t, enhanced) for p, t in zip((a, b), ties))

    return children


def shifted(a, b, start, stop, to):
    return ref.vpmx(a, b, start, stop, to), ref.vpmx(b, a, to, to + stop - start, start)


def draw(kind, n, rng):
    start, stop = sorted(rng.choice(n + 1, 2, replace=False).tolist())
    return {
        "segment": lambda: [start, stop],
        "offsets": lambda: [start, stop, int(rng.integers(n + 1 - stop + start))],
        "index": lambda: [start],
        "mask": lambda: [(rng.random(n) < rng.random()).tolist()],
        "order": lambda: [rng.permutation(n).tolist()],
        "ties": lambda: [rng.integers(24, size=(2, n)).tolist()],
    }[kind]()


def every(kind, n):
    segments = list(itertools.combinations_with_replacement(range(n + 1), 2))
    return {
        "segment": segments,
        "offsets": [(i, j, to) for i, j in segments for to in range(n + 1 - j + i)],
        "index": [[i] for i in range(n)],
        "mask": [[mask] for mask in every_mask(n)],
        "order": [[order] for order in every_permutation(n)],
        "ties": [draw("ties", n, np.random.default_rng(seed)) for seed in range(2)],
    }[kind]


CASES = {
    "pmx": (X.pmx_at, mirrored(ref.pmx), ["segment"]),
    "upmx": (X.upmx_at, mirrored(ref.upmx), ["mask"]),
    "vpmx": (X.vpmx_at, shifted, ["offsets"]),
    "cx": (X.cx_at, mirrored(ref.cx), ["index"]),
    "ucx": (X.ucx_at, mirrored(ref.ucx), ["mask"]),
    "ox": (X.ox_at, mirrored(ref.ox), ["segment"]),
    "ox from cut": (partial(X.ox_at, read_from="cut"), mirrored(ref.ox_from_cut), ["segment"]),
    "nwox": (X.nwox_at, mirrored(ref.nwox), ["segment"]),
    "uobx": (X.uobx_at, mirrored(ref.uobx), ["mask"]),
    "ox2": (X.ox2_at, mirrored(ref.ox2), ["mask"]),
    "one_point": (X.one_point_at, mirrored(ref.one_point), ["index"]),
    "ppx": (X.ppx_at, mirrored(ref.ppx), ["segment"]),
    "uppx": (X.uppx_at, mirrored(ref.uppx), ["mask"]),
    "apx": (X.apx_at, mirrored(ref.apx), []),
    "brkx": (X.brkx_at, mirrored(ref.brkx), ["mask", "mask"]),
    "pbx": (X.pbx_at, mirrored(ref.pbx), ["order", "mask"]),
    "er": (X.er_at, walked(False), ["order", "ties"]),
    "eer": (X.eer_at, walked(True), ["order", "ties"]),
}


def check(core, plain, cases):
    children = np.stack(core(*map(np.array, zip(*cases))), axis=1).tolist()
    for case, got in zip(cases, children):
        assert tuple(got) == plain(*case), case if len(case[0]) < 20 else "a large case"


@pytest.mark.parametrize("name", CASES)
def test_all_parents_and_choices(name):
    core, plain, kinds = CASES[name]
    parents = every_permutation(4)
    choices = [[*itertools.chain(*c)] for c in itertools.product(*(every(k, 4) for k in kinds))]
    check(core, plain, [(a, b, *c) for a in parents for b in parents for c in choices])


@pytest.mark.parametrize("n, rows", [(37, 900), (70_000, 2)])
@pytest.mark.parametrize("name", CASES)
@pytest.mark.exhaustive
def test_random_parents_and_choices(name, n, rows):
    (core, plain, kinds), rng = CASES[name], np.random.default_rng(n)
    a, b = random_rows(rows, n, 1).tolist(), random_rows(rows, n, 2).tolist()
    b[::2] = [
        ref.inversion(ref.swap(x, 1, n - 3), n // 3, n // 2) for x in a[::2]
    ]  # near relatives
    check(
        core,
        plain,
        [(x, y, *itertools.chain(*(draw(k, n, rng) for k in kinds))) for x, y in zip(a, b)],
    )


def test_priority_ox():
    priority, parents = [2.0, -1.0, 2.0, 0.5], every_permutation(4)
    cases = [(a, b, *cut) for a in parents for b in parents for cut in every("segment", 4)]
    check(
        partial(X.priority_ox_at, priority=priority),
        mirrored(partial(ref.priority_ox, priority=priority)),
        cases,
    )


@pytest.mark.parametrize("n", [5, 30])
def test_hx(n):
    tsp = random_atsp(n)
    cases = list(zip(*(random_rows(500, n, seed).tolist() for seed in range(3))))
    check(
        partial(X.hx_at, problem=tsp), mirrored(partial(ref.hx, matrix=tsp.matrix.tolist())), cases
    )


def test_multi_pmx():
    parents = np.stack([random_rows(500, 9, seed) for seed in range(4)])
    cuts = np.sort(np.random.default_rng(0).integers(0, 10, (500, 3)))
    expected = [ref.multi_pmx(p, c) for p, c in zip(parents.swapaxes(0, 1).tolist(), cuts.tolist())]
    assert X.multi_pmx_at(parents, cuts).tolist() == expected


@pytest.mark.parametrize("threshold", [None, 4])
def test_voting(threshold):
    parents, order = (
        np.stack([random_rows(2000, 4, seed) for seed in range(5)]),
        random_rows(2000, 4, 9),
    )
    pairs = zip(parents.swapaxes(0, 1).tolist(), order.tolist())
    assert X.voting_at(parents, order, threshold).tolist() == [
        ref.voting(*p, threshold or 3) for p in pairs
    ]
    with pytest.raises(ValueError, match="majority"):
        X.voting(KEY, parents, 2)


@pytest.mark.parametrize("name", ["pmx", "vpmx", "ucx", "ox", "nwox", "ppx", "one_point", "brkx"])
def test_choices_are_drawn_as_documented(name):
    a, b, n = [3, 0, 4, 1, 2], [4, 2, 3, 1, 0], 5
    segments = [(i, j) for i, j in every("segment", n) if i < j]
    weighted = {
        "vpmx": [((i, j, t), 1 / (n + 1 - j + i)) for i, j, t in every("offsets", n) if i < j],
        "ucx": [([mask], 1) for mask in every_mask(n)],
        "one_point": [([i], 1) for i in range(1, n)],
        "brkx": [
            ((m, t), 0.7 ** sum(m) * 0.3 ** (n - sum(m)))
            for m in every_mask(n)
            for t in every_mask(n)
        ],
    }.get(name, [(segment, 1) for segment in segments])
    expected = {}
    for choice, weight in weighted:
        outcome = tuple(itertools.chain(*CASES[name][1](a, b, *choice)))
        expected[outcome] = expected.get(outcome, 0) + weight
    assert_distribution(
        tally(*getattr(X, name)(KEY, copies(a, 50_000), copies(b, 50_000))), expected
    )
