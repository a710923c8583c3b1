"""The `jaxperm` command."""

import contextlib
import gc
import os
import sys
import time
from collections.abc import Sequence
from typing import NoReturn

import jax

from jaxperm import _startup
from jaxperm._core.base.text import plain
from jaxperm.cli import _cache, _compare, _evaluate, _operators, _solve
from jaxperm.cli._parser import parser
from jaxperm.solving.driving._watch import termination_as_interrupt

__all__ = ["entry", "main"]

_COMMANDS = {"solve": _solve, "evaluate": _evaluate, "compare": _compare, "operators": _operators}


def main(argv: Sequence[str] | None = None, started: float | None = None) -> int:
    """Run one command and return its exit status; `started` is a `time.monotonic()`."""
    return _run(argv, time.monotonic() if started is None else started, owns_process=False)


def _run(argv: Sequence[str] | None, started: float, owns_process: bool) -> int:
    try:
        arguments = parser().parse_args(argv)
        arguments.started = started
        if owns_process and (getattr(arguments, "device", None) or "").startswith("cpu"):
            jax.config.update("jax_platforms", "cpu")  # starting a GPU would reserve its memory
        return _COMMANDS[arguments.command].main(arguments)
    except SystemExit as request:
        return int(request.code or 0)
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:
        return 141
    except (ValueError, ImportError, OSError, MemoryError) as error:
        cause = str(error) or "there is not enough memory"
        if isinstance(error, OSError) and error.filename:
            cause = f"{error.filename}: {str(error.strerror).lower()}"
        print(f"jaxperm: {plain(cause)}", file=sys.stderr)
        return 2


def entry() -> NoReturn:
    """The program. It exits at once, since a compilation cannot be interrupted."""
    gc.freeze()
    gc.set_threshold(200_000)  # tracing makes many objects and little garbage
    _cache.use()
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    _startup.restore_interrupts()
    with termination_as_interrupt():
        status = _run(None, _startup.STARTED, owns_process=True)
    with contextlib.suppress(OSError):
        sys.stdout.flush()
        sys.stderr.flush()
    os._exit(status)
