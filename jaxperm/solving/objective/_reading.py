"""Read a function of the user's once, and decide whether it is compiled or runs in Python.

JAX can trace much NumPy code, but then computes it in 32 bits, clamps its indices, freezes its
random draws and unrolls its loops. So the compiled values are compared with those that the function
itself gives for NumPy arrays: on a few genomes at first, and then on the answers.
"""

import contextlib
import sys
import warnings
from collections.abc import Callable, Iterable, Iterator
from types import FrameType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.backend.cores import Workers
from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Genomes
from jaxperm._core.base.tracing import Reading
from jaxperm.problems._form import Form
from jaxperm.problems._function import Cost, TracedCost, as_cost
from jaxperm.solving.objective._evaluators import Outputs, compiled, number
from jaxperm.solving.objective._precision import disagreement, is_blurred, spread
from jaxperm.solving.objective._workers import in_python

SAMPLES = 8
_UNROLLED = 1000  # operations, beyond which plain Python is not worth compiling
_LIBRARIES = {*sys.stdlib_module_names, "jax", "jaxlib", "numpy", "jaxperm"}
_ADVICE = "give jaxperm.Cost(function, noisy=True), or lucky draws will be reported as the best"


class _TooLong(BaseException):
    """It is no `Exception`, so that the user's code does not catch it."""


@contextlib.contextmanager
def _at_most(operations: int) -> Iterator[None]:
    """Raise `_TooLong` when the user's code has called JAX so often; but not under a debugger."""

    def package(frame: FrameType | None) -> str:
        return str(frame and frame.f_globals.get("__name__")).partition(".")[0]

    def count(frame: FrameType, event: str, argument: object) -> None:
        nonlocal operations
        operations -= package(frame.f_back) not in _LIBRARIES and package(frame) == "jax"
        if operations < 0:
            raise _TooLong

    if sys.gettrace() is not None:
        yield
        return
    sys.settrace(count)
    try:
        yield
    finally:
        sys.settrace(None)


@jax.jit
def _results(reading: Reading) -> list[Array]:
    return reading()


def _values(outputs: Iterable[tuple[Any, Any]]) -> list[tuple[Any, ...]]:
    return [value if isinstance(value, tuple) else (value,) for value, _ in outputs]


class UserFunction:
    """A cost or a constraint. Calling it on genomes yields their exact outputs.

    Attributes:
        traced: The function for compiling; None if it runs in Python.
        is_wide: Whether its result for NumPy arrays has more bits than the compiled one.
        doubt: Why it runs in Python, although JAX can trace it.
    """

    traced: TracedCost | None

    def __init__(self, function: Callable[..., Any], form: Form, workers: Any = None) -> None:
        self.cost = function if isinstance(function, Cost) else Cost(function, on_host=True)
        if workers is not None and self.cost.takes_key:
            raise TypeError("a cost that takes a key is compiled, and needs no workers")
        self.form, self.traced, self.is_wide, self.doubt = form, None, False, ""
        self._can_compare, self._is_demanded = False, self.cost.on_host is False
        self._ranges: list[float] = []  # of each value, over the samples
        self._in_python = in_python(self.cost, form, workers)
        self.close = self._in_python.close
        if workers is None and not (cost := as_cost(function)).on_host:
            self._read(cost, form.sample(np.random.default_rng(0), SAMPLES))

    def __call__(self, x: Genomes, key: Array | np.ndarray | None = None) -> Outputs:
        if self.traced is None or self.is_wide:
            return self._in_python(x)
        return compiled(self.traced, x, key)

    @property
    def _is_float32(self) -> bool:
        return self.traced is not None and self.traced.dtype == np.float32

    def _read(self, cost: Cost, x: Genomes) -> None:
        is_of_objects = isinstance(x, np.ndarray) and isinstance(self.form.arguments(x), list)
        if is_of_objects and not self._is_demanded:
            return
        if self._is_demanded or cost.takes_key:
            self.traced = self._traced(cost, x)
        else:
            self.traced = self._traced_if_it_can_be(cost, x)
        if (traced := self.traced) is None or traced.is_noisy:
            return
        with contextlib.closing(Workers(2)) as compilers:
            values = compilers.later(lambda: _values(compiled(traced, x)))
            if not self._try_on_numpy(x):
                return
            sampled = list(zip(*values()))
        self._ranges = list(map(spread, sampled))
        self.check(x if self.is_wide else rows.at(x, [0]))
        is_rounded = self.is_wide and self._can_compare and self._is_float32
        if is_rounded and any(map(is_blurred, sampled)):
            self._distrust(f"float32 cannot tell its values near {sampled[0][0]!r} apart")

    def _traced(self, cost: Cost, x: Genomes) -> TracedCost:
        traced = TracedCost(cost, rows.types(x, 1), argument=self.form.arguments)
        if len(traced.shape) > 1 or traced.shape in ((0,), (1,)):
            raise ValueError(f"cost must give one number or a vector, not shape {traced.shape}")
        return traced

    def _traced_if_it_can_be(self, cost: Cost, x: Genomes) -> TracedCost | None:
        """Any failure to trace means Python, where a real bug then raises its own error."""
        try:
            try:
                with _at_most(_UNROLLED):
                    traced = self._traced(cost, x)
            except _TooLong:
                if self._try_on_numpy(x) and self.is_wide:
                    self.doubt = "JAX would unroll its loop; write it with arrays, or with lax.scan"
                    return None
                traced = self._traced(cost, x)
        except Exception:
            return None
        return traced if traced.reading.uses_last(len(jax.tree.leaves(x))) else None

    def _own(self, x: Genomes, convert: Callable[[Any], Any] = np.asarray) -> Any:
        """What the function itself returns for one row.

        NumPy does its part at once. JAX's part is compiled as one program, which is sooner done
        than its operations one by one.
        """
        given = self.form.arguments(x) if self.cost.batched else next(iter(self.form.each(x)))
        returned: list[Any] = []

        def call() -> list[Array]:
            returned.append(self.cost.parts(self.cost.given(jax.tree.map(convert, given)))[0])
            return [value for value in jax.tree.leaves(returned) if isinstance(value, Array)]

        reading = Reading(call)
        found = iter(_results(reading) if reading.results.num_leaves else ())
        return jax.tree.map(lambda x: next(found) if isinstance(x, Array) else x, returned[0])

    def _own_values(
        self, x: Genomes, convert: Callable[[Any], Any] = np.asarray
    ) -> tuple[Any, ...]:
        own = jax.tree.leaves(self._own(x, convert))
        return tuple(number(value) for leaf in own for value in np.ma.ravel(np.asanyarray(leaf)))

    def _try_on_numpy(self, x: Genomes) -> bool:
        """Whether the function takes NumPy arrays. An index that is out of range is a bug."""
        try:
            own = jax.tree.leaves(self._own(rows.at(x, [0])))
        except Exception as error:  # it may need a JAX array, say for `.at`
            if isinstance(error, IndexError) and not self._is_demanded:
                raise
            return False
        self.is_wide = not all(isinstance(x, Array) for x in own) or (
            self._is_float32 and any(x.dtype == np.float64 for x in own)
        )
        self._can_compare = True
        return True

    def check(self, x: Genomes) -> None:
        """Compare the compiled values of these rows with its own; go to Python if they differ."""
        if self.traced is None or not self._can_compare:
            return
        for k, fast in enumerate(_values(compiled(self.traced, x))):
            own = self._own_values(row := rows.at(x, [k]))
            doubts = map(disagreement, fast, own, self._ranges, [self.is_wide] * len(own))
            if doubt := next(filter(None, doubts), ""):
                return self._examine(row, own, doubt)

    def _examine(self, x: Genomes, own: tuple[Any, ...], doubt: str) -> None:
        """Find out why the compiled values of a row are not its `own`."""
        if repr(self._own_values(x)) != repr(own):
            warnings.warn(
                f"the cost gave two values for one solution; {_ADVICE}", RuntimeWarning, 2
            )
            return self._distrust("it draws random numbers")
        # If JAX's arrays give the same floats, a batch is only rounded in another order.
        is_jaxs = not self.is_wide and all(isinstance(value, float) for value in own)
        if not (is_jaxs and repr(self._own_values(x, jnp.asarray)) == repr(own)):
            self._distrust(doubt)

    def _distrust(self, doubt: str) -> None:
        if self._is_demanded:
            warnings.warn(f"the cost should run in Python: {doubt}", RuntimeWarning, 2)
            self.is_wide, self._can_compare = True, False
        else:
            self.traced, self.doubt = None, doubt
