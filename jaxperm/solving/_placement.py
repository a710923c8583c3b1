"""Choose the devices on which a search runs."""

import math
import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Array, Device

from jaxperm._core.backend.devices import chosen_device, on
from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.base.pytree import M, with_leaves
from jaxperm.algorithms import LearningAnnealer, Search
from jaxperm.problems._function import is_noisy
from jaxperm.recipes import Recipe
from jaxperm.solving.driving._limits import Limits
from jaxperm.spaces._tree import example, gene_count

# Estimates: a CPU core's rates and its seconds for a move; a GPU's rates, and genes that fill it.
_CPU_FLOPS, _CPU_BYTES, _CPU_MOVE = 5e10, 2e10, 1e-6
_GPU_FLOPS, _GPU_BYTES, _GPU_GENES = 2e13, 2e12, 2**20
# Seconds on an H100: for a compiled generation's launches, and for a call that fetches its result.
_GPU_GENERATION, _GPU_CALL = 1e-4, 3e-4
_SHORTEST_LIMIT = 15  # seconds: three times what a search takes to compile for an H100
_CPU_MERGE = 1e-7  # seconds for a gene of a candidate, beside which merging takes little
_WIDTHS = 256, 8192
_WORTH_SAVING = 2  # seconds, for which a wide search's poorer use of its evaluations is accepted


def _named(name: str) -> list[Device]:
    platform, colon, number = name.partition(":")
    try:
        devices = jax.devices(platform)
    except RuntimeError:
        raise ValueError(f"JAX has no {platform!r} device here") from None
    if not platform or colon and not (number.isdecimal() and int(number) < len(devices)):
        raise ValueError(f"there is no device {name!r}; JAX has {len(devices)} of that platform")
    return [devices[int(number)]] if colon else devices


def devices_for(
    asked: Device | str | None, suits_accelerator: bool, repays: Callable[[], bool] = lambda: True
) -> list[Device]:
    """Those `asked` for, or JAX's default device if one is set, or else those that suit.

    A search that suits an accelerator still goes to a CPU unless it `repays` the accelerator.
    """
    asked = chosen_device() if asked is None else asked
    if isinstance(asked, str):
        return _named(asked)
    if asked is not None:
        if not hasattr(asked, "platform"):
            raise TypeError(f"device must be a jax.Device or a name such as 'cpu', not {asked!r}")
        return [asked]
    platform = jax.default_backend()
    if platform == "cpu":
        return jax.devices()
    try:
        cpus = jax.devices("cpu")
    except RuntimeError:
        if not suits_accelerator:
            warnings.warn(
                f"this search is sequential and may be very slow on a {platform}, but JAX has no"
                " CPU backend; add cpu to JAX_PLATFORMS",
                RuntimeWarning,
                stacklevel=3,
            )
        return jax.devices()
    return jax.devices() if suits_accelerator and repays() else cpus


def local(devices: list[Device]) -> Device:
    """The first of the devices that belongs to this host."""
    return next(device for device in devices if device.process_index == jax.process_index())


def moved(problem: M, device: Device) -> M:
    """The problem with its arrays on `device`, but not committed to it: a mesh may copy them."""

    def is_elsewhere(leaf: object) -> bool:
        return isinstance(leaf, jax.Array) and (leaf.committed or leaf.devices() != {device})

    def move(leaf: Any) -> Any:
        if not is_elsewhere(leaf):
            return leaf
        if jax.dtypes.issubdtype(leaf.dtype, jax.dtypes.prng_key):
            data = move(jax.random.key_data(leaf))
            return jax.random.wrap_key_data(data, impl=jax.random.key_impl(leaf))
        return jax.device_put(np.asarray(leaf))

    with on(device):
        must_move = any(map(is_elsewhere, jax.tree.leaves(problem)))
        return with_leaves(problem, move) if must_move else problem


@jax.jit
def _evaluated(cost: Any, x: Genomes) -> Array:
    return cost(x, np.zeros(2, np.uint32)) if is_noisy(cost) else cost(x)


def _work(cost: Any, space: PyTree, batch: int) -> tuple[float, float]:
    """The operations and the bytes that XLA counts for one evaluation in a batch."""
    x = jax.tree.map(lambda x: jax.ShapeDtypeStruct((batch, *x.shape), x.dtype), example(space))
    with jax.default_device("cpu"):
        counts: Any = _evaluated.lower(rows.types(cost), x).cost_analysis()
    return counts.get("flops", 0) / batch, counts.get("bytes accessed", 0) / batch


def _seconds_on_cpu(cost: Any, space: PyTree, batch: int) -> float:
    """An estimate for one evaluation in a batch."""
    flops, moved = _work(cost, space, batch)
    return _CPU_MOVE + flops / _CPU_FLOPS + moved / _CPU_BYTES


def filling_width(cost: Any, space: PyTree) -> int:
    """The candidates that fill an accelerator: a power of two.

    They have a gene for each of its threads, or take as long to evaluate as a round to launch.
    """
    flops, moved = _work(cost, space, _WIDTHS[0])
    seconds = flops / _GPU_FLOPS + moved / _GPU_BYTES
    width = min(_GPU_GENES / gene_count(space), _GPU_GENERATION / max(seconds, 1e-12))
    return 2 ** round(math.log2(np.clip(width, *_WIDTHS)))


def repays_merging(cost: Any, space: PyTree, batch: int) -> bool:
    """Whether the cost is so slow on a CPU that merging a round's moves adds little time."""
    return _seconds_on_cpu(cost, space, batch) > _CPU_MERGE * gene_count(space)


def is_quicker_on_cpu(cost: Any, space: PyTree, batch: int) -> bool:
    """Whether a CPU evaluates a batch sooner than an accelerator would answer."""
    return batch * _seconds_on_cpu(cost, space, batch) < _GPU_CALL


def repays_accelerator(recipe: Recipe, limits: Limits) -> bool:
    """Whether a search that was sized for an accelerator gets further there than on a CPU.

    None does if the time limit might pass while it compiles. An annealer must also end seconds
    sooner, and a generation there takes about as long at any width. So a narrow one must have a
    slow cost, and a single candidate never repays it.
    """
    if limits.seconds < _SHORTEST_LIMIT:
        return False
    search = recipe.algorithm
    if not (isinstance(search, Search) and isinstance(search.algorithm, LearningAnnealer)):
        return True
    batch = search.algorithm.batch
    saved = _seconds_on_cpu(search.cost, search.algorithm.space, batch) - _GPU_GENERATION / batch
    return batch > 1 and saved * min(limits.evaluations, limits.generations * batch) > _WORTH_SAVING
