"""Replace a file all at once, or not at all."""

import contextlib
import os
import shutil

from jaxperm.io.text._source import PathLike


def write(path: PathLike, data: bytes) -> None:
    """Write `data` beside `path`, flush it to the disk, and rename it into place."""
    if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device cannot be renamed
        with open(path, "wb") as file:
            file.write(data)
        return
    target = os.path.realpath(path)
    temporary = os.path.join(os.path.dirname(target), f".jaxperm-{os.urandom(6).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        if os.path.exists(target):
            shutil.copymode(target, temporary)
        os.replace(temporary, target)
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
