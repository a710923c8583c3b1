"""`solve` reuses programs between costs and between sizes, and its answers stay right."""

import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, every_permutation, random_atsp, random_rows, x64

import jaxperm as jp
from jaxperm.problems import TSP, VRP
from jaxperm.solving.compiled import _runners
from jaxperm.solving.compiled._threads import Threads

pytestmark = pytest.mark.needs_cpu  # only a CPU has stages and padding


def tour(n, **options):
    return TSP.from_coordinates(np.random.default_rng(n).random((n, 2)), **options)


def routes(n, **options):
    random = np.random.default_rng(n)
    points, demands = random.integers(0, 99, (n + 1, 2)), random.integers(1, 6, n)
    return VRP.from_coordinates(points, metric="EUC_2D", demands=demands, capacity=9, **options)


def arbitrary_routes(n):
    """Going by way of the depot, where the padding is, can be a short cut here."""
    matrix = np.random.default_rng(n).integers(30, 99, (n + 1, n + 1))
    matrix[0, 1:4] = matrix[3:, 0] = 1
    return VRP(matrix, demands=1, capacity=4)


def padded(problem):
    return jp.recipe(problem).padded().algorithm.problem


def with_padding(x, n):
    return np.append(x, np.tile(np.arange(x.shape[1], n, dtype=np.int32), (len(x), 1)), axis=1)


@pytest.fixture
def compiled(monkeypatch):
    """The names of the stages that XLA compiles."""
    names, known, original = [], [], jax.stages.Lowered.compile

    def spy(lowered, *args):
        program = original(lowered, *args)
        if not any(program.runtime_executable() is old for old in known):
            known.append(program.runtime_executable())
            names.append(re.search(r"@jit_(\w+)", lowered.as_text())[1])
        return program

    monkeypatch.setattr(jax.stages.Lowered, "compile", spy)
    return names


def test_another_cost_compiles_only_itself(compiled):
    options = {"n": 8, "generations": 60, "crossover": None, "islands": 2}
    first = jp.solve(lambda x: jnp.abs(x - jnp.arange(8)).sum(), **options)
    stages, before = {"ask", "evaluate", "_init", "tell"}, len(compiled)
    assert stages <= set(compiled)
    second = jp.solve(lambda x: (x * jnp.arange(8)).sum(), **options)
    assert sorted(compiled[before:]) == ["evaluate"]
    assert first.permutation.tolist() == second.permutation.tolist()[::-1] == list(range(8))


@pytest.mark.exhaustive
def test_the_stages_and_the_loop_take_one_path(monkeypatch):
    table = jnp.asarray(np.random.default_rng(0).integers(0, 99, (12, 12)))

    def run():
        return jp.solve(lambda x: table[x, jnp.roll(x, 1)].sum(), n=12, generations=30, islands=2)

    staged = run()
    monkeypatch.setattr(_runners, "LOOP_FROM", 5)
    changed = run()
    assert_same(changed.permutation, staged.permutation)
    np.testing.assert_allclose(changed.history, staged.history, rtol=1e-6)


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "make",
    [tour, lambda n: tour(n, start=2), random_atsp, routes, arbitrary_routes]
    + [lambda n: routes(n, service=5, max_duration=260)],
    ids=["tour", "start", "directed", "routes", "short cuts", "timed"],
)
def test_nearby_sizes_share_programs_and_reach_their_optima(make, compiled):
    counts = []
    for n in (6, 7):
        problem = make(n)
        result = jp.solve(problem, generations=12, islands=2)
        counts.append(len(compiled))
        best = every_permutation(n)[int(jnp.argmin(problem(every_permutation(n))))]
        assert result.cost == pytest.approx(problem.exact(best))
        assert result.history.best_cost[-1] == pytest.approx(result.cost, rel=1e-5)
    assert counts[0] == counts[1] > 0


@pytest.mark.exhaustive
@pytest.mark.parametrize("make", [tour, routes])
def test_a_padded_search_resumes_exactly(make, tmp_path):
    problem, path = make(27), tmp_path / "checkpoint"
    whole = jp.solve(problem, generations=9, islands=2)
    jp.solve(problem, generations=4, islands=2, checkpoint=path)
    rest = jp.solve(problem, generations=9, checkpoint=path)
    assert_same(rest.permutation, whole.permutation)
    assert_same(rest.history.mean_cost[-5:], whole.history.mean_cost[-5:])


@pytest.mark.exhaustive
def test_a_long_search_drops_its_padding_at_a_fixed_generation(monkeypatch, tmp_path):
    sizes, advance = [], Threads.advance

    def spy(threads, key, state, count):
        sizes.extend([state.best.shape[-1]] * count)
        return advance(threads, key, state, count)

    monkeypatch.setattr(Threads, "advance", spy)
    monkeypatch.setattr(_runners, "UNPADDED_FROM", 3)
    whole = jp.solve(tour(27), generations=7, islands=2)
    assert sizes == [32] * 3 + [27] * 4
    for generations in (4, 7):
        rest = jp.solve(tour(27), generations=generations, islands=2, checkpoint=tmp_path / "state")
    assert_same(rest.history.mean_cost, whole.history.mean_cost)


@pytest.mark.exhaustive
def test_a_state_of_narrower_numbers_goes_on():
    recipe, x = jp.recipe(tour(9), crossover=jp.crossover.ox), random_rows(100, 9)
    state = jax.tree.map(np.asarray, recipe.algorithm.init(KEY, x))
    with x64(), jax.numpy_dtype_promotion("standard"):
        wide = jp.recipe(tour(9, dtype="float64"), crossover=jp.crossover.ox)
        stacked = jax.tree.map(lambda x: x[None], state)
        later = Threads(wide, 1, 1, in_stages=True).advance(KEY, stacked, 10)[0]
    assert later.cost.dtype == np.float32 and later.cost.mean() < 0.9 * state.cost.mean()
    np.testing.assert_allclose(later.cost[0], tour(9).exact(later.population[0]), rtol=1e-5)


@pytest.mark.exhaustive
@pytest.mark.parametrize("make", [tour, random_atsp])
@pytest.mark.parametrize("n", [21, 32])
def test_padding_changes_no_descent_and_no_difference(make, n):
    problem, x = make(n), np.asarray(random_rows(20, n))
    wider = padded(problem)
    for search in (jp.local_search.two_opt, jp.local_search.or_opt):
        found = np.asarray(search(KEY, x, problem=problem))
        assert_same(search(KEY, with_padding(x, 32), problem=wider), with_padding(found, 32))
    other = np.concatenate([found[1:], np.roll(found[-1:, ::-1], 3)])
    differences = wider.difference(with_padding(found, 32), with_padding(other, 32))
    assert_same(differences, problem.difference(found, other))


@pytest.mark.exhaustive
@pytest.mark.parametrize("make", [tour, random_atsp, routes])
def test_the_padding_stays_last_and_costs_nothing(make):
    problem = make(40)
    algorithm = jp.recipe(problem).padded().stepping()
    state = algorithm.init(KEY, with_padding(np.asarray(random_rows(12, 40)), 64))
    first, state = state.cost.mean(), jp.run(algorithm, KEY, state, 8)[0]
    x = np.asarray(state.population)
    assert_same(x, with_padding(x[:, :40], 64))
    np.testing.assert_allclose(state.cost, problem.exact(x[:, :40]), rtol=1e-5)
    assert state.cost.mean() < first
