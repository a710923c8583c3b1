"""Against the real packages of the `interop` extra."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, assert_valid, random_rows, random_tsp

import jaxperm as jp
from jaxperm.pareto import crowding, fronts

TSP, X = random_tsp(20), jnp.array(random_rows(32, 20))


@pytest.fixture(autouse=True)
def _ordinary_promotion():
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


def needs(module):
    return pytest.importorskip(module, reason="needs the interop extra")


def test_qdax_mixing_emitter():
    def integers(x):  # the repertoire of its GA turns genotypes to float
        return x.astype(jnp.int32)

    emitter = needs("qdax.core.emitters.standard_emitters").MixingEmitter(
        mutation_fn=lambda x, key: jp.mutation.inversion(key, integers(x)),
        variation_fn=lambda a, b, key: jp.crossover.ox(key, integers(a), integers(b))[0],
        variation_percentage=0.5,
        batch_size=32,
    )
    ga = needs("qdax.baselines.genetic_algorithm").GeneticAlgorithm(
        lambda x, key: (-TSP(integers(x)).astype(float)[:, None], {}),
        emitter,
        lambda repertoire: {},
    )
    repertoire, state, _ = ga.init(X, 32, KEY)
    update = jax.jit(ga.update)
    for key in jax.random.split(KEY, 60):
        repertoire, state, _ = update(repertoire, state, key)
    assert_valid(np.asarray(repertoire.genotypes))
    assert -repertoire.fitnesses.max() < 0.7 * TSP(X).min()


def test_evosax_ask_tell():
    class Permutations(needs("evosax.algorithms").SimpleGA):
        def _ask(self, key, state, params):
            select, cross, mutate = jax.random.split(key, 3)
            x = state.population[jp.selection.tournament(select, state.fitness, 32, size=4)].astype(
                jnp.int32
            )
            x = jnp.concatenate(jp.crossover.eer(cross, x[:16], x[16:]))
            x = jp.compose.with_probability(jp.mutation.inversion, 0.3)(mutate, x)
            return x.astype(state.population.dtype), state

    strategy = Permutations(population_size=32, solution=X[0].astype(float))
    params = strategy.default_params
    state = strategy.init(KEY, X.astype(float), TSP(X).astype(float), params)
    for key in jax.random.split(KEY, 60):
        x, state = strategy.ask(key, state, params)
        state, _ = strategy.tell(key, x, TSP(x.astype(jnp.int32)).astype(float), state, params)
    assert state.best_fitness == TSP(state.best_solution.astype(jnp.int32)) < 0.7 * TSP(X).min()


def test_jumanji_costs():
    environment = needs("jumanji.environments").TSP()
    start, _ = environment.reset(KEY)

    def cost(tour):
        def visit(state, city):
            state, step = environment.step(state, city)
            return state, step.reward

        return -jax.lax.scan(visit, start, tour)[1].sum()

    ga, ours = jp.GA(cost), jp.problems.TSP.from_coordinates(start.coordinates)
    state, _ = jp.run(ga, KEY, ga.init(KEY, X), 100)
    assert float(state.best_cost) == pytest.approx(ours.exact(state.best), rel=1e-5)
    assert state.best_cost < 0.7 * ours(X).min()


@pytest.mark.exhaustive
def test_orbax_round_trip(tmp_path):
    ga = jp.GA(TSP, adaptive=True)
    state = ga.step(KEY, ga.init(KEY, X))[0]
    with needs("orbax.checkpoint").StandardCheckpointer() as checkpointer:
        for name, tree in (("adaptive", state), ("plain", jp.GA(TSP).init(KEY, X))):
            checkpointer.save(tmp_path / name, tree)
            checkpointer.wait_until_finished()
            assert_same(checkpointer.restore(tmp_path / name, tree), tree)


def test_ranks_and_crowding_equal_pymoos():
    cost = np.random.default_rng(0).random((200, 3), np.float32)
    theirs, rank = (
        needs("pymoo.util.nds.non_dominated_sorting")
        .NonDominatedSorting()
        .do(cost.astype(float), return_rank=True)
    )
    assert fronts(cost).tolist() == rank.tolist()
    ours = np.asarray(crowding(cost, fronts(cost)))
    measure = needs("pymoo.operators.survival.rank_and_crowding.metrics").get_crowding_function(
        "cd"
    )
    for front in theirs:
        np.testing.assert_allclose(ours[front], measure.do(cost[front].astype(float)), rtol=1e-4)


def test_workers_on_a_local_dask_cluster():
    distributed = needs("distributed")
    table, options = (
        np.random.default_rng(0).random((8, 8)),
        {"n": 8, "evaluations": 100, "batch": 8},
    )

    def cost(x):
        return table[range(8), x].sum()

    local = {"host": "127.0.0.1", "dashboard_address": None, "n_workers": 2}
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        found = jp.solve(cost, workers=client.get_executor(), **options)
    assert found.permutation.tolist() == jp.solve(cost, **options).permutation.tolist()
