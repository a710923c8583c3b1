"""Each row's trails as scalar loops."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.memory import Memory, execute
from jaxperm._core.primitives.indexing import as_int
from jaxperm._core.primitives.trails import close_loops


@close_loops.on_cpu
def _close_loops(link: Array, other: Array, flip: Array, shared: Array) -> Array:
    ports = link.shape[1]

    def program(m: Memory) -> None:
        def push(state: tuple[Array, ...]) -> tuple[Array, ...]:
            fuel, top, port, loop = state
            m.depth[port] = top
            port ^= loop & top  # where a's edge closes a loop, the earlier visit goes on
            m.path[top] = port
            m.flip[port >> 1] = m.flip[port >> 1] ^ loop

            def advance() -> Array:
                far = m.other[port ^ m.flip[port >> 1]]
                return jnp.where(top & 1 == 1, far ^ m.flip[far >> 1], m.link[port])

            following = m.read_barrier(advance)
            depth = m.read_barrier(lambda: m.depth[following ^ 1])
            again = (depth <= top) & (m.path[depth] == following ^ 1) & ((top - depth) & 1 == 1)
            ended = jnp.where(following == m.path[0], -1, following)
            return fuel - 1, jnp.where(again, depth, top + 1), ended, as_int(again)

        def trail(state: tuple[Array, Array]) -> tuple[Array, Array]:
            def look(s: tuple[Array, Array]) -> tuple[Array, Array]:
                return s[0] + 2, m.depth[s[0] + 2] == ports

            fuel, first = (
                state[0],
                m.until(lambda s: s[1] | (s[0] > ports), look, (state[1], False))[0],
            )
            start = (fuel, 0, jnp.where(first < ports, first, -1), 0)
            return m.until(lambda s: (s[0] <= 0) | (s[2] < 0), push, start)[0], first

        m.until(lambda s: s[1] > ports, trail, (ports, -1))

    rows = {"link": link, "other": other, "flip": flip, "depth": ports + as_int(shared)}
    return execute(program, rows, {"path": jnp.zeros(ports, jnp.int32)})["flip"]
