"""Cut the alternating trails of two tours into AB-cycles.

City c has the ports 2c and 2c + 1. A tour is a table from each port to the port at the other end
of its edge.
"""

from typing import NamedTuple

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.loops import scan
from jaxperm._core.primitives.indexing import as_int, first_true, pick, positions, take, write

_WINDOW = 32  # the cities that one step looks at for the start of the next trail


class _Trail(NamedTuple):
    flip: Array
    depth: Array  # where each port stood on its path; the number of ports while it is unvisited
    path: Array
    top: Array  # the path's length
    port: Array  # the next one to join the path, or -1 between trails
    closes: Array  # 1 if that port closes a loop
    unseen: Array  # no trail can start at an earlier port


@rowwise
def close_loops(link: Array, other: Array, flip: Array, shared: Array) -> Array:
    """Walk along `link` and `other` in turn, and cut off each loop of even length as it forms.

    At a city, `link`'s port p continues along `other`'s port `p ^ flip[city]`, so cutting a loop
    off is one toggle of `flip`, which is returned. A trail starts at the first odd port that is
    neither visited nor `shared`.
    """
    rows, ports = link.shape
    ahead = 2 * positions(jnp.empty((rows, _WINDOW)))

    def begin_if_idle(t: _Trail) -> _Trail:
        passed = first_true(take(t.depth, t.unseen[:, None] + ahead) == ports)
        unseen, idle = t.unseen + 2 * passed, t.port < 0
        port = jnp.where(idle & (passed < _WINDOW) & (unseen < ports), unseen, t.port)
        top, closes = jnp.where(idle, 0, t.top), jnp.where(idle, 0, t.closes)
        return t._replace(top=top, port=port, closes=closes, unseen=unseen)

    def push(t: _Trail) -> _Trail:
        depth = write(t.depth, t.port, t.top)
        port = t.port ^ (
            t.closes & t.top
        )  # where link's edge closes a loop, the earlier visit goes on
        path = write(t.path, t.top, port)
        flip = write(t.flip, port >> 1, pick(t.flip, port >> 1) ^ t.closes)
        far = pick(other, port ^ pick(flip, port >> 1))
        following = jnp.where(t.top & 1 == 1, far ^ pick(flip, far >> 1), pick(link, port))
        before = pick(depth, following ^ 1)
        on_path = (before <= t.top) & (pick(path, before) == following ^ 1)
        closes = on_path & ((t.top - before) & 1 == 1)
        following = jnp.where((following == path[:, 0]) | (port < 0), -1, following)
        top = jnp.where(closes, before, t.top + 1)
        return _Trail(flip, depth, path, top, following, as_int(closes), t.unseen)

    zero = jnp.zeros(rows, jnp.int32)
    start = _Trail(
        flip, ports + as_int(shared), jnp.zeros_like(link), zero, zero - 1, zero, zero + 1
    )
    steps = jnp.arange(ports + ports // (2 * _WINDOW))  # each port once, and each empty window
    return scan(lambda t, _: (push(begin_if_idle(t)), None), start, steps, link, 2)[0].flip
