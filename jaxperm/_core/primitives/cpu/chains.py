"""Follow chains of pointers by walking them."""

import jax.numpy as jnp
from jax import Array

from jaxperm._core.backend.fusion import blend, index_type
from jaxperm._core.backend.memory import Memory, execute
from jaxperm._core.primitives.chains import (
    components,
    cycle_labels,
    exchange_cycle,
    follow,
    mapping,
    transplant,
)
from jaxperm._core.primitives.cpu.compaction import compacted
from jaxperm._core.primitives.indexing import Region, Segment, as_int, as_mask, positions, take

_FORWARD, _BACK = range(2)
_STRIDE = 8  # steps round a cycle between two looks for its end


@transplant.on_cpu
def _transplant(x: Array, donor: Array, region: Region, table: Array) -> Array:
    return blend(as_mask(region, x), donor, take(table, x))


@mapping.on_cpu
def _mapping(old: Array, new: Array, region: Region) -> tuple[Array, Array]:
    n = old.shape[1]
    identity = positions(old).astype(index_type(n))
    rows = {"old": old, "new": new, "ends": jnp.stack([identity, identity], axis=1)}
    if isinstance(region, Segment):
        rows |= {"start": jnp.clip(region.start, 0, n), "stop": jnp.clip(region.stop, 0, n)}
    else:
        rows["at"], rows["stop"] = compacted(None, region)

    def program(m: Memory) -> None:
        def join(i: Array) -> None:  # each pair joins two chains; only their ends matter
            i = m.at[i] if "at" in rows else i
            head, tail = m.ends[_BACK, m.new[i]], m.ends[_FORWARD, m.old[i]]
            m.ends[_FORWARD, head] = tail
            m.ends[_BACK, tail] = head

        m.sweep(0 if "at" in rows else m.start[()], m.stop[()], join, unroll=5)

    ends = execute(program, rows)["ends"]
    return as_int(ends[:, _FORWARD]), as_int(ends[:, _BACK])


@cycle_labels.on_cpu
def _cycle_labels(pointer: Array) -> Array:
    n = pointer.shape[1]

    def program(m: Memory) -> None:
        def visit(state: tuple[Array, ...]) -> tuple[Array, ...]:
            fuel, first, at = state  # a step labels one index, or passes a labelled one
            m.label[at] = jnp.minimum(m.label[at], first)
            fresh = m.label[at] == first
            closed = ~fresh | (m.pointer[at] == first)
            following = jnp.where(closed, first + 1, m.pointer[at])
            return fuel - as_int(fresh), first + as_int(closed), following

        m.until(lambda s: (s[0] <= 0) | (s[1] >= n), visit, (n, 0, 0))

    return execute(program, {"pointer": pointer, "label": jnp.full_like(pointer, n)})["label"]


@exchange_cycle.on_cpu
def _exchange_cycle(a: Array, b: Array, index: Array) -> tuple[Array, Array]:
    """The loop only marks the cycle's items, so that all cores can write the children."""
    n = a.shape[1]

    def program(m: Memory) -> None:
        def visit(state: tuple[Array, Array]) -> tuple[Array, Array]:
            steps, item = state
            for _ in range(_STRIDE):  # it does no harm to go round again
                m.on[item] = True
                item = m.after[item]
            return jnp.where(m.on[item], n, steps + _STRIDE), item

        m.scatter(n, m.after, m.a, lambda i: m.b[i])
        m.until(lambda s: s[0] >= n, visit, (0, m.a[m.index[()]]))

    rows = {"a": a, "b": b, "index": index, "on": jnp.zeros(a.shape, bool)}
    bits = 8 if n <= 2**8 else 16  # any entry of such a table is an index that needs no clamp
    after = jnp.zeros(2**bits, f"uint{bits}") if n <= 2**16 else jnp.zeros(n, jnp.int32)
    on = execute(program, rows, {"after": after})["on"]
    return blend(take(on, a), b, a), blend(take(on, b), a, b)


@follow.on_cpu
def _follow(successor: Array, start: Array, length: int) -> tuple[Array, Array]:
    def program(m: Memory) -> None:
        def visit(state: tuple[Array, Array]) -> tuple[Array, Array]:
            m.tour[state[0]] = state[1]
            return state[0] + 1, m.successor[state[1]]

        first = m.start[()]
        back = m.until(
            lambda s: (s[0] >= length) | ((s[1] == first) & (s[0] > 0)), visit, (0, first)
        )
        m.full[()] = back[0] == length

    tour, full = jnp.zeros((len(start), length), jnp.int32), jnp.zeros(start.shape, bool)
    out = execute(program, {"successor": successor, "start": start, "tour": tour, "full": full})
    return out["tour"], out["full"]


@components.on_cpu
def _components(neighbours: list[Array]) -> Array:
    n = neighbours[0].shape[1]

    def program(s: Memory) -> None:
        def search_from(root: Array) -> None:
            def visit(ends: tuple[Array, Array]) -> tuple[Array, Array]:
                head, tail = ends
                node = s.read_barrier(lambda: s.queue[head])

                def enqueue(k: Array, tail: Array) -> Array:
                    near = s.near[k, node]
                    label = s.read_barrier(lambda: s.label[near])
                    s.queue[tail], s.label[near] = near, jnp.minimum(label, root)
                    return tail + as_int(label == n)

                return head + 1, s.loop(0, len(neighbours), enqueue, tail)

            label = s.read_barrier(lambda: s.label[root])
            s.queue[0], s.label[root] = root, jnp.minimum(label, root)
            s.until(lambda ends: ends[0] >= ends[1], visit, (0, as_int(label == n)))

        s.loop(0, n, search_from)

    rows = {"near": jnp.stack(neighbours, axis=1), "label": jnp.full_like(neighbours[0], n)}
    return execute(program, rows, {"queue": jnp.zeros(n + 1, jnp.int32)})["label"]
