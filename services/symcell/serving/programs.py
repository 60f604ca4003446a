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
from jax._src import compilation_cache, lru_cache

from symcell.numerics import checksums, native
from symcell.numerics.memory import MEGABYTE

log = logging.getLogger(__name__)

_VERSIONS_KEPT = 3
"""How many versions of the native kernels are kept. Each takes about a megabyte."""


def keep_in(folder: Path, megabytes: int) -> None:
    """Use `folder` if it is private and writable. Otherwise every process compiles for itself."""
    if not megabytes:
        return
    try:
        folder.mkdir(0o700, parents=True, exist_ok=True)
        folder = _fixed_path(folder.resolve())
        _check_private(folder)
        own = folder / f"native-{native.version()}"
        for part in own, folder / "xla":
            part.mkdir(0o700, exist_ok=True)
            if part.is_symlink():
                raise PermissionError(f"{part.name} is a link to another folder")
            _check_private(part)
            tempfile.TemporaryFile(dir=part).close()
        os.utime(own)
        for old in sorted(folder.glob("native-*"), key=os.path.getmtime)[:-_VERSIONS_KEPT]:
            shutil.rmtree(old, ignore_errors=True)
    except OSError as error:
        log.info("compiled programs are not kept: %s", error)
        return
    native.keep_in(own)
    # A full disk only costs a compilation.
    warnings.filterwarnings("ignore", "Error (reading|writing) persistent compilation cache")
    jax.config.update("jax_persistent_cache_min_compile_time_secs", 0)
    # XLA's own cache of a GPU's tuning would have no checksums, so it is turned off.
    jax.config.update("jax_persistent_cache_enable_xla_caches", "none")
    jax.config.update("jax_compilation_cache_dir", str(folder / "xla"))
    # JAX has no public way to choose the class of its cache.
    compilation_cache.get_file_cache = lambda path: (
        _CheckedCache(path, max_size=megabytes * MEGABYTE),
        path,
    )


class _CheckedCache(lru_cache.LRUCache):
    """JAX's cache, with checksums. Its own never replaces a damaged entry, and may load one."""

    def get(self, key: str) -> bytes | None:
        if (stored := super().get(key)) is None:
            return None
        if (program := checksums.verified(stored)) is None:
            checksums.discard(Path(self.path, f"{key}-cache"))
        return program

    def put(self, key: str, value: bytes) -> None:
        super().put(key, checksums.appended(value))


def _fixed_path(folder: Path) -> Path:
    """A path at which no other user can put another folder in this one's place."""
    if sys.platform == "linux":
        # An open folder stays the same one whoever can write above it, as anyone can to a
        # Kubernetes emptyDir. It stays open for the life of the process.
        return Path(f"/proc/self/fd/{os.open(folder, os.O_RDONLY | os.O_DIRECTORY)}")
    for parent in folder.parents:
        _check_private(parent, above=True)
    return folder


def _check_private(folder: Path, above: bool = False) -> None:
    """Refuse a folder that another user could write to. One `above` may be root's, or sticky."""
    if sys.platform == "win32":  # a user's profile is private there, and has no modes
        return
    user, found = os.geteuid(), folder.stat()
    # A group with the user's own number is the user's alone, by convention.
    shared = found.st_mode & (stat.S_IWOTH | stat.S_IWGRP * (found.st_gid != user))
    guarded = above and found.st_mode & stat.S_ISVTX
    if found.st_uid not in (user, *[0] * above) or (shared and not guarded):
        raise PermissionError(f"another user can write to {folder.resolve()}")
