"""A fleet limit multiplies Split's work, and seldom binds: so it is first left out."""

from jax import Array

from jaxperm._backend.loops import when
from jaxperm._families.routing.network import Network, Solution
from jaxperm._families.routing.split import cut, split, split_cost
from jaxperm._primitives.indexing import count


def _cut(tours: Array, network: Network, prices: Array | None) -> tuple[Array, Array]:
    free = cut(tours, network._replace(vehicles=None), prices)
    if network.vehicles is None:
        return free
    binds = (count(free[1]) > network.vehicles).any()
    return when(binds, lambda x: (x[0], cut(x[0], network, prices)), (tours, free), network)[1]


@split_cost.on_cpu
def _split_cost(tours: Array, *, network: Network) -> Array:
    if network.vehicles is None:
        return split_cost.plain(tours, network=network)
    return _cut(tours, network, None)[0]


@split.on_cpu
def _split(tours: Array, *, network: Network, prices: Array | None = None) -> Solution:
    return Solution(tours, _cut(tours, network, prices)[1])
