"""Costs in Python, items, constraints and budgets, against exhaustive search."""

import itertools
import time
import traceback
from concurrent.futures import ThreadPoolExecutor

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, every_permutation, random_rows, random_tsp

import jaxperm as jp
from jaxperm.problems._form import Form
from jaxperm.solving.host import _ledger
from jaxperm.solving.objective._hashes import hashes
from jaxperm.spaces._tree import members

TABLE = np.random.default_rng(0).integers(0, 10**6, (12, 12))
WORDS = ["cut", "cut", "weld", "paint", "weld"]


def counted(calls):
    def cost(x):
        calls.append(tuple(x.tolist() if isinstance(x, np.ndarray) else map(WORDS.index, x)))
        return (sum(TABLE[place, item] for place, item in enumerate(calls[-1])),)

    return jp.Cost(cost, on_host=True, noisy=False)


def too_late(x):
    return list(x).index(x[0] if len(x) < 5 else max(x)) - 1 + (x[-1] == min(x)) * 2


@pytest.mark.parametrize("maximize", [False, True])
@pytest.mark.parametrize("constraint", [None, too_late])
@pytest.mark.parametrize(
    "space", [{"n": 5}, {"n": 5, "k": 3}, {"items": WORDS}, {"items": WORDS, "k": 4}], ids=str
)
@pytest.mark.sampled("{'n': 5, 'k': 3}-too_late-True")
def test_small_spaces_are_exhausted_across_a_checkpoint(space, constraint, maximize, tmp_path):
    calls, items, k = [], space.get("items", range(5)), space.get("k", 5)
    options = space | {"constraint": constraint, "maximize": maximize, "keep": 4}
    options |= {"checkpoint": tmp_path / "state", "initial": [4, 3, 2, 1, 0]}
    first = jp.solve(counted(calls), evaluations=9, **options)
    assert (first.stopped, first.evaluations, len(calls)) == ("evaluations", 9, 9)
    result = jp.solve(counted(calls), **options)
    repeated = len(calls) - len(set(calls))
    every = [
        list(x) if "items" in space else np.array(x) for x in set(itertools.permutations(items, k))
    ]
    ranked = sorted(
        (max(too_late(x), 0) if constraint else 0, (-1) ** maximize * counted([]).given(x)[0])
        for x in every
    )
    assert [(x.violation, (-1) ** maximize * x.cost) for x in result.top] == ranked[:4]
    # Resuming evaluates the four answers and up to three other solutions once more.
    assert result.evaluations == len(set(calls)) == len(every) and 4 <= repeated <= 7
    assert result.stopped == "exhausted" and len(result.labels) == k and "in Python" in str(result)


@pytest.mark.exhaustive
def test_workers_and_resuming_change_nothing(tmp_path):
    calls, options = [], {"n": 12, "seed": 3, "keep": 3, "batch": 32}
    alone = jp.solve(counted(calls), generations=40, **options)
    assert len(calls) == len(set(calls)) == alone.evaluations > 40 * 8
    with ThreadPoolExecutor(3) as pool:
        options |= {"checkpoint": tmp_path / "state", "workers": pool}
        for generations in (15, 40):
            shared = jp.solve(
                lambda x: TABLE[range(12), x].sum(), generations=generations, **options
            )
    assert [x.cost for x in shared.top] == [x.cost for x in alone.top]
    assert shared.history.mean_cost.tolist() == alone.history.mean_cost.tolist()
    assert jp.solve(counted([]), n=12, stagnation=3).stopped == "stagnation"


@pytest.mark.exhaustive
def test_processes_take_a_closure():
    weights = [3, 1, 2]
    assert jp.solve(lambda x: weights[x[0]], n=3, workers=2).cost == 1


def test_a_bug_keeps_its_traceback_and_the_best_so_far():
    calls = []

    def buggy(x):
        calls.append(int(x[0]))
        return 1 / (20 - len(calls))

    with pytest.raises(ZeroDivisionError) as caught:
        jp.solve(buggy, n=12)
    assert traceback.extract_tb(caught.tb)[-1].name == "buggy"
    assert (caught.value.result.cost, caught.value.result.evaluations) == (1 / 19, 19)


def test_a_time_limit_does_not_wait_for_a_generation():
    result = jp.solve(lambda x: time.sleep(0.05) or int(x[0]), n=12, time_limit=0.2)
    assert result.stopped == "time_limit" and 1 <= result.evaluations < 20


def test_an_infeasible_answer_says_so():
    result = jp.solve(lambda x: int(x[0]), n=3, constraint=lambda x: 3 - int(x[0]))
    assert (result.cost, result.feasible) == (2, False) and "broken by 1" in str(result)


@pytest.mark.exhaustive
@pytest.mark.parametrize("on_host", [False, True])
@pytest.mark.parametrize("limit", [{"generations": 30, "islands": 1}, {"evaluations": 120}])
def test_batches_and_extra_outputs(on_host, limit):
    def cost(x):
        assert x.ndim == 2
        return (x * np.int32(TABLE[:1, :5])).sum(axis=1), {"first": x[:, 0]}

    given = jp.Cost(cost, batched=True, has_aux=True, on_host=on_host)
    result = jp.solve(given, n=5, keep=3, **limit)
    assert [x.cost for x in result.top] == sorted(cost(np.int32(every_permutation(5)))[0])[:3]
    assert result.aux["first"] == result.permutation[0] and result.in_python == on_host


@pytest.mark.exhaustive
def test_a_problem_takes_a_constraint_a_budget_and_keep():
    tsp, x = random_tsp(6), np.int32(every_permutation(6))
    result = jp.solve(tsp, constraint=lambda x: abs(x[0] - 4) + abs(x[2] - 1))
    assert result.cost == tsp.exact(x[(x[:, 0] == 4) & (x[:, 2] == 1)]).min()
    result = jp.solve(tsp, crossover="ox", islands=1, population=64, evaluations=2000, keep=3)
    assert (result.stopped, result.evaluations) == ("evaluations", 1984)
    assert [x.cost for x in result.top] == sorted(set(tsp.exact(x)))[:3]


@pytest.mark.exhaustive
def test_ga_and_solve_batch_take_a_cost():
    def cost(table, x):
        return table[jnp.arange(5)[None], x].sum(axis=1), x[:, 0]

    tables, x = jnp.int32(TABLE[:10, :5]).reshape(2, 5, 5), jnp.int32(every_permutation(5))
    least = [int(cost(table, x)[0].min()) for table in tables]
    given = [
        jp.Cost(jax.tree_util.Partial(cost, t), batched=True, has_aux=True)
        for t in (tables, *tables)
    ]
    assert jp.solve_batch(KEY, given[0], n=5).cost.tolist() == least
    assert jp.solve_batch(KEY, given[1:], n=5).cost.tolist() == least
    state = jp.GA(given[1]).init(KEY, x)
    again = jp.GA(given[2]).reevaluate(KEY, state)
    assert [state.best_cost, again.best_cost] == least and (
        again.cost == cost(tables[1], x)[0]
    ).all()


def test_errors_say_what_to_write():
    x = random_rows(4, 5)
    with pytest.raises(TypeError, match="has_aux=True"):
        jp.GA(lambda x: (x[0], {"last": x[-1]})).init(KEY, x)
    with pytest.raises(TypeError, match="Partial"):
        jp.GA(lambda params, x: params[x].sum()).init(KEY, x)


def test_duplicates_go_by_the_repaired_solution():
    class Halves(jp.problems.Problem):
        def repair(self, x):
            return jnp.concatenate([jnp.sort(x[..., :4]), jnp.sort(x[..., 4:])], axis=-1)

        def cost(self, x):
            return x[:4].sum()

    ga = jp.GA(Halves(8), crossover=None, mutation_rate=1.0, eliminate_duplicates=True)
    state = jp.run(ga, KEY, ga.init(KEY, random_rows(32, 8)), 10)[0]
    assert len(np.unique(Halves(8).repair(state.population), axis=0)) == 32


def test_the_memory_of_solutions_is_bounded_and_forgets_none(monkeypatch):
    monkeypatch.setattr(_ledger, "_EXACT", 100)
    ledger, keys = _ledger.Ledger(), hashes(np.arange(20), random_rows(900, 20))
    for part in keys[:600].reshape(-1, 30):
        fresh = part[ledger.fresh(part)].tolist()
        ledger.scores |= dict.fromkeys(fresh, (0, 0))
    assert len(ledger.scores) <= 130 and ledger.fresh(keys) == list(range(600, 900))


def test_items_without_a_hash_are_told_apart_in_linear_time():
    compared = []

    class Row(dict):
        def __eq__(self, other):
            compared.append(self)
            return super().__eq__(other)

    kinds = Form(600, [Row(id=k % 300, tags=[k % 300]) for k in range(600)]).kinds
    assert kinds.tolist() == [*range(300)] * 2 and len(compared) < 2000


def test_a_vast_space_is_not_counted():
    assert members(jp.spaces.Subset(20_000, (1, 20_000))) == np.inf
    assert members(jp.spaces.Subset(20_000, (19_999, 20_000))) == 20_001
