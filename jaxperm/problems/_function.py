"""The user's own cost function, and the problem that stands for one that JAX can trace."""

import math
import re
from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import checks, rows, sharding
from jaxperm._core.base.protocols import Genomes
from jaxperm._core.base.pytree import Module, bind, required
from jaxperm._core.base.tracing import Reading
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.batches import bounded
from jaxperm._core.primitives.indexing import as_int
from jaxperm.problems._base import Problem
from jaxperm.problems._data import hashed, is_traced
from jaxperm.problems._form import Form

_BATCH = 128  # the rows that a batched cost is traced for


class Cost(Module):
    """A cost function that takes a batch, returns extra outputs, is noisy, or must run in Python.

    `solve` accepts any of these. `GA` and `solve_batch` accept one that JAX can trace, and ignore
    its extra outputs. A `Search` gives those to an algorithm that asks for them: see `AskTell`.

    Args:
        function: A function of one permutation `[n]` to a number, or to one for each objective.
            Lower is better.
        batched: Whether it takes permutations `[rows, n]` instead, and returns `[rows]` costs.
        has_aux: Whether it returns `(cost, aux)`. `Result.aux` is then the `aux` of the best
            solution. If it is batched, each array in `aux` has a row for each permutation.
        on_host: Whether to call it in Python, on NumPy arrays. By default, `solve` does so only if
            JAX cannot trace it.
        noisy: Whether two calls may differ. A JAX function then takes `(key, x)`, and one of `x`
            alone runs in Python. `solve` evaluates solutions again, and reports the mean of fresh
            evaluations that had no part in choosing the answer, with `Result.standard_error`.
            By default, it evaluates the winner of a cost in Python once more, to notice noise.

    Examples:
        >>> cost = jp.Cost(lambda x: (x[:, 0], {"last": x[:, -1]}), batched=True, has_aux=True)
        >>> result = jp.solve(cost, n=2, generations=1)
        >>> result.cost, int(result.aux["last"])
        (0, 1)
    """

    _data, _static = ("function",), ("batched", "has_aux", "on_host", "noisy")
    function: Any
    batched: bool
    has_aux: bool
    on_host: bool | None
    noisy: bool
    is_repeatable = False  # whether the user has said that it has no noise
    given: Any = None  # the function as it was given; it stays on the host

    def __init__(
        self,
        function: Callable[..., Any],
        *,
        batched: bool = False,
        has_aux: bool = False,
        on_host: bool | None = None,
        noisy: bool | None = None,
    ) -> None:
        if not callable(function) or isinstance(function, Cost):
            raise TypeError(f"a Cost needs a function, not {function!r}")
        flags = {
            "batched": batched,
            "has_aux": has_aux,
            "on_host": on_host or False,
            "noisy": noisy or False,
        }
        for name, flag in flags.items():
            checks.choice(name, flag, False, True)
        if noisy and (len(required(function)) == 2) == (on_host is True):  # else it is consistent
            if on_host is not None:
                raise TypeError("a noisy cost takes (key, x) in JAX, and x alone in Python")
            on_host = True
        self._set(**flags | {"on_host": on_host}, given=function, is_repeatable=noisy is False)
        self._set(function=None if on_host else bind("the cost", function, live=True))

    def parts(self, returned: Any) -> tuple[Any, Any]:
        """The cost and the extra outputs in what the function `returned`. `(cost,)` is a cost."""
        is_sequence, aux = isinstance(returned, tuple | list), None
        if self.has_aux:
            if not is_sequence or len(returned) != 2:
                raise TypeError("with has_aux=True, the cost must return a pair (cost, aux)")
            returned, aux = returned
        if isinstance(returned, tuple) or isinstance(returned, list) and not self.batched:
            if len(returned) == 1:
                return returned[0], aux
            refuse_extra_outputs(returned)
        return returned, aux

    @property
    def takes_key(self) -> bool:
        """Whether the function has two arguments, of which one is a random key."""
        return len(getattr(self.function, "needs", ())) == 2

    def outputs(self, x: Genomes, key: Array | None = None) -> tuple[Any, Any]:
        """The traced cost and its extra outputs."""
        if self.on_host:
            raise TypeError(
                "a cost on the host cannot be compiled; use jaxperm.solve, or ask and tell"
            )
        if key is None:
            return self.parts(self.function(x))
        names = self.function.needs
        try:
            returned = self.function(x, key=key) if names[1] == "key" else self.function(key, x)
        except (IndexError, KeyError, TypeError, AttributeError, ValueError) as error:
            if re.search("key|rng", " ".join(names)):
                raise
            raise TypeError(
                "a cost of two arguments is taken to be noisy, and is given a random key and a"
                " permutation; bind any other argument with jax.tree_util.Partial(cost, params)"
            ) from error
        return self.parts(returned)

    def __call__(self, x: Array) -> Any:
        return self.outputs(x)[0]


def refuse_extra_outputs(returned: Any) -> None:
    """Refuse a cost that returns more than numbers."""
    parts = returned if isinstance(returned, tuple | list) else [returned]
    if any(isinstance(part, dict | str | tuple | list) for part in parts):
        raise TypeError(
            "the cost returns more than a number; to return (cost, aux), give"
            " jaxperm.Cost(function, has_aux=True)"
        )


def is_noisy(cost: Any) -> bool:
    """Whether a cost takes a random key."""
    if isinstance(cost, Cost):
        return cost.takes_key
    return cost.is_noisy if isinstance(cost, ReadCost) else len(getattr(cost, "needs", ())) == 2


def as_cost(function: Any) -> Cost:
    """`function`, which may be a `Cost` already."""
    return function if isinstance(function, Cost) else Cost(function)


class ReadCost(Module):
    """A cost that has been traced. It is called with genomes, and with a key if it is noisy."""

    is_noisy: bool

    def outputs(self, x: Genomes, key: Array | None = None) -> tuple[Any, Any]:
        """The costs and the extra outputs."""
        raise NotImplementedError

    def __call__(self, x: Genomes, key: Array | None = None) -> Any:
        return self.outputs(x, key)[0]


class TracedCost(ReadCost):
    """A cost function as it was when it was traced, for genomes with any leading axes.

    Args:
        function: A `Cost` or a function. One of two arguments is noisy, and takes a key.
        example: The shapes and dtypes of one genome.
        batch: The rows for which a batched cost is traced. Other numbers are cut into such batches.
        argument: What turns genomes into the function's argument.
        keeps_arguments: Whether the arrays bound to `function` stay arguments, so that `bound` can
            be replaced. Otherwise they are captured, and the function may use NumPy on them.
    """

    _data = ("reading", "bound")
    _static = ("batch", "axes", "is_noisy", "is_tuple", "in_turn")
    reading: Reading
    bound: list[Any]
    batch: int | None
    axes: int  # of the first array of one genome
    is_tuple: bool  # whether the function returns its values apart, and not as one array
    in_turn: bool  # whether rows are evaluated in a loop, and not under `vmap`

    def __init__(
        self,
        function: Any,
        example: Genomes,
        batch: int = _BATCH,
        argument: Callable[[Genomes], Any] = lambda x: x,
        keeps_arguments: bool = False,
    ) -> None:
        cost = as_cost(function)
        bound = jax.tree.leaves(cost) if keeps_arguments else []
        lead, is_noisy = (batch,) * cost.batched, cost.takes_key

        def outputs(bound: list[Any], key: Array | None, x: Genomes) -> tuple[Any, Any]:
            own = jax.tree.unflatten(jax.tree.structure(cost), bound) if keeps_arguments else cost
            value, aux = own.outputs(argument(x), key)
            self._set(is_tuple=isinstance(value, tuple | list))
            with jax.numpy_dtype_promotion("standard"):
                parts = list(map(jnp.asarray, value if self.is_tuple else [value]))
                dtype = float if len({x.dtype.kind in "iub" for x in parts}) > 1 else None
                value = (
                    jnp.stack([jnp.asarray(x, dtype) for x in parts], -1)
                    if self.is_tuple
                    else parts[0]
                )
            return as_int(value) if value.dtype == bool else value, aux

        x = jax.tree.map(lambda x: jax.ShapeDtypeStruct(lead + x.shape, x.dtype), example)
        key = jax.eval_shape(lambda: jax.random.key(0, impl="threefry2x32")) if is_noisy else None
        with checks.traceable("the cost function", checks.ASK_AND_TELL):
            self._set(reading=Reading(outputs, rows.types(bound), key, x), bound=bound)
        self._set(batch=batch if lead else None, is_noisy=is_noisy, in_turn=False)
        self._set(axes=len(jax.tree.leaves(example)[0].shape))

    @property
    def shape(self) -> tuple[int, ...]:
        """That of one genome's cost: `()`, or `(objectives,)`."""
        shape = self.reading.program.jaxpr.outvars[0].aval.shape
        if self.batch and shape[:1] != (self.batch,):
            raise ValueError(f"a batched cost must give {self.batch} numbers, not shape {shape}")
        return shape[bool(self.batch) :]

    @property
    def dtype(self) -> np.dtype:
        """The dtype of the costs."""
        return self.reading.program.jaxpr.outvars[0].aval.dtype

    def outputs(self, x: Genomes, key: Array | None = None) -> tuple[Array, Any]:
        """The costs and the extra outputs."""
        leaves, structure = jax.tree.flatten(x)
        traced = self.reading.program.jaxpr.invars[-len(leaves) :]
        x = jax.tree.unflatten(
            structure, [leaf.astype(v.aval.dtype) for leaf, v in zip(leaves, traced)]
        )
        first = leaves[0]
        lead = first.shape[: first.ndim - self.axes]
        size = math.prod(lead)

        def one(key: Array | None, x: Genomes) -> tuple[Array, Any]:
            return self.reading(self.bound, key, x)

        if not (lead or self.batch):
            return one(key if self.is_noisy else None, x)
        flat = jax.tree.map(lambda x: x.reshape(size, *x.shape[len(lead) :]), x)
        calls = -(-size // (self.batch or 1))
        keys = draw.split(checks.key(key), calls) if self.is_noisy else None
        if self.batch:  # the last batch is filled with copies
            index = np.minimum(np.arange(calls * self.batch), size - 1).reshape(calls, -1)
            found = jax.lax.map(lambda given: one(*given), (keys, rows.at(flat, index)))
            found = jax.tree.map(lambda y: y.reshape(-1, *y.shape[2:])[:size], found)
        elif self.in_turn:
            found = jax.lax.map(lambda given: one(*given), (keys, flat))
        else:
            found = bounded(_of_each, (size,), keys, flat, shared=(self.reading, self.bound))
        return jax.tree.map(lambda y: y.reshape(lead + y.shape[1:]), found)


def _of_each(keys: Array | None, x: Genomes, reading: Reading, bound: list[Any]) -> Any:
    return jax.vmap(lambda key, x: reading(bound, key, x))(keys, x)


@sharding.jit
def traced_outputs(cost: TracedCost, x: Genomes, key: Array | None = None) -> tuple[Array, Any]:
    """`cost.outputs`, compiled."""
    return cost.outputs(x, key)


def outputs_of(cost: Any, x: Genomes, key: Array | None) -> tuple[Any, Any]:
    """The costs of the rows, by a problem or a cost that has been read, and any extra outputs."""
    own = cost.function if isinstance(cost, Function) else cost
    return own.outputs(x, key) if isinstance(own, ReadCost) else (cost(x), None)


class Function(Problem):
    """A cost function, as it is now, as a problem.

    Args:
        function: A `Cost` or a function. Unless it is `on_host`, JAX must be able to trace it.
        form: What it is given, or the number of items of a permutation.
        traced: Its reading, if one has been made.
        judge: What gives the exact cost of a permutation, where the traced one may not.
    """

    _data, _host = (*Problem._data, "function"), (*Problem._host, "form", "_digest", "_judge")
    function: Any
    form: Form | None = None
    _judge: Any = None

    def __init__(
        self,
        function: Any,
        form: Form | int,
        traced: TracedCost | None = None,
        judge: Callable[[np.ndarray], Any] | None = None,
    ) -> None:
        if isinstance(form, Form):
            super().__init__(form.n, labels=form.labels)
            self.form = form
        else:
            super().__init__(checks.size("n", form, 1))
        cost, self._judge = as_cost(function), judge
        if cost.on_host:
            self.function = cost
        else:
            self.function = traced or TracedCost(cost, jax.ShapeDtypeStruct((self.n,), jnp.int32))
            if shape := self.function.shape:
                raise ValueError(f"cost must give one number for a permutation, not shape {shape}")
        name, data = repr(getattr(cost.given, "__name__", "")), jax.tree.leaves(cost)
        self._digest = "" if is_traced(data) else hashed("Function", [self.n, name, *data])

    def cost(self, x: Array) -> Array:
        return self.function(x)

    def __call__(self, x: Any) -> Array:
        return traced_outputs(self.function, as_int(self._checked(x)))[0]

    def exact_cost(self, x: np.ndarray) -> int | float:
        return self._judge(x) if self._judge else super().exact_cost(x)

    def digest(self) -> str:
        return self._digest
