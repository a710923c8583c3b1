"""Read a function of the user's once, and decide whether it is compiled or called from the host.

JAX can trace much NumPy code, but then computes it in 32 bits, clamps its indices, freezes its
random draws and unrolls its loops. So the compiled values are compared with those that the function
itself gives for NumPy arrays, with x64 on: on a few genomes at first, and then on the answers.
"""

import contextlib
import math
from collections.abc import Callable, Iterable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.backend.cores import Workers
from jaxperm._core.backend.versions import in_64_bits
from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Genomes
from jaxperm._core.base.tracing import Reading
from jaxperm.problems._form import Form
from jaxperm.problems._function import Cost, TracedCost, as_cost
from jaxperm.solving.objective._evaluators import Outputs, compiled, compiled_in_64_bits, number
from jaxperm.solving.objective._precision import disagreement, is_blurred, spread
from jaxperm.solving.objective._unrolling import TooLong, at_most
from jaxperm.solving.objective._workers import in_python
from jaxperm.spaces._tree import example

SAMPLES = 8
_UNROLLED = 1000  # operations, beyond which plain Python is not worth compiling
_OPERATIONS_A_SECOND = 100  # of a time limit, for a function in JAX
# Whole costs beyond these go on in 64 bits. Python is often nearly as quick, and JAX is not.
_HEADROOM_IN_PYTHON, _HEADROOM_IN_JAX = 2**27, 2**30
Values = tuple[Any, ...]  # one genome's cost, or its several


@jax.jit
def _results(reading: Reading) -> list[Array]:
    return reading()


def _values(outputs: Iterable[tuple[Any, Any]]) -> list[Values]:
    return [value if isinstance(value, tuple) else (value,) for value, _ in outputs]


class UserFunction:
    """A cost or a constraint. Calling it on genomes yields their exact outputs.

    Args:
        seconds: The time limit, within which it must be compiled.

    Attributes:
        traced: The function for compiling with a search; None if it is called from the host.
        is_numpy: Whether NumPy or Python computes its result, which JAX's may then round.
        doubt: Why it is called from the host, although JAX can trace it.
    """

    traced: TracedCost | None = None
    is_numpy, doubt = False, ""
    _in_64_bits: TracedCost | None = None  # in place of Python, for a function in JAX
    _can_compare, _can_widen = False, True

    def __init__(
        self,
        function: Callable[..., Any],
        form: Form,
        workers: Any = None,
        seconds: float = math.inf,
    ) -> None:
        self.cost = function if isinstance(function, Cost) else Cost(function, on_host=True)
        if workers is not None and self.cost.takes_key:
            raise TypeError("a cost that takes a key is compiled, and needs no workers")
        self.form, self._is_demanded = form, self.cost.on_host is False
        self._ranges: list[float] = []  # of each value, over the samples
        self._in_python = in_python(self.cost, form, workers)
        self.close = self._in_python.close
        is_of_objects = isinstance(form.items, list) and not self._is_demanded
        if workers is None and not is_of_objects and not (cost := as_cost(function)).on_host:
            self._given = cost
            self._read(max(_UNROLLED, _OPERATIONS_A_SECOND * seconds))

    def __call__(self, x: Genomes, key: Array | np.ndarray | None = None) -> Outputs:
        if self._in_64_bits is not None:
            return compiled_in_64_bits(self._in_64_bits, x)
        if self.traced is None or self.is_numpy:
            return self._in_python(x)
        return compiled(self.traced, x, key)

    @property
    def is_in_python(self) -> bool:
        return self.traced is None and self._in_64_bits is None

    def _samples(self) -> Genomes:
        return self.form.sample(np.random.default_rng(0), SAMPLES)

    def _read(self, operations: float) -> None:
        is_demanded = self._is_demanded or self._given.takes_key
        self.traced = self._traced() if is_demanded else self._traced_if_it_can_be(operations)
        if (traced := self.traced) is None or traced.is_noisy:
            return
        x = self._samples()
        with contextlib.closing(Workers(2)) as compilers:
            values = compilers.later(lambda: _values(compiled(traced, x)))
            if not self._try_on_numpy(x):
                return
            try:
                sampled = list(zip(*values()))
            except Exception:  # JAX traces some calls that it cannot compile, such as np.argsort
                if self._is_demanded:
                    raise
                self.traced, self.doubt = None, "JAX can trace it, but not compile it"
                return
        self._ranges = list(map(spread, sampled))
        self.check(x if self.is_numpy else rows.at(x, [0]))
        if self.traced is not None and traced.dtype == np.float32 and any(map(is_blurred, sampled)):
            own = zip(*(self._own_values(rows.at(x, [k])) for k in range(SAMPLES)))
            if any(is_blurred(a) and a != b for a, b in zip(own, sampled)):
                self._distrust(f"float32 cannot tell its values near {sampled[0][0]!r} apart")

    def _traced(self, dtype: Callable[[Any], Any] = lambda dtype: dtype) -> TracedCost:
        one = example(self.form.space)
        one = jax.tree.map(lambda x: jax.ShapeDtypeStruct(x.shape, dtype(x.dtype)), one)
        traced = TracedCost(self._given, one, argument=self.form.arguments)
        if len(traced.shape) > 1 or traced.shape in ((0,), (1,)):
            raise ValueError(f"cost must give one number or a vector, not shape {traced.shape}")
        return traced

    def _traced_if_it_can_be(self, operations: float) -> TracedCost | None:
        """Any failure to trace means Python, where a real bug then raises its own error."""
        try:
            try:
                with at_most(_UNROLLED):
                    traced = self._traced()
            except TooLong:
                with at_most(operations):
                    if self._try_on_numpy(self._samples()) and self.is_numpy:
                        raise
                with at_most(operations):
                    traced = self._traced()
        except TooLong:
            self.doubt = "JAX would unroll its loop; write it with arrays, or with lax.scan"
            return None
        except Exception:
            return None
        genes = len(jax.tree.leaves(example(self.form.space)))
        return traced if traced.reading.uses_last(genes) else None

    def _own(
        self, x: Genomes, convert: Callable[[Any], Any] = np.asarray
    ) -> tuple[list[Any], bool]:
        """What the function itself returns for one row, and whether JAX computed all of it.

        NumPy does its part at once. JAX's part is compiled as one program, which is sooner done
        than its operations one by one.
        """
        given = self.form.arguments(x) if self.cost.batched else next(iter(self.form.each(x)))
        returned: list[Any] = []

        def call() -> list[Array]:
            value = self.cost.parts(self.cost.given(jax.tree.map(convert, given)))[0]
            returned.extend(jax.tree.leaves(value))
            return [value for value in returned if isinstance(value, Array)]

        with in_64_bits() if self._can_widen else contextlib.nullcontext():
            reading = Reading(call)
            found = list(map(np.asarray, _results(reading))) if reading.results.num_leaves else []
        is_jaxs = len(found) == len(returned)
        return [found.pop(0) if isinstance(x, Array) else x for x in returned], is_jaxs

    def _own_values(self, x: Genomes, convert: Callable[[Any], Any] = np.asarray) -> Values:
        own = self._own(x, convert)[0]
        return tuple(number(value) for leaf in own for value in np.ma.ravel(np.asanyarray(leaf)))

    def _try_on_numpy(self, x: Genomes) -> bool:
        """Whether the function takes NumPy arrays. An index that is out of range is a bug."""
        try:
            self.is_numpy = not self._own(rows.at(x, [0]))[1]
        except Exception as error:  # it may need 32 bits, or a JAX array, say for `.at`
            if isinstance(error, IndexError) and not self._is_demanded:
                raise
            can_widen, self._can_widen = self._can_widen, False
            return can_widen and self._try_on_numpy(x)
        self._can_compare = True
        return True

    def check(self, x: Genomes) -> None:
        """Compare the compiled values of these rows with its own, and act on a difference."""
        if self.traced is None or not self._can_compare:
            return
        headroom: float = _HEADROOM_IN_PYTHON if self.is_numpy else _HEADROOM_IN_JAX
        headroom = math.inf if self._is_demanded or not self._can_widen else headroom
        for k, fast in enumerate(_values(compiled(self.traced, x))):
            own = self._own_values(row := rows.at(x, [k]))
            doubts = map(disagreement, fast, own, self._ranges, [headroom] * len(own))
            if doubt := next(filter(None, doubts), ""):
                return self._examine(row, own, doubt)

    def _examine(self, x: Genomes, own: Values, doubt: str) -> None:
        """Find out why the compiled values of a row are not its `own`."""
        traced: Any = self.traced
        if repr(self._own_values(x)) != repr(own):
            self._distrust(
                "it draws random numbers; say so with jaxperm.Cost(function, noisy=True)"
            )
            self._in_64_bits = None
        elif self._can_widen and "key<" in str(traced.reading.program.jaxpr):
            self._can_widen = False  # a key gives other draws in 64 bits
            self.check(x)
        elif self.is_numpy or not self._is_only_reordered(x, own):
            self._distrust(doubt)

    def _is_only_reordered(self, x: Genomes, own: Values) -> bool:
        """Whether JAX alone gives these floats in 32 bits, so that only a batch's order rounds."""
        can_widen, self._can_widen = self._can_widen, False
        try:
            narrow = self._own_values(x, jnp.asarray)
        finally:
            self._can_widen = can_widen
        doubts = map(disagreement, narrow, own, self._ranges, [math.inf] * len(own))
        return all(isinstance(value, float) for value in own) and not any(doubts)

    def _distrust(self, doubt: str) -> None:
        if self._is_demanded:
            raise ValueError(f"the cost cannot be compiled: {doubt}; leave out on_host=False")
        if self._can_widen and not self.is_numpy:
            with in_64_bits():
                self._in_64_bits = self._traced(lambda x: x if x.kind == "b" else f"{x.kind}8")
        self.traced, self.doubt = None, doubt
