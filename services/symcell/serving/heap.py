"""Tunes glibc's allocator for large arrays that come and go. Elsewhere it does nothing."""

import ctypes
import platform

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _ARENA_MAX = -1, -3, -8

_libc = ctypes.CDLL(None) if platform.libc_ver()[0] == "glibc" else None


def keep_freed_memory() -> None:
    """Keep freed large blocks for reuse: faulting them in again takes a sixth of a solve."""
    if _libc:
        _libc.mallopt(_MMAP_THRESHOLD, 32 << 20)
        _libc.mallopt(_TRIM_THRESHOLD, 256 << 20)
        _libc.mallopt(_ARENA_MAX, 1)  # or every worker thread keeps its own


def return_freed_memory() -> None:
    """Hand freed small blocks back to the kernel, since a large array cannot reuse them."""
    if _libc:
        _libc.malloc_trim(0)
