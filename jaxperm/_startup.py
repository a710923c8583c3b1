"""The start of the process. This is imported before JAX, which takes most of a second."""

import os
import signal
import sys
import threading
import time

STARTED = time.monotonic() - time.process_time()  # so that time limits include the imports


def _is_the_command() -> bool:
    """Whether the process is `jaxperm` or `python -m jaxperm`, and not a user's program."""
    program = os.path.basename((sys.argv or [""])[0])
    if program == "-m":
        return sys.orig_argv[-len(sys.argv)].removeprefix("-m") == "jaxperm"
    return program in ("jaxperm", "jaxperm.exe")


# Until the command runs, Ctrl-C ends the process at once, instead of with a traceback.
_IS_QUIET = (
    _is_the_command()
    and threading.current_thread() is threading.main_thread()
    and signal.getsignal(signal.SIGINT) is signal.default_int_handler
)
if _IS_QUIET:
    signal.signal(signal.SIGINT, signal.SIG_DFL)


def restore_interrupts() -> None:
    """Have Ctrl-C raise `KeyboardInterrupt` again."""
    if _IS_QUIET:
        signal.signal(signal.SIGINT, signal.default_int_handler)
