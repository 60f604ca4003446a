"""Tunes glibc's allocator for large arrays that come and go. Elsewhere it does nothing."""

import ctypes
import platform
import time

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8
_RELEASE_EVERY_SECONDS = 3

_libc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None
_released = time.monotonic()


def keep_freed_memory() -> None:
    """glibc hands large blocks back to the kernel; faulting them in is a sixth of a solve."""
    if _libc:
        _libc.mallopt(_MMAP_THRESHOLD, 32 << 20)
        _libc.mallopt(_TRIM_THRESHOLD, 256 << 20)
        _libc.mallopt(_ARENA_MAX, 1)  # or every worker thread keeps its own


def release() -> None:
    """Hand back the holes that old meshes left, which a new mesh's arrays may not fit."""
    global _released
    if _libc and time.monotonic() - _released > _RELEASE_EVERY_SECONDS:
        _released = time.monotonic()
        _libc.malloc_trim(0)
