"""What a search on the host evaluates: the user's function or problem, and their constraint."""

import math
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Executor
from contextlib import closing
from functools import partial
from itertools import repeat
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array, Device

from jaxperm._core.base import rows
from jaxperm._core.base.protocols import Genomes
from jaxperm.problems import Problem
from jaxperm.problems._base import identity
from jaxperm.problems._function import Cost
from jaxperm.running._evaluators import Entries, InPython, Outputs, compiled, in_python
from jaxperm.running._ledger import Answer, Top, hashes
from jaxperm.solving._arguments import Request, minimised
from jaxperm.solving._placement import moved
from jaxperm.solving._selection import Selection
from jaxperm.solving._trust import Trust, trusted
from jaxperm.spaces._tree import members, words

_MOST_OBJECTIVES = 15  # a longer array is taken for terms that the user forgot to add up


class Objective:
    """Scores rows so that lower is better, and tells which rows are the same solution.

    Attributes:
        trust: How a function is evaluated. It changes if a compiled value turns out to be wrong.
        solutions: How many there are; infinity if that is not known.
        objectives: How many values the cost has; for one in Python, None until it has given some.
    """

    def __init__(
        self,
        problem: Problem,
        given: Any,
        request: Request,
        constraint: Callable[..., Any] | None,
        workers: int | Executor | None,
    ) -> None:
        maximize, n = request.maximize is True, problem.n
        self.problem, self.sign, self._request = problem, -1 if maximize else 1, request
        self.form = problem if isinstance(problem, Selection) else Selection(id, n, None, n)
        self.is_function, self.is_constrained = self.form is problem, constraint is not None
        self.is_noisy = self.form.function.noisy
        self.solutions = (
            members(self.form.space) if self.is_function and not self.is_noisy else math.inf
        )
        self.minimised = problem.negated() if maximize and not self.is_function else problem
        self.sample = self.form.sample
        if workers is not None and self.form.function.takes_key:
            raise TypeError("a cost that takes a key is compiled, and needs no workers")
        is_traced = self.is_function and workers is None
        self.trust = trusted(given, self.form) if is_traced else Trust(None)
        self._in_python = in_python(self.form.function, self.form, workers)
        self.close, self._constraint = self._in_python.close, constraint
        if constraint is not None:
            self._check = trusted(constraint, self.form)
        self.objectives: int | None = None
        if not self.is_function:
            self.expect(1)
        elif (traced := self.trust.traced) is not None:
            self.expect(math.prod(traced.shape), is_array=not traced.is_tuple)

    def expect(self, count: int, is_array: bool = False) -> None:
        """Take note that the cost has so many values, or refuse that."""
        if self.objectives not in (None, count):
            raise ValueError(f"the cost gave {self.objectives} value(s), and now gives {count}")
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
        if count > 1 and self.is_noisy:
            raise TypeError("a noisy cost must give one number, and not several objectives")
        self.objectives = count

    @property
    def has_several(self) -> bool:
        return (self.objectives or 1) > 1

    @property
    def runs_in_python(self) -> bool:
        return self.is_function and self.trust.traced is None

    def move_to(self, device: Device) -> None:
        """Put the arrays that the compiled cost and constraint read on that device."""

        def there(trust: Trust) -> Trust:
            return trust._replace(traced=trust.traced and moved(trust.traced, device))

        self.trust = there(self.trust)
        if self._constraint is not None:
            self._check = there(self._check)

    def identity(self) -> dict[str, Any]:
        """What a checkpoint records."""
        form, constraint = self.form, self._constraint
        function = [getattr(form.function.given, "__name__", ""), form.kinds, form.k]
        function += [form.space] * form.is_declared
        return {
            "noisy": self.is_noisy,
            "cost": function if self.is_function else identity(self.problem),
            "constraint": None
            if constraint is None
            else getattr(constraint, "__name__", "a function"),
        }

    def identified(self, x: Genomes) -> tuple[Genomes, np.ndarray]:
        """The solutions that the rows stand for, and a hash of each."""
        if not self.is_function:
            x = np.asarray(self.minimised.repair(jnp.asarray(x)), np.int32)
            if not self.is_constrained:  # which may tell apart a tour's rotations, say
                return x, hashes(*self.minimised.features(jnp.asarray(x)))
        genes = words(x).view(np.uint32)
        return x, hashes(np.arange(genes.shape[1]), genes)

    def answer(self, x: Genomes) -> Answer:
        """One row of a compiled search, judged exactly."""
        if not self.is_function:
            x = np.asarray(self.minimised.repair(np.asarray(x, np.int32)), np.int32)
            return Answer(x, self.minimised.exact(x), len(self.minimised.faults(x)))
        trust: Any = self.trust
        value, aux = next((trust.exact or partial(compiled, trust.traced))(rows.at(x, None)))
        return Answer(x, self.sign * value, 0, aux)

    def scores(
        self, x: Genomes, top: Top, key: Array | np.ndarray | None = None
    ) -> Generator[tuple[Any, Any, Any], None, None]:
        """Each row's violation, cost and extra outputs. Those that could enter `top` are exact."""
        sign, trust = self.sign, self.trust
        with closing(self._outputs(x, key if self.is_noisy else None)) as outputs:
            for row, (violation, (value, aux)) in enumerate(zip(self._violations(x), outputs)):
                if isinstance(value, tuple):
                    self.expect(len(value), isinstance(value, Entries))
                    yield violation, minimised(value, self._request.maximize), aux
                    continue
                if self.objectives != 1:
                    self.expect(1)
                if trust.exact and (
                    self.trust.doubt or top.admits((violation, sign * value - trust.slack(value)))
                ):
                    fast, (value, aux) = value, next(trust.exact(rows.at(x, [row])))
                    if doubt := trust.disagreement(fast, value):
                        self.trust = Trust(None, doubt=doubt)
                yield violation, sign * value, aux

    def _outputs(self, x: Genomes, key: Array | np.ndarray | None) -> Outputs:
        if self.is_function:
            return (
                self._in_python(x)
                if self.trust.traced is None
                else compiled(self.trust.traced, x, key)
            )
        return ((self.sign * self.minimised.exact_cost(row.astype(np.int64)), None) for row in x)

    def _violations(self, x: Genomes) -> Iterable[float]:
        """By how much each row breaks the constraint: 0 if it does not, and infinity for NaN."""
        if (function := self._constraint) is None:
            return repeat(0)
        if self._check.traced is None or self._check.exact:
            cost = function if isinstance(function, Cost) else Cost(function, on_host=True)
            found = InPython(cost, self.form)(x)
        else:
            found = compiled(self._check.traced, x)
        return (_violation(value) for value, _ in found)


def _violation(value: float | tuple[float, ...]) -> float:
    if isinstance(value, tuple):
        return sum(map(_violation, value))
    return max(value, 0) if value == value else math.inf
