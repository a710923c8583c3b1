"""The folder in which the command keeps compiled programs. An entry is code that will be run."""

import contextlib
import os
import re
import stat
import sys
import warnings
from pathlib import Path
from typing import Any

import jax

from jaxperm._core.base import programs
from jaxperm._core.base.text import plain

LIMIT = 256 << 20  # bytes; the entries used longest ago go first
_UNREADABLE = r"Error reading persistent compilation cache entry for '([^']+)'"


def _own_group(group: int) -> bool:
    """Whether `group` is the one that many systems make for each user alone."""
    import grp
    import pwd

    with contextlib.suppress(KeyError):
        return grp.getgrgid(group).gr_name == pwd.getpwuid(os.getuid()).pw_name
    return False


def is_private(folder: Path) -> bool:
    """Whether no other user can write in `folder`, or put another in its place."""
    if not hasattr(os, "getuid"):  # Windows, where a profile is private
        return True
    own = folder.stat()
    if own.st_uid != os.getuid() or own.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return False
    for above in map(Path.stat, folder.parents):
        group = above.st_mode & stat.S_IWGRP and not _own_group(above.st_gid)
        shared = (group or above.st_mode & stat.S_IWOTH) and not above.st_mode & stat.S_ISVTX
        if shared or above.st_uid not in (0, os.getuid()):
            return False
    return True


def prune(folder: Path) -> None:
    """Remove what is over the limit, and what another user left while the folder was open."""
    owner, entries, total = folder.stat().st_uid, [], 0
    for path in folder.iterdir():
        with contextlib.suppress(OSError):  # another run may be pruning too
            entries.append((path.lstat(), path))
    for found, path in sorted(entries, key=lambda e: -max(e[0].st_atime, e[0].st_mtime)):
        if found.st_uid == owner and total + found.st_size <= LIMIT:
            total += found.st_size
        elif not stat.S_ISDIR(found.st_mode):
            path.unlink(missing_ok=True)


def _replace_unreadable(folder: Path) -> None:
    """JAX warns of a damaged entry and compiles anew, but it writes only where no file is."""
    show = warnings.showwarning

    def remove(message: Any, *details: Any, **options: Any) -> None:
        if not (program := re.match(_UNREADABLE, str(message))):
            return show(message, *details, **options)
        for path in folder.iterdir():
            if path.name.startswith(program[1] + "-"):
                with contextlib.suppress(OSError):
                    path.unlink()

    warnings.filterwarnings("always", _UNREADABLE)
    warnings.showwarning = remove


def use() -> None:
    """Keep compiled programs, unless the user has chosen a folder or ours is not safe."""
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    with contextlib.suppress(OSError, RuntimeError):  # a cache is not worth failing for
        folder = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "jaxperm"
        folder.parent.mkdir(mode=0o700, parents=True, exist_ok=True)
        folder.mkdir(mode=0o700, exist_ok=True)
        folder = folder.resolve()
        if not is_private(folder):
            if sys.stderr.isatty():
                print(plain(f"jaxperm: no cache: others can write to {folder}"), file=sys.stderr)
        elif os.access(folder, os.W_OK):
            prune(folder)
            _replace_unreadable(folder)
            jax.config.update("jax_compilation_cache_dir", str(folder))
            programs.folder = folder
