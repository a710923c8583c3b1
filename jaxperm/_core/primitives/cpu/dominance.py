"""Sweeps for two and three objectives, which never compare all pairs."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.memory import Memory, row_program
from jaxperm._core.primitives.dominance import area_gains, sorted_fronts
from jaxperm._core.primitives.indexing import as_int
from jaxperm._core.primitives.ranking import rank_by, sortable

_Walk = tuple[Array, ...]


@sorted_fronts.on_cpu
def _sorted_fronts(first: Array, *others: Array) -> Array:
    """Each point finds its front by bisection (Jensen 2003), and then joins it.

    A front keeps its points' ranks (y, z) in a radix priority search tree (McCreight 1985): a
    node has the least z of its subtree, and the bits of y choose the path. With two objectives z
    is y, so that a tree is its root alone. Node 0 is empty, and front k has the root k + 1.
    """
    if len(others) not in (1, 2):
        return sorted_fronts.plain(first, *others)
    n, ranks = first.shape[1], [rank_by(x) for x in others]
    top = max((n - 1).bit_length() - 1, 0)

    def program(m: Memory) -> None:
        def is_dominated(front: Array, y: Array, z: Array) -> Array:
            def visit(node: Array, bit: Array | int) -> _Walk:
                side, is_low = y >> bit & 1, m.node_z[node] < z
                is_left_low = (side == 1) & (m.node_z[m.child[2 * node]] < z)
                found = is_low & ((m.node_y[node] < y) | is_left_low)
                return found | ~is_low, found, m.child[2 * node + side], jnp.int32(bit - 1)

            return m.until(lambda s: s[0], lambda s: visit(*s[2:]), visit(front + 1, top))[1]

        def join(front: Array, y: Array, z: Array, spare: Array) -> None:
            def sink(walk: _Walk) -> _Walk:  # the point with the higher z goes on down
                _, node, bit, y, z = walk
                held_y, held_z = m.read_barrier(lambda: (m.node_y[node], m.node_z[node]))
                stays, moves = (jnp.where(z < held_z, *p) for p in ((y, held_y), (held_y, y)))
                m.node_y[node], m.node_z[node] = stays, jnp.minimum(z, held_z)
                link, is_needless = 2 * node + (moves >> bit & 1), stays < moves
                below = m.child[link]
                m.child[link] = jnp.where((below == 0) & ~is_needless, spare, below)
                return is_needless, m.child[link], bit - 1, moves, jnp.maximum(z, held_z)

            m.until(lambda walk: walk[0], sink, (False, front + 1, top, y, z))

        def place(i: Array, state: _Walk) -> _Walk:
            count, previous = state  # the fronts so far, and that of the last point

            def bisect(bounds: _Walk) -> _Walk:
                low, high = bounds
                middle = (low + high) >> 1
                is_behind = is_dominated(middle, m.y[i], m.z[i])
                return jnp.where(is_behind, middle + 1, low), jnp.where(is_behind, high, middle)

            is_copy = (i > 0) & (m.first[i] == m.first[i - 1])
            bounds = jnp.where(is_copy, previous, 0), jnp.where(is_copy, previous, count)
            m.front[i] = m.until(lambda bounds: bounds[0] >= bounds[1], bisect, bounds)[0]
            join(m.front[i], m.y[i], m.z[i], n + 1 + i)
            return jnp.maximum(count, m.front[i] + 1), m.front[i]

        m.node_y[...], m.node_z[...], m.child[...] = n, n, 0
        m.loop(0, n, place, (0, 0))

    scratch = dict.fromkeys(["node_y", "node_z"], (2 * n + 1, jnp.int32))
    rows = {"first": first, "y": ranks[0], "z": ranks[-1]}
    return row_program(program, rows, ["front"], scratch | {"child": (4 * n + 2, jnp.int32)})[0]


@area_gains.on_cpu
def _area_gains(x: Array, y: Array) -> Array:
    """The sweep of Beume et al. (2009), whose staircase is a linked list from left to right.

    A point's left neighbour is the lowest point so far on its left, which a Fenwick tree gives.
    Points go by their rank in y. Number n heads the list and n + 1 ends it, both at `(0, 0)`.
    """
    n = x.shape[1]
    ranks = {"column": rank_by(sortable(x)), "name": rank_by(sortable(y))}

    def program(m: Memory) -> None:
        def lowest_on_the_left(column: Array) -> Array:
            def step(s: _Walk) -> _Walk:
                return s[0] & s[0] - 1, jnp.minimum(s[1], m.lowest[s[0]])

            return m.until(lambda s: s[0] == 0, step, (column, n))[1]

        def add(i: Array) -> None:
            name, left = m.name[i], lowest_on_the_left(m.column[i])
            is_new = name < left  # else that neighbour dominates it

            def cover(s: _Walk) -> _Walk:  # the strip from an edge to the next step
                _, step, edge, height, area = s
                area += (m.step_x[step] - edge) * (height - m.y[i])
                is_gone = (name < step) & (step < n)
                after = jnp.where(is_gone, m.after[step], step)
                return ~is_gone, after, m.step_x[step], m.step_y[step], area

            def record(k: Array) -> Array:
                m.lowest[k] = jnp.minimum(m.lowest[k], name)
                return k + (k & -k)

            start = ~is_new, m.after[left], m.x[i], m.step_y[left], jnp.zeros((), x.dtype)
            _, right, _, _, m.gain[i] = m.until(lambda s: s[0], cover, start)
            m.step_x[name], m.step_y[name], m.after[name] = m.x[i], m.y[i], right
            m.after[left] = jnp.where(is_new, name, right)
            m.until(lambda k: k > n, record, m.column[i] + 1 + n * as_int(~is_new))

        m.lowest[...], m.after[...], m.step_x[...], m.step_y[...] = n, n + 1, 0, 0
        m.loop(0, n, add)

    scratch = dict.fromkeys(["lowest", "after"], (n + 2, jnp.int32))
    scratch |= dict.fromkeys(["step_x", "step_y"], (n + 2, x.dtype))
    return row_program(program, {"x": x, "y": y} | ranks, ["gain"], scratch)[0]
