"""`space=` wherever a genome goes."""

import itertools
import json

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, every_mask, every_permutation

import jaxperm as jp
from examples.tabu import Tabu
from jaxperm.spaces import Bits, Permutation, Reals, Subset

TABLE = np.random.default_rng(0).integers(1, 99, (5, 5, 2))
SPACE = {"order": Permutation(5, before=[(3, 1)]), "on": Subset(5, 2)}
ORDERS = [x for x in every_permutation(5) if x.index(3) < x.index(1)]
MASKS = [x for x in every_mask(5) if sum(x) == 2]
COSTS = sorted(TABLE[range(5), x, np.int32(m)].sum() for x, m in itertools.product(ORDERS, MASKS))


def cost(x):
    return jnp.asarray(TABLE)[jnp.arange(5), x["order"], x["on"].astype(int)].sum()


def in_python(x):
    assert x["order"].tolist() in ORDERS and x["on"].tolist() in MASKS
    return TABLE[range(5), x["order"], np.int32(x["on"])].sum()


@pytest.mark.exhaustive
@pytest.mark.parametrize(
    "options",
    [{"eliminate_duplicates": True, "restart": 9}, {"replacement": "crowding"}],
    ids=["plain", "crowding"],
)
def test_a_ga_on_islands_with_a_checkpoint(options, tmp_path):
    ga = jp.GA(
        cost, space=SPACE, crossover={"order": jp.crossover.ox}, mutation_rate=0.8, **options
    )
    x = jax.tree.map(lambda x: x.reshape(2, 32, 5), jp.spaces.sample(KEY, SPACE, 64))
    islands = jp.Islands(ga, interval=7)
    state = jp.run(islands, KEY, islands.init(KEY, x), 60)[0]
    assert state.best_cost == cost(state.best) == COSTS[0]
    assert jp.spaces.contains(SPACE, state.population).all()
    if "restart" in options:
        assert len(np.unique(np.hstack([x[0] for x in state.population.values()]), axis=0)) >= 29
    jp.io.save_state(tmp_path / "state", state, islands)
    assert_same(jp.io.load_state(tmp_path / "state", islands), state)
    other = jp.GA(
        cost,
        space=SPACE | {"on": Subset(5, 3)},
        crossover={"order": jp.crossover.ox},
        mutation_rate=0.8,
        **options,
    )
    with pytest.raises(jp.io.InputError, match="another configuration"):
        jp.io.load_state(tmp_path / "state", jp.Islands(other, interval=7))


@pytest.mark.exhaustive
def test_compare_and_annealing():
    contenders = {
        "annealing": jp.Annealing(space=SPACE, generations=100),
        "ga": jp.GA(cost, space=SPACE, mutation_rate=0.8, eliminate_duplicates=True),
    }
    found = jp.compare(KEY, cost, contenders, space=SPACE, seeds=2, generations=100, population=32)
    assert (
        found.final["annealing"].tolist() == [COSTS[0]] * 2 and found.final["ga"].max() <= COSTS[5]
    )


@pytest.mark.exhaustive
def test_a_python_cost_exhausts_a_space_across_a_checkpoint(tmp_path):
    options = {"space": SPACE, "keep": 3, "checkpoint": tmp_path / "state"}
    start = {"order": [3, 1, 0, 2, 4], "on": [True, True, False, False, False]}
    first = jp.solve(in_python, initial=start, evaluations=1, **options)
    assert jax.tree.map(np.ndarray.tolist, first.solution) == start
    result = jp.solve(in_python, initial=first, **options)
    assert (result.stopped, result.evaluations) == ("exhausted", len(COSTS) + 1)
    assert [x.cost for x in result.top] == [in_python(x.solution) for x in result.top] == COSTS[:3]
    result.save(tmp_path / "best.json")
    assert json.loads((tmp_path / "best.json").read_text())["solution"]["on"] in MASKS
    assert "solution['order']" in str(result) and result.plot().axes


def test_an_invalid_start_names_its_part_and_its_rule():
    start = {"order": [1, 3, 0, 2, 4], "on": [True, True, False, False, False]}
    with pytest.raises(ValueError, match=r"initial\['order'\].*item 1 comes before one that must"):
        jp.solve(in_python, space=SPACE, initial=start)
    with pytest.raises(ValueError, match="must have the parts"):
        jp.solve(in_python, space=SPACE, initial={"order": [0, 1, 2, 3, 4]})


@pytest.mark.exhaustive
@pytest.mark.parametrize("limit", [{"evaluations": 20_000}, {"generations": 150}, {}], ids=str)
def test_a_compiled_search_of_several_parts(limit, tmp_path):
    space, wanted = (Permutation(9), Bits(9), Reals(0, np.ones(3))), np.arange(9)[::-1]

    def closeness(x):
        wrong = jnp.sum(x[0] != wanted) + jnp.sum(x[1] != (wanted < 4))
        return -wrong.astype(float) - abs(x[2] - 0.25).sum()

    options = {"space": space, "maximize": True, "checkpoint": tmp_path / "state"} | limit
    result = jp.solve(closeness, **options)
    assert not result.in_python and -0.02 < result.cost == pytest.approx(closeness(result.solution))
    assert jp.solve(closeness, **options).cost >= result.cost


@pytest.mark.exhaustive
def test_the_candidates_of_the_users_algorithm_are_repaired():
    def own(x):
        assert x.tolist() in ORDERS
        return TABLE[range(5), x, 0].sum()

    result = jp.solve(own, space=SPACE["order"], algorithm=Tabu(), generations=50)
    assert result.cost == min(own(np.array(x)) for x in ORDERS)
