"""`heurx`, `mppmx`, `exx`, `gapx` and `aex` against plain readings of their definitions."""

import itertools
from collections import Counter

import jax
import numpy as np
import pytest
from helpers import (
    KEY,
    assert_distribution,
    assert_valid,
    copies,
    every_permutation,
    random_atsp,
    random_rows,
    tally,
)

import jaxperm as jp
from jaxperm import crossover
from jaxperm._core.primitives.mapping_ring import mapping_ring
from jaxperm.recipes._operators import named_operator
from tests.calls import nearest_number

pytestmark = pytest.mark.as_shipped

A, B = [5, 3, 9, 1, 2, 8, 0, 6, 7, 4], [1, 2, 5, 3, 9, 4, 8, 6, 0, 7]
each_form = pytest.mark.parametrize("form", ["scalar", "parallel"])


def pairs(n):
    """Every second parent, against the identity and one other."""
    b = np.int32(every_permutation(n) * 2)
    return np.repeat([np.arange(n), random_rows(1, n)[0]], len(b) // 2, axis=0).astype(np.int32), b


def edges(x):
    return list(zip(x, [*x[1:], x[0]]))


def plain_heurx(parents, value):
    child = []
    while len(child) < len(parents[0]):
        offers = [next(item for item in parent if item not in child) for parent in parents]
        child.append(max(offers, key=lambda item: value(item, child)))
    return child


def plain_aex(a, b, jumps):
    child, following = [a[0]], [dict(edges(x)) for x in (a, b)]
    while len(child) < len(a):
        item = following[(len(child) - 1) % 2][child[-1]]
        child.append(next(x for x in (item, *jumps) if x not in child))
    return child


def plain_exx(a, b, i):
    x, y, j, n = list(a), list(b), b.index(a[i]), len(a)
    while (p := x[(i + 1) % n]) != (q := y[(j + 1) % n]):
        ends = x.index(q), y.index(p)
        for tour, start, end in zip((x, y), (i, j), ends):
            stretch = [(start + 1 + k) % n for k in range((end - start - 1) % n + 1)]
            for at, item in zip(stretch, [tour[k] for k in stretch[::-1]]):
                tour[at] = item
        i, j = ends
    return x, y


def plain_gapx(a, b, matrix):
    n = len(a)
    around = {v: {u for edge in edges(a) + edges(b) if v in edge for u in edge} - {v} for v in a}
    tours = [[u for v in x for u in [v, v + n][: 1 + (len(around[v]) == 4)]] for x in (a, b)]
    own = [set(edges(x)) for x in tours]
    part = {v: {v} for edge in own[0] ^ own[1] for v in edge}
    for u, v in own[0] ^ own[1]:
        part |= dict.fromkeys(joined := part[u] | part[v], joined)
    label = {v: min(nodes) for v, nodes in part.items()}

    def runs(tour, component):
        ring = [v for v in tour if v in label]
        start = next((k for k in range(len(ring)) if label[ring[k - 1]] != label[ring[k]]), None)
        groups = itertools.groupby([] if start is None else ring[start:] + ring[:start], label.get)
        return {(run[0], run[-1]) for run in (list(g) for k, g in groups if k == component)}

    group = {v: k if runs(tours[0], k) == runs(tours[1], k) else -1 for v, k in label.items()}
    following = dict(own[0] & own[1])
    for k in set(group.values()):
        options = [[e for e in x - y if group[e[0]] == k] for x, y in (own, own[::-1])]
        following |= min(options, key=lambda option: sum(matrix[u % n, v] for u, v in option))
    child = [a[0]]
    while len(child) < len(tours[0]):
        child.append(following[child[-1]])
    return [v for v in child if v < n]


def plain_mppmx(parents, cuts, ring, visits):
    k, children = len(parents), []
    for c in range(k):
        pieces = [sum(cut <= i for cut in cuts) % k for i in range(len(ring))]
        child, held = [parents[(c + m) % k][i] for i, m in enumerate(pieces)], []
        for i in visits[c]:
            onward = ring[ring.index(child[i]) :] + ring
            child[i] = next(item for item in onward if item not in held)
            held.append(child[i])
        children.append(child)
    return children


def ring_chances(parents, ring, source, chance, found):
    k, unlisted = len(parents), set(parents[0]) - set(ring)
    if not unlisted:
        found[tuple(ring)] += chance
        return
    others = [r for r in range(k) if r != source] if ring else [None]
    for r in others:
        offers = [(p[parents[r].index(ring[-1])], s) for s, p in enumerate(parents)] if ring else []
        offers = [x for x in offers if x[0] in unlisted] or list(
            itertools.product(unlisted, range(k))
        )
        for item, s in offers:
            ring_chances(parents, [*ring, item], s, chance / len(others) / len(offers), found)


@pytest.mark.exhaustive
def test_a_heuristic_may_sort_which_no_native_function_can():
    def sorting(item, previous, placed):
        value = nearest_number(item, previous, placed)
        return jax.numpy.sort(jax.numpy.stack([value + 1, value]))[0]

    parents = [random_rows(50, 7, seed) for seed in range(3)]
    plain, found = (crossover.heurx_at(parents, heuristic=f) for f in (nearest_number, sorting))
    assert found.tolist() == plain.tolist()


@each_form
@pytest.mark.sampled("scalar")
def test_heurx_aex_and_exx(form):
    a, b = pairs(5)
    third, index = random_rows(len(a), 5), np.arange(len(a)) % 5
    with jp.using_form(form):
        found = [crossover.heurx(KEY, [a, b, third], heuristic=nearest_number)]
        found += [*crossover.aex_at(a, b, third), *crossover.exx_at(a, b, index)]
    for x, y, z, i, *children in zip(
        *(np.asarray(t).tolist() for t in (a, b, third, index, *found))
    ):
        assert children[0] == plain_heurx(
            [x, y, z], lambda item, child: -abs(item - [-1, *child][-1])
        )
        assert children[1:] == [plain_aex(x, y, z), plain_aex(y, x, z), *plain_exx(x, y, i)]


@each_form
@pytest.mark.parametrize("n", [6, 24])
@pytest.mark.sampled()
def test_gapx(form, n):
    tsp, (a, b) = random_atsp(n), pairs(n) if n == 6 else [random_rows(300, n)] * 2
    for k in range(3 * (n > 6)):
        b = jp.mutation.block_move(jax.random.key(k), b, window=4)
    with jp.using_form(form):
        first, second = crossover.gapx(KEY, a, b, problem=tsp)
    assert_valid(second)
    assert (tsp(first) <= np.minimum(tsp(a), tsp(b))).all()
    matrix = np.asarray(tsp.matrix)
    assert first.tolist() == [plain_gapx(x, y, matrix) for x, y in zip(a.tolist(), b.tolist())]


@each_form
@pytest.mark.parametrize("n", [5, 70])
@pytest.mark.sampled()
def test_mppmx_repairs_along_the_ring(form, n):
    a, b = pairs(5) if n == 5 else random_rows(40, n).reshape(2, 20, n)
    third, ring, *visits = random_rows(5 * len(a), n, 3).reshape(5, -1, n)
    parents, cuts = np.stack([a, b, third]), np.sort(random_rows(len(a), n - 1, 4)[:, :3]) + 1
    with jp.using_form(form):
        found = np.asarray(crossover.mppmx_at(parents, cuts, ring, np.stack(visits)))
    for row in range(len(a)):
        given = parents[:, row], cuts[row], ring[row], np.stack(visits)[:, row]
        assert found[:, row].tolist() == plain_mppmx(*(x.tolist() for x in given))


@pytest.mark.exhaustive
def test_mppmx_draws_as_defined():
    parents, rings, rows = [[0, 1, 2, 3], [1, 0, 3, 2], [0, 2, 1, 3]], Counter(), 100_000
    ring_chances(parents, [], None, 1, rings)
    lots = np.random.default_rng(0).integers(0, 2**30, (rows, 4), np.int32)
    assert_distribution(tally(mapping_ring(lots, np.tile(np.int32(parents), (rows, 1, 1)))), rings)
    visits = [[*before, *outer, *after] for outer in ([0, 3], [3, 0]) for inner in ([1, 2], [2, 1])
              for before, after in ((inner, []), (inner[:1], inner[1:]))]  # fmt: skip
    children = Counter()
    for (ring, chance), order in itertools.product(rings.items(), visits):
        children[tuple(plain_mppmx(parents, [1, 2, 3], list(ring), [order] * 3)[0])] += chance
    found = crossover.mppmx(KEY, np.stack([copies(parent, rows) for parent in parents]))
    assert_distribution(tally(found[0]), children)


@pytest.mark.exhaustive
def test_the_worked_examples():
    first = crossover.heurx_at([A, B], heuristic=lambda item, previous, placed: item)
    assert first.tolist() == [5, 3, 9, 1, 2, 8, 4, 6, 0, 7]
    points = np.array(
        [(5, 9), (9, 7), (9, 2), (8, 3), (3, 2), (6, 5), (1, 8), (9, 6), (7, 1), (2, 0)]
    )
    heurx = named_operator("heurx", jp.problems.TSP.from_coordinates(points, metric="MAN_2D"))
    nearest = heurx(KEY, [A, B])
    assert nearest.tolist() == [5, 3, 1, 2, 9, 4, 8, 0, 6, 7]

    parents = [
        [1, 0, 3, 2, 6, 5, 8, 7, 4],
        [8, 3, 0, 1, 4, 2, 7, 5, 6],
        [3, 8, 7, 4, 5, 2, 1, 6, 0],
    ]
    found = crossover.mppmx_at(
        parents, [2, 5, 7], [3, 7, 8, 0, 6, 4, 1, 2, 5], [2, 3, 4, 5, 6, 0, 1, 7, 8]
    )
    assert ["".join(map(str, x)) for x in found.tolist()] == ["360142578", "067453812", "803265741"]

    found = [crossover.exx_at(range(6), [0, 2, 4, 1, 5, 3], i) for i in (2, 0)]
    texts = ["".join(map(str, x.tolist())) for pair in found for x in pair]
    assert texts == ["512430", "532014", "021543", "014235"]

    matrix = np.ones((11, 11), int)
    matrix[0, 1] = matrix[5, 7] = 3
    child = crossover.gapx_at(
        [0, 2, 1, 4, 3, 5, 7, 6, 9, 8, 10], range(11), problem=jp.problems.TSP(matrix)
    )
    assert child[0].tolist() == [0, 2, 1, 4, 3, 5, 6, 7, 8, 9, 10]


@pytest.mark.exhaustive
def test_exx_keeps_the_parents_edges():
    a, b = random_rows(200, 40).reshape(2, 100, 40)
    children = crossover.exx(KEY, a, b)
    assert (children[0] != a).any(axis=1).mean() > 0.9
    for rows in zip(*(x.tolist() for x in (a, b, *children))):
        own = [sorted(map(sorted, edges(x) + edges(y))) for x, y in (rows[:2], rows[2:])]
        assert own[0] == own[1]


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "name, parents", [("mppmx", 4), ("heurx", None), ("voting", 3), ("multi_pmx", 5)]
)
def test_a_ga_with_more_parents_improves(name, parents):
    options = {"parents": parents, "mutation": None, "population": 50, "seeds": 2}
    curves = jp.compare(KEY, random_atsp(12), [name], generations=15, **options).curves[name]
    assert curves[:, -1].mean() < curves[:, 0].mean()


def test_release_dates_and_setups():
    (p, due, weight, release), setup = (
        random_rows(4, 6) + np.int32([[1], [4], [1], [0]]),
        random_rows(6, 6, 1),
    )
    problem = jp.problems.WeightedTardiness(
        p, due=due, weight=weight, release=5 * release, setup=setup
    )
    x, costs = np.int32(every_permutation(6)), []
    for order in x:
        time = total = 0
        for before, job in zip([order[0], *order], order):
            time = max(time + setup[before, job], 5 * release[job]) + p[job]
            total += weight[job] * max(time - due[job], 0)
        costs.append(total)
    assert problem(x).tolist() == problem.exact(x).tolist() == costs
    rule = problem.atcs()
    rotations = [np.roll(np.arange(6), k) for k in range(6)]  # together they offer nearly every job
    start = problem.starts(KEY, 2)[0]
    assert start.tolist() == rule.dispatched_on_host().tolist() and problem.exact(
        start
    ) < np.median(costs)
    assert crossover.heurx_at([*rotations, start], heuristic=rule).tolist() == start.tolist()
