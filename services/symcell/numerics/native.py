"""Compiles small CPU kernels with numba. They release the GIL, and check no index."""

import functools
import hashlib
import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import numba
import numpy as np
from numba.extending import overload

from symcell.numerics import checksums, lanes

log = logging.getLogger(__name__)

Function = TypeVar("Function", bound=Callable[..., Any])
_OPTIONS = {"error_model": "numpy", "fastmath": {"contract"}, "_nrt": False}
_KINDS = {"f": numba.float64, "g": numba.float32, "i": numba.int64, "j": numba.int32}
_CACHE_FILES = "*/*.nb[ic]"  # pickles, so numba ignores a checksum at their end
_lock = threading.Lock()
_folder: Path | None = None
_kernels: list["Kernel"] = []


def helper(function: Function) -> Function:
    """Marks a function that kernels in its own file call. The cache sees no change to another."""
    overload(function, _OPTIONS | {"forceinline": True}, strict=False)(lambda *_: function)
    return function


def version() -> str:
    """A name for all that compiled kernels depend on, beyond their own files."""
    shared = [Path(file).read_bytes() for file in (lanes.__file__, __file__)]
    return hashlib.sha256(b"".join(shared) + numba.__version__.encode()).hexdigest()[:12]


def keep_in(folder: Path) -> None:
    """Keep the kernels that are compiled from now on in `folder`, for later processes."""
    global _folder
    _folder = folder


def prepare() -> None:
    """Compile or load every kernel that has been imported, so that no call has to wait for one."""
    for one in _kernels:
        one.prepare()


def kernel(arguments: str, rare: bool = False) -> Callable[[Callable[..., Any]], "Kernel"]:
    """`arguments` has a word for each: f, g, i or j for float64, float32, int64 or int32, and then
    the number of axes of a contiguous array. A capital marks one that is written to.
    `prepare` leaves out a `rare` kernel."""
    return functools.partial(Kernel, arguments.split(), rare)


class Kernel:
    """A numba function that is compiled by `prepare`, or else at its first call."""

    def __init__(self, arguments: list[str], rare: bool, function: Callable[..., Any]) -> None:
        self._arguments, self._function = arguments, function
        self._compiled: Callable[..., Any] | None = None
        if not rare:
            _kernels.append(self)

    def __call__(self, *arguments: Any) -> Any:
        return (self._compiled or self.prepare())(*arguments)

    def prepare(self) -> Callable[..., Any]:
        with _lock:
            if self._compiled is None:
                try:
                    self._compiled = self._load(_folder) if _folder else self._compile(cache=False)
                except OSError as error:  # such as a full disk
                    log.info("compiling without the cache: %s", error)
                    self._compiled = self._compile(cache=False)
        return self._compiled

    def _load(self, folder: Path) -> Callable[..., Any]:
        """The kernel from its own part of `folder`; compiled and put there unless that is sound."""
        # numba notices a change to the kernel's file, but not to a constant it imports.
        known = self._function.__globals__.items()
        constants = [pair for pair in known if isinstance(pair[1], int | float)]
        name = repr((self._function.__code__.co_filename, self._function.__qualname__, constants))
        folder /= hashlib.sha256(name.encode()).hexdigest()[:12]
        for path in folder.glob(_CACHE_FILES):
            if checksums.verified(path.read_bytes()) is None:
                checksums.discard(path)
        numba.config.CACHE_DIR = str(folder)
        compiled = self._compile(cache=True)
        if compiled.stats.cache_misses:
            with suppress(OSError):  # a file that is left without one is compiled again
                for path in folder.glob(_CACHE_FILES):
                    checksums.append_to(path)
        return compiled

    def _compile(self, cache: bool) -> Any:
        kinds = tuple(
            numba.types.Array(_KINDS[kind.lower()], int(axes[0]), "C", readonly=kind.islower())
            if axes
            else _KINDS[kind]
            for kind, *axes in map(list, self._arguments)
        )
        options = {"cache": cache, "nogil": True, "no_cfunc_wrapper": True, **_OPTIONS}
        return numba.njit(kinds, **options)(self._function)


def aligned(length: int, dtype: type = np.float64) -> np.ndarray:
    """An empty vector that starts on a cache line, where `lanes` load twice as fast."""
    room: np.ndarray = np.empty(length + 16, dtype)
    return room[-room.ctypes.data % 64 // room.itemsize :][:length]
