"""The folder in which the command keeps compiled programs. An entry is code that will be run."""

import contextlib
import os
import stat
import sys
from pathlib import Path

import jax

from jaxperm._core.base.text import plain

LIMIT = 256 << 20  # bytes; the entries used longest ago go first


def _own_group(group: int) -> bool:
    """Whether `group` is the one that many systems make for each user alone."""
    import grp
    import pwd

    with contextlib.suppress(KeyError):
        return grp.getgrgid(group).gr_name == pwd.getpwuid(os.getuid()).pw_name
    return False


def is_private(folder: Path) -> bool:
    """Whether no other user has written in `folder`, or can, or can put another in its place."""
    if not hasattr(os, "getuid"):  # Windows, where a profile is private
        return True
    own = folder.stat()
    if own.st_uid != os.getuid() or own.st_mode & (stat.S_IWGRP | stat.S_IWOTH):
        return False
    if any(entry.lstat().st_uid != own.st_uid for entry in folder.iterdir()):
        return False
    for above in map(Path.stat, folder.parents):
        group = above.st_mode & stat.S_IWGRP and not _own_group(above.st_gid)
        shared = (group or above.st_mode & stat.S_IWOTH) and not above.st_mode & stat.S_ISVTX
        if shared or above.st_uid not in (0, os.getuid()):
            return False
    return True


def use() -> None:
    """Turn on JAX's cache, unless the user has chosen a folder for it or ours is not safe."""
    import platformdirs

    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    if "JAX_COMPILATION_CACHE_DIR" in os.environ:
        return
    with contextlib.suppress(OSError, RuntimeError):  # a cache is not worth failing for
        folder = (platformdirs.user_cache_path("jaxperm") / "programs").resolve()
        for own in (*folder.parents[1::-1], folder):  # whatever the umask, they must be private
            own.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not is_private(folder):
            if sys.stderr.isatty():
                print(plain(f"jaxperm: no cache: others can write to {folder}"), file=sys.stderr)
        elif os.access(folder, os.W_OK):
            jax.config.update("jax_compilation_cache_dir", str(folder))
            jax.config.update("jax_compilation_cache_max_size", LIMIT)
