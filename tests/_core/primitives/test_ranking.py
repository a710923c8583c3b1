import jax.numpy as jnp
import numpy as np
import pytest
from helpers import x64

import jaxperm as jp
from jaxperm._core.primitives.ranking import is_repeated, order_by
from jaxperm._core.primitives.tpu.ranking import _wide_sortable


@pytest.mark.parametrize("form", ["scalar", "parallel"])
@pytest.mark.parametrize("size", [40, 600, 1500])
def test_orders_and_repeats(form, size):
    low, high, first = np.random.default_rng(size).integers(-2, 3, (3, size), dtype=np.int32)
    with jp.using_form(form):
        order, repeated = order_by(low > 0, high), is_repeated(low, high, first)
    assert order.tolist() == sorted(range(size), key=lambda i: (low[i] > 0, high[i]))
    leaders = {(low[i], high[i]): i for i in sorted(range(size), key=first.__getitem__)[::-1]}
    assert repeated.tolist() == [i not in leaders.values() for i in range(size)]


@pytest.mark.parametrize("dtype", [np.int8, np.int32, np.uint32, np.int64])
@pytest.mark.sampled("int64")
def test_the_radix_sort_takes_a_types_whole_range(dtype):
    bounds = np.iinfo(dtype)
    keys = np.random.default_rng(0).integers(bounds.min, bounds.max, (2, 1500), dtype, True)
    keys[:, :2], keys[:, 1000:] = [bounds.min, bounds.max], keys[:, 500:1000]
    with x64():
        assert order_by(jnp.asarray(keys)).tolist() == np.argsort(keys, kind="stable").tolist()


def test_a_tpus_form_orders_float64():
    rising = [
        -np.inf,
        -1 - 2.0**-40,
        -1,
        0,
        1e-20,
        1 - 2.0**-40,
        1,
        1 + 2.0**-40,
        1e30,
        np.inf,
        np.nan,
    ]
    with x64():
        assert (np.diff(np.asarray(_wide_sortable(jnp.array(rising))).astype(object)) > 0).all()
