"""Use a CPU's cores from one process: threads that call compiled functions run at the same time."""

import contextlib
import functools
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax

from jaxperm._core.backend.chunks import chosen_limit
from jaxperm._core.backend.staging import form, using_form

Item = TypeVar("Item")
Found = TypeVar("Found")


def usable_cores() -> int:
    """The cores that this process may use, by its affinity and its container's quota.

    A number of CPU devices that the user has set for JAX comes first.
    """
    devices = len(jax.local_devices(backend="cpu"))
    if devices > 1 or jax.config.values["jax_num_cpu_devices"] == 1:
        return devices
    import joblib

    return joblib.cpu_count()


def _settings() -> Any:
    return dict(jax.config.values), form(), chosen_limit.value, jax.sharding.get_abstract_mesh()


def with_callers_settings() -> Callable[..., Any] | None:
    """A `run(function, *args)` for other threads, which has this thread's JAX settings.

    JAX's context managers act on one thread alone. The result is None if a setting that is in
    force has no public context manager, or a mesh is set.
    """
    wanted = _settings()
    values, chosen_form, limit, _ = wanted
    managers = [x for x in vars(jax).values() if getattr(x, "name", None) in list(values)]

    def run(function: Callable[..., Any], *args: Any) -> Any:
        with contextlib.ExitStack() as stack:
            for manager in managers:
                if manager.value != values[manager.name]:
                    stack.enter_context(manager(values[manager.name]))
            if chosen_form != "auto":
                stack.enter_context(using_form(chosen_form))
            stack.enter_context(chosen_limit(limit))
            return function(*args)

    with ThreadPoolExecutor(1) as probe:
        return run if probe.submit(run, _settings).result() == wanted else None


class Workers:
    """Threads that map functions over items. With one thread, that is the caller's."""

    def __init__(self, count: int) -> None:
        self._run = with_callers_settings() if count > 1 else None
        self.count = count if self._run else 1
        self._pool = ThreadPoolExecutor(self.count, "jaxperm.worker")

    def each(self, function: Callable[[Item], Found], items: Iterable[Item]) -> list[Found]:
        """`[function(item) for item in items]`, with all the results ready."""

        def finish(item: Item) -> Found:
            return jax.block_until_ready(function(item))

        if self._run is None:
            return list(map(finish, items))
        run = self._run
        return list(self._pool.map(lambda item: run(finish, item), items))

    def first_then_each(
        self, function: Callable[[Item], Found], items: Iterable[Item]
    ) -> list[Found]:
        """The same for a function that has yet to be compiled, which only one thread should do."""
        first, *rest = items
        return [function(first), *self.each(function, rest)]

    def later(self, job: Callable[[], Found]) -> Callable[[], Found]:
        """A function that gives the result of `job`, which a thread starts now if there is one."""
        return functools.cache(self._pool.submit(self._run, job).result if self._run else job)

    def close(self) -> None:
        self._pool.shutdown(wait=False, cancel_futures=True)
