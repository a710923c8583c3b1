"""Every operator under the caller's own transformations."""

import jax
import jax.numpy as jnp
import numpy as np
from helpers import KEY, assert_same
from jax.sharding import Mesh
from jax.sharding import PartitionSpec as P
from test_contracts import A, B, N, bound, each

BOTH_FORMS = True


@each
def test_x64_dtypes_axes_and_transformations(entry):
    """Under shard_map, scan, vmap and x64, narrow rows on two axes get the same children."""
    call, keys = bound(entry), jax.random.split(KEY, 4)
    expected = np.array([call(key, A, B) for key in keys])
    a, b = (np.broadcast_to(x.reshape(4, 16, N).astype(np.uint8), (2, 4, 16, N)) for x in (A, B))

    def on_device(keys, a, b):
        def step(_, keys):
            return None, jnp.stack(jax.vmap(call, (0, None, None))(keys, a[0], b[0]), axis=1)

        return jax.lax.scan(step, None, keys[None])[1][0]

    with jax.enable_x64():
        mesh = Mesh(np.array(jax.devices()[:2]), ("x",))
        got = jax.jit(jax.shard_map(on_device, mesh=mesh, in_specs=P("x"), out_specs=P("x")))(
            keys, a, b
        )
        for dtype in (np.int64, np.int16):
            one = jax.eval_shape(call, KEY, A[0].astype(dtype), B[0].astype(dtype))
            assert {(c.shape, c.dtype) for c in one} == {((N,), np.dtype(dtype))}
    assert_same(np.asarray(got), expected.reshape(4, -1, 4, 16, N).astype(np.uint8))
