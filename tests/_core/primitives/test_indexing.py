"""The primitives against NumPy, at the lengths where a form changes its method."""

import jax
import numpy as np
import pytest
from helpers import assert_same, random_rows

import jaxperm as jp
from jaxperm._core.primitives.chains import chain_ends
from jaxperm._core.primitives.compaction import compact, count_before, group_sums
from jaxperm._core.primitives.indexing import columns, pick, scatter, take


@pytest.fixture(autouse=True, params=["scalar", "parallel", "tpu"])
def _form(request):
    with jp.using_form(request.param):
        yield


@pytest.mark.parametrize("n", [300, 2**16 - 1, 2**16 + 5])
def test_take_put_and_compact(n):
    index, keep = random_rows(2, n, 1), random_rows(2, n, 2) % 3 == 0
    values = random_rows(2, n, 3) + max(2**16 - n, 0)  # the largest that the contract admits

    def everything(values, index, keep):
        return take(values, index), scatter(index, values), compact(values, keep)

    taken, placed, kept = map(np.asarray, jax.jit(everything)(values, index, keep))
    assert_same(taken, np.take_along_axis(values, index, 1))
    assert_same(np.take_along_axis(placed, index, 1), values)
    for row in range(2):
        assert_same(kept[row, : keep[row].sum()], values[row, keep[row]])


@pytest.mark.parametrize("n", [31, 32, 33, 255, 256, 257, 2**16 + 5])
@pytest.mark.sampled(*(f"parallel-{n}" for n in (32, 257)))
def test_counts_and_the_longest_chain(n):
    x, keep = random_rows(2, n, 1), random_rows(2, n, 2) % 3 > 0
    keep[0] = True
    pointer = np.empty_like(x)
    np.put_along_axis(pointer, x, np.c_[x[:, 1:], x[:, -1]], 1)
    before, ends = jax.jit(lambda k, p: (count_before(k), chain_ends(p)))(keep, pointer)
    assert (np.asarray(before) == keep.cumsum(1) - keep).all()
    assert (np.asarray(ends) == x[:, -1:]).all()


def test_columns_move_any_number():
    table = np.int32([[-5, 2**30, 3], [-7, 1, 2**17]])
    assert_same(columns(table, np.int32([2, 0, 1, 1])), table[:, [2, 0, 1, 1]])


def test_pick_moves_any_number():
    assert pick(np.int32([[-5, 2**30], [-7, 1]]), np.int32([1, 0])).tolist() == [2**30, -7]


def test_floats_are_summed_from_left_to_right():
    rng = np.random.default_rng(0)
    values = np.float32(rng.normal(size=(3, 50)) * 10.0 ** rng.integers(-6, 6, (3, 50)))
    group, expected = rng.integers(0, 4, (3, 50), np.int32), np.zeros((3, 50), np.float32)
    for row, i in np.ndindex(3, 50):
        expected[row, group[row, i]] += values[row, i]
    assert_same(np.asarray(group_sums(values, group)), expected)
