"""Every operator, problem and algorithm on sharded rows and under JAX's own tools."""

import contextlib
import re
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, random_rows
from jax.sharding import AxisType, NamedSharding
from jax.sharding import PartitionSpec as P
from jax.tree_util import Partial
from plain_problems import KINDS, N, build

import jaxperm as jp
from tests import calls

A, B = jnp.asarray(random_rows(8, N, 1)), jnp.asarray(random_rows(8, N, 2))
COLLECTIVE = re.compile(r" (all-[a-z-]+|collective-[a-z-]+|reduce-scatter)\(")
TSP = build("tsp", 0.37)[0]
PLACES = np.random.default_rng(0).random((N + 1, N + 1))
VRP = jp.problems.VRP(PLACES, demands=1, capacity=4, max_duration=2.5)
SOP = jp.problems.SOP(PLACES[1:, 1:], [(3, 1), (1, 0)])


def operator(entry):
    any_tour = entry.needs == "problem" and entry.name not in (
        *calls.FOR_SHOPS,
        *calls.FOR_SYMMETRIC_TOURS,
        "srex",
        "cohesive",
    )
    options = {"problem": TSP} if any_tour else calls.context(entry, N)
    return (lambda a, b, options: calls.uniform(entry)(KEY, a, b, options)), options


def search(name, kind):
    function = getattr(jp.local_search, name)
    return (lambda a, b, problem: function(KEY, a, problem=problem)), build(kind, 0.37)[0]


def generations(algorithm, shape=A.shape):
    def call(a, b, algorithm):
        state = algorithm.init(KEY, a.reshape(shape))
        jax.eval_shape(algorithm.step, KEY, state)  # `run` compiles the same step
        state = jp.run(algorithm, KEY, state, 3)[0]
        return state.population, state.cost, state.best

    return call, algorithm


def cost(problem):
    return (lambda a, b, problem: problem(a)), problem


# Each gives a function of (a, b, data), and that data.
ROWWISE = {e.name: partial(operator, e) for e in calls.DISTINCT}
ROWWISE |= {kind: lambda kind=kind: cost(build(kind, 0.37)[0]) for kind in KINDS}
ROWWISE |= {
    "haystack": lambda: cost(jp.problems.Haystack(B[0], "kendall_tau")),
    "two_opt": partial(search, "two_opt", "tsp"),
    "chained": lambda: (
        lambda a, b, tsp: jp.local_search.chained_or_opt(KEY, a, problem=tsp),
        calls.random_tsp(N),
    ),
    "insertion search": partial(search, "insertion", "makespan"),
    "swap search": partial(search, "swap", "qap"),
    "critical_blocks": partial(search, "critical_blocks", "jobshop"),
    "iterated_greedy": partial(search, "iterated_greedy", "makespan"),
    "vrp": lambda: cost(VRP),
    "sop": lambda: cost(SOP),
    "between_routes": lambda: (
        lambda a, b, vrp: jp.local_search.between_routes(KEY, a, problem=vrp),
        VRP,
    ),
    "block_exchange": lambda: (
        lambda a, b, sop: jp.local_search.block_exchange(KEY, a, problem=sop),
        SOP,
    ),
    "hill_climb": partial(search, "hill_climb", "jobshop"),
}
SUBJECTS = ROWWISE | {
    "GA": lambda: generations(jp.GA(TSP)),
    "crowding": lambda: generations(jp.GA(TSP, replacement="crowding", restart=1, adaptive=True)),
    "roulette": lambda: generations(jp.GA(TSP, selection=jp.selection.roulette, elites=2)),
    "diversity": lambda: generations(jp.GA(TSP, replacement="diversity")),
    "HGS": lambda: generations(jp.HGS(VRP)),
    "EAX": lambda: generations(jp.EAX(TSP)),
    "Islands": lambda: generations(jp.Islands(jp.GA(TSP), interval=2), (2, 4, N)),
}


def sharded(kind, is_set, name, call, data):
    mesh = jax.make_mesh((2,), ("rows",), (kind,))
    a, b = jax.device_put((A, B), NamedSharding(mesh, P("rows")))
    with jax.set_mesh(mesh) if is_set else contextlib.nullcontext():
        if name == "Islands" and not is_set:  # JAX reshapes Explicit rows only under a set mesh
            a = jax.device_put(A.reshape(2, 4, N), a.sharding)
        lowered = jax.jit(call).lower(a, b, data)
        # The four ways differ in how they are traced. Each subject is run in two, which between
        # them have both kinds of axis, with and without a set mesh.
        if list(SUBJECTS).index(name) % 2 != ((kind == AxisType.Explicit) != is_set):
            assert "num_partitions = 2" in lowered.as_text()
            return None
        program = lowered.compile()
        out = program(a, b, data)
    rows = jax.tree.leaves(out)[0]
    assert rows.sharding.shard_shape(rows.shape)[0] == len(rows) // 2
    assert name not in ROWWISE or not COLLECTIVE.search(program.as_text())
    return out


def has_floats(tree):
    """Without them there is no NaN and no slope, so only tracing can fail."""
    return any(x.dtype == np.float32 for x in jax.tree.leaves(tree))


def checked(name, call, data):
    with jax.checking_leaks(), jax.debug_nans(True):
        program = jax.jit(call)
        return program(A, B, data) if has_floats(program.lower(A, B, data).out_info) else None


def without_jit(name, call, data):
    with jax.disable_jit(), jax.debug_nans(True):
        return call(A, B, data)


def differentiated(name, call, data):
    """Permutations are constants. A cost is homogeneous, so Euler's theorem checks its slopes."""

    def total(data):
        out = call(A, B, data)
        return sum(jnp.sum(x.astype(jnp.float32)) for x in jax.tree.leaves(out)), out

    def along_itself(x):
        return x if x.dtype == np.float32 else np.zeros(x.shape, jax.dtypes.float0)

    data = jax.tree.map(jnp.asarray, data)
    gradient = jax.jit(jax.grad(total, has_aux=True, allow_int=True))
    if not has_floats(data):
        gradient.lower(data)
        jax.eval_shape(lambda: jax.jvp(total, (data,), (jax.tree.map(along_itself, data),))[0])
        return None
    slopes, out = gradient(data)
    pairs = zip(jax.tree.leaves(slopes), jax.tree.leaves(data))
    backward = sum(np.vdot(slope, x) for slope, x in pairs if x.dtype == np.float32)
    forward = jax.jvp(lambda data: total(data)[0], (data,), (jax.tree.map(along_itself, data),))[1]
    costs = sum(np.sum(x) for x in jax.tree.leaves(out) if x.dtype == np.float32)
    degree = 2 if name in ("qap", "tardiness") else 1
    np.testing.assert_allclose([backward, forward], degree * costs, rtol=1e-4)
    return out


WAYS = {
    "Auto": partial(sharded, AxisType.Auto, False),
    "Explicit": partial(sharded, AxisType.Explicit, False),
    "Auto, set": partial(sharded, AxisType.Auto, True),
    "Explicit, set": partial(sharded, AxisType.Explicit, True),
    "leaks and NaNs": checked,
    "disable_jit": without_jit,
    "grad": differentiated,
}


@pytest.mark.sampled(
    "pmx-Auto", "er-Explicit", "ox-disable_jit", "jobshop-grad", "GA-Explicit, set"
)
@pytest.mark.parametrize(
    "way",
    [
        pytest.param(x, marks=[pytest.mark.needs_cpu] * ("Auto" in x or "Explicit" in x))
        for x in WAYS
    ],
)
@pytest.mark.parametrize("name", SUBJECTS)
def test_the_result_is_the_plain_one(name, way):
    """The tests' strict dtype and rank promotion hold throughout."""
    call, data = SUBJECTS[name]()
    if (out := WAYS[way](name, call, data)) is not None:
        for found, plain in zip(*map(jax.tree.leaves, (out, call(A, B, data))), strict=True):
            np.testing.assert_allclose(found, plain, rtol=1e-6 * (plain.dtype == np.float32))


@pytest.mark.needs_cpu
def test_rows_sharded_only_inside_jit_stay_on_their_device():
    rows = NamedSharding(jax.make_mesh((2,), ("x",), (AxisType.Auto,)), P("x"))
    call = jax.jit(lambda a, b: jp.crossover.ox(KEY, a, b), in_shardings=rows, out_shardings=rows)
    a, b = np.asarray(A), np.asarray(B)
    assert not COLLECTIVE.search(call.lower(a, b).compile().as_text())
    assert_same(call(a, b), jp.crossover.ox(KEY, A, B))


def test_a_learned_cost_is_trained_around_a_step():
    def learned(weights, x):
        return weights[jnp.arange(N), x].sum()

    def loss(weights):
        ga = jp.GA(Partial(learned, weights))
        state = ga.step(KEY, ga.init(KEY, A))[0]
        return state.best_cost, state.best

    slopes, best = jax.grad(loss, has_aux=True)(jax.random.uniform(KEY, (N, N)))
    assert_same(np.asarray(slopes), np.eye(N, dtype=np.float32)[np.asarray(best)])


def test_ask_and_tell_under_debug_nans():
    with jax.debug_nans(True):
        ga = jp.GA(None)
        candidates, state = ga.ask(KEY, ga.init(KEY, A))
        assert ga.tell(KEY, state, candidates, TSP(candidates))[0].best_cost == TSP(A).min()


def test_all_of_a_key_is_used():
    words = np.uint32([0, 1, 0, 1])
    flips = [words ^ np.uint32(np.arange(4) == i // 32) << i % 32 for i in range(128)]
    keys = [jax.random.wrap_key_data(w, impl="rbg") for w in (*flips, words[::-1])]
    keys += [jax.random.key(1 + k * 2**30, impl="rbg") for k in range(4)]
    assert len({jp.mutation.scramble(key, A).tobytes() for key in keys}) == len(keys)
