"""What a search on the host evaluates: the user's function, items and constraint."""

import contextlib
import math
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import Executor
from functools import partial
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxperm._base import checks
from jaxperm._base.text import listed
from jaxperm.io.write._general import item_rows
from jaxperm.labels import Labels
from jaxperm.problems import Problem
from jaxperm.problems._base import identity
from jaxperm.problems._family import register_family
from jaxperm.problems._function import Cost, Function, traced_outputs
from jaxperm.solving._seen import hashes

_BATCH = 32  # rows for each compiled call
_COUNTABLE = 10**9  # solutions, beyond which they are not counted
_NUMBERS: dict[type, type] = {int: int, float: float, np.int64: int, np.float64: float}
Outputs = Iterator[tuple[Any, Any]]  # a value and its extra outputs for each row


def _number(value: Any) -> Any:
    if type(value) not in (int, float):
        value = value[0] if isinstance(value, tuple) and len(value) == 1 else value
        if np.size(value) != 1:
            raise ValueError(
                f"cost must give one number for a permutation, not shape {np.shape(value)}"
            )
        value = value.item() if hasattr(value, "item") else value
        if not hasattr(value, "__float__"):
            raise TypeError(f"the cost must return a number, not {value!r}")
    return value if isinstance(value, int) else float(value)


def _unbatched(values: Any, aux: Any, rows: int) -> Outputs:
    if np.ndim(values) == 0 or len(values) != rows:
        raise ValueError(f"a batched cost must give {rows} numbers, not shape {np.shape(values)}")
    for row, value in enumerate(
        values if isinstance(values, list) else np.asarray(values).tolist()
    ):
        own = (
            None
            if aux is None
            else jax.tree.map(lambda x, k=row: x[k], aux, is_leaf=lambda x: isinstance(x, list))
        )
        yield _number(value), own


def _kinds(items: tuple[Any, ...]) -> np.ndarray:
    """For each item, the first that equals it."""
    try:
        first: dict[Any, int] = {}
        return np.array([first.setdefault((type(item), item), k) for k, item in enumerate(items)])
    except TypeError:  # unhashable items, such as dicts

        def is_same(a: Any, b: Any) -> bool:
            with contextlib.suppress(ValueError):  # arrays inside them cannot be compared
                return a is b or (a == b) is True
            return False

        return np.array([next(j for j, b in enumerate(items) if is_same(a, b)) for a in items])


class Selection(Problem):
    """A cost on the first `k` of `n` items, which is evaluated from the host."""

    _host = (*Problem._host, "function", "items", "k", "kinds", "known")

    def __init__(self, function: Any, n: int, items: Any, k: int) -> None:
        super().__init__(n, labels=None if items is None else Labels(items))
        self.function = function if isinstance(function, Cost) else Cost(function, on_host=True)
        self.items, self.k = items, k
        self.kinds = np.arange(n) if self.labels is None else _kinds(self.labels.items)
        self.known: dict[bytes, Any] = {}  # the costs of reported solutions

    def arguments(self, x: Any) -> Any:
        """What the function is given for each row of `x`: arrays, or else lists of the items."""
        if isinstance(self.items, list):
            return [[self.items[i] for i in row] for row in x[:, : self.k].tolist()]
        if isinstance(x, jax.Array):
            x = x if self.k == self.n else x[..., : self.k]
            return (
                x if self.items is None else checks.array("items", self.items, "iufb", "numbers")[x]
            )
        return x[:, : self.k].astype(int) if self.items is None else self.items[x[:, : self.k]]

    def traced(self, cost: Any) -> Function | None:
        """A cost of these items as a problem that compiles; None if it has to run in Python.

        Any failure means Python, where a real bug then raises with its own traceback.
        """
        on_host = cost.on_host if isinstance(cost, Cost) else None
        if on_host or isinstance(self.items, list):
            return None
        with contextlib.nullcontext() if on_host is False else contextlib.suppress(Exception):
            found = Function(cost, self.n, self.arguments)
            return found if found.function.reads_its_argument or on_host is False else None
        return None

    def cost(self, x: jax.Array) -> jax.Array:
        raise TypeError("this cost is evaluated from the host; call exact(x)")

    def exact_cost(self, x: np.ndarray) -> int | float:
        known = self.known.get(np.asarray(x, np.int32).tobytes())
        return (
            next(in_python(self.function, self.arguments, None, x[None]))[0]
            if known is None
            else known
        )

    def solutions(self) -> float:
        """How many distinct solutions there are; infinity if that is beyond counting."""
        counts = Counter(self.kinds.tolist()).values()
        if math.perm(len(counts), min(len(counts), self.k, 15)) > _COUNTABLE or self.k > 200:
            return math.inf
        ways = [1] + [0] * self.k  # to fill so many places from the kinds so far
        for count in counts:
            ways = [
                sum(math.comb(m, j) * ways[m - j] for j in range(min(count, m) + 1))
                for m in range(self.k + 1)
            ]
        return ways[-1] if ways[-1] <= _COUNTABLE else math.inf


def _report(problem: Selection, x: np.ndarray) -> dict[str, str]:
    chosen = x[: problem.k].tolist()
    if problem.labels is None:
        return {"permutation": listed(chosen)}
    return {"order": listed([problem.labels.items[i] for i in chosen])}


register_family(
    Selection, report=_report, sheet=lambda problem, x: item_rows(problem, x[: problem.k])
)


def in_python(
    cost: Cost, arguments: Callable[..., Any], executor: Executor | None, x: np.ndarray
) -> Outputs:
    """The outputs for each row, in order. Closing the iterator cancels what has not begun."""
    pieces = [x] if executor is None else np.array_split(x, min(len(x), 8))
    given = [arguments(piece) for piece in pieces] if cost.batched else arguments(x)
    futures = [] if executor is None else [executor.submit(cost.given, one) for one in given]
    is_plain = not (cost.batched or cost.has_aux)
    try:
        results = (future.result() for future in futures) if futures else map(cost.given, given)
        for one, returned in zip(given, results):
            if is_plain and type(returned) in _NUMBERS:  # the usual case, which must be quick
                yield _NUMBERS[type(returned)](returned), None
                continue
            value, aux = cost.parts(returned)
            yield from _unbatched(value, aux, len(one)) if cost.batched else [(_number(value), aux)]
    finally:
        for future in futures:
            future.cancel()


def _compiled(function: Function, x: np.ndarray) -> Outputs:
    padded = np.pad(x, ((0, -len(x) % _BATCH), (0, 0)), mode="edge")
    for first in range(0, len(x), _BATCH):
        found = traced_outputs(function.function, padded[first : first + _BATCH])
        values, aux = jax.tree.map(np.asarray, found)
        rows = min(_BATCH, len(x) - first)
        yield from _unbatched(values[:rows], aux, rows)


class Objective:
    """Evaluates rows for the host's search, and tells which rows are the same solution.

    Args:
        problem: A problem, or a function's `Selection`.
        compiled: That function as a problem, if JAX can trace it.
    """

    def __init__(
        self, problem: Problem, compiled: Function | None, constraint: Any, executor: Any
    ) -> None:
        self.problem, self.compiled, self.executor = problem, compiled, executor
        self.form = (
            problem if isinstance(problem, Selection) else Selection(id, problem.n, None, problem.n)
        )
        self.is_function = self.form is problem
        self.runs_in_python = self.is_function and self.compiled is None
        self._constraint = constraint and (
            self.form.traced(constraint) or self._in_python(constraint)
        )
        self.is_constrained = constraint is not None
        name = getattr(self.form.function.given, "__name__", "")
        self.identity = {
            "cost": [name, self.form.kinds, self.form.k] if self.is_function else identity(problem),
            "constraint": constraint and getattr(constraint, "__name__", "a function"),
        }

    def _in_python(self, function: Any) -> Callable[[np.ndarray], Outputs]:
        cost = function if isinstance(function, Cost) else Cost(function, on_host=True)
        return partial(in_python, cost, self.form.arguments, None)

    def repaired(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The solutions that the rows stand for, and a hash of each."""
        if self.is_function:
            return x, hashes(np.arange(self.form.k), self.form.kinds[x[:, : self.form.k]])
        x = np.asarray(self.problem.repair(jnp.asarray(x)), np.int32)
        if self._constraint:  # it may tell apart what the cost does not, such as a tour's rotations
            return x, hashes(np.arange(self.form.n), x)
        return x, hashes(*self.problem.features(jnp.asarray(x)))

    def costs(self, x: np.ndarray) -> Outputs:
        if self.compiled is not None:
            return _compiled(self.compiled, x)
        if self.is_function:
            return in_python(self.form.function, self.form.arguments, self.executor, x)
        return ((self.problem.exact_cost(row.astype(np.int64)), None) for row in x)

    def violations(self, x: np.ndarray) -> list[float]:
        """By how much each row breaks the constraint: 0 if it does not, and infinity for NaN."""
        if not self._constraint:
            return [0] * len(x)
        check = self._constraint
        found = _compiled(check, x) if isinstance(check, Function) else check(x)
        return [max(value, 0) if value == value else math.inf for value, _ in found]


@contextlib.contextmanager
def executor_for(workers: Any) -> Iterator[Any]:
    """The user's executor, or processes of our own, which can be given lambdas and closures."""
    if workers is None or hasattr(workers, "submit"):
        yield workers
    elif checks.size("workers", workers, 1) == 1:
        yield None
    else:
        import loky

        executor = loky.ProcessPoolExecutor(workers)
        try:
            yield executor
        finally:
            executor.shutdown(wait=False, kill_workers=True)
