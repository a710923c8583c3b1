"""Build operators from operators. The results are pytrees, so their weights may be traced.

They take any genome, such as those of a space's operators, and pass `problem=` on to those of their
operators that need it.
"""

import functools
import math
from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array
from jax.tree_util import Partial
from jax.typing import ArrayLike

from jaxperm._core.base import checks
from jaxperm._core.base.genomes import as_genomes
from jaxperm._core.base.protocols import Genomes, Operator, PyTree
from jaxperm._core.base.pytree import applied, bind
from jaxperm._core.primitives import draw
from jaxperm._core.primitives.trees import where_rows

__all__ = ["choice", "lift", "sequence", "with_probability"]


def _inputs(
    key: Array, parents: Sequence[Any], operators: PyTree
) -> tuple[Array, list[Genomes], tuple[int, ...]]:
    """The key, the parents as arrays, and their leading axes."""
    found = [as_genomes("the input", x, operators) for x in parents]
    shapes = [jax.tree.map(jnp.shape, x) for x, _ in found]
    if len(found) not in (1, 2) or shapes[0] != shapes[-1]:
        raise ValueError(f"give a key, then one array or two of one shape, not {shapes}")
    return checks.key(key), [x for x, _ in found], found[0][1]


def _choose(
    operators: Sequence[Operator], weights: Array, key: Array, *parents: Any, problem: Any = None
) -> Any:
    key, arrays, lead = _inputs(key, parents, operators)
    if weights.ndim > 1:
        weights = checks.per_row("weights", weights, (*lead, len(operators)))
    keys, edges = draw.split(key, len(operators) + 1), jnp.cumsum(weights, axis=-1)
    level = draw.stream(keys[-1], lead).uniform(0) * edges[..., -1]
    out = applied(operators[0], keys[0], *arrays, problem=problem)
    for k in range(1, len(operators)):
        own = applied(operators[k], keys[k], *arrays, problem=problem)
        out = where_rows((level >= edges[..., k - 1]) & (weights[..., k] > 0), own, out)
    return out


def choice(operators: Sequence[Operator], weights: Any = None) -> Operator:
    """Give each row one of several crossovers, or of several mutations, drawn by `weights`.

    Every operator is computed for every row, so the costs add up.

    Args:
        operators: Crossovers, or mutations.
        weights: Their relative chances `[k]`, or `[..., k]` for each row; by default, equal.

    Returns:
        An operator of the same kind.

    Examples:
        >>> either = jp.compose.choice([jp.mutation.swap, jp.mutation.inversion], [1, 3])
        >>> either(jax.random.key(0), [[0, 1, 2, 3], [3, 2, 1, 0]]).shape
        (2, 4)
    """
    bound = [bind("each operator", operator) for operator in operators]
    given = np.ones(len(bound)) if weights is None else weights
    weights, host = checks.array("weights", given, "iuf", "numbers"), checks.concrete(given)
    if not bound or weights.shape[-1:] != (len(bound),):
        raise ValueError(f"{len(bound)} operators need as many weights, not {weights.shape}")
    if host is not None and not (np.all((host >= 0) & (host < np.inf)) and host.any(-1).all()):
        raise ValueError(f"weights must be finite, not negative and not all zero: {host.tolist()}")
    return Partial(_choose, bound, weights.astype(jnp.float32))


def _chain(mutations: Sequence[Operator], key: Array, x: Any, problem: Any = None) -> Array:
    key, (x,), _ = _inputs(key, [x], mutations)
    keys = draw.split(key, len(mutations) + 1)
    for k, mutation in enumerate(mutations):
        x = applied(mutation, keys[k], x, problem=problem)
    return x


def sequence(*mutations: Operator) -> Operator:
    """Apply the mutations one after another, each with its own draws.

    Args:
        *mutations: The mutations, in the order in which they are applied.

    Returns:
        A mutation.

    Examples:
        >>> both = jp.compose.sequence(jp.mutation.swap, jp.mutation.inversion)
        >>> both(jax.random.key(0), [0, 1, 2, 3, 4]).tolist()
        [3, 4, 2, 1, 0]
    """
    return Partial(_chain, [bind("each mutation", mutation) for mutation in mutations])


def _sometimes(
    operator: Operator, probability: Array, key: Array, *parents: Any, problem: Any = None
) -> Any:
    key, arrays, lead = _inputs(key, parents, operator)
    coin, own = draw.split(key)
    unchanged = tuple(arrays) if len(arrays) == 2 else arrays[0]
    rows = draw.stream(coin, lead).chance(0, checks.for_rows("probability", probability, lead))
    return where_rows(rows, applied(operator, own, *arrays, problem=problem), unchanged)


def with_probability(operator: Operator, probability: ArrayLike) -> Operator:
    """Apply a crossover or mutation to each row with `probability`, and copy the other rows.

    Args:
        operator: A crossover or a mutation.
        probability: A number, or an array that broadcasts over the rows. It may be traced.

    Returns:
        An operator of the same kind.

    Examples:
        >>> never = jp.compose.with_probability(jp.mutation.swap, 0)
        >>> never(jax.random.key(0), [0, 1, 2]).tolist()
        [0, 1, 2]
    """
    probability = checks.probability("probability", probability)
    return Partial(_sometimes, bind("operator", operator), probability)


def lift(function: Operator) -> Operator:
    """Batch your `function(key, x)` or `function(key, a, b)` of single genomes.

    Each row gets its own key. If a crossover returns one child, the second is made with the
    parents exchanged and the same key.

    Args:
        function: A crossover or mutation of single permutations `[n]`, or of pytrees of arrays.

    Returns:
        An operator on whole populations.

    Examples:
        >>> roll = jp.compose.lift(lambda key, x: jax.numpy.roll(x, 1))
        >>> roll(jax.random.key(0), [[0, 1, 2], [2, 1, 0]]).tolist()
        [[2, 0, 1], [0, 2, 1]]
    """

    @functools.wraps(function)
    def batched(key: Array, *parents: Any, **options: Any) -> Any:
        def one(key: Array, *rows: Genomes) -> Any:
            out = function(key, *rows, **options)
            if len(rows) == 2:
                is_one = len(jax.tree.leaves(out)) == len(jax.tree.leaves(rows[0]))
                return (out, function(key, *rows[::-1], **options)) if is_one else tuple(out)
            return out

        def restore(child: Array, parent: Array) -> Array:
            if child.shape[1:] != (shape := parent.shape[len(lead) :]):
                raise ValueError(
                    f"the lifted function must return shape {shape}: {child.shape[1:]}"
                )
            return child.reshape(parent.shape).astype(parent.dtype)

        key, arrays, lead = _inputs(key, parents, None)
        keys = draw.split(key, math.prod(lead))
        rows = jax.tree.map(lambda x: x.reshape(len(keys), *x.shape[len(lead) :]), arrays)
        with checks.traceable("the lifted function", "."):
            children = jax.vmap(one)(keys, *rows)
        return jax.tree.map(restore, children, (arrays[0],) * 2 if arrays[1:] else arrays[0])

    return batched
