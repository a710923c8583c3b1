"""EAX against a plain reading on sets of edges, and the GA-EAX recipe."""

from collections import Counter

import jax
import numpy as np
import pytest
import reference as ref
from helpers import (
    KEY,
    assert_same,
    assert_valid,
    every_permutation,
    random_atsp,
    random_rows,
    random_tsp,
)

import jaxperm as jp
from jaxperm.crossover.eax._cycles import ab_cycles
from tests.relatives import relatives

pytestmark = pytest.mark.as_shipped

N = 24


def problem(directed):
    """Costs that are all different, so that the cheapest exchange is unique."""
    matrix = np.random.default_rng(0).integers(0, 10**7, (N, N))
    return jp.problems.TSP(matrix if directed else matrix + matrix.T)


def edge(u, v, directed):
    return (u, v) if directed else (min(u, v), max(u, v))


def tour_edges(tour, directed):
    return Counter(edge(u, v, directed) for u, v in ref.edges(tour, True))


def decompose(a, b, turns, directed, simple=True):
    """For each pair, its AB-cycles as (a's edges, b's edges)."""
    arrays = jax.jit(ab_cycles, static_argnums=3)(a, b, None if directed else turns, simple)
    for link, mate, label in zip(*(x.tolist() for x in arrays)):
        cycles = {}
        for port in range(2 * N):
            for side, far in enumerate((link[port], mate[port])):
                if link[port] != mate[port] and (port % 2 if directed else port < far):
                    cycles.setdefault(label[port], (Counter(), Counter()))[side][
                        port // 2, far // 2
                    ] += 1
        yield list(cycles.values())


def subtours(edges):
    groups = [{city} for city in range(N)]
    for u, v in edges:
        touched = [group for group in groups if u in group or v in group]
        groups = [group for group in groups if group not in touched] + [set().union(*touched)]
    return groups


def merged(edges, tsp, directed):
    """Every tour that merging can give; subtours of one size may go in any order."""
    groups, cost, near = subtours(edges), tsp.matrix.tolist(), tsp.neighbours.tolist()
    if len(groups) == 1:
        yield edges
        return
    arcs = list(edges) + [(v, u) for u, v in edges if not directed]
    for group in [group for group in groups if len(group) == min(map(len, groups))]:
        options = [
            (cost[u][v] + cost[y][x] - cost[u][x] - cost[y][v], u, x, y, v)
            for u, x in arcs
            for y, v in arcs
            if u in group and v not in group and v in near[u]
        ]
        _, u, x, y, v = min(options)
        removed = Counter([edge(u, x, directed), edge(y, v, directed)])
        yield from merged(
            edges - removed + Counter([edge(u, v, directed), edge(y, x, directed)]), tsp, directed
        )


def applied(edges, cycles):
    for out, into in cycles:
        edges = edges - out + into
    return edges


def parents():
    return map(
        np.concatenate, zip(*(relatives(np.random.default_rng(1), 30, N, s) for s in (2, 6, None)))
    )


@pytest.mark.parametrize("directed", [False, True])
def test_ab_cycles_partition_the_differing_edges(directed):
    (a, b), turns = parents(), np.random.default_rng(0).random((90, N)) < 0.5
    for x, y, cycles in zip(a.tolist(), b.tolist(), decompose(a, b, turns, directed)):
        own, other = tour_edges(x, directed), tour_edges(y, directed)
        assert sum((out for out, _ in cycles), Counter()) == own - other
        assert sum((into for _, into in cycles), Counter()) == other - own
        for out, into in cycles:
            assert sorted(sum(out, ())) == sorted(sum(into, ()))


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("strategy", ["random", "block"])
@pytest.mark.sampled("block-False")
def test_core_against_plain_reading(directed, strategy):
    (a, b), tsp, rng = parents(), problem(directed), np.random.default_rng(0)
    turns, mask = rng.random((90, N)) < 0.5, rng.random((90, N)) < 0.4
    children = jp.crossover.eax_at(a, b, turns, mask, problem=tsp, strategy=strategy, form="scalar")
    for own, other, child in zip((a, b), (b, a), children):
        for x, c, chosen, cycles in zip(
            own.tolist(), child.tolist(), mask, decompose(own, other, turns, directed)
        ):
            e_set = [cycle for cycle in cycles if chosen[min(sum(cycle[0], ()))]]
            start, options = tour_edges(x, directed), [e_set]
            if strategy == "block" and e_set:
                groups, size = subtours(applied(start, e_set)), sum(len(out) for out, _ in e_set)
                smaller = [cycle for cycle in cycles if cycle not in e_set and len(cycle[0]) < size]
                largest = [group for group in groups if len(group) == max(map(len, groups))]
                options = [
                    e_set + [k for k in smaller if set(sum(k[0], ())) - group] for group in largest
                ]
            assert any(
                tour_edges(c, directed) in merged(applied(start, option), tsp, directed)
                for option in options
            )


def test_single_applies_one_cycle():
    (a, b), tsp = parents(), problem(True)
    children = jp.crossover.eax(KEY, a, b, problem=tsp, form="scalar")[0].tolist()
    for x, child, cycles in zip(a.tolist(), children, decompose(a, b, None, True)):
        options = [applied(tour_edges(x, True), [cycle]) for cycle in cycles] or [
            tour_edges(x, True)
        ]
        assert any(tour_edges(child, True) in merged(option, tsp, True) for option in options)


@pytest.mark.exhaustive
@pytest.mark.parametrize("form", ["scalar", "parallel"])
def test_clusters_larger_than_the_neighbour_lists(form):
    points = np.repeat([[0, 0], [900, 0], [0, 900]], 20, axis=0)
    tsp = jp.problems.TSP.from_coordinates(points, metric="EUC_2D")
    blocks = [
        np.concatenate([random_rows(200, 20, s + k) + 20 * k for k in range(3)], 1) for s in (0, 5)
    ]
    children = np.stack(jp.crossover.eax(KEY, *blocks, problem=tsp, strategy="random", form=form))
    assert_valid(children)
    assert np.mean(np.asarray(tsp(children)) == 900 + 900 + 1273) > 0.8  # each cluster once


@pytest.mark.parametrize(
    "tsp",
    [
        lambda: random_atsp(8),
        lambda: random_atsp(8, start=3, end=1),
        lambda: jp.problems.TSP.from_coordinates(
            np.random.default_rng(0).random((8, 2)), closed=False, start=2
        ),
        lambda: jp.problems.TSP(random_tsp(8).matrix, fixed_edges=[(0, 5), (5, 2)]),
    ],
    ids=["directed", "both ends", "open", "fixed edges"],
)
@pytest.mark.sampled("directed")
def test_recipe_finds_the_brute_force_optimum(tsp):
    eax = jp.EAX(tsp := tsp())
    state, _ = jp.run(eax, KEY, eax.init(KEY, random_rows(10, 8)), 40)
    assert float(tsp(state.best)) == pytest.approx(float(tsp(every_permutation(8)).min()))
    assert_same(tsp.repair(state.best), state.best)


@pytest.mark.exhaustive
def test_recipe_replaces_own_parents_then_switches_and_restarts():
    grid = 10 * np.indices((10, 10)).reshape(2, -1).T
    tsp = jp.problems.TSP.from_coordinates(grid, metric="EUC_2D")
    eax, stages = jp.EAX(tsp, patience=8), []
    state = eax.init(KEY, random_rows(30, 100))
    assert_same(jp.local_search.two_opt(KEY, state.population, problem=tsp), state.population)
    for generation in range(80):
        old, (state, info) = state, eax.step(jax.random.key(generation), state)
        stages.append(int(old.extra["stage"]))
        assert_same(state.cost, tsp(state.population))
        assert (state.cost <= old.cost).all() == (stages[-1] != 2)
        assert info.best_cost <= old.best_cost
    assert_valid(state.population)
    assert list(dict.fromkeys(stages)) == [0, 1, 2] and stages[stages.index(2) + 1] == 0
    assert state.best_cost == 1000


@pytest.mark.sampled("False")
@pytest.mark.parametrize("directed", [False, True])
def test_the_parallel_form_applies_its_e_set_and_merges(directed):
    """Each subtour beyond the first costs one 2-exchange, and nothing else changes."""
    (a, b), tsp, rng = parents(), problem(directed), np.random.default_rng(0)
    turns, mask = rng.random((90, N)) < 0.5, rng.random((90, N)) < 0.4
    children = jp.crossover.eax_at(a, b, turns, mask, problem=tsp, form="parallel")[0]
    assert_valid(children)
    found = decompose(a, b, turns, directed, simple=False)
    for x, child, chosen, cycles in zip(a.tolist(), children.tolist(), mask, found):
        e_set = [cycle for cycle in cycles if chosen[min(sum(cycle[0], ()))]]
        start, edges = applied(tour_edges(x, directed), e_set), tour_edges(child, directed)
        merges = len(subtours(start)) - 1
        assert (start - edges).total() <= 2 * merges
        if merges == 1:
            assert (edges - start).total() == 2


@pytest.mark.exhaustive
@pytest.mark.parametrize("name, optimum", [("kroA100.tsp", 21282), ("ry48p.atsp", 14422)])
def test_the_parallel_recipe_finds_the_optimum(name, optimum, data):
    eax = jp.EAX(jp.io.read(data / "tsplib" / name), form="parallel")
    state = eax.init(KEY, jp.random_population(KEY, 100, eax.problem.n))
    assert jp.run(eax, KEY, state, 60, target=optimum)[0].best_cost == optimum
