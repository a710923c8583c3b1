"""Stand-ins for a GPU. They use JAX's private modules, so they belong in the tests alone."""

import contextlib
from unittest import mock

import jax
from jax._src import xla_bridge
from jax._src.interpreters import mlir
from jax._src.lax import lax, slicing
from jax._src.lib import _jax, xla_client
from jax._src.lib.mlir.dialects import hlo

_PLATFORM = "rocm"  # JAX counts it as a GPU


def install():
    """A second CPU client poses as the default device: one GPU, which gets the parallel form."""
    clients = []

    def disguise(owner, attribute, name, client_of):
        def value(x):
            return name if any(client_of(x) is c for c in clients) else true.__get__(x)

        if true := getattr(owner, attribute, None):
            setattr(owner, attribute, property(value))

    def client():
        clients.append(xla_client.make_cpu_client(asynchronous=True, num_devices=1))
        return clients[-1]

    disguise(_jax.Client, "platform", "gpu", lambda x: x)
    disguise(_jax.Client, "_raw_platform", _PLATFORM, lambda x: x)
    disguise(_jax.Device, "platform", "gpu", lambda x: x.client)
    # From JAX 0.11 on, a GPU's cumulative sum is an operation that the CPU's compiler lacks.
    mlir._platform_specific_lowerings[_PLATFORM].pop(jax.lax.cumsum_p, None)
    xla_bridge.register_backend_factory(_PLATFORM, client, priority=500, fail_quietly=False)


def _flipped(value, axes):
    return hlo.reverse(value, mlir.dense_int_array(axes)) if axes else value


def _scatter_backwards(context, operand, indices, updates, **options):
    numbers, (_, index, update) = options["dimension_numbers"], context.avals_in
    listing = [k for k in range(update.ndim) if k not in numbers.update_window_dims]
    axes = [k for k in range(index.ndim - 1) if k not in numbers.scatter_indices_batching_dims]
    flipped = _flipped(indices, axes), _flipped(updates, [listing[k] for k in axes])
    options["indices_are_sorted"] = False
    return slicing._scatter_lower(context, operand, *flipped, **options)


def _sort_backwards(context, *operands, **options):
    axes = [] if options["is_stable"] else [options["dimension"]]
    return lax._sort_lower(context, *(_flipped(x, axes) for x in operands), **options)


@contextlib.contextmanager
def in_another_order():
    """Scatters apply their updates, and unstable sorts meet their entries, from last to first."""
    rules = dict.fromkeys([slicing.scatter_p, slicing.scatter_add_p], _scatter_backwards)
    with contextlib.ExitStack() as stack:
        stack.callback(jax.clear_caches)
        for platform in ("cpu", _PLATFORM):
            stack.enter_context(mock.patch.dict(mlir._platform_specific_lowerings[platform]))
            for primitive, rule in (rules | {lax.sort_p: _sort_backwards}).items():
                mlir.register_lowering(primitive, rule, platform=platform)
        jax.clear_caches()
        yield
