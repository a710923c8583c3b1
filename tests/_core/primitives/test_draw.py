import jax
import numpy as np
from helpers import KEY, assert_distribution

from jaxperm._core.primitives import draw


def test_keys_are_threefry():
    ours, theirs = draw.fold_in(KEY, 7), jax.random.fold_in(KEY, 7)
    assert jax.random.key_data(ours).tolist() == jax.random.key_data(theirs).tolist()


def test_draws_are_independent_across_rows_and_counters():
    u = np.asarray(draw.stream(KEY, (1000,)).uniform(np.tile(np.arange(1000), (1000, 1))))
    for x, y in ((u[:-1], u[1:]), (u[:, :-1], u[:, 1:]), (u[:, :-32], u[:, 32:])):
        cells = np.bincount((np.int32(x * 16) * 16 + np.int32(y * 16)).ravel())
        assert_distribution(dict(enumerate(cells)), dict.fromkeys(range(256), 1))


def test_many_keys_and_mapped_keys_are_threefry_too():
    numbers = np.arange(300, dtype=np.uint32)
    theirs = jax.random.key_data(jax.vmap(jax.random.fold_in, (None, 0))(KEY, numbers))
    for ours in (draw.split(KEY, 300), jax.vmap(draw.fold_in, (None, 0))(KEY, numbers)):
        np.testing.assert_array_equal(jax.random.key_data(ours), theirs)


def test_the_host_folds_as_jax_does():
    key, first, second = jax.random.key(2**31 + 5), np.arange(3) + 2**30, np.array([7, 0, 7])
    keys = [jax.random.fold_in(jax.random.fold_in(key, a), b) for a, b in zip(first, second)]
    expected = [jax.random.key_data(own).tolist() for own in keys]
    assert draw.folded_on_host(key, first, second).tolist() == expected
