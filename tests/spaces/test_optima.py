"""With no setting but the space, `solve` reaches optima that are known by other means."""

import functools
import itertools

import jax.numpy as jnp
import numpy as np
import pytest
from scipy.optimize import linear_sum_assignment

import jaxperm as jp
from jaxperm.spaces import Permutation, Subset

pytestmark = pytest.mark.exhaustive


def test_a_tour_of_a_circle_with_pins_that_agree_with_it():
    angle = np.random.default_rng(1).random(40) * 2 * np.pi
    chords, ring = jnp.asarray(2 * abs(np.sin((angle[:, None] - angle) / 2))), angle.argsort()

    def length(x):
        return chords[x, jnp.roll(x, 1)].sum()

    space = Permutation(40, pinned={k: int(ring[k]) for k in (0, 3, 17, 30)})
    assert jp.solve(length, space=space, evaluations=150_000).cost == pytest.approx(length(ring))


def test_an_assignment_with_few_allowed_places():
    random = np.random.default_rng(2)
    hours, mask = random.integers(1, 99, (30, 30)), random.random((30, 30)) < 0.1
    mask[range(30), random.permutation(30)] = True
    space, table = Permutation(30, allowed=mask), jnp.asarray(hours)
    result = jp.solve(lambda x: table[jnp.arange(30), x].sum(), space=space, evaluations=50_000)
    assert result.cost == hours[linear_sum_assignment(np.where(mask, hours, 10**6))].sum()


def test_chains_of_tasks_with_setups_in_python():
    chains, setup = np.arange(12).reshape(4, 3), np.random.default_rng(3).integers(1, 30, (12, 12))

    @functools.cache
    def least(done, last):
        following = [(k, chain[d]) for k, (chain, d) in enumerate(zip(chains, done)) if d < 3]
        return min(
            (
                (last >= 0) * setup[last, task]
                + least((*done[:k], done[k] + 1, *done[k + 1 :]), task)
                for k, task in following
            ),
            default=0,
        )

    space = Permutation(12, before=[pair for x in chains for pair in itertools.pairwise(x)])
    result = jp.solve(lambda x: setup[x[:-1], x[1:]].sum(), space=space, evaluations=5000)
    assert result.cost == least((0,) * 4, -1)


def test_each_subset_of_three_to_five_sites_is_tried_once():
    distances, seen = np.random.default_rng(4).integers(1, 99, (20, 10)), []

    def cost(sites):
        return int(distances[:, sites].min(axis=1).sum() + 40 * len(sites))

    def of_mask(mask):
        seen.append(tuple(np.flatnonzero(mask)))
        return cost(list(seen[-1]))

    every = [x for k in (3, 4, 5) for x in itertools.combinations(range(10), k)]
    result = jp.solve(jp.Cost(of_mask, on_host=True, noisy=False), space=Subset(10, (3, 5)))
    assert sorted(seen) == sorted(every) and result.cost == min(cost(list(x)) for x in every)
