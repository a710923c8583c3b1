"""Every form runs on the CPU, and gives what the others do and what the first release did."""

import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import released
from helpers import KEY, assert_same, random_atsp, random_rows, random_tsp
from jax.export import export
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as P
from plain_problems import KINDS, N, build

import jaxperm as jp
from jaxperm._core.backend import staging
from jaxperm._core.backend.memory import execute
from tests import calls

FORMS = ("scalar", "parallel", "tpu")
DIGESTS = json.loads(released.FILE.read_text())


def in_forms(function, forms=FORMS):
    results = []
    for form in forms:
        with jp.using_form(form):
            results.append(function())
    return results


def assert_forms_agree(function, forms=FORMS):
    first, *others = in_forms(function, forms)
    for other in others:
        assert_same(first, other)


def lowered(function, platform, *args):
    return jax.jit(function).trace(*args).lower(lowering_platforms=(platform,)).as_text()


@pytest.mark.parametrize("case", released.CASES)
@pytest.mark.sampled("pmx", "cx", "ox", "uobx", "uppx", "pbx", "inversion", "scramble")
def test_every_form_gives_the_released_children(case):
    call, (a, b) = released.call(case, 37), released.parents(60, 37)

    def digest():
        """Only in a large batch are the scalar loops fully unrolled. Its last rows are invalid."""
        size = 840 if staging.form() == "scalar" else 63
        x, y = (np.resize(rows, (size, 37)) for rows in (a, b))
        x[-3:-1], y[-2:] = x[-3:-1] % 5, y[-2:] * -3
        children = call(jnp.asarray(x), jnp.asarray(y))
        return released.digest([part[:60] for part in jax.tree.leaves(children)])

    found = in_forms(digest)
    assert found == [found[0] if case == "eax" else DIGESTS[case]] * len(FORMS)


@pytest.mark.parametrize("n", [1, 3, 16, 21])
@pytest.mark.usefixtures("on_the_cpu")
def test_loops_visit_every_gene_however_far_they_are_unrolled(n):
    def program(m):
        def add(i, total):
            m.sums[i] = total + m.x[i]
            return total + m.x[i]

        m.scan(n, add, 0, unroll=8)
        m.scatter(n, m.places, m.x, lambda i: i)
        m.sweep(1, n, lambda i: m.rest.__setitem__(i, m.x[i]), n=n)

    for genes in (100, 3_000, 10_000, 40_000):
        x = np.asarray(random_rows(genes // n, n))
        blank = dict.fromkeys(["sums", "places", "rest"], 0 * x)
        found = jax.jit(lambda rows: execute(program, rows))(blank | {"x": x})
        assert (found["sums"] == x.cumsum(1)).all() and (found["places"] == x.argsort(1)).all()
        assert (found["rest"] == x * (np.arange(n) > 0)).all()


@pytest.mark.parametrize("name", ["pmx", "cx", "uobx", "uppx", "er", "scramble", "optimal_edge"])
@pytest.mark.exhaustive
def test_tiny_rows(name):
    calls = [(released.call(name, n), released.parents(12, n)) for n in (1, 2, 3)]
    assert_forms_agree(jax.jit(lambda: [call(*parents) for call, parents in calls]), FORMS[::2])


@pytest.mark.parametrize("n", [32, 64, 255, 256])
@pytest.mark.sampled("256")
def test_forms_agree_where_a_word_or_a_byte_is_full(n):
    a, b = random_rows(3, n, 1), random_rows(3, n, 2)
    crossovers = [getattr(jp.crossover, name) for name in ("pmx", "cx", "uobx", "aex")]
    assert_forms_agree(jax.jit(lambda: [cross(KEY, a, b) for cross in crossovers]), FORMS[:2])


def test_the_platform_chooses_the_form():
    x = random_rows(8, 64)
    cpu, gpu, tpu = (lowered(jp.crossover.ox, p, KEY, x, x) for p in ("cpu", "cuda", "tpu"))
    assert "stablehlo.while" in cpu and "stablehlo.sort" not in cpu
    assert "stablehlo.popcnt" not in cpu
    assert "stablehlo.while" not in gpu and "stablehlo.popcnt" in gpu and "stablehlo.gather" in gpu
    assert "stablehlo.dot_general" in tpu and "stablehlo.gather" not in tpu
    with jp.using_form("parallel"):
        assert "stablehlo.while" not in lowered(jp.crossover.ox, "cpu", KEY, x, x)
    with pytest.raises(ValueError, match="form must be one of"):
        jp.using_form("gpu")


@pytest.mark.parametrize("entry", jp.catalogue.find(), ids=lambda entry: entry.name)
@pytest.mark.sampled("pmx", "ox", "er", "swap", "perfect_edge")
def test_no_cpu_workaround_reaches_a_gpu(entry):
    """That holds under the caller's shard_map too. The survey counts the compiled program."""
    x, specs = random_rows(8, 16), (P(), P("x"), P("x"), P())
    mesh = Mesh(np.array(jax.devices("cpu")[:2]), ("x",))
    call = jax.shard_map(calls.uniform(entry), mesh=mesh, in_specs=specs, out_specs=P("x"))
    text = lowered(call, "cuda", KEY, x, x, calls.context(entry, 16))
    assert "stablehlo.case" not in text
    assert ("stablehlo.while" in text) == entry.sequential


def test_one_export_serves_every_platform():
    x = random_rows(8, 16)
    exported = export(jax.jit(jp.crossover.pmx), platforms=("cpu", "cuda", "rocm", "tpu"))
    assert_same(exported(KEY, x, x[::-1]).call(KEY, x, x[::-1]), jp.crossover.pmx(KEY, x, x[::-1]))


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.sampled("makespan", "jobshop")
def test_costs(kind):
    assert_forms_agree(lambda: build(kind)[0](random_rows(6, N)))


@pytest.mark.exhaustive
def test_selections_and_distances():
    cost, x = jnp.asarray(random_rows(1, 40)[0] // 3), random_rows(6, 40)

    def everything():
        chosen = [getattr(jp.selection, name)(KEY, cost, 30) for name in jp.selection.__all__]
        distances = [getattr(jp.distance, name)(x, x[0]) for name in jp.distance.__all__]
        return chosen, distances, jp.random_population(KEY, 50, 12), jp.is_permutation(x % 39)

    assert_forms_agree(jax.jit(everything))


@pytest.mark.exhaustive
def test_local_search():
    x, tsp, atsp = random_rows(6, N), random_tsp(N), random_atsp(N)
    shop, qap, search = build("makespan")[0], build("qap")[0], jp.local_search

    def everything():
        return [
            search.two_opt(KEY, x, problem=atsp, form="parallel"),
            search.or_opt(KEY, x, problem=tsp, form="scalar"),
            search.insertion(KEY, x, problem=shop),
            search.swap(KEY, x, problem=qap, tries=5),
            atsp.nearest_neighbour_tours(KEY, 5),
        ]

    assert_forms_agree(everything, FORMS[:2])


@pytest.mark.exhaustive
def test_a_ga_solves_berlin52_generation_for_generation(data):
    ga = jp.GA(jp.io.read(data / "tsplib" / "berlin52.tsp"), elites=2, restart=40)
    start = ga.init(KEY, random_rows(64, 52))
    first, *others = in_forms(lambda: jp.run(ga, KEY, start, 200))
    assert first[0].best_cost < start.best_cost // 2
    for other in others:
        assert_same(first, other)


@pytest.mark.exhaustive
def test_ga_eax():
    eax = jp.EAX(random_tsp(30), form="parallel")
    state = eax.init(KEY, random_rows(10, 30))
    state = state._replace(extra=state.extra | {"stage": np.int32(1)})
    export(jax.jit(lambda: eax.step(KEY, state)[0].best), platforms=("cuda", "tpu"))()
    assert_forms_agree(lambda: jp.run(eax, KEY, state, 3)[0], FORMS[:2])
