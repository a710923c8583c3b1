"""Several populations over a mesh of devices, with migration around a ring."""

from collections.abc import Callable
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P
from jax.typing import ArrayLike

from jaxperm._core.backend.devices import (
    callers_mesh,
    chosen_device,
    default_platform,
    dividing_axes,
    eager_device,
)
from jaxperm._core.backend.forms import map_on
from jaxperm._core.base import checks, rows, sharding
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.base.pytree import Module
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.indexing import lookup
from jaxperm.algorithms._ga import GA, island_rates
from jaxperm.algorithms._loop import CAPACITY, Stop, advance
from jaxperm.algorithms._protocols import Algorithm, Migrates, problem_of, space_of
from jaxperm.algorithms._reading import as_read, read
from jaxperm.algorithms._state import Info, IslandState, SearchInfo, champion
from jaxperm.permutation import check_permutation
from jaxperm.spaces._tree import checked

_AXIS = "islands"


class Islands(Module):
    """An island model: several populations with migration, and the same `init` and `step`.

    Every `interval` generations, each island's best `migrants` replace the next island's worst.
    An algorithm of your own migrates only if it has `emigrants` and `immigrate`: see `AskTell`.
    Islands are dealt evenly over all axes of `mesh`, by default over as many of `jax.devices()` as
    divide their number. A mesh that is set, or that the population is on, comes first, and so does
    `jax.default_device` or a device that the population is committed to. The result for
    a key does not depend on the mesh. A single island on a `mesh` shares out its rows.

    Args:
        algorithm: The algorithm of each island.
        interval: The generations between migrations.
        migrants: The rows that migrate from each island.
        mesh: The devices over which to spread the islands.

    Examples:
        >>> tsp = jp.problems.TSP.from_coordinates([[0, 0], [2, 1], [1, 0], [0, 1], [2, 0], [1, 1]])
        >>> islands, key = jp.Islands(jp.GA(tsp), interval=5), jax.random.key(0)
        >>> state = islands.init(key, jp.random_population(key, 64, 6).reshape(4, 16, 6))
        >>> state, history = jp.run(islands, key, state, 20)
        >>> float(state.best_cost)
        6.0
    """

    _data, _static = ("algorithm", "interval"), ("migrants", "mesh")
    algorithm: Algorithm
    interval: Array
    migrants: int
    mesh: Mesh | None

    def __init__(
        self,
        algorithm: Algorithm,
        *,
        interval: int = 20,
        migrants: int = 1,
        mesh: Mesh | None = None,
    ) -> None:
        if isinstance(algorithm, Islands) or not hasattr(algorithm, "step"):
            raise TypeError(
                f"algorithm must have step, as a GA and a Search do: not {type(algorithm).__name__}"
            )
        self._set(
            algorithm=algorithm,
            interval=checks.number("interval", interval, 1, 2**31 - 1, whole=True),
            migrants=checks.size("migrants", migrants),
            mesh=None if mesh is None else Mesh(mesh.devices.ravel(), (_AXIS,)),
        )

    def init(self, key: Array, population: Genomes) -> IslandState:
        """Start from `population[islands, size, ...]`; every host must give the same."""
        x = jnp.asarray(population) if isinstance(population, list) else population
        shape = jnp.shape(jax.tree.leaves(x)[0])
        if (space := space_of(self.algorithm)) is not None:
            x, lead = checked(space, "population", population)
            x = jax.tree.map(lambda x: x.reshape(lead + x.shape[1:]), x)
            shape = lead * (len(lead) == 2)
        elif isinstance(self.algorithm, GA) or hasattr(problem_of(self.algorithm), "n"):
            x = checks.permutations("population", population)
            shape = shape * (len(shape) == 3)
            if checks.concrete(population) is not None:
                check_permutation(population)
        if len(shape) < 2 or shape[1] <= self.migrants or not shape[0]:
            wanted = f"[islands, size, n] with size > {self.migrants}"
            found = jax.tree.map(jnp.shape, x)
            raise ValueError(f"population must have shape {wanted}, not {found}")
        for name, rate in island_rates(self.algorithm).items():
            checks.per_row(name, rate, shape[:2])
        islands = read(self, rows.types(x, 1))
        device = eager_device(x)
        if (
            self.mesh is None
            and device
            and callers_mesh(jax.tree.leaves(x)) is None
            and _is_committed(x)
        ):
            x = jax.device_put(x, NamedSharding(Mesh(np.array([device]), (_AXIS,)), P()))
        return _init(islands, checks.key(key), x)

    def step(self, key: Array, state: IslandState) -> tuple[IslandState, PyTree]:
        """One generation on every island.

        The info has the best of them, and their means. Diagnostics of your own are stacked.
        """
        return _step(as_read(self, state), checks.key(key), state)

    def place(self, state: IslandState) -> IslandState:
        """`state` on the mesh's devices, as after loading it."""
        count, mesh = rows.length(state), callers_mesh([])
        if mesh is not None:
            return jax.device_put(state, P(dividing_axes(mesh, count, None) or None))
        return jax.device_put(
            state, NamedSharding(self._mesh(count), P(_AXIS if count > 1 else None))
        )

    def _mesh(self, count: int) -> Mesh:
        if self.mesh is None:
            devices = [chosen] if (chosen := chosen_device()) else jax.devices()
            used = max(k for k in range(1, len(devices) + 1) if count % k == 0)
            return Mesh(np.array(devices[:used]), (_AXIS,))
        if count > 1 and count % self.mesh.size:
            raise ValueError(
                f"{count} islands cannot be dealt evenly over {self.mesh.size} devices"
            )
        return self.mesh

    def _spread(self, function: Callable[..., Any], stacked: PyTree, *whole: Any) -> Any:
        """`function(shard, its part of stacked, *whole)` on every device."""
        leaves = jax.tree.leaves(stacked)
        mesh: Any = callers_mesh(leaves) or self._mesh(len(leaves[0]))
        axes = dividing_axes(mesh, len(leaves[0]), sharding.row_axes.value)
        platform = default_platform() if self.mesh is None else self.mesh.devices[0].platform
        described = getattr(getattr(mesh, "abstract_mesh", mesh), "abstract_device", None)
        platform = getattr(described, "platform", None) or platform
        shard = _Shard(self.algorithm, self.interval, self.migrants, axes, platform)
        split = P(axes or None)
        if len(leaves[0]) == 1 and mesh.size > 1:  # each primitive will share out the rows
            everywhere = NamedSharding(mesh, P())
            shard = shard._replace(axes=())
            return function(shard, lax.with_sharding_constraint(stacked, everywhere), *whole)
        specs = (P(), split, *[P()] * len(whole))
        mapped = jax.shard_map(
            function, mesh=mesh, in_specs=specs, out_specs=split, check_vma=False
        )
        return mapped(shard, stacked, *whole)


def advance_islands(
    islands: Islands, key: Array, state: IslandState, count: int
) -> tuple[IslandState, PyTree]:
    """`count` steps in which the devices meet only to migrate; a history of length `CAPACITY`."""
    state, history = jax.block_until_ready(_advance(islands, key, state, count))
    return state, _gathered(history, axis=1)


class Numbered(Module):
    """An algorithm on island `number`, which gives it keys of its own, and perhaps rates."""

    _data = ("algorithm", "number")
    algorithm: Algorithm
    number: Array

    def __init__(self, algorithm: Algorithm, number: ArrayLike) -> None:
        self._set(algorithm=algorithm, number=number)

    def init(self, key: Array, population: Genomes, *cost: Array) -> PyTree:
        return self.algorithm.init(draw.fold_in(key, self.number), population, *cost)

    def step(self, key: Array, state: PyTree) -> tuple[PyTree, PyTree]:
        algorithm: Any = self.algorithm
        if rates := island_rates(algorithm):
            algorithm = algorithm._replace(**{k: lookup(x, self.number) for k, x in rates.items()})
        return algorithm.step(draw.fold_in(key, self.number), state)


class _Shard(Module):
    """One device's islands."""

    _data, _static = ("algorithm", "interval"), ("migrants", "axes", "platform")
    algorithm: Any  # an `Algorithm`, which may have the methods for migration
    interval: Array
    migrants: int
    axes: tuple[str, ...]  # those of the mesh over which the islands are dealt
    platform: str

    def __init__(self, *fields: Any) -> None:
        self._set(**dict(zip(self._data + self._static, fields)))

    def _each(self, method: Callable[..., Any], key: Array, stacked: PyTree) -> PyTree:
        count = rows.length(stacked)
        first = lax.axis_index(self.axes) * count if self.axes else 0
        numbers = first + jnp.arange(count, dtype=jnp.int32)
        return map_on(
            self.platform,
            lambda k, x: method(Numbered(self.algorithm, k), key, x),
            numbers,
            stacked,
        )

    def init(self, key: Array, population: Genomes) -> IslandState:
        return IslandState(self._each(Numbered.init, key, population))

    def step(self, key: Array, state: IslandState) -> tuple[IslandState, PyTree]:
        islands, info = self._each(Numbered.step, key, state.islands)
        if self.migrants and isinstance(self.algorithm, Migrates):
            due = islands.generation[0] % self.interval == 0
            islands = lax.cond(due, self._migrate, lambda islands: islands, islands)
        return IslandState(islands), info

    def _migrate(self, islands: PyTree) -> PyTree:
        def onward(x: Array) -> Array:
            if not self.axes:
                return jnp.roll(x, 1, axis=0)
            devices = lax.axis_size(self.axes)
            ring = [(i, (i + 1) % devices) for i in range(devices)]
            return jnp.concatenate([lax.ppermute(x[-1:], self.axes, ring), x[:-1]])

        leaving = jax.vmap(lambda island: self.algorithm.emigrants(island, self.migrants))(islands)
        return jax.vmap(self.algorithm.immigrate)(islands, jax.tree.map(onward, leaving))


def _is_committed(tree: PyTree) -> bool:
    return any(getattr(x, "committed", False) for x in jax.tree.leaves(tree))


def _always_compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Under `disable_jit`, `shard_map` would compile each operation of a step by itself."""

    def call(*args: Any, **options: Any) -> Any:
        with jax.disable_jit(False):
            return function(*args, **options)

    return call


def combined(info: PyTree, axis: int) -> PyTree:
    """The islands' best cost and their means, on the host or traced. They lie along `axis`."""
    if not isinstance(info, Info | SearchInfo):
        return info
    best, mean, diversity = info[:3]
    is_host = isinstance(best, np.ndarray)
    least = np.fmin.reduce(best, axis) if is_host else champion(jnp.moveaxis(best, axis, 0))[1]
    with np.errstate(invalid="ignore", over="ignore"):
        whole = Info(least, mean.mean(axis), diversity.mean(axis))
    if isinstance(info, Info):
        return whole
    return SearchInfo(*whole, info.evaluations.sum(axis, np.int32), info.inner)


@partial(sharding.jit, static=("axis",))
def _gathered(info: PyTree, axis: int) -> PyTree:
    """Reduce over the islands after gathering them, so that sums do not depend on the mesh."""
    if (mesh := callers_mesh(jax.tree.leaves(info))) is not None:  # an exported program has none
        info = lax.with_sharding_constraint(info, NamedSharding(mesh, P()))
    return combined(jax.tree.map(lambda x: x.swapaxes(0, axis), info), axis)


@_always_compiled
@sharding.jit
def _init(islands: Islands, key: Array, population: Genomes) -> IslandState:
    return islands._spread(lambda shard, x, key: shard.init(key, x), population, key)


@_always_compiled
@sharding.jit
def _step(islands: Islands, key: Array, state: IslandState) -> tuple[IslandState, PyTree]:
    state, info = islands._spread(lambda shard, state, key: shard.step(key, state), state, key)
    return state, _gathered(info, axis=0)


@_always_compiled
@sharding.jit
def _advance(islands: Islands, key: Array, state: IslandState, count: Array) -> PyTree:
    def local(shard: _Shard, state: IslandState, key: Array, count: Array) -> PyTree:
        state, history = advance(shard, key, state, count, Stop(), CAPACITY)
        return state, jax.tree.map(lambda h: h.swapaxes(0, 1), history)

    return islands._spread(local, state, key, count)
