"""Choose the devices on which a search runs."""

import warnings
from collections.abc import Callable
from typing import Any

import jax
import numpy as np
from jax import Device

from jaxperm._core.backend.devices import chosen_device, on
from jaxperm._core.base.pytree import M, with_leaves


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
