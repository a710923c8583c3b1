"""The example of 2:4 sparsity, on weights of its own. The notebook runs it on a real model."""

import itertools
import runpy
from pathlib import Path

import numpy as np
import pytest

EXAMPLE = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "sparsity.py"))
WEIGHTS = np.random.default_rng(0).normal(size=(9, 16)).astype(np.float32)


def pruned(x):
    return sum(sum(sorted(four)[:2]) for row in abs(WEIGHTS[:, x]) for four in row.reshape(-1, 4))


def test_the_cost_is_what_is_pruned():
    x = np.random.default_rng(1).permutation(16)
    assert EXAMPLE["dropping"](WEIGHTS)(x) == pytest.approx(pruned(x))


def test_no_swap_improves_the_greedy_order():
    x = EXAMPLE["greedy_swaps"](WEIGHTS)
    assert sorted(x) == list(range(16)) and pruned(x) < pruned(np.arange(16))
    for i, j in itertools.combinations(range(16), 2):
        y = x.copy()
        y[[i, j]] = x[[j, i]]
        assert pruned(y) > pruned(x) - 1e-3
