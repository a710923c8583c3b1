"""What `solve` reports is the user's own function on the user's own terms, whatever its style."""

import itertools
import math
import os
import pickle
import random

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import x64
from scipy.optimize import linear_sum_assignment

import jaxperm as jp
from jaxperm.problems._form import Form
from jaxperm.solving.objective._reading import UserFunction
from jaxperm.solving.objective._workers import _Sendable

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")


@pytest.fixture(autouse=True)
def _as_a_user_has_it():
    with jax.numpy_dtype_promotion("standard"), jax.numpy_rank_promotion("allow"):
        yield


def styles(r, k):
    """Costs of k numbers. Those with NumPy's operators alone happen to trace."""
    small, real = r.integers(1, 99, k), r.random(k)
    return {
        "jax": lambda x: (jnp.asarray(x % 7) * jnp.asarray(small)).sum(),
        "numpy": lambda x: (x % 7 * small).sum(),
        "int64": lambda x: (x % 7 * (small * 10**8)).sum(),
        "nearly int32": lambda x: (x % 7 * small).sum() * (2**31 // (5 * int(small.sum()))),
        "float64": lambda x: (x % 7 * real).sum(),
        "offset": lambda x: 1e12 + (x % 7 * real).sum(),
        "penalty": lambda x: 1e9 * (x[0] % 3 + 1) + (x % 7 * small).sum(),
        "mixed": lambda x: jnp.sum((x[1:] - x[:-1]) ** 2 % 1000 * small[1:]),
        "python": lambda x: 10**30 + sum(int(a) % 7 * int(b) for a, b in zip(x, small)),
        "vast": lambda x: 1e300 * float((x % 7 * real).sum()),
        "infinite": lambda x: [math.inf, -math.inf, float(x @ real)][min(int(x[0] + x[1]) % 9, 2)],
    }


@pytest.mark.parametrize("seed", range(66))
@pytest.mark.sampled("2")
def test_the_cost_is_the_functions_and_the_optimum(seed):
    r, n = np.random.default_rng(seed), 5
    k, maximize = int(r.choice([3, n])), bool(r.integers(2))
    items = [None, r.integers(0, 4, n) + 11, 1_700_000_000_000 + r.permutation(900)[:n]][
        r.integers(3)
    ]
    name, cost = list(styles(r, k).items())[seed % 11]
    items = None if name == "jax" and items is not None and items.max() > 2**31 else items
    constraint = [None, lambda x: x[0] - x[-1], lambda x: int(x[1]) % 2][r.integers(3)]
    every = np.unique(list(itertools.permutations(range(n) if items is None else items, k)), axis=0)
    options = {"k": k, "maximize": maximize, "constraint": constraint, "evaluations": 200}
    options |= {"n": n} if items is None else {"items": items}
    result = jp.solve(cost, initial=[None, r.choice(every)][r.integers(2)], **options)

    def rank(x):
        value = np.asarray(cost(x)).item()
        return max(constraint(x), 0) if constraint else 0, -value if maximize else value

    assert result.cost == np.asarray(cost(result.solution)).item()
    assert rank(result.solution) == min(map(rank, every))


@pytest.mark.exhaustive
def test_a_doubtful_cost_runs_in_python_and_says_why():
    weights = np.array([2, 7, 1, 8]) * 10**9
    result = jp.solve(lambda x: (x * weights).sum(), n=4)
    assert (result.cost, result.in_python) == (17 * 10**9 - 3 * 10**9, True)
    assert "32 bits" in result.why_in_python and "not compiled" in str(result)
    with pytest.raises(ValueError, match="leave out on_host=False"):
        jp.solve(jp.Cost(lambda x: (x * weights).sum(), on_host=False), n=4, evaluations=9)


@pytest.mark.exhaustive
@pytest.mark.parametrize("offset, scale", [(0, 30_000_000), (1e10, 1.0)], ids=["wraps", "rounds"])
def test_a_jax_cost_goes_on_in_64_bits(offset, scale):
    table = np.random.default_rng(0).integers(1, 60, (9, 9)) * scale + offset
    result = jp.solve(lambda x: jnp.asarray(table)[jnp.arange(9), x].sum(), n=9, evaluations=3000)
    assert result.cost == table[linear_sum_assignment(table)].sum() and not result.in_python
    assert result.why_in_python and not jax.config.jax_enable_x64


@pytest.mark.parametrize("limit", [{"evaluations": 3000}, {"generations": 200}], ids=str)
@pytest.mark.exhaustive
def test_a_cost_that_overflows_only_near_its_optimum_is_caught(limit):
    def cost(x):
        return -(((x == np.arange(12)).sum() + 1) ** 5 // 4000 * 10**8) - (x == np.arange(12)).sum()

    result = jp.solve(cost, n=12, **limit)
    assert result.cost == cost(result.solution) and "32 bits" in result.why_in_python
    assert result.in_python and result.solution.tolist() == list(range(12))
    assert result.evaluations == result.history.evaluations[-1] <= limit.get("evaluations", np.inf)


@pytest.mark.parametrize(
    "draw", [np.random.random, random.random, lambda: jnp.asarray(np.random.rand(4)).sum()]
)
@pytest.mark.exhaustive
def test_random_draws_are_not_frozen(draw):
    result = jp.solve(lambda x: x[0] * 0 + draw(), n=4, generations=0, population=5)
    assert result.in_python and 0 < result.standard_error < math.inf and "noisy=True" in str(result)


def test_undeclared_noise_is_noticed_within_the_budget():
    draws, random = [], np.random.default_rng(0)

    def cost(x):
        draws.append(100 + 10 * random.normal())
        return draws[-1]

    result = jp.solve(cost, items=range(8), evaluations=200, keep=3)
    assert (result.cost, result.evaluations, len(draws)) == (draws[-1], 200, 200)
    assert "noisy=True" in str(result) and len(result.top) == 1
    assert jp.solve(cost, items=range(8), target=80).stopped == "noise"
    draws.clear()
    assert jp.solve(jp.Cost(cost, noisy=False), items=range(8), evaluations=50).cost == min(draws)


TABLE = jnp.arange(400.0).reshape(20, 20) % 17
IN_JAX = {
    "slices": lambda x: TABLE[x[:-1], x[1:]].sum() + TABLE[x[-1], x[0]],
    "arithmetic": lambda x: TABLE.ravel()[x[:-1] * 20 + x[1:]].sum(),
    "at": lambda x: x.at[0].set(1).sum(),
    "tuple": lambda x: (TABLE[x[:-1], x[1:]].sum(), TABLE[x[1:], x[:-1]].sum()),
    "half precision": lambda x: jnp.tanh(jnp.bfloat16(TABLE)[x] / 7 * 1.1).cumsum().sum(),
    "large integers": lambda x: jnp.asarray(x)[0] + 2**29,
    "a fixed key": lambda x: (jax.random.normal(jax.random.key(0), (20,)) * x).sum(),
    "only in 32 bits": lambda x: jax.lax.fori_loop(
        0, 3, lambda k, s: s + jnp.asarray(x)[k], jnp.int32(0)
    ),
}


def read(cost, n=20):
    return UserFunction(cost, Form(n))


@pytest.mark.parametrize("name", IN_JAX)
def test_a_jax_cost_is_compiled_whatever_its_operations(name):
    assert (found := read(IN_JAX[name])).traced is not None and not found.is_numpy


def test_a_long_python_loop_is_not_unrolled_unless_it_is_in_jax():
    def plain(x):
        return sum(0.5 * abs(x[i] - x[i + 1]) for i in range(len(x) - 1))

    assert read(plain).traced is not None and "unroll" in read(plain, 4000).doubt

    def long(x):
        return sum(jnp.abs(x[0]) for _ in range(400))

    assert read(long).traced is not None
    assert "unroll" in UserFunction(lambda x: long(x) + long(x), Form(20), seconds=1).doubt


@pytest.mark.parametrize("start", [0, jnp.int32(0)], ids=["numpy", "jax"])
def test_an_index_out_of_range_is_the_users_error(start):
    with pytest.raises(IndexError, match="index 20 is out of bounds"):
        jp.solve(lambda x: sum((x[i + 1] for i in range(len(x))), start), n=20)


@pytest.mark.parametrize("offset", [10**18, 10**400, -(2.0**45)], ids=["int64", "vast", "float"])
@pytest.mark.exhaustive
def test_an_offset_does_not_blind_the_search(offset):
    def cost(x):
        return int(abs(x - np.arange(12)).sum())

    assert jp.solve(lambda x: offset + cost(x), n=12, evaluations=3000).cost == offset


@pytest.mark.exhaustive
def test_minus_infinity_and_masked_values():
    assert jp.solve(lambda x: -math.inf * int(x[0] + 1), n=3, maximize=True).cost == -math.inf
    for batched in (False, True):
        masked = jp.Cost(lambda x: np.ma.masked_less(x, 2)[..., 0], batched=batched, on_host=True)
        assert [jp.solve(masked, n=4, maximize=m).cost for m in (False, True)] == [2, 3]


@pytest.mark.parametrize(
    "items, k, mine",
    [
        (range(1, 11), 3, [3, 1, 7]),
        ("abcde", 5, list("caebd")),
        ([0, 0, 1, 1, 2], 5, [2, 0, 1, 0, 1]),
        ([(0, 1), (2, 3), (4, 5)], 2, [(4, 5), (0, 1)]),
        ([{"a": 1}, {"a": 2}], 2, [{"a": 2}, {"a": 1}]),
    ],
)
def test_initial_is_what_the_cost_is_given(items, k, mine):
    for initial in (mine, [mine, mine]):
        result = jp.solve(lambda x: x != mine, items=items, k=k, initial=initial, evaluations=1)
        assert (result.solution, result.cost) == (mine, 0)


def test_initial_may_also_be_indices():
    options = {"items": range(1, 11), "k": 3, "evaluations": 2, "keep": 2}
    result = jp.solve(sum, initial=[3, 1, 7], **options)
    assert [x.solution for x in result.top] == [[3, 1, 7], [4, 2, 8]]
    with pytest.raises(ValueError, match="3 of the items"):
        jp.solve(sum, initial=[3, 3, 7], **options)


@pytest.mark.exhaustive
@pytest.mark.filterwarnings("error::pytest.PytestUnhandledThreadExceptionWarning")
def test_workers_keep_their_copy_and_end_cleanly(capfd):
    calls = itertools.count()

    def cost(x):
        return -next(calls), os.environ.get("XLA_PYTHON_CLIENT_PREALLOCATE")

    result = jp.solve(
        jp.Cost(cost, has_aux=True, noisy=False), n=9, workers=2, target=-20, evaluations=500
    )
    assert (result.stopped, result.aux) == ("target", "false") and result.evaluations <= 42
    with pytest.raises(ZeroDivisionError):
        jp.solve(lambda x: 1 / int(x[0]), n=9, workers=2)
    assert capfd.readouterr().err == ""


def test_only_the_copies_of_a_noisy_cost_get_generators_of_their_own():
    generator = np.random.default_rng(0)
    for noisy, distinct in ((False, 1), (True, 2)):
        sent = _Sendable(lambda x: generator.random(), noisy)
        assert len({pickle.loads(sent.pickled)(None) for _ in range(2)}) == distinct
        assert pickle.loads(pickle.dumps(sent)) is pickle.loads(pickle.dumps(sent))


@pytest.mark.exhaustive
def test_a_bool_or_an_array_of_one_number_is_a_cost():
    for cost in (lambda x: jnp.asarray(x[0] != 3), lambda x: jnp.abs(x[:1] - 3)):
        assert jp.solve(cost, n=12, evaluations=500).solution[0] == 3


@pytest.mark.exhaustive
def test_with_64_bit_types():
    space = {"order": jp.spaces.Permutation(9), "at": jp.spaces.Reals(0, 1)}

    def cost(x):
        return 1e12 + jnp.sum(x["order"] != np.arange(9)) + abs(x["at"] - 0.5)

    with x64():
        assert jp.solve(cost, space=space, evaluations=9000).cost < 1e12 + 0.01
        assert jp.solve(lambda x: int(abs(x - np.arange(9)).sum()), n=9, evaluations=900).cost == 0


@pytest.mark.exhaustive
def test_large_penalties_do_not_make_it_judge_every_candidate_again():
    weights, calls = np.random.default_rng(0).random(12), []

    def cost(x):
        calls.append(isinstance(x, np.ndarray))
        return ((x + 1) * weights).sum() + 1e4 * (x[0] > 5)

    result = jp.solve(cost, n=12, evaluations=3000)
    assert not result.in_python and sum(calls) < 300 and result.cost == cost(result.solution)


@pytest.mark.parametrize("as_constraint", [False, True])
def test_a_numpy_call_that_traces_but_may_not_compile(as_constraint):
    def place_of_three(x):
        return np.argsort(x)[3]

    options = {"constraint": place_of_three} if as_constraint else {}
    cost = (lambda x: x[1]) if as_constraint else place_of_three
    result = jp.solve(cost, n=5, evaluations=200, **options)
    assert result.cost == 0 and result.solution[0] == 3


@pytest.mark.parametrize("kind", ["compiled", "python", "problem"])
def test_it_does_not_start_from_a_solution_that_was_planted_with_its_seed(kind):
    planted = np.random.default_rng(0).permutation(20)
    if kind == "problem":
        given = jp.problems.Haystack(jp.random_population(jax.random.key(0), 1, 20)[0])
    else:
        given = jp.Cost(lambda x: (x != planted).sum(), on_host=kind == "python")
    assert jp.solve(given, n=20, generations=0, seed=0).cost > 5
