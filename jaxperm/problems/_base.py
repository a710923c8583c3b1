"""The base class of every problem, ours and the user's."""

from collections.abc import Callable, Iterable
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxperm._core.base import checks, sharding
from jaxperm._core.base.attributes import AutoPytree
from jaxperm._core.base.tracing import fingerprint
from jaxperm._core.primitives.batches import bounded
from jaxperm._core.primitives.indexing import as_int
from jaxperm.distance import exact_match
from jaxperm.labels import Labels
from jaxperm.mutation import insertion_at, swap_at
from jaxperm.permutation import check_permutation, random_population
from jaxperm.problems._conditioning import Conditioned
from jaxperm.problems._data import hashed

_FROM_THE_COST = ("exact_cost", "insertion_costs", "swap_delta", "swap_deltas", "recipe")
_FROM_THE_COST += ("_negative", "_conditioned", "_aligned")  # type: ignore[assignment]


def _costs(x: Array, problem: "Problem") -> Array:
    def one(x: Array) -> Array:
        cost = jnp.asarray(problem.cost(x))
        if cost.ndim:
            raise ValueError(f"cost must give one number for a permutation, not shape {cost.shape}")
        return cost

    cost: Callable[[Array], Array] = one
    for _ in x.shape[:-1]:
        cost = jax.vmap(cost)
    return cost(x)


@sharding.jit
def _evaluate(problem: "Problem", x: Array) -> Array:
    with checks.traceable("the cost function", checks.ASK_AND_TELL):
        x = as_int(problem.repair(x))
        return (
            bounded(_costs, x.shape[:-1], x, shared=(problem,))
            if x.ndim > 1
            else _costs(x, problem)
        )


class Problem(AutoPytree):
    """A cost on permutations of `0..n-1`; lower is better. Subclass it, and write `cost`.

    A problem is an immutable pytree. The arrays that `__init__` assigns are its data, so another
    instance of the same shapes does not recompile; other attributes are constants. `name`,
    `labels` and `unit` stay on the host: a copy that comes out of `jit` has none.

    The other methods are optional. `swap_delta` or `insertion_costs` gives `solve` a local search,
    `construction` its first answer, `starts` its first rows, and `recipe` its whole algorithm.

    Args:
        n: The number of items; by default, that of the labels.
        name: The instance's name.
        labels: The items' names.
        unit: The cost's unit, for reports and plots.

    Examples:
        >>> class Sorted(jp.problems.Problem):
        ...     def __init__(self, values):
        ...         super().__init__(n=len(values))
        ...         self.values = jax.numpy.asarray(values)
        ...
        ...     def cost(self, x):
        ...         return (jax.numpy.diff(self.values[x]) < 0).sum()
        >>> Sorted([30, 10, 20])([[0, 1, 2], [1, 2, 0]]).tolist()
        [1, 0]
    """

    _host: ClassVar[tuple[str, ...]] = ("name", "labels", "unit")
    _static: ClassVar[tuple[str, ...]] = ("n",)
    n: int
    name: str = ""
    labels: Labels | None = None
    unit: str = ""  # of the cost, for people
    _size: Any = None  # the items that are not padding, if `stack` has added any
    _searched: Any = None  # the `conditioned` problem, if `stack` has found need for one
    _rounds = False  # whether the search's whole-number cost may differ from the exact one

    def __init__(
        self,
        n: int | None = None,
        *,
        name: str = "",
        labels: Iterable[Any] | None = None,
        unit: str = "",
    ) -> None:
        """`n` items, or one for each of the `labels`."""
        given = labels if labels is None or isinstance(labels, Labels) else Labels(labels)
        if n is not None and given is not None and len(given) != n:
            raise ValueError(f"there are {len(given)} labels for {n} items")
        if n is not None or given is not None:
            self._set(n=len(given or ()) if n is None else n)
        self._set(name=name, labels=given, **{"unit": unit} if unit else {})

    def __init_subclass__(cls) -> None:
        super().__init_subclass__()
        if "cost" in vars(cls):  # what a parent class worked out from its own cost is now wrong
            for parent in cls.__mro__[1:]:
                if parent is not Problem and "cost" in vars(parent):
                    for name in set(_FROM_THE_COST) & vars(parent).keys() - vars(cls).keys():
                        setattr(cls, name, getattr(Problem, name))

    def _seal(self) -> None:
        super()._seal()
        if type(self) is not Problem:
            if not hasattr(self, "n"):
                raise TypeError(f"{type(self).__name__} must call super().__init__(n=...)")
            if not self._offers("cost"):
                raise TypeError(f"{type(self).__name__} must define cost(self, x)")
            labels: Any = self.labels
            self._set(n=checks.size("n", self.n, 1))
            Problem.__init__(self, self.n, name=self.name, labels=labels)

    def _flatten(self) -> tuple[Any, Any]:
        data, static = super()._flatten()
        return [*data, (jax.tree_util.GetAttrKey("_searched"), self._searched)], static

    @classmethod
    def _unflatten(cls, static: Any, data: Any) -> Self:
        *own, searched = data
        self = super()._unflatten(static, own)
        self._set(_searched=searched)
        return self

    def _offers(self, *methods: str) -> bool:
        return any(getattr(type(self), name) is not getattr(Problem, name) for name in methods)

    # What a subclass writes.

    def cost(self, x: Array) -> Array:
        """The cost of one permutation `[n]`, written with `jax.numpy`."""
        raise NotImplementedError

    def exact_cost(self, x: np.ndarray) -> int | float:
        """The same on the host, as a Python number, for a cost that 32 bits would round."""
        return self(jnp.asarray(x)).item()

    def swap_delta(self, x: Array, i: Array, j: Array) -> Array:
        """What exchanging positions `i < j` adds to the cost."""
        return self(swap_at(x, i, j)) - self(x)

    def swap_deltas(self, x: Array, table: Any) -> Array:
        """`swap_delta` for every pair `[n, n]` at once, given the `swap_table`."""
        at = jnp.arange(self.n, dtype=jnp.int32)
        return jax.vmap(lambda i: jax.vmap(lambda j: self.swap_delta(x, i, j))(at))(at)

    def swap_table(self, x: Array) -> Any:
        """Any arrays that `swap_deltas` needs, and that are cheaper to update than to rebuild."""
        return None

    def swapped_table(self, x: Array, table: Any, r: Array, s: Array) -> Any:
        """`swap_table` after exchanging positions r and s of `x`."""
        return self.swap_table(swap_at(x, r, s))

    def insertion_costs(self, x: Array, source: Array) -> Array:
        """The cost `[n]` of moving `x[source]` to each position, plus any constant."""
        copies = jnp.broadcast_to(x, (self.n, self.n))
        return self(insertion_at(copies, source, jnp.arange(self.n, dtype=jnp.int32)))

    def starts(self, key: Array, size: int) -> Array:
        """`size` permutations to start a search from; by default, random ones."""
        return random_population(key, size, self.n)

    def construction(self) -> np.ndarray:
        """One sensible permutation `[n]`, built quickly on the host; by default, the identity.

        If a subclass has one, `solve` holds it as its answer while the search compiles, and never
        returns a worse one.
        """
        return np.arange(self.n, dtype=np.int32)

    def recipe(self) -> Any:
        """The search for `solve`: a name in `jaxperm.recipes.TABLE`, or a `Recipe`.

        By default it is the one that uses the deltas on offer.
        """
        if self._offers("swap_delta", "swap_deltas"):
            return "swaps"
        return "insertions" if self._offers("insertion_costs") else "general"

    def repair(self, x: Any) -> Any:
        """The solutions that `x[..., n]` stand for, which `cost` is given; by default, `x`."""
        return x

    def features(self, x: Array) -> tuple[Array, Array]:
        """Pairs of numbers `[..., n]` that, as a set, identify a solution among its duplicates."""
        places = jnp.broadcast_to(jnp.arange(self.n, dtype=jnp.int32), x.shape)
        return places, as_int(self.repair(x))

    def difference(self, a: Array, b: Array) -> Array:
        """How many of those features two solutions do not share."""
        return exact_match(a, b)

    def faults(self, x: np.ndarray) -> list[str]:
        """What makes one solution infeasible, in words; by default, nothing does."""
        return []

    def is_feasible(self, x: Array) -> Array:
        """Whether one repaired solution is feasible, computed on the device.

        By default it is if its cost is finite. A built-in problem also answers False if its
        traced data are not valid.
        """
        return jnp.isfinite(self.cost(x))

    # What callers use.

    def negated(self) -> "Problem":
        """The problem with its costs negated: a search for the lowest then finds the highest."""
        return Negated(self)

    def _checked(self, x: Any) -> Array:
        x = checks.permutations("x", x)
        if x.shape[-1] != self.n:
            raise ValueError(f"the problem has n = {self.n}, but x has n = {x.shape[-1]}")
        return x

    def __call__(self, x: Any) -> Array:
        """The cost `[...]` of permutations `[..., n]`, in the search's number type."""
        return _evaluate(self, self._checked(x))

    def __repr__(self) -> str:
        return f"{type(self).__name__}({f'{self.name!r}, ' if self.name else ''}n={self.n})"

    def exact(self, x: Any) -> Any:
        """The cost on the host, in Python integers or float64; an array for a batch."""
        checked = self._checked(x)
        check_permutation(x)
        host = np.asarray(self.repair(checked), np.int64)
        values = [self.exact_cost(row) for row in host.reshape(-1, self.n)]
        return values[0] if host.ndim == 1 else np.array(values).reshape(host.shape[:-1])

    def digest(self) -> str:
        """A hash of the numbers that the cost is computed from, whatever the instance's name."""
        own = [
            leaf if is_data else repr(leaf) if isinstance(leaf, int | float | str) else ""
            for _, leaf, is_data in self._own()
        ]
        return hashed(type(self).__name__, self._definition() + own)

    def _read(self) -> Self:
        """A copy that `jit` will not confuse with one whose cost read other globals."""
        if not needs_reading(self._replace(_fingerprint=None)):
            return self
        x = jax.ShapeDtypeStruct((self.n,), jnp.int32)
        with checks.traceable("the cost function", checks.ASK_AND_TELL):
            found = fingerprint(lambda own, x: own.cost(as_int(own.repair(x))), self, x)
        return self._replace(_fingerprint=found)

    def _negative(self, cost: Array) -> Array:
        """What a search for the highest `cost` should minimise."""
        return minus(cost)

    def _conditioned(self) -> Conditioned | None:
        """The problem in smaller numbers, if float32 would otherwise hide their differences."""
        return None

    def _tamed(self) -> "Problem":
        """The like of `_conditioned` for traced data. Only its solutions count, not its costs."""
        return self

    def _aligned(self, problems: list[Any]) -> list[Any]:
        """The problems, which are of this class, padded to one shape."""
        return problems

    def _unified(self, problems: list[Any]) -> list[Any]:
        """Aligned problems with one structure: what holds for only some is assumed of none."""
        return problems

    def _in_bucket(self, n: int) -> "Problem":
        """The problem padded to `n` items, if its searches keep the padding in place."""
        return self

    def _identity(self) -> str:
        """What a checkpoint records: a hash of the data as they were given, the same on any CPU."""
        return self.digest()

    def _definition(self) -> list[Any]:
        """What `digest` hashes. Checkpoints store the hash, so this must never change."""
        return [self.n]


def minus(cost: Any) -> Array:
    """The negative, in floats if the type has no sign."""
    cost = jnp.asarray(cost)
    return -(cost.astype(jnp.float32) if cost.dtype.kind in "ub" else cost)


class Negated(Problem):
    """Another problem's costs and deltas, with the opposite sign."""

    def __init__(self, problem: Problem) -> None:
        super().__init__(problem.n, name=problem.name, labels=problem.labels, unit=problem.unit)
        self.problem = problem

    @property
    def _size(self) -> Any:
        return self.problem._size

    def _offers(self, *methods: str) -> bool:
        return self.problem._offers(*methods)

    def _identity(self) -> str:
        return hashed("negated", [self.problem._identity()])

    def cost(self, x: Array) -> Array:
        return self.problem._negative(self.problem.cost(x))

    def exact_cost(self, x: np.ndarray) -> int | float:
        cost = self.problem.exact_cost(x)
        return cost if cost == np.inf and self.faults(x) else -cost

    def faults(self, x: np.ndarray) -> list[str]:
        return self.problem.faults(x)

    def is_feasible(self, x: Array) -> Array:
        return self.problem.is_feasible(x)

    def _aligned(self, problems: list[Any]) -> list[Any]:
        inner = self.problem._aligned([negated.problem for negated in problems])
        return [Negated(problem) for problem in inner]

    def _unified(self, problems: list[Any]) -> list[Any]:
        return [Negated(x) for x in self.problem._unified([own.problem for own in problems])]

    def construction(self) -> np.ndarray:
        return self.problem.construction()

    def _conditioned(self) -> Conditioned | None:
        if (found := self.problem._conditioned()) is None:
            return None
        return Conditioned(Negated(found.problem), lambda cost: -found.restore(-cost))

    def _read(self) -> Self:
        return self._replace(problem=self.problem._read())

    def swap_table(self, x: Array) -> Any:
        return self.problem.swap_table(x)

    def swapped_table(self, x: Array, table: Any, r: Array, s: Array) -> Any:
        return self.problem.swapped_table(x, table, r, s)

    def swap_deltas(self, x: Array, table: Any) -> Array:
        return minus(self.problem.swap_deltas(x, table))

    def insertion_costs(self, x: Array, source: Array) -> Array:
        return minus(self.problem.insertion_costs(x, source))

    def repair(self, x: Any) -> Any:
        return self.problem.repair(x)

    def features(self, x: Array) -> tuple[Array, Array]:
        return self.problem.features(x)

    def difference(self, a: Array, b: Array) -> Array:
        return self.problem.difference(a, b)


# What other layers may ask of a problem, beyond its public methods.


def offers(problem: Any, *methods: str) -> bool:
    """Whether the problem has its own version of any of these optional methods."""
    return isinstance(problem, Problem) and problem._offers(*methods)


def identity(problem: Problem) -> str:
    """The hash by which a checkpoint knows its instance."""
    return problem._identity()


def is_approximate(problem: Any) -> bool:
    """Whether the search's whole-number cost may differ from the exact one."""
    return isinstance(problem, Problem) and problem._rounds


def needs_reading(problem: Any) -> bool:
    """Whether this is a problem whose cost is the user's, and has not been read yet."""
    if isinstance(problem, Negated):
        return needs_reading(problem.problem)
    is_unread = isinstance(problem, Problem) and problem._fingerprint is None
    return is_unread and not (type(problem).cost.__module__ or "").startswith("jaxperm.")


def read_afresh(problem: Problem) -> Problem:
    """The problem with the globals and closures that its cost reads now."""
    return problem._read()


def conditioned(problem: Problem) -> Conditioned | None:
    """An equivalent problem that suits float32 better, if there is need for one."""
    return problem._conditioned()


def with_searched(problem: Problem, searched: Problem) -> Problem:
    """The problem, which a batch's search will see as the equivalent one `searched`."""
    return problem._replace(_searched=searched)


def tamed(problem: Problem) -> Problem:
    """The problem for a search, with infinite and huge numbers made small, under any trace."""
    return (problem._searched or problem)._tamed()
