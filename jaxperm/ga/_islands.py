"""Several populations over a mesh of devices, with migration around a ring."""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array, lax
from jax.sharding import Mesh, NamedSharding
from jax.sharding import PartitionSpec as P

from jaxperm._backend.devices import callers_mesh, dividing_axes
from jaxperm._backend.forms import map_on
from jaxperm._base import checks, sharding
from jaxperm._base.pytree import Module
from jaxperm._primitives import draw
from jaxperm._primitives.ranking import lowest, sortable, worst
from jaxperm.ga._nsga2 import selection_rank
from jaxperm.ga._reading import with_cost_read
from jaxperm.ga._run import advance
from jaxperm.ga._state import Algorithm, Info, State, champion
from jaxperm.permutation import check_permutation

_AXIS = "islands"


class IslandState(NamedTuple):
    """The islands' states, stacked. The properties look across all of them."""

    islands: State

    @property
    def population(self) -> Array:
        return self.islands.population

    @property
    def cost(self) -> Array:
        return self.islands.cost

    @property
    def best(self) -> Array:
        return _summary(self.islands)[0]

    @property
    def best_cost(self) -> Array:
        return _summary(self.islands)[1]

    @property
    def generation(self) -> Array:
        return _summary(self.islands)[2]

    @property
    def improved(self) -> Array:
        return _summary(self.islands)[3]


@sharding.jit
def _summary(islands: State) -> tuple[Array, ...]:
    index, cost = champion(islands.best_cost)
    best = jnp.take_along_axis(islands.best, index[None, ..., None], axis=0)[0]
    tied = (sortable(islands.best_cost) == sortable(cost)[None]).reshape(len(islands.best), -1)
    found = jnp.where(tied, islands.improved[:, None], islands.generation.max()).min(axis=0)
    return best, cost, islands.generation.max(), found.max()


class Islands(Module):
    """An island model: several populations with migration, and the same `init` and `step`.

    Every `interval` generations, each island's best `migrants` replace the next island's worst.
    Islands are dealt evenly over all axes of `mesh`, by default over as many of `jax.devices()` as
    divide their number. A mesh that is set, or that the population is on, comes first. The result
    for a key does not depend on the mesh. A single island on a `mesh` shares out its rows.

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
    algorithm: Any
    interval: Array
    migrants: int
    mesh: Mesh | None

    def __init__(
        self, algorithm: Algorithm, *, interval: int = 20, migrants: int = 1, mesh: Any = None
    ) -> None:
        if isinstance(algorithm, Islands) or not hasattr(algorithm, "step"):
            raise TypeError(f"algorithm must be a GA or an EAX, not {type(algorithm).__name__}")
        self._set(
            algorithm=algorithm,
            interval=checks.number("interval", interval, 1, 2**31 - 1, whole=True),
            migrants=checks.size("migrants", migrants),
            mesh=None if mesh is None else Mesh(mesh.devices.ravel(), (_AXIS,)),
        )

    def init(self, key: Array, population: Any) -> IslandState:
        """Start from `population[islands, size, n]`; every host must give the same."""
        x = checks.permutations("population", population)
        if x.ndim != 3 or x.shape[1] <= self.migrants or not len(x):
            wanted = f"[islands, size, n] with size > {self.migrants}"
            raise ValueError(f"population must have shape {wanted}, not {x.shape}")
        if checks.concrete(population) is not None:
            check_permutation(population)
        return _init(self._read(x, afresh=True), checks.key(key), x)

    def step(self, key: Array, state: IslandState) -> tuple[IslandState, Info]:
        """One generation on every island. The info has the best of them, and their means."""
        return _step(self._read(state.population, afresh=False), checks.key(key), state)

    def place(self, state: IslandState) -> IslandState:
        """`state` on the mesh's devices, as after loading it."""
        count, mesh = len(state.population), callers_mesh([])
        if mesh is not None:
            return jax.device_put(state, P(dividing_axes(mesh, count, None) or None))
        return jax.device_put(
            state, NamedSharding(self._mesh(count), P(_AXIS if count > 1 else None))
        )

    def _mesh(self, count: int) -> Mesh:
        if self.mesh is None:
            devices = jax.devices()
            used = max(k for k in range(1, len(devices) + 1) if count % k == 0)
            return Mesh(np.array(devices[:used]), (_AXIS,))
        if count > 1 and count % self.mesh.size:
            raise ValueError(
                f"{count} islands cannot be dealt evenly over {self.mesh.size} devices"
            )
        return self.mesh

    def _spread(self, function: Callable[..., Any], stacked: Any, *whole: Any) -> Any:
        """`function(shard, its part of stacked, *whole)` on every device."""
        leaves = jax.tree.leaves(stacked)
        mesh: Any = callers_mesh(leaves) or self._mesh(len(leaves[0]))
        axes = dividing_axes(mesh, len(leaves[0]), sharding.row_axes.value)
        platform = (jax.devices() if self.mesh is None else self.mesh.devices)[0].platform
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

    def _read(self, population: Array, afresh: bool) -> "Islands":
        return self._replace(algorithm=with_cost_read(self.algorithm, population, afresh))


def advance_islands(
    islands: Islands, key: Array, state: IslandState, count: int, capacity: int
) -> tuple[IslandState, Info]:
    """`count` steps in which the devices meet only to migrate; a history of length `capacity`."""
    state, history = jax.block_until_ready(_advance(islands, key, state, count, capacity=capacity))
    return state, _combined(history)


class _Shard(Module):
    """One device's islands."""

    _data, _static = ("algorithm", "interval"), ("migrants", "axes", "platform")
    algorithm: Any
    interval: Array
    migrants: int
    axes: tuple[Any, ...]  # those of the mesh over which the islands are dealt
    platform: str

    def __init__(self, *fields: Any) -> None:
        self._set(**dict(zip(self._data + self._static, fields)))

    def _each(self, method: Callable[..., Any], key: Array, stacked: Any) -> Any:
        count = len(jax.tree.leaves(stacked)[0])
        first = lax.axis_index(self.axes) * count if self.axes else 0
        keys = draw.fold_in(key, first + jnp.arange(count, dtype=jnp.int32))
        return map_on(self.platform, method, keys, stacked)

    def init(self, key: Array, population: Array) -> IslandState:
        return IslandState(self._each(self.algorithm.init, key, population))

    def step(self, key: Array, state: IslandState) -> tuple[IslandState, Info]:
        islands, info = self._each(self.algorithm.step, key, state.islands)
        if self.migrants:
            due = islands.generation[0] % self.interval == 0
            islands = lax.cond(due, self._migrate, lambda islands: islands, islands)
        return IslandState(islands), info

    def _migrate(self, islands: State) -> State:
        def emigrants(island: State) -> Any:
            rows = lowest(selection_rank(island.cost), self.migrants)
            return jax.tree.map(lambda x: x[rows], _individuals(island))

        def onward(x: Array) -> Array:
            if not self.axes:
                return jnp.roll(x, 1, axis=0)
            devices = lax.axis_size(self.axes)
            ring = [(i, (i + 1) % devices) for i in range(devices)]
            return jnp.concatenate([lax.ppermute(x[-1:], self.axes, ring), x[:-1]])

        def settle(island: State, arrivals: Any) -> State:
            rows = worst(selection_rank(island.cost), self.migrants)
            x, cost, extra = jax.tree.map(
                lambda x, y: x.at[rows].set(y), _individuals(island), arrivals
            )
            return island._replace(population=x, cost=cost, extra=island.extra | extra)

        return jax.vmap(settle)(islands, jax.tree.map(onward, jax.vmap(emigrants)(islands)))


def _always_compiled(function: Callable[..., Any]) -> Callable[..., Any]:
    """Under `disable_jit`, `shard_map` would compile each operation of a step by itself."""

    def call(*args: Any, **options: Any) -> Any:
        with jax.disable_jit(False):
            return function(*args, **options)

    return call


def _individuals(island: State) -> Any:
    return island.population, island.cost, {k: v for k, v in island.extra.items() if v.ndim}


@sharding.jit
def _combined(info: Info) -> Info:
    """Reduce over the islands after gathering them, so that sums do not depend on the mesh."""
    if (mesh := callers_mesh(info)) is not None:  # an exported program for one device has none
        info = lax.with_sharding_constraint(info, NamedSharding(mesh, P()))
    best, mean, diversity = info
    return Info(champion(best)[1], mean.mean(axis=0), diversity.mean(axis=0))


@_always_compiled
@sharding.jit
def _init(islands: Islands, key: Array, population: Array) -> IslandState:
    return islands._spread(lambda shard, x, key: shard.init(key, x), population, key)


@_always_compiled
@sharding.jit
def _step(islands: Islands, key: Array, state: IslandState) -> tuple[IslandState, Info]:
    state, info = islands._spread(lambda shard, state, key: shard.step(key, state), state, key)
    return state, _combined(info)


@_always_compiled
@partial(sharding.jit, static=("capacity",))
def _advance(islands: Islands, key: Array, state: IslandState, count: Array, capacity: int) -> Any:
    def local(shard: _Shard, state: IslandState, key: Array, count: Array) -> Any:
        state, history = advance(shard, key, state, count, (None, None), capacity)
        return state, jax.tree.map(lambda h: h.swapaxes(0, 1), history)

    return islands._spread(local, state, key, count)
