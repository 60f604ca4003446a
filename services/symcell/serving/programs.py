"""Keeps compiled programs on disk, for later processes. Whoever can write there can run code."""

import logging
import os
import shutil
import stat
import sys
import tempfile
import warnings
from pathlib import Path

import jax

from symcell.numerics import native
from symcell.numerics.memory import MEGABYTE

log = logging.getLogger(__name__)

_VERSIONS_KEPT = 3
"""Of the native kernels, which take about a megabyte each."""


def keep_in(folder: Path, megabytes: int) -> None:
    """Use `folder` if it is private and writable. Otherwise every process compiles for itself."""
    if not megabytes:
        return
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        _check_private(folder := folder.resolve())
        own = folder / f"native-{native.version()}"
        for part in own, folder / "xla":
            part.mkdir(0o700, exist_ok=True)
            _check_private(part)
            tempfile.TemporaryFile(dir=part).close()
        os.utime(own)
        for old in sorted(folder.glob("native-*"), key=os.path.getmtime)[:-_VERSIONS_KEPT]:
            shutil.rmtree(old, ignore_errors=True)
    except OSError as error:
        log.info("compiled programs are not kept: %s", error)
        return
    native.keep_in(own)
    # A full disk or a damaged entry only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    jax.config.update("jax_compilation_cache_max_size", megabytes * MEGABYTE)
    jax.config.update("jax_compilation_cache_dir", str(folder / "xla"))


def _check_private(folder: Path) -> None:
    """Refuse a folder that another user could write to, or put another in the place of."""
    if sys.platform == "win32":  # a user's profile is private there, and has no modes
        return
    user = os.geteuid()
    for part in folder, *folder.parents:
        found, above = part.lstat(), part != folder
        # A group with the user's own number is the user's alone, by convention.
        shared = found.st_mode & (stat.S_IWOTH | stat.S_IWGRP * (found.st_gid != user))
        guarded = above and found.st_mode & stat.S_ISVTX
        if found.st_uid not in (user, *[0] * above) or (shared and not guarded):
            raise PermissionError(f"another user can write to {part}")
