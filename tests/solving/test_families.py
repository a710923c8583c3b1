"""A new kind of problem, added from outside the package."""

import json

import jax.numpy as jnp
import numpy as np

import jaxperm as jp


class Shelf(jp.problems.Problem):
    """Heavy books should stand first."""

    def __init__(self, weights):
        super().__init__(len(weights))
        self.weights = jnp.asarray(weights)

    def cost(self, x):
        return self.weights[x] @ jnp.arange(self.n)

    def recipe(self):
        return Shelving(jp.GA(self, crossover=None, mutation=jp.mutation.swap), 8, 50)


class Shelving(jp.Recipe):
    def first_answer(self):
        return np.int32([1, 0, 2, 3])

    def population(self, key, size=None):
        return np.tile(np.int32([3, 2, 1, 0]), (size or self.size, 1))

    def wants_islands(self):
        return False


def heaviest(shelf, x):
    return np.asarray(shelf.weights)[x].tolist()


jp.register_family(
    Shelf,
    details=lambda shelf, x: {"weights": heaviest(shelf, x)},
    report=lambda shelf, x: {"first": f"{heaviest(shelf, x)[0]} kg"},
    sheet=lambda shelf, x: [["kg"], *([weight] for weight in heaviest(shelf, x))],
    formats=lambda shelf: {".shelf": lambda shelf, x, fields: b"cost %d" % fields["cost"]},
    draw=lambda ax, shelf, x: ax.bar(range(shelf.n), heaviest(shelf, x), label="books"),
)


def test_its_own_recipe_report_sheet_and_plot(tmp_path):
    shelf = Shelf([2, 7, 9, 1])
    assert jp.solve(shelf, time_limit=0).permutation.tolist() == [1, 0, 2, 3]
    result = jp.solve(shelf)
    assert (result.permutation.tolist(), result.islands) == ([2, 1, 0, 3], 1)
    assert result.stopped == "stagnation" and str(result).endswith("first: 9 kg")
    for name in ("a.csv", "a.json", "a.shelf"):
        result.save(tmp_path / name)
    assert (tmp_path / "a.csv").read_text("utf-8-sig").split() == ["kg", "9", "7", "2", "1"]
    assert json.loads((tmp_path / "a.json").read_text())["weights"] == [9, 7, 2, 1]
    assert (tmp_path / "a.shelf").read_text() == "cost 14"
    bars = [bar for ax in result.plot().axes for bar in ax.containers if bar.get_label() == "books"]
    assert bars[0].datavalues.tolist() == [9, 7, 2, 1]
