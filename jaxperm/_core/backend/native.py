"""Have XLA's CPU backend compile a whole program of scalar loops as one native function.

It does so by itself only for small loops, and interprets the others at up to a hundredth of the
speed. It marks the small ones with two attributes, which a call of ours may carry just as well.
"""

import functools
import warnings
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import jax
import numpy as np
from jax import Array, lax
from jax.experimental import xla_metadata
from jax.extend.core import Primitive, jaxpr_as_fun
from jax.interpreters import batching, mlir

T = TypeVar("T")
_MARKS = {"xla_cpu_small_call": "true", "inlineable": "false"}
_metadata_call: Any = getattr(xla_metadata, "xla_metadata_call", None)  # JAX 0.12 has it
MARKS_BODIES = jax.__version_info__ >= (0, 12, 2)  # see `as_one_kernel`
_FEW = 64  # entries, which cost little to copy
_SAFE = frozenset(
    [
        "abs",
        "add",
        "and",
        "broadcast_in_dim",
        "bitcast_convert_type",
        "clamp",
        "convert_element_type",
        "div",
        "dynamic_slice",
        "eq",
        "exp",
        "gather",
        "ge",
        "gt",
        "integer_pow",
        "iota",
        "jit",
        "le",
        "log",
        "lt",
        "max",
        "min",
        "mul",
        "ne",
        "neg",
        "not",
        "or",
        "pow",
        "reduce_and",
        "reduce_max",
        "reduce_min",
        "reduce_or",
        "reduce_sum",
        "rem",
        "reshape",
        "select_n",
        "shift_left",
        "shift_right_arithmetic",
        "shift_right_logical",
        "sign",
        "slice",
        "sqrt",
        "square",
        "squeeze",
        "sub",
        "xor",
    ]
)


def native(function: Callable[..., T], *arguments: Any, is_probe: bool = False) -> T:
    """`function(*arguments)`, which has no scatter or sort, and closes over no traced value.

    Use it in a scalar form only. Under `vmap`, a write at a computed index would be a scatter.
    """
    program, shapes = jax.make_jaxpr(function, return_shape=True)(*arguments)
    out = _native.bind(*jax.tree.leaves(arguments), program=program, is_probe=is_probe)
    return jax.tree.unflatten(jax.tree.structure(shapes), out)


def _is_table(x: Array) -> bool:
    return x.size > _FEW and not jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key)


def _rewritten(tables: dict[int, Array]) -> dict[int, Array]:
    """The same tables, after a write to each that XLA keeps and LLVM then drops.

    If a program has one loop twice, XLA clones it. In the clone it would copy, on every trip, any
    table that is read between its last two writes. This makes a last write that follows no read.
    """
    zero = (lax.optimization_barrier(np.uint32(0)) & 1) >> 1

    def again(table: Array) -> Array:
        entry = lax.dynamic_slice(table, at := (zero,) * table.ndim, (1,) * table.ndim)
        same = lax.select(zero == 0, entry, lax.full_like(entry, 0))
        return lax.dynamic_update_slice(table, same, at)

    return jax.tree.map(again, tables)


def _marked_call(function: Callable[[], dict[int, Array]]) -> dict[int, Array]:
    """`function()` as a marked call, whose results XLA sees in the opposite order.

    In their own order, XLA would make the call the root of a loop's body. It then mistakes the
    call's operands for the next carry, takes a counter for a constant, and never ends the loop.
    """
    found = _metadata_call(lambda: {-i: x for i, x in function().items()}, **_MARKS)()
    return {-i: x for i, x in found.items()}


def as_one_kernel(body: Callable[..., T]) -> Callable[..., T]:
    """The body of a scalar form's loop or branch, as a marked call where XLA needs that.

    From JAX 0.12.2 on, XLA interprets a loop, marked or not, if its body has two independent
    kernels with 256 KiB of operands each. It means to run them on two cores, although ours read one
    entry of those operands. It does not look for such kernels at the top level of a marked call.
    """
    if not MARKS_BODIES:
        return body

    def marked(*arguments: Any) -> T:
        given = {id(x): x for x in jax.tree.leaves(arguments)}
        found: list[Any] = []

        def changed() -> dict[int, Array]:
            """It takes only the tables that it uses, and gives only those that it writes."""
            results, structure = jax.tree.flatten(body(*arguments))
            found[:] = structure, [given.get(id(x)) for x in results]
            return {i: x for i, x in enumerate(results) if id(x) not in given}

        new = _marked_call(changed)
        if given and (tables := {i: x for i, x in new.items() if _is_table(x)}):
            new |= _marked_call(lambda: _rewritten(tables))
        return jax.tree.unflatten(found[0], [new.get(i, x) for i, x in enumerate(found[1])])

    return marked


def is_simple(eqn: Any) -> bool:
    """Whether an operation only reads, reduces, or computes entry by entry."""
    name = eqn.primitive.name
    return name in _SAFE and (name != "jit" or can_be_native(eqn.params["jaxpr"]))


def can_be_native(jaxpr: Any) -> bool:
    """Whether a user's function has only operations that are known to work inside `native`."""
    return all(map(is_simple, jaxpr.eqns))


def _plain(context: Any, *operands: Any, program: Any, is_probe: bool) -> Any:
    return mlir.lower_fun(jaxpr_as_fun(program), multiple_results=True)(context, *operands)


def _batched(arrays: Any, axes: Any, *, program: Any, is_probe: bool) -> tuple[Any, Any]:
    results = native(jax.vmap(jaxpr_as_fun(program), tuple(axes)), *arrays)
    return results, [0] * len(results)


def _marked(context: Any, *operands: Any, program: Any, is_probe: bool) -> Any:
    if getattr(context.module_context.axis_context, "num_devices", 1) > 1:
        # Outside `shard_map`, XLA could not share out a marked call between the devices.
        return _plain(context, *operands, program=program, is_probe=is_probe)
    if not is_probe:
        with ThreadPoolExecutor(1) as aside:  # free of the caller's mesh and trace
            aside.submit(_warn_if_ignored).result()

    def call(*arrays: Any) -> Any:
        # XLA aborts on an argument that nothing reads, so an entry of each is a spare result.
        return jaxpr_as_fun(program)(*arrays), [x[(0,) * x.ndim] for x in arrays]

    def results_of(*arrays: Any) -> Any:
        # Without the barrier XLA copies a constant into the call, which leaves its argument unread.
        return marked(*map(lax.optimization_barrier, arrays))[0]

    marked = _metadata_call(call, **_MARKS) if _metadata_call else jax.jit(call)
    results = mlir.lower_fun(results_of, multiple_results=True)(context, *operands)
    return results if _metadata_call else _with_marks(results)


def _with_marks(results: Any) -> Any:
    """Put the marks on the call that gives these MLIR values."""
    marks: Any = {name: mlir.ir.StringAttr.get(value) for name, value in _MARKS.items()}
    for result in results:
        if getattr(getattr(result.owner, "operation", None), "name", "") == "func.call":
            result.owner.attributes["mhlo.frontend_attributes"] = mlir.ir.DictAttr.get(marks)
    return results


def is_one_call(compiled: Any) -> bool:
    """Whether XLA has kept a marked call in a compiled program, with all the loops inside it."""
    entry = compiled.as_text().partition("\nENTRY ")[2].partition("\n}")[0]
    return "xla_cpu_small_call" in entry and " while(" not in entry


@functools.cache
def _warn_if_ignored() -> None:
    """Compile one marked loop that is too large for XLA to mark by itself. It takes some 20 ms."""

    def loop(x: Any) -> Any:
        return lax.fori_loop(0, x[0], lambda _, x: x + 1, x)

    mesh = jax.sharding.Mesh(np.array(jax.local_devices(backend="cpu")[:1]), ("device",))
    where = jax.sharding.NamedSharding(mesh, jax.sharding.PartitionSpec())
    example = jax.ShapeDtypeStruct((1024,), np.int32, sharding=where)
    if not is_one_call(jax.jit(lambda x: native(loop, x, is_probe=True)).lower(example).compile()):
        warnings.warn(
            f"JAX {jax.__version__} no longer compiles jaxperm's scalar loops as native functions."
            " Results are still right, but searches on a CPU will be far slower",
            RuntimeWarning,
            stacklevel=1,
        )


_native = Primitive("jaxperm_native")
_native.multiple_results = True
_native.def_abstract_eval(lambda *_, program, is_probe: program.out_avals)
batching.primitive_batchers[_native] = _batched
mlir.register_lowering(_native, _plain)
mlir.register_lowering(_native, _marked, platform="cpu")
