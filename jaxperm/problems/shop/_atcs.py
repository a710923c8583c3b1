"""Apparent tardiness cost with set-ups (Lee, Bhaskaran and Pinedo 1997)."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.backend.loops import scan
from jaxperm._core.base import sharding
from jaxperm._core.base.pytree import Module
from jaxperm._core.primitives.indexing import as_int
from jaxperm.problems._data import array_module

_SETUP_SHARE = 0.4  # of the mean set-up time, which a good schedule takes for each job


class ATCS(Module):
    """The logarithm of `w/p * exp(-max(d - p - t, 0) / (k1 * mean p) - s / (k2 * mean s))`.

    t is the time so far, and s the set-up from the previous job, or the wait for the release if
    that is longer.
    """

    _data = ("processing", "due", "merit", "release", "setup", "slack_scale", "setup_scale")
    processing: Any
    due: Any
    merit: Any  # log(w / p)
    release: Any
    setup: Any
    slack_scale: Any  # k1 * mean p
    setup_scale: Any  # k2 * mean s

    @classmethod
    def of(cls, *given: Any) -> "ATCS":
        """The rule for processing times, due dates, weights, release dates and set-up times."""
        xp = array_module(given)
        p, d, w, release, setup = jax.tree.map(lambda x: xp.asarray(x).astype(np.float32), given)
        mean = xp.maximum(p.mean(), 1e-20)
        mean_setup = mean / 100 if setup is None else xp.maximum(setup.mean(), mean / 100)
        makespan = float(len(p)) * (mean + _SETUP_SHARE * mean_setup)
        spread, tightness = xp.ptp(d) / makespan, 1 - d.mean() / makespan
        k1 = xp.maximum(xp.where(spread <= 0.5, 4.5 + spread, 6 - 2 * spread), 0.5)
        k2 = xp.maximum(tightness, 0.01) / (2 * xp.sqrt(mean_setup / mean))
        merit = xp.log(xp.maximum(w, 1e-20)) - xp.log(xp.maximum(p, 1e-20))
        scales = k1 * mean, mean if setup is None else k2 * mean_setup
        return cls._unflatten((), (p, d, merit, release, setup, *scales))

    def _delay(self, item: Any, previous: Any, time: Any) -> Any:
        xp, delay = array_module(item, previous, time), 0 * time
        if self.setup is not None:
            delay = xp.asarray(self.setup)[xp.where(previous < 0, item, previous), item]
        if self.release is not None:
            delay = xp.maximum(delay, xp.asarray(self.release)[item] - time)
        return delay

    def finish(self, item: Any, previous: Any, time: Any) -> Any:
        """When `item` ends, if it follows `previous`, which ended at `time`."""
        xp = array_module(item, previous, time)
        return time + self._delay(item, previous, time) + xp.asarray(self.processing)[item]

    def __call__(self, item: Any, previous: Any, placed: Any, time: Any) -> Any:
        xp = array_module(item, previous, time)
        p, d, merit = (xp.asarray(x)[item] for x in (self.processing, self.due, self.merit))
        slack, delay = xp.maximum(d - p - time, 0.0), self._delay(item, previous, time)
        return merit - slack / self.slack_scale - delay / self.setup_scale

    def dispatched_on_host(self) -> np.ndarray:
        """The order in which the rule takes all the jobs."""
        left, order, time = np.arange(len(self.due)), [-1], 0.0
        while len(left):
            best = np.argmax(self(left, order[-1], None, time))
            time = self.finish(left[best], order[-1], time)
            order, left = [*order, left[best]], np.delete(left, best)
        return np.array(order[1:], np.int32)


@sharding.jit
def dispatched(rule: ATCS) -> Array:
    """`rule.dispatched_on_host()`, on the device."""
    jobs = jnp.arange(len(rule.due), dtype=jnp.int32)

    def take(state: tuple[Array, ...], _: Array) -> Any:
        previous, placed, time = state
        values = jnp.nan_to_num(jax.vmap(lambda job: rule(job, previous, placed, time))(jobs))
        job = as_int(jnp.argmax(jnp.where(placed, -jnp.inf, values)))
        return (job, placed | (jobs == job), rule.finish(job, previous, time)), job

    return scan(take, (-1, jobs < 0, jnp.float32(0)), jobs, rule, unroll=1)[1]
