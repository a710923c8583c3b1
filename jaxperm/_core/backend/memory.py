"""Write a sequential algorithm for one row as plain reads, writes and loops.

On a CPU the rows run in turn. `row_program` and `execute_natively` make one native function of a
program of any size. Under `execute`, XLA compiles only the loops that touch under 1,024 bytes per
iteration, their inner loops counted once. In all three, no value that is read from an array may be
used after a later write to that array, or XLA copies the whole array on every iteration. Write
first and read last, or read inside `Memory.read_barrier`.

Elsewhere, `execute` runs the same program in lock-step over the rows, a write being one small
scatter. Indices are clamped or dropped, so no access is out of bounds.
"""

from collections.abc import Callable, Container, Sequence
from functools import partial
from typing import Any, TypeVar

import jax
import jax.numpy as jnp
from jax import Array, lax

from jaxperm._core.backend.forms import rowwise
from jaxperm._core.backend.fusion import fence
from jaxperm._core.backend.loops import repeat, vary, varying_axes, while_loop
from jaxperm._core.backend.native import as_one_kernel, native

T = TypeVar("T")
_GENES_PER_COPY = 2048  # in all rows: what repays compiling one more copy of a loop's body


@jax.custom_batching.custom_vmap
def _in_any_row(live: Array) -> Array:
    """One condition for all rows; with one per row, `vmap` would copy all memory in each step."""
    return live


@_in_any_row.def_vmap
def _over_rows(size: int, batched: Any, live: Array) -> tuple[Array, bool]:
    return _in_any_row(live.any()), False


class Table:
    """One row's view of an array in a `Memory`."""

    def __init__(self, memory: "Memory", name: str) -> None:
        self._memory, self._name = memory, name
        self._prefix = (memory.row,) if name in memory.stacked else ()

    def _start(self, index: Any) -> list[Array]:
        index = self._prefix + (index if isinstance(index, tuple) else (index,))
        index += (0,) * (self._memory.arrays[self._name].ndim - len(index))
        return [lax.convert_element_type(i, jnp.uint32) for i in index]  # unsigned: one clamp

    def _read(self, index: Any, shape: tuple[int, ...]) -> Array:
        array = self._memory.arrays[self._name]
        sizes = (1,) * (array.ndim - len(shape)) + shape
        values = lax.dynamic_slice(array, self._start(index), sizes).reshape(shape)
        narrow = jnp.issubdtype(array.dtype, jnp.integer) and array.dtype.itemsize < 4
        return values.astype(jnp.int32) if narrow else values

    def _wrapped(self, index: Any) -> Any:
        is_scratch = self._name in self._memory.wrapping and not isinstance(index, tuple)
        return index & len(self._memory.arrays[self._name]) - 1 if is_scratch else index

    def __getitem__(self, index: Any) -> Array:
        return self._read(self._wrapped(index), ())

    def block(self, start: Any, size: int) -> Array:
        """`size` entries from `start`; the table needs that much slack at its end."""
        return self._read(start, (size,))

    @property
    def whole(self) -> Array:
        """The row as an ordinary array."""
        return self._read((), self._memory.arrays[self._name].shape[len(self._prefix) :])

    def __setitem__(self, index: Any, value: Any) -> None:
        """Store a scalar or a block at `index`, or with `[...]` replace the row."""
        memory, array = self._memory, self._memory.arrays[self._name]
        value = lax.convert_element_type(value, array.dtype)
        if index is ...:
            index, value = (), jnp.broadcast_to(value, array.shape[len(self._prefix) :])
        elif not value.ndim:
            index = self._wrapped(index)
        if memory.active is None:
            value = lax.expand_dims(value, range(array.ndim - value.ndim))
            array = lax.dynamic_update_slice(array, value, self._start(index))
        elif value.ndim == array.ndim:
            array = jnp.where(memory.active, value, array)
        else:
            first, *rest = self._start(index)
            first = jnp.where(memory.active, first, len(array))
            array = array.at[(first, *rest)].set(value, mode="drop")
        memory.arrays[self._name] = array


class Memory:
    """Named arrays, as attributes, and the loops that thread them."""

    wrapping: Container[str] = ()  # tables of 2**k entries, whose indices are masked, not clamped

    def __init__(self, arrays: dict[str, Array], row: Array, stacked: Any, active: Any) -> None:
        self.arrays, self.row, self.stacked, self.active = dict(arrays), row, stacked, active

    def _unrolling(self, wanted: int, n: int) -> int:
        """The steps in a trip of a loop over `n` genes: fewer than wanted for a small batch."""
        if not self.stacked:
            return wanted
        genes = len(self.arrays[self.stacked[0]]) * n
        return min(wanted, max(1 + genes // _GENES_PER_COPY, 2))

    def __getattr__(self, name: str) -> Table:
        return Table(self, name)

    def read_barrier(self, read: Callable[[], T]) -> T:
        """Finish these reads before any later write."""
        return fence(as_one_kernel(read)) if self.active is None else read()

    def until(self, done: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
        """`while not done(state): state = step(state)`, where `done` does not read memory."""
        outer = self.active

        def going(carry: Any) -> Array:
            live = jnp.logical_not(done(carry[0]))
            return live if outer is None else _in_any_row(live & outer)

        def trip(old: Any) -> Any:
            if outer is None:
                return step(old)
            live = self.active = outer & jnp.logical_not(done(old))
            return jax.tree.map(
                lambda x, y: jnp.where(live, jnp.asarray(x, y.dtype), y), step(old), old
            )

        state, self.arrays = while_loop(going, partial(self._inside, trip), (state, self.arrays))
        return state

    def _inside(self, trip: Callable[[Any], Any], carry: Any) -> Any:
        """One trip on the carry's arrays. None of its tracers stays behind in this object."""
        outside, self.arrays = (self.arrays, self.row, self.active), dict(carry[1])
        carry = trip(carry[0]), self.arrays
        self.arrays, self.row, self.active = outside
        return carry

    def stream(self, done: Callable[[Any], Any], step: Callable[[Any], Any], state: Any) -> Any:
        """A quicker `until`, for a state that depends on no table that the step writes.

        XLA would update the state first, and keep a copy for the writes. So the new state adds a
        zero that XLA must read from what was written, and that LLVM then drops.
        """

        def writes_first(state: Any) -> Any:
            before, state = dict(self.arrays), step(state)
            written = [name for name, x in before.items() if x is not self.arrays[name]]
            zero = sum((Table(self, name)[()].astype(jnp.int32) & 1) >> 1 for name in written)
            return jax.tree.map(lambda x: x + zero if x.dtype == jnp.int32 else x, state)

        return self.until(done, writes_first, state)

    def loop(self, start: Any, stop: Any, step: Callable[..., Any], *state: Any) -> Any:
        """`for i in range(start, stop): step(i)`, or `state = step(i, state)` if one is given."""

        def body(carry: Any) -> Any:
            result = step(*carry)
            return (carry[0] + 1, result) if state else (carry[0] + 1,)

        return self.until(lambda carry: carry[0] >= stop, body, (start, *state))[-1]

    def steps(self, n: int, step: Callable[[Array, Any], Any], state: Any) -> Any:
        """An outermost `loop(0, n, ...)`, whose trips an accelerator counts without the host."""
        if self.active is None:
            return self.loop(0, n, step, state)

        def body(i: Array, carry: Any) -> Any:
            return self._inside(partial(step, i), carry)

        state, self.arrays = repeat(n, body, (state, self.arrays))
        return state

    def scan(
        self,
        n: int,
        step: Callable[[Array, Any], Any],
        state: Any,
        unroll: int = 4,
        skip: Any = 0,
        done: Callable[[Any], Any] = lambda _: False,
    ) -> Any:
        """`loop(0, n, ...)`, unrolled: a loop's bookkeeping costs more than a short step.

        It may leave out the steps before `skip`, and those after `done(state)` holds.
        """

        def several(carry: Any) -> Any:
            i, state = at_most(carry[0], bulk - unroll), carry[1]
            for k in range(unroll):
                state = step(i + k, state)
            return i + unroll, state

        unroll = self._unrolling(unroll, n)
        bulk, first = n - n % unroll, (skip - skip % unroll, state)
        if bulk:
            state = self.stream(lambda c: (c[0] >= bulk) | done(c[1]), several, first)[1]
        return state if bulk == n else self.loop(jnp.where(done(state), n, bulk), n, step, state)

    def each(self, n: int, write: Callable[[Array], None], unroll: int = 16) -> None:
        """`write(i)` for i below n, in order; but the last few may be made again, in order."""
        unroll = self._unrolling(unroll, n)
        unroll = -(-n // -(-n // unroll)) if n else 0  # as many trips, and fewer repeats

        def several(i: Array) -> Array:
            first = at_most(i, n - unroll)
            for k in range(unroll):
                write(first + k)
            return i + unroll

        self.stream(lambda i: i >= n, several, 0)

    def fill(self, n: int, to: Table, value: Callable[[Array], Any]) -> None:
        """`to[i] = value(i)` for i below n."""
        self.each(n, lambda i: to.__setitem__(i, value(i)))

    def gather(self, n: int, to: Table, table: Table, index: Table) -> None:
        """`to[i] = table[index[i]]` for i below n."""
        self.fill(n, to, lambda i: table[index[i]])

    def scatter(self, n: int, to: Table, index: Table, value: Callable[[Array], Any]) -> None:
        """`to[index[i]] = value(i)` for i below n."""
        self.each(n, lambda i: to.__setitem__(index[i], value(i)))

    def sweep(
        self, start: Any, stop: Any, step: Any, *state: Any, unroll: int = 4, n: int = 2**31
    ) -> Any:
        """An unrolled `loop` within `0..n-1`, whose `step` may be repeated on the last index."""

        def several(carry: Any) -> Any:
            i, *now = carry
            for k in range(unroll):
                now = [step(at_most(i + k, at_most(last, n - 1)), *now)][: len(state)]
            return i + unroll, *now

        last, unroll = stop - 1, self._unrolling(unroll, n)
        return self.stream(lambda carry: carry[0] > last, several, (start, *state))[-1]


def at_most(i: Array, most: Any) -> Array:
    """`i`, which is in `0..most`. Told so, the compiler drops the clamps of the indices near it."""
    return jnp.minimum(*(jnp.asarray(x).astype(jnp.uint32) for x in (i, most))).astype(jnp.int32)


def execute(
    program: Callable[[Memory], None],
    rows: dict[str, Any],
    scratch: dict[str, Any] | None = None,
    lockstep: bool = False,
) -> dict[str, Array]:
    """Run `program` on each row of the `rows` arrays, and return them as it leaves them.

    A row may find in `scratch` what the row before left there.
    """
    spare = scratch or {}
    count = len(next(iter(rows.values())))

    def run(row: Array, arrays: Any, stacked: Any = tuple(rows), active: Any = None) -> Any:
        memory = Memory(arrays, row, stacked, active)
        program(memory)
        return memory.arrays

    if lockstep:
        one = jax.vmap(lambda r, x: run(r, x | spare, (), jnp.bool_(True)))
        out = one(jnp.arange(count, dtype=jnp.uint32), rows)
    else:
        first = (jnp.uint32(0), rows | spare)
        out = while_loop(lambda c: c[0] < count, lambda c: (c[0] + 1, run(*c)), first)[1]
    return {name: out[name] for name in rows}


def execute_natively(
    program: Callable[..., None], rows: dict[str, Any], scratch: Any, result: str, *shared: Any
) -> Array:
    """`execute` of `program(memory, *shared)` as one native function. Gives the array `result`.

    `scratch()` makes the scratch tables, inside that function.
    """

    def run(rows: dict[str, Any], *shared: Any) -> Array:
        return execute(lambda memory: program(memory, *shared), rows, scratch())[result]

    return native(run, rows, *shared)


def row_program(
    program: Callable[..., None],
    rows: dict[str, Array],
    results: Sequence[str],
    scratch: dict[str, tuple[int, Any]],
    shared: tuple[Any, ...] = (),
    is_native: bool = True,
) -> tuple[Array, ...]:
    """Run `program(memory, *shared)` on each row in turn, all as one native function on a CPU.

    The program may be of any size, and may mix scalar loops with operations on whole tables. It
    finds the row's positions `0..n-1` in the table `at`.

    Args:
        rows: Arrays with an entry for each row, which the program only reads.
        results: The names of the arrays that it fills, each of the type of the first of `rows`.
        scratch: The least length and the dtype of each table that the rows use in turn, so that
            it stays in the first-level cache. A row finds there what the row before left.
        shared: Other arrays that it reads.
        is_native: False if the program has an operation that `native` cannot take.
    """
    like = next(iter(rows.values()))

    def one_row(shared: tuple[Any, ...], memory: Memory) -> None:
        memory.wrapping = scratch
        program(memory, *shared)

    def run(rows: dict[str, Array], at: Array, shared: tuple[Any, ...]) -> tuple[Array, ...]:
        # Results that began as equal arrays would begin with a copy.
        blank = {name: jnp.full(like.shape, -k, like.dtype) for k, name in enumerate(results)}
        tables = {  # in a table of 256 entries LLVM would count in bytes, which is slower
            name: jnp.zeros(max(512, 1 << (length - 1).bit_length()), dtype)
            for name, (length, dtype) in scratch.items()
        }
        arrays = vary(rows | blank, varying_axes((rows, shared)))
        found = execute(partial(one_row, shared), arrays, tables | {"at": at})
        return tuple(found[name] for name in results)

    # The positions are an argument, because LLVM would compare those of an iota in 64 bits.
    at = jnp.arange(like.shape[-1], dtype=jnp.int32)
    return native(run, rows, at, shared) if is_native else run(rows, at, shared)


def child_by(
    program: Callable[..., None],
    rows: dict[str, Array],
    scratch: dict[str, int],
    lockstep: bool,
    *shared: Any,
) -> Array:
    """The `child` that `program(memory, *shared)` writes, with int32 scratch of these lengths."""
    if not lockstep:
        tables = {name: (length, jnp.int32) for name, length in scratch.items()}
        return row_program(program, rows, ["child"], tables, shared)[0]
    like = next(iter(rows.values()))
    spare = {name: jnp.zeros(length, jnp.int32) for name, length in scratch.items()}
    arrays = rows | {"child": 0 * like}
    return execute(lambda memory: program(memory, *shared), arrays, spare, lockstep)["child"]


@rowwise
def sequential(function: Callable[..., T], *rows: Any, shared: tuple[Any, ...] = ()) -> T:
    """Batch `function(*rows, *shared, lockstep=...)`, which has no parallel algorithm."""
    return function(*rows, *shared, lockstep=True)


@sequential.on_cpu
def _in_turn(function: Callable[..., T], *rows: Any, shared: tuple[Any, ...] = ()) -> T:
    return function(*rows, *shared, lockstep=False)
