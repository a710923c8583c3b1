"""Replace a file all at once, or not at all."""

import contextlib
import glob
import os
import shutil
import time
import zlib

PathLike = str | os.PathLike[str]
_WAITS = 0.02, 0.1, 0.4, 1.5  # seconds between attempts to rename


class InputError(ValueError):
    """A file that cannot be used. The message is one line: the file, the line and the cause."""


def _rename(source: str, target: str) -> None:
    """On Windows, a virus scanner or an indexer may hold either file for a moment."""
    for wait in _WAITS:
        with contextlib.suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(wait)
    os.replace(source, target)


def write(path: PathLike, data: bytes) -> None:
    """Write `data` beside `path`, flush it to the disk, and rename it into place.

    It removes any temporary file that a killed process left while writing to the same path.
    """
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device cannot be renamed
        with open(path, "wb") as file:
            file.write(data)
        return
    target = os.path.realpath(path)
    folder, name = os.path.split(target)
    stem = os.path.join(folder, f".jaxperm-{zlib.crc32(os.fsencode(name)):08x}-")
    for abandoned in glob.glob(glob.escape(stem) + "*.tmp"):
        with contextlib.suppress(OSError):
            os.remove(abandoned)
    temporary = f"{stem}{os.urandom(6).hex()}.tmp"
    try:
        with open(temporary, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if os.path.exists(target):
            shutil.copymode(target, temporary)
        _rename(temporary, target)
    except OSError as error:
        raise OSError(error.errno, error.strerror, os.fspath(path)) from None
    finally:
        with contextlib.suppress(OSError):
            os.remove(temporary)


def check_writable(path: PathLike) -> None:
    """Refuse now, before the work starts, a path that cannot be written."""
    real = os.path.realpath(path)
    if os.path.isdir(real):
        raise ValueError(f"{path}: a file is needed, and this is a folder")
    if not os.access(path if os.path.exists(path) else os.path.dirname(real), os.W_OK):
        raise ValueError(f"{path}: the folder does not exist, or cannot be written to")
