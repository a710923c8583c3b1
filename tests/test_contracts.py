"""The contracts that every operator of the catalogue keeps."""

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, random_rows, x64
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as P

import jaxperm as jp
from jaxperm.checking import _contract
from tests import calls

N, ROWS = 11, 256  # as `check_operator` has, so that their programs are shared
A, B = random_rows(ROWS, N, 1), random_rows(ROWS, N, 2)
SAMPLE = "pmx", "ox", "inversion", "scramble"
each = pytest.mark.parametrize("entry", calls.DISTINCT, ids=lambda entry: entry.name)


def bound(entry, n=N):
    options = calls.context(entry, n)
    return lambda key, a, b: calls.uniform(entry)(key, a, b, options)


def test_the_catalogue_is_complete():
    for kind in ("crossover", "mutation"):
        names = {name for name in getattr(jp, kind).__all__ if name.islower()}
        listed = {entry.name for entry in jp.catalogue.find(kind)}
        assert names == listed | {f"{name}_at" for name in listed}
    assert jp.crossover.ipmx is jp.crossover.pmx and jp.crossover.jox is jp.crossover.pox


@each
@pytest.mark.sampled(*SAMPLE)
def test_the_contract_that_users_can_check(entry, monkeypatch):
    if entry.name not in SAMPLE:  # test_forms.py compares each operator's forms
        monkeypatch.setattr(_contract, "_require_equal_forms", lambda *_: None)

    def operator(key, *parents):
        a, b = parents[0], parents[-1]
        return calls.uniform(entry)(key, a, b, calls.context(entry, a.shape[-1]))

    def of_several(key, parents):
        return entry.function(key, parents, **calls.context(entry, parents.shape[-1]))

    operator = of_several if entry.needs == "parents" else operator
    report = jp.check_operator(operator, kind=entry.kind, sizes=(1, 2, 3, N))
    assert report.is_random != (
        entry.name in ("apx", "gpx", "gapx", "heurx", "scx", "mx1", "optimal_edge")
    )
    for feature in {"positions", "precedences"} & set(entry.always):
        assert report.kept[feature] == 1


@each
@pytest.mark.sampled(*SAMPLE)
def test_lists_empty_batches_and_invalid_values(entry):
    call, a, b = bound(entry), A.copy(), B.copy()
    children = call(KEY, a, b)
    assert_same((a, b), (A, B))
    assert_same(call(jax.random.PRNGKey(0), a.tolist(), b.tolist()), children)
    assert {c.shape for c in call(KEY, A[:0], B[:0])} == {(0, N)}
    rng = np.random.default_rng(0)
    for low, high in ((0, 1), (0, N), (1, N + 1), (-5, 3 * N), (-(2**31), 2**31)):
        invalid = jnp.asarray(rng.integers(low, high, (2, ROWS, N), np.int32))  # so, unchecked
        assert np.asarray(call(KEY, *invalid)[0]).shape == A.shape


@each
@pytest.mark.sampled(*SAMPLE)
def test_x64_dtypes_axes_and_transformations(entry):
    """Under shard_map, scan, vmap and x64, narrow rows on two axes get the same children."""
    call, keys = bound(entry), jax.random.split(KEY, 4)
    expected = np.array([call(key, A, B) for key in keys])
    a, b = (
        np.broadcast_to(x.reshape(4, -1, N).astype(np.uint8), (2, 4, ROWS // 4, N)) for x in (A, B)
    )

    def on_device(keys, a, b):
        def step(_, keys):
            return None, jnp.stack(jax.vmap(call, (0, None, None))(keys, a[0], b[0]), axis=1)

        return jax.lax.scan(step, None, keys[None])[1][0]

    with x64():
        mesh = Mesh(np.array(jax.devices("cpu")[:2]), ("x",))
        got = jax.jit(jax.shard_map(on_device, mesh=mesh, in_specs=P("x"), out_specs=P("x")))(
            keys, a, b
        )
        one = jax.eval_shape(call, KEY, A[0].astype(np.int64), B[0].astype(np.int64))
        assert {(c.shape, c.dtype) for c in one} == {((N,), np.dtype(np.int64))}
    assert_same(np.asarray(got), expected.reshape(4, -1, 4, ROWS // 4, N).astype(np.uint8))


@pytest.mark.parametrize(
    "call, error, words",
    [
        (lambda: jp.crossover.pmx(KEY, A, B[:3]), ValueError, "one shape"),
        (lambda: jp.crossover.pmx(KEY, A * 1.0, B), TypeError, "integers"),
        (lambda: jp.crossover.pmx(KEY, ["a", "b"], ["b", "a"]), TypeError, "Labels"),
        (lambda: jp.crossover.pmx(0, A, B), TypeError, "random key"),
        (lambda: jp.crossover.pmx(A, B), TypeError, "missing"),
        (lambda: jp.crossover.pmx(jax.random.split(KEY), A, B), ValueError, "one key"),
        (lambda: jp.crossover.pmx_at(A, B, 5, 2), ValueError, "start must not exceed stop"),
        (lambda: jp.crossover.pmx_at(A, B, 0, N + 1), ValueError, "stop must lie in 0..11"),
        (lambda: jp.crossover.ox(KEY, A, B, read_from="end"), ValueError, "'start', 'cut'"),
        (lambda: jp.crossover.upmx(KEY, A, B, u=1.5), ValueError, "u must be"),
        (lambda: jp.crossover.upmx_at(A, B, [True] * 3), ValueError, "mask has shape"),
        (lambda: jp.crossover.hx(KEY, A, B, problem=calls.random_tsp(5)), ValueError, "n = 5"),
        (lambda: jp.crossover.eax(KEY, A, B, problem=jp.problems.Haystack(A[0])), TypeError, "TSP"),
        (lambda: jp.mutation.swap(KEY, A, window=0), ValueError, "window"),
        (lambda: jp.mutation.swap(KEY, np.arange(300).astype(np.uint8)), ValueError, "cannot hold"),
        (lambda: jp.mutation.swap(KEY, [[0, 1], [0]]), ValueError, "different lengths"),
        (lambda: jp.mutation.swap(KEY, 3), ValueError, "shape"),
    ],
)
def test_errors(call, error, words):
    with pytest.raises(error, match=words):
        call()


def test_numeric_options_may_be_traced():
    sweep = jax.vmap(lambda u: jp.crossover.uobx(KEY, A, B, u=u)[0])(jnp.array([0.0, 1.0]))
    assert_same(np.asarray(sweep), np.stack([B, A]))
