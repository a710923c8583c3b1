"""Stop tracing a function whose Python loops would unroll into too large a program."""

import contextlib
import sys
from collections.abc import Iterator
from types import FrameType

_LIBRARIES = {*sys.stdlib_module_names, "jax", "jaxlib", "numpy", "jaxperm"}


class TooLong(BaseException):
    """It is no `Exception`, so that the user's code does not catch it."""


def _package(frame: FrameType | None) -> str:
    return str(frame and frame.f_globals.get("__name__")).partition(".")[0]


@contextlib.contextmanager
def at_most(operations: float) -> Iterator[None]:
    """Raise `TooLong` when the user's code has called JAX so often; but not under a debugger."""

    def count(frame: FrameType, event: str, argument: object) -> None:
        nonlocal operations
        operations -= _package(frame.f_back) not in _LIBRARIES and _package(frame) == "jax"
        if operations < 0:
            raise TooLong

    if sys.gettrace() is not None or operations == float("inf"):
        yield
        return
    sys.settrace(count)
    try:
        yield
    finally:
        sys.settrace(None)
