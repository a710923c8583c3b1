"""Tests on one instance, and a grid of an operator's own options."""

import csv
from functools import partial

import numpy as np
import pytest
from helpers import KEY, assert_same

import jaxperm as jp

NEEDLE = jp.problems.Haystack(range(15))


def test_one_instance_has_p_values():
    found = jp.Comparison({}, {"worse": np.arange(8) + 1, "better": np.arange(8)})
    assert found.friedman() == pytest.approx(2 / 2**8)
    assert found.post_hoc() == {("better", "worse"): pytest.approx(0.004678, rel=1e-3)}
    assert "| 0.0047" in repr(found) and str(found).endswith("over 8 seeds: p = 0.0078")


@pytest.mark.exhaustive
def test_a_grid_sweeps_an_operators_option(tmp_path):
    sizes = {"seeds": 3, "generations": 5, "population": 8}
    study = jp.compare(KEY, NEEDLE, ["cx", "upmx"], grid={"u": [0.1, 0.6]}, **sizes)
    assert list(study.settings) == ["cx", "upmx, u=0.1", "upmx, u=0.6"]
    (found,) = study.comparisons.values()
    alone = jp.compare(KEY, NEEDLE, [partial(jp.crossover.upmx, u=0.6)], **sizes)
    assert_same(found.curves["upmx, u=0.6"], alone.curves["upmx"])
    study.save(tmp_path / "runs.csv")
    rows = csv.DictReader((tmp_path / "runs.csv").read_text().splitlines())
    assert [row["u"] for row in rows][::3] == ["", "0.1", "0.6"]
    grid = {"window": [1, 9]}
    study = jp.compare(KEY, NEEDLE, ["cx"], mutation=jp.mutation.swap, grid=grid, **sizes)
    first, second = next(iter(study.comparisons.values())).curves.values()
    assert (first != second).any()


def test_an_option_that_nothing_has_is_refused():
    with pytest.raises(TypeError, match="the grid has uu, which is no argument"):
        jp.compare(KEY, NEEDLE, ["upmx"], grid={"uu": [0.1]})
