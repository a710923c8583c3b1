"""The cost, the constraint, the space and the direction of a search, as one object."""

import functools
import math
from collections.abc import Callable, Generator, Iterable
from contextlib import closing
from itertools import repeat
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Genomes, PyTree
from jaxperm._core.primitives.indexing import as_int
from jaxperm.algorithms._constraints import Costs
from jaxperm.algorithms._ranks import violations
from jaxperm.problems import Problem
from jaxperm.problems._base import minus
from jaxperm.problems._form import Form
from jaxperm.problems._function import Cost, Function, ReadCost, TracedCost, is_noisy, outputs_of
from jaxperm.solving._answers import Answer
from jaxperm.solving._arguments import Request, minimised
from jaxperm.solving.objective._evaluators import Entries, InPython, Outputs
from jaxperm.solving.objective._hashes import hashes, plain_keys
from jaxperm.solving.objective._precision import is_blurred
from jaxperm.solving.objective._reading import SAMPLES, UserFunction
from jaxperm.spaces._tree import members

_MOST_OBJECTIVES = 15  # a longer array is taken for terms that the user forgot to add up


class Told(ReadCost):
    """What a compiled search is told of its candidates. Lower is better."""

    _data, _static = ("cost", "constraint"), ("maximize", "is_noisy", "n")
    cost: TracedCost | Problem
    constraint: TracedCost | None
    maximize: bool | tuple[bool, ...]
    n: int | None  # if a genome is any permutation

    def __init__(self, cost: Any, constraint: Any, maximize: Any, n: int | None) -> None:
        self._set(cost=cost, constraint=constraint, maximize=maximize, n=n, is_noisy=is_noisy(cost))

    def outputs(self, x: Genomes, key: Array | None = None) -> tuple[Array | Costs, PyTree]:
        value, aux = outputs_of(self.cost, x, key)
        if self.maximize:
            negative = minus(value)
            flags = np.broadcast_to(self.maximize, value.shape)
            value = jnp.where(flags, negative, value.astype(negative.dtype))
        if self.constraint is None:
            return value, aux
        x = as_int(self.cost.repair(x)) if isinstance(self.cost, Problem) else x
        violation = violations(self.constraint(x))
        return Costs(value.astype(violation.dtype), violation), aux


class Objective:
    """Scores genomes exactly, so that lower is better, and tells which are the same solution.

    Attributes:
        function: The cost, unless that is a problem's.
        problem: The minimised problem, unless the cost is a function.
        solutions: How many there are; infinity if that is not known.
        count: How many values the cost has; for one in Python, None until it has given some.
    """

    function: UserFunction | None = None
    constraint: UserFunction | None = None
    problem: Problem | None = None
    count: int | None = None

    def __init__(self, request: Request) -> None:
        self._request, self.form, given = request, request.form, request.given
        seconds = request.limits.seconds
        if request.is_function:
            self.function = UserFunction(given, self.form, request.workers, seconds)
            if (traced := self.function.traced) is not None:
                self.expect(math.prod(traced.shape), is_array=not traced.is_tuple)
        else:
            self.problem = given.negated() if request.maximize else given
            self.expect(1)
        if request.constraint is not None:
            self.constraint = UserFunction(request.constraint, self.form, None, seconds)
        self.is_noisy = self.function is not None and self.function.cost.noisy
        is_counted = request.is_function and not self.is_noisy
        self.solutions = members(self.form.space) if is_counted else math.inf

    def close(self) -> None:
        for function in self.functions:
            function.close()

    def expect(self, count: int, is_array: bool = False) -> None:
        """Take note that the cost has so many values, or refuse that."""
        if self.count not in (None, count):
            raise ValueError(f"the cost gave {self.count} value(s), and now gives {count}")
        maximize, target = self._request.maximize, self._request.limits.target
        if isinstance(maximize, tuple) and len(maximize) != count:
            raise ValueError(f"maximize has {len(maximize)} entries, but the cost has {count}")
        if target is not None and np.size(target) != count:
            raise ValueError(f"target has {np.size(target)} number(s), but the cost has {count}")
        if not count or is_array and (count == self.form.n > 2 or count > _MOST_OBJECTIVES):
            raise ValueError(
                f"cost must give one number for a permutation, not shape ({count},); if these are"
                " objectives, return them as a tuple"
            )
        if count > 1 and self.function is not None and self.function.cost.noisy:
            raise TypeError("a noisy cost must give one number, and not several objectives")
        self.count = count

    @property
    def functions(self) -> list[UserFunction]:
        return [x for x in (self.function, self.constraint) if x is not None]

    @property
    def has_several(self) -> bool:
        return (self.count or 1) > 1

    @property
    def is_traced(self) -> bool:
        """Whether the cost and the constraint are both in JAX."""
        return all(function.traced is not None for function in self.functions)

    @property
    def may_hide_noise(self) -> bool:
        """Whether it is one cost in Python, of which the user has not said if it is noisy."""
        if (function := self.function) is None or self.has_several:
            return False
        return function.is_in_python and not (function.cost.noisy or function.cost.is_repeatable)

    @property
    def is_built_in(self) -> bool:
        """Whether none of its code is the user's."""
        return not self.functions and type(self._request.given).__module__.startswith("jaxperm.")

    def is_blurred(self, best: Answer | None = None, size: float | None = None) -> bool:
        """Whether float32, at a `size`, hides the differences between random solutions' costs."""
        answers = [*self.samples, *filter(None, [best])]
        costs = [x.cost if self.has_several else (x.cost,) for x in answers]
        return any(is_blurred(column, size) for column in zip(*costs))

    @functools.cached_property
    def samples(self) -> list[Answer]:
        """A few random solutions, which are the same in each call."""
        return self.answers(self.form.sample(np.random.default_rng(0), SAMPLES))

    def move(self, moved: Callable[[Any], Any]) -> None:
        """Put the arrays that the cost and the constraint read on another device."""
        self.problem = self.problem and moved(self.problem)
        for function in self.functions:
            function.traced = function.traced and moved(function.traced)

    def told(self, problem: Any) -> Told | Problem:
        """The objective for a compiled search. `problem` may be an equivalent of its own."""
        constraint = self.constraint and self.constraint.traced
        if self.function is None:
            return problem if constraint is None else Told(problem, constraint, False, self.form.n)
        n = self.form.n if self.form.is_plain else None
        return Told(self.function.traced, constraint, self._request.maximize, n)

    def as_problem(self, known: dict[bytes, Any] | None = None) -> Problem:
        """The user's problem, or their function as one, which has the `known` costs at hand."""
        if (function := self.function) is None:
            return self._request.given
        cost, form, traced = function.cost, self.form, function.traced
        judge = functools.partial(_exact_cost, cost, form, known or {})
        if traced is None or self.is_noisy or self.has_several or not form.is_plain:
            return Function(Cost(cost.given, on_host=True), form, judge=judge)
        return Function(self._request.given, form, traced, judge if function.is_numpy else None)

    def check(self, x: Genomes, in_jax: bool) -> None:
        """Compare compiled values with the functions' own. That is slow for those `in_jax`."""
        for function in self.functions:
            if in_jax or function.is_numpy:
                function.check(x)

    def repaired(self, x: Genomes) -> Genomes:
        """The solutions that the rows stand for."""
        return x if self.problem is None else np.asarray(self.problem.repair(x), np.int32)

    def keys(self, x: Genomes) -> np.ndarray:
        """A hash of each solution. A constraint may tell apart what a problem does not."""
        if self.problem is not None and self.constraint is None:
            return hashes(*self.problem.features(jnp.asarray(x)))
        return plain_keys(x)

    def answers(self, x: Genomes) -> list[Answer]:
        """The rows, judged. One draw of a noisy cost says nothing of its error."""
        if not rows.length(x):
            return []
        if self.problem is not None and self.constraint is None:
            own = [self.repaired(np.asarray(row, np.int32)) for row in x]
            return [Answer(y, self.problem.exact(y), len(self.problem.faults(y))) for y in own]
        x, error = self.repaired(x), math.inf if self.is_noisy else 0
        scores = self.scores(x, np.zeros(2, np.uint32))
        return [Answer(rows.at(x, k), c, v, aux, error) for k, (v, c, aux) in enumerate(scores)]

    def scores(self, x: Genomes, key: np.ndarray) -> Generator[tuple[Any, Any, Any], None, None]:
        """Each solution's violation, cost and extra outputs. `key` is for a noisy cost in JAX."""
        maximize = self.function is not None and self._request.maximize
        with closing(self._outputs(x, key)) as outputs:
            for violation, (value, aux) in zip(self._violations(x), outputs):
                if isinstance(value, tuple):
                    self.expect(len(value), isinstance(value, Entries))
                elif self.count != 1:
                    self.expect(1)
                yield violation, minimised(value, maximize) if maximize else value, aux

    def _outputs(self, x: Genomes, key: np.ndarray) -> Outputs:
        if self.function is not None:
            return self.function(x, key if self.is_noisy else None)
        problem: Any = self.problem
        return ((problem.exact_cost(row.astype(np.int64)), None) for row in x)

    def _violations(self, x: Genomes) -> Iterable[float]:
        if self.constraint is None:
            return repeat(0)
        return (_violation(value) for value, _ in self.constraint(x))


def _violation(value: float | tuple[float, ...]) -> float:
    """By how much the constraint is broken: 0 if it is not, and infinity for NaN."""
    if isinstance(value, tuple):
        return sum(map(_violation, value))
    return max(value, 0) if value == value else math.inf


def _exact_cost(cost: Cost, form: Form, known: dict[bytes, Any], x: np.ndarray) -> Any:
    found = known.get(np.asarray(x, np.int32).tobytes())
    return next(InPython(cost, form)(form.genomes(x[None])))[0] if found is None else found
