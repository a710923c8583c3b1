"""Read a user's function as it is now, with its globals, its closure and its attributes.

`jit` knows a function by its identity, and so would keep the values that it saw first. Here the
function is traced again. Its program is then known by its operations, and the arrays that it
captured become data.
"""

from collections.abc import Callable, Hashable
from typing import Any

import jax
import numpy as np
from jax.extend.core import ClosedJaxpr, Jaxpr, Literal, jaxpr_as_fun

from jaxperm._core.base.attributes import hashable
from jaxperm._core.base.pytree import Module


def _value(x: Any) -> Hashable:
    """An array by its contents. A traced one equals nothing else."""
    if isinstance(x, jax.core.Tracer):
        return object()
    if isinstance(x, jax.Array) and jax.dtypes.issubdtype(x.dtype, jax.dtypes.prng_key):
        x = jax.random.key_data(x)
    host = np.asarray(x)
    return host.dtype.name, host.shape, hash(host.tobytes())


def _parameter(value: Any, is_derivative_rule: bool) -> Hashable:
    if isinstance(value, ClosedJaxpr):
        return _operations(value.jaxpr), tuple(map(_value, value.consts))
    if isinstance(value, Jaxpr):
        return _operations(value)
    if isinstance(value, tuple | list):
        return tuple(_parameter(item, is_derivative_rule) for item in value)
    if isinstance(value, np.ndarray | jax.Array):
        return _value(value)
    # The functions of a custom derivative are made anew in each trace, and change no value.
    return None if is_derivative_rule else hashable(value)


def _operations(jaxpr: Any) -> Hashable:
    """A description that is equal for two traces only if they compute the same function."""
    numbers: dict[Any, int] = {}

    def variables(atoms: Any) -> Hashable:
        return tuple(
            (
                x.aval,
                _value(x.val) if isinstance(x, Literal) else numbers.setdefault(x, len(numbers)),
            )
            for x in atoms
        )

    def equation(eqn: Any) -> Hashable:
        is_rule = eqn.primitive.name.startswith(("custom_jvp", "custom_vjp"))
        parameters = tuple((k, _parameter(v, is_rule)) for k, v in sorted(eqn.params.items()))
        return eqn.primitive, variables(eqn.invars), parameters, variables(eqn.outvars)

    inputs = variables([*jaxpr.constvars, *jaxpr.invars])
    return inputs, tuple(map(equation, jaxpr.eqns)), variables(jaxpr.outvars)


def _trace(function: Callable[..., Any], *examples: Any) -> tuple[Any, Any]:
    # JAX keeps its traces by the function, so each reading needs a new one.
    # A trace also records the mesh that is set, and could then not be used under another.
    with jax.sharding.use_abstract_mesh(jax.sharding.AbstractMesh((), ())):
        return jax.make_jaxpr(lambda *args: function(*args), return_shape=True)(*examples)


class Program:
    """A jaxpr that compares by its operations. With `constants`, their values count too."""

    def __init__(self, jaxpr: Any, constants: Any = ()) -> None:
        if hasattr(jaxpr, "consts"):  # from JAX 0.12 it holds them, and they may be traced
            jaxpr = jaxpr.replace(consts=[np.zeros(0)] * len(jaxpr.consts))
        self.jaxpr, self._key = jaxpr, (_operations(jaxpr), tuple(map(_value, constants)))
        self._hash = hash(self._key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return self is other or isinstance(other, Program) and self._key == other._key


def fingerprint(function: Callable[..., Any], *examples: Any) -> Program:
    """A constant that differs whenever `function` would compute something else."""
    closed = _trace(function, *examples)[0]
    return Program(closed.jaxpr, closed.consts)


class Reading(Module):
    """A function as it was when traced on `examples`, for arguments of exactly their types.

    Its leaves are copies of the arrays that the function captured.
    """

    _data, _static = ("captured",), ("program", "results")
    captured: list[Any]
    program: Program
    results: Any

    def __init__(self, function: Callable[..., Any], *examples: Any) -> None:
        closed, shapes = _trace(function, *examples)
        with jax.ensure_compile_time_eval():
            copies = [
                x if isinstance(x, jax.Array) else jax.device_put(np.array(x))
                for x in closed.consts
            ]
        self._set(captured=copies, program=Program(closed.jaxpr))
        self._set(results=jax.tree.structure(shapes))

    def uses_last(self, count: int) -> bool:
        """Whether any operation or result uses one of the last `count` arrays that it is given."""
        jaxpr = self.program.jaxpr
        used = [*jaxpr.outvars, *(x for equation in jaxpr.eqns for x in equation.invars)]
        return any(x is given for x in used for given in jaxpr.invars[-count:])

    def __call__(self, *arguments: Any) -> Any:
        function = jaxpr_as_fun(ClosedJaxpr(self.program.jaxpr, self.captured))
        return self.results.unflatten(function(*jax.tree.leaves(arguments)))
