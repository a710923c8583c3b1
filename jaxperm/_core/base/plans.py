"""Run a function as a few programs that are compiled apart, and at the same time.

XLA spends much of a program's compile time on one core, and Python traces on one. So each stage
goes to the compiler while the next is traced. A stage that an earlier plan has had is reused.
"""

import functools
from collections.abc import Callable
from typing import Any

import jax

Call = Callable[..., Any]  # `call(stage, *arguments)`, for a `stage` that is a `sharding.jit`
Later = Callable[[Callable[[], Any]], Callable[[], Any]]  # starts a job, and gives its result


def directly(stage: Callable[..., Any], *arguments: Any) -> Any:
    """The `Call` that leaves the stages inside the caller's program."""
    return stage(*arguments)


@functools.lru_cache(256)
def _on_leaves(stage: Any, structure: Any) -> Any:
    """The stage as a function of its arguments' leaves, which is quicker to call."""

    def call(*leaves: Any) -> Any:
        return stage(*jax.tree.unflatten(structure, leaves))

    call.__name__ = stage.__name__
    return jax.jit(call)


def _placeholder(x: Any) -> jax.ShapeDtypeStruct:
    return jax.ShapeDtypeStruct(x.shape, x.dtype, weak_type=getattr(x, "weak_type", False))


class Plan:
    """`function(call, *arguments)`, for arguments of the same types as these.

    The function must compute nothing itself: it only passes arrays between its stages.
    `later` runs the compilation of each stage.

    Attributes:
        results: The types of what it returns.
    """

    def __init__(self, function: Callable[..., Any], later: Later, *arguments: Any) -> None:
        given = jax.tree.map(_placeholder, arguments)
        values: list[Any] = jax.tree.leaves(given)  # the arguments, and then each stage's results
        self._constants: list[Any] = []
        self._stages: list[tuple[Callable[[], Any], list[int]]] = []

        def slot(leaf: Any) -> int:
            """A placeholder's index in `values`. The constants have negative ones."""
            if isinstance(leaf, jax.ShapeDtypeStruct):
                return next(i for i, value in enumerate(values) if value is leaf)
            self._constants.append(jax.device_put(leaf))
            return ~(len(self._constants) - 1)

        def call(stage: Any, *arguments: Any) -> Any:
            leaves, structure = jax.tree.flatten(arguments)
            jitted = _on_leaves(stage, structure)
            lowered = jitted.lower(*leaves)
            # On a mesh, how a stage's arguments are sharded is not known until it is called.
            is_fixed = jax.sharding.get_abstract_mesh().empty
            program = later(lowered.compile) if is_fixed else lambda: jitted
            self._stages.append((program, list(map(slot, leaves))))
            results = jax.tree.map(_placeholder, lowered.out_info)
            values.extend(jax.tree.leaves(results))
            return results

        self.results = function(call, *given)
        leaves, self._structure = jax.tree.flatten(self.results)
        self._outputs = list(map(slot, leaves))

    def wait(self) -> None:
        """Return when every stage has been compiled."""
        for compiled, _ in self._stages:
            compiled()

    def __call__(self, *arguments: Any) -> Any:
        values, constants = jax.tree.leaves(arguments), self._constants
        for compiled, slots in self._stages:
            inputs = [values[i] if i >= 0 else constants[~i] for i in slots]
            values += jax.tree.leaves(compiled()(*inputs))
        return jax.tree.unflatten(self._structure, [values[i] for i in self._outputs])
