"""`jp.blocks` and `jp.check_operator`, as someone who writes an operator uses them."""

import itertools

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from helpers import (
    KEY,
    assert_distribution,
    assert_same,
    copies,
    every_permutation,
    random_rows,
    random_tsp,
    tally,
)

import jaxperm as jp
from jaxperm import blocks


@blocks.operator
def two_point(key, a, b):
    return blocks.both(blocks.reorder, (a, b), (b, a), blocks.segment(key, a))


@pytest.mark.parametrize("form", ["scalar", "parallel", "tpu"])
@pytest.mark.parametrize("n", [4, pytest.param(37, marks=pytest.mark.exhaustive)])
def test_reorder_against_its_definition(form, n):
    rows = every_permutation(n) if n == 4 else random_rows(3, n).tolist()
    ends = itertools.combinations_with_replacement(range(n + 1), 2)
    cases = [(a, b, *pair) for pair in ends for a in rows for b in rows]
    expected = [a[:i] + [v for v in b if v in a[i:j]] + a[j:] for a, b, i, j in cases]
    a, b, *segment = map(np.array, zip(*cases))
    with jp.using_form(form):
        for region in (blocks.Segment(*segment), blocks.as_mask(blocks.Segment(*segment), a)):
            assert blocks.reorder(a, b, region).tolist() == expected


@pytest.mark.parametrize("form", ["scalar", "parallel", "tpu"])
def test_any_integers_are_moved_unchanged(form):
    random, x = np.random.default_rng(0), random_rows(5, 40)
    values, others = random.integers(-(2**31), 2**31, (2, 5, 40), np.int32)
    values[:, :4], keep = [-1, 2**16, -(2**31), 2**31 - 1], random.random(x.shape) < 0.5
    compacted, expanded = np.zeros_like(x), others.copy()
    for k, count in enumerate(keep.sum(axis=1)):
        compacted[k, :count], expanded[k, keep[k]] = values[k, keep[k]], values[k, :count]
    shuffled = np.asarray(blocks.shuffle(KEY, blocks.positions(x)))
    with jp.using_form(form):
        assert_same(blocks.take(values, x), np.take_along_axis(values, x, 1))
        assert_same(blocks.by_item(x, values), np.take_along_axis(values, x.argsort(1), 1))
        assert_same(blocks.by_item(x, keep), np.take_along_axis(keep, x.argsort(1), 1))
        assert_same(blocks.compact(values, keep), compacted)
        assert_same(blocks.expand(others, keep, values), expanded)
        assert_same(blocks.shuffle(KEY, values), np.take_along_axis(values, shuffled, 1))


def test_cuts_are_uniform_and_fit_short_rows():
    found = jnp.stack(blocks.cuts(KEY, copies(range(5), 3000), 2), axis=1)
    assert_distribution(tally(found), dict.fromkeys(itertools.combinations(range(1, 5), 2), 1))
    assert list(map(int, blocks.cuts(KEY, [1, 0], 3))) == [1, 2, 2]


def test_a_users_options_mean_what_the_user_says():
    @blocks.operator(static="strategy")
    def rolled(key, x, *, u, strategy="left"):
        return jnp.roll(x, -u if strategy == "left" else u, axis=-1)

    found = rolled(KEY, np.arange(4, dtype=np.uint8), u=3, strategy="right")
    assert (found.tolist(), found.dtype) == ([1, 2, 3, 0], np.uint8)
    with pytest.raises(ValueError, match="not a permutation"):
        rolled(KEY, [0, 0], u=1)


@pytest.mark.parametrize(
    "call, cause",
    [
        (lambda: blocks.operator(lambda key, p, q: p), "must be called a and b"),
        (lambda: blocks.operator(lambda key, x: x, static=["k"]), "static names 'k'"),
        (lambda: blocks.refill([0, 1], [0, 1, 2], [True, False]), "source has shape"),
        (lambda: blocks.refill([0, 1], [1, 0], [1, 0]), "a Segment or boolean"),
        (lambda: blocks.refill([0, 1], [1, 0], [True, False], wrap=True), "wrap needs a Segment"),
        (lambda: blocks.take([0.5], [0]), "whole numbers or booleans"),
        (lambda: blocks.both(blocks.take, (np.eye(2),), (np.eye(2),), np.eye(3)), "leading axes"),
    ],
)
def test_refusals(call, cause):
    with pytest.raises((ValueError, TypeError), match=cause):
        call()


@pytest.mark.exhaustive
def test_the_report():
    report = jp.check_operator(two_point)
    assert (report.kind, report.is_random, report.kept["precedences"]) == ("crossover", True, 1)
    report = jp.check_operator(lambda key, x: x[..., ::-1], sizes=[8])
    assert report == ("mutation", {"positions": 0, "edges": 1, "precedences": 0}, False)
    mixed = jp.compose.choice([jp.mutation.swap, jp.mutation.inversion])
    assert jp.check_operator(mixed, sizes=[8]).kind == "mutation"
    tsp = jp.problems.TSP(np.arange(36).reshape(6, 6))
    assert jp.check_operator(jp.crossover.hx, problem=tsp).kept["edges"] > 0.8


@jp.compose.lift
def plain_one_point(key, a, b):
    return jnp.where(jnp.arange(len(a)) < jax.random.randint(key, (), 0, len(a)), a, b)


def only_at_four(key, x):
    is_hit = (x[..., :1] == 3) & (x[..., -1:] == 1)
    return jnp.where(is_hit, 0, x)


def one_shared_draw(key, x):
    by = blocks.index(key, x, 2)[..., None] + jax.random.randint(key, (), 0, 4, jnp.int32)
    return blocks.take(x, (blocks.positions(x) + by) % x.shape[-1]).astype(x.dtype)


def gaps_in_an_index(key, x):
    """`by_item` needs a permutation. What it makes of a -1 differs between the forms."""
    return blocks.by_item(jnp.where(x == 0, -1, x), blocks.positions(x))


def valid_but_by_device(key, x):
    first = gaps_in_an_index(key, x.astype(jnp.int32))[..., -1:]
    return blocks.take(x, (blocks.positions(x) + first) % x.shape[-1]).astype(x.dtype)


def test_the_checker_tries_every_form():
    with pytest.raises(ValueError, match="other children in the parallel form than in the scalar"):
        jp.check_operator(valid_but_by_device, sizes=[6])


@pytest.mark.exhaustive
def test_a_search_in_an_operator_may_take_another_path():
    search = jp.compose.sequence(jp.mutation.swap, jp.local_search.two_opt)
    assert jp.check_operator(search, problem=random_tsp(12)).kind == "mutation"


@pytest.mark.parametrize(
    "operator, cause",
    [
        (plain_one_point, r"plain_one_point gives the child \[0, 0\] for \[0, 1\] and \[1, 0\]"),
        (only_at_four, r"child \[0, 0, 0, 0\] for \[3, 0, 2, 1\], which is not a permutation"),
        (lambda key, x: x[..., np.random.permutation(x.shape[-1])], "is not pure"),
        (lambda key, x: x if x.sum() > 0 else x, "fails under jit"),
        (lambda key, x: x.astype(jnp.int32), r"gives int32\[2, 3, 6\] for parents uint8"),
        (lambda key, x: x[:, ::-1], r"fails under jit for parents int32\[6\]"),
        (lambda key, a, b: a, "must return 2 array"),
        (lambda key, x: jax.random.permutation(key, x, axis=-1), "shares a random draw"),
        (one_shared_draw, "shares a random draw"),
    ],
)
def test_faults(operator, cause):
    np.random.seed(0)
    with pytest.raises(ValueError, match=cause):
        jp.check_operator(operator, sizes=[2, 3, 4] if "child" in cause else [6])
