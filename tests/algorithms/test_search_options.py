"""A `Search` has the GA's constraint and `reevaluate`, and gives an algorithm the cost's `aux`."""

import runpy
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import KEY, assert_same, random_rows

import jaxperm as jp
from examples import map_elites

AT = jnp.arange(8, dtype=jnp.int32)


def disorder(x):
    return abs(x - AT).sum() + 2**30  # float32 could not tell these apart


def early(x):
    return 7 - x[0], 6 - x[1]


def test_a_constraint():
    search = jp.Search(jp.Annealing(jp.mutation.swap, generations=300), disorder, constraint=early)
    first = search.init(KEY, jnp.int32([[0, 1, 2, 3, 4, 5, 6, 7], [5, 4, 0, 1, 2, 3, 6, 7]]))
    assert first.best[0] == 5 and first.extra["violation"] == 4 and first.best_cost == 2**31 - 1
    last = jp.run(search, KEY, first, 300)[0]
    assert last.best[:2].tolist() == [7, 6] and last.extra["violation"] == 0
    assert last.best_cost == disorder(last.best)
    with pytest.raises(ValueError, match="must both have a constraint"):
        search.step(KEY, first._replace(extra={}))


@pytest.mark.exhaustive
def test_a_constraint_in_the_default_search_on_islands_and_in_a_checkpoint(tmp_path):
    islands = jp.Islands(jp.Search(jp.LearningAnnealer(8, batch=4), disorder, constraint=early))
    state = islands.init(KEY, random_rows(4, 8).reshape(2, 2, 8))
    jp.drive(islands, KEY, state, 5, checkpoint=tmp_path / "run")
    last = jp.drive(islands, KEY, state, 300, checkpoint=tmp_path / "run")[0]
    assert last.best[:2].tolist() == [7, 6] and last.best_cost == 2**30 + 24


@pytest.mark.parametrize("algorithm", [jp.Annealing(), jp.GA(None)], ids=["annealing", "GA"])
@pytest.mark.sampled("annealing")
def test_reevaluate(algorithm):
    wanted = [np.arange(8, dtype=np.int32)]
    search = jp.Search(algorithm, lambda x: abs(x - wanted[0]).sum())
    old = jp.run(search, KEY, search.init(KEY, random_rows(16, 8)), 30)[0]
    wanted[0] = wanted[0][::-1]
    new = search.reevaluate(KEY, old)
    x = new.inner.population if isinstance(algorithm, jp.GA) else new.inner.x
    assert_same(new.inner.cost, abs(np.asarray(x) - wanted[0]).sum(axis=1, dtype=np.int32))
    assert new.best_cost == abs(new.best - wanted[0]).sum() <= abs(old.best - wanted[0]).sum()
    assert (new.generation, new.evaluations) == (30, old.evaluations + 17)
    assert jp.run(search, KEY, new, 200)[0].best_cost < new.best_cost


class Checking:
    """It moves only while it is told each candidate's own `aux`."""

    def init(self, key, population, cost, aux):
        return self.tell(key, None, population, cost, aux)[0]

    def ask(self, key, state):
        return state, state

    def tell(self, key, state, candidates, cost, aux):
        is_right = (aux["last"] == candidates[:, -1]).all()
        return jnp.where(is_right, jp.mutation.swap(key, candidates), candidates), is_right


def with_aux(x):
    return x[0], {"last": x[-1]}


def test_aux_reaches_the_algorithm():
    search, x = jp.Search(Checking(), jp.Cost(with_aux, has_aux=True)), random_rows(4, 5)
    assert jp.run(search, KEY, search.init(KEY, x), 3)[1].inner.all()
    outside = jp.Search(Checking(), None)
    x, state = outside.ask(KEY, outside.init(KEY, x, *jax.vmap(with_aux)(x)))
    assert outside.tell(KEY, state, x, *jax.vmap(with_aux)(x))[1].inner


@pytest.mark.exhaustive
def test_aux_in_solve():
    options = {"n": 5, "algorithm": Checking(), "generations": 99, "population": 2, "keep": 2}
    options["initial"] = [[4, 3, 2, 1, 0]] * 2
    assert jp.solve(jp.Cost(with_aux, has_aux=True), **options).cost == 0
    with pytest.raises(TypeError, match="only if the cost is compiled"):
        jp.solve(jp.Cost(with_aux, has_aux=True, on_host=True), **options)


@pytest.mark.exhaustive
def test_the_map_elites_example(tmp_path, monkeypatch):
    pytest.importorskip("matplotlib")
    monkeypatch.chdir(tmp_path)
    names = runpy.run_path(map_elites.__file__, run_name="__main__")
    (x, cost), best = names["state"].inner, names["state"].best_cost
    cells = np.flatnonzero(np.isfinite(cost))
    lengths, shapes = jax.vmap(map_elites.length_and_shape)(x[cells])
    np.testing.assert_allclose(lengths, cost[cells], 1e-5)
    assert (abs(np.asarray(shapes) * 16 - 0.5 - np.stack(divmod(cells, 16), 1)) < 0.501).all()
    assert len(cells) > 80 and best == cost.min() < 5 and Path("map_elites.png").exists()
