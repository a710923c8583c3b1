"""Check a traced cost against the function itself, before it is trusted.

JAX can trace much NumPy code, but then computes it in 32 bits and freezes its random draws. So the
function is also called on NumPy arrays. That happens under a trace, where JAX's own operations are
only recorded: a cost that is wholly JAX's gives the same operations again, and nothing is compiled.
"""

import math
import warnings
from collections import Counter
from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxperm._core.base import checks, rows
from jaxperm._core.base.protocols import Genomes
from jaxperm.problems._function import Cost, TracedCost, as_cost
from jaxperm.running._evaluators import Form, InPython, compiled

_SAMPLES = 8
_SHARE = 1e-3  # of the samples' range, by which compiled floats may be off
_NEAR_OVERFLOW = 2**27
_MOVES = {"broadcast_in_dim", "concatenate", "convert_element_type", "copy", "device_put"}
_MOVES |= {"dynamic_slice", "gather", "iota", "reshape", "rev", "slice", "squeeze", "transpose"}
_ADVICE = "give jaxperm.Cost(function, noisy=True), or lucky draws will be reported as the best"


class Trust(NamedTuple):
    """How a cost is evaluated.

    Attributes:
        traced: The cost for compiling; None if it runs in Python.
        exact: The function itself, if NumPy does some of its arithmetic: it then judges answers.
        margin: By how much the two may differ.
        doubt: Why it runs in Python, although JAX can trace it.
        error: The largest difference between the two on the sampled genomes.
    """

    traced: TracedCost | None
    exact: InPython | None = None
    margin: float = 0.0
    doubt: str = ""
    error: float = 0.0

    def slack(self, fast: float) -> float:
        """By how much the function's own value may be better than the compiled value `fast`."""
        is_rounded = isinstance(fast, float) and math.isfinite(fast)
        return 8 * self.error + (1e-6 * abs(fast) if is_rounded else 0)

    def disagreement(self, fast: float, exact: float) -> str:
        """What is wrong with the compiled value `fast`, if anything is."""
        if (
            isinstance(fast, int)
            and abs(fast) > _NEAR_OVERFLOW
            and self.margin < math.inf
            and not checks.x64()
        ):
            return f"its values, such as {exact!r}, might not fit 32 bits"
        is_near = fast == exact or fast != fast and exact != exact
        if (
            is_near
            or isinstance(fast, float)
            and abs(fast - exact) <= self.margin + 1e-6 * abs(exact) < math.inf
        ):
            return ""
        return f"compiled in 32 bits it gives {fast!r} where NumPy gives {exact!r}"


def _arithmetic(jaxpr: Any) -> Counter[str]:
    found = Counter(eqn.primitive.name for eqn in jaxpr.eqns if eqn.primitive.name not in _MOVES)
    wrapped = found["select_n"]  # these three wrap negative indices around
    return found - Counter(add=wrapped, select_n=wrapped, lt=found["lt"])


def _on_numpy(cost: Cost, argument: Any) -> tuple[Counter[str], list[bytes]]:
    """The operations that JAX does for this argument, and all the numbers that it is handed."""
    closed = jax.make_jaxpr(lambda: cost.parts(cost.given(jax.tree.map(np.copy, argument)))[0])()
    atoms = [*closed.jaxpr.outvars, *(x for eqn in closed.jaxpr.eqns for x in eqn.invars)]
    values = [*closed.consts, *(x.val for x in atoms if hasattr(x, "val"))]
    numbers = [jax.random.key_data(x) if rows.is_key(x) else x for x in values]
    return _arithmetic(closed.jaxpr), [np.asarray(x).tobytes() for x in numbers]


def _compared(traced: TracedCost, exact: InPython, x: Genomes) -> Trust:
    pairs = [(a, b) for (a, _), (b, _) in zip(compiled(traced, x), exact(x))]
    finite = [(a, b) for a, b in pairs if abs(a) < math.inf and abs(b) < math.inf] or [(0, 0)]
    spread = max(b for _, b in finite) - min(b for _, b in finite)
    trust = Trust(traced, exact, _SHARE * spread)
    doubt = next(filter(None, (trust.disagreement(*pair) for pair in pairs)), "")
    a, b = max(finite, key=lambda pair: abs(pair[0] - pair[1]))
    if not doubt and abs(a - b) > trust.margin:
        doubt = f"float32 cannot tell its values near {b!r} apart"
    return trust._replace(doubt=doubt, error=abs(a - b))


def _rounds_an_integer(traced: TracedCost, exact: InPython, x: Genomes) -> bool:
    """Whether the function gives a large integer beside a float, with which it is stacked."""
    if not traced.is_tuple or checks.x64():
        return False
    is_large = [isinstance(v, float) and abs(v) > 2**22 for v in next(compiled(traced, x))[0]]
    own = next(exact(rows.at(x, [0])))[0] if any(is_large) else ()
    return any(large and isinstance(value, int) for large, value in zip(is_large, own))


def trusted(function: Callable[..., Any], form: Form) -> Trust:
    """Trace the function of a `form`'s genomes, and check it on a few of them.

    Any failure to trace means Python, where a real bug then raises with its own traceback.
    """
    cost = as_cost(function)
    x, is_demanded = form.sample(np.random.default_rng(0), _SAMPLES), cost.on_host is False
    if (
        cost.on_host
        or isinstance(x, np.ndarray)
        and isinstance(form.arguments(x), list)
        and not is_demanded
    ):
        return Trust(None)
    try:
        traced = TracedCost(cost, rows.types(x, 1), argument=form.arguments)
        if len(traced.shape) > 1 or traced.shape in ((0,), (1,)):
            raise ValueError(f"cost must give one number or a vector, not shape {traced.shape}")
    except Exception:
        if is_demanded or cost.takes_key:
            raise
        return Trust(None)
    if not (is_demanded or traced.reading.uses_last(len(jax.tree.leaves(x)))):
        return Trust(None)
    if traced.is_noisy:
        return Trust(traced)
    trust, exact = Trust(traced), InPython(cost, form)
    batch = rows.at(x, np.arange(traced.batch or 1) % _SAMPLES)
    given = form.arguments(batch) if cost.batched else next(iter(form.each(batch)))
    try:
        first, second = (_on_numpy(cost, given) for _ in range(2))
    except Exception:  # it needs a JAX array, say for `.at`
        return trust
    if first != second:
        trust = Trust(None, doubt="it draws random numbers")
        warnings.warn(f"the cost gave two values for one solution; {_ADVICE}", RuntimeWarning, 4)
    elif first[0] != _arithmetic(traced.reading.program.jaxpr) or not first[0]:
        trust = Trust(None) if traced.shape else _compared(traced, exact, x)
    elif _rounds_an_integer(traced, exact, x):
        trust = Trust(None, doubt="float32 might round its integers")
    if trust.traced is None and not trust.doubt:  # NumPy computes some of its several values
        return Trust(traced) if is_demanded else trust
    if trust.doubt and is_demanded:
        warnings.warn(f"the cost should run in Python: {trust.doubt}", RuntimeWarning, 4)
        return Trust(traced, trust.exact, math.inf, error=math.inf)
    return Trust(None, doubt=trust.doubt) if trust.doubt else trust
