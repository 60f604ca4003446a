"""A thread-safe cache, keyed by content and bounded in bytes."""

import hashlib
import threading
import weakref
from collections import OrderedDict
from collections.abc import Callable
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from numpy.typing import NDArray
from prometheus_client import Counter

LOOKUPS = Counter("symcell_cache_lookups", "Cache look-ups.", ["cache", "result"])


class Sized(Protocol):
    """Anything that knows the memory it holds."""

    @property
    def nbytes(self) -> int: ...


Value = TypeVar("Value", bound=Sized)

_caches: "weakref.WeakSet[Cache[Any]]" = weakref.WeakSet()
_caches_lock = threading.Lock()


def digest(*parts: bytes | NDArray[Any]) -> bytes:
    """A key that differs whenever any part does."""
    total = hashlib.sha256()
    for part in parts:
        data = np.frombuffer(part, np.uint8) if isinstance(part, bytes) else part
        total.update(f"{data.dtype}{data.shape}".encode())
        total.update(np.ascontiguousarray(data).data)
    return total.digest()


class Cache(Generic[Value]):
    """Drops the least recently used values beyond `max_bytes` or `max_entries`.

    The newest stays whatever its size, as it is in use anyway; only `max_bytes` = 0 keeps nothing.
    """

    def __init__(self, name: str, max_bytes: int, max_entries: int) -> None:
        self._hits, self._misses = LOOKUPS.labels(name, "hit"), LOOKUPS.labels(name, "miss")
        self._max_bytes, self._max_entries = max_bytes, max_entries
        self._values: OrderedDict[bytes, Value] = OrderedDict()
        self._lock = threading.Lock()
        self.nbytes = 0
        with _caches_lock:
            _caches.add(self)

    def get(self, key: bytes) -> Value | None:
        with self._lock:
            value = self._values.get(key)
            if value is not None:
                self._values.move_to_end(key)
        (self._misses if value is None else self._hits).inc()
        return value

    def peek(self, key: bytes) -> Value | None:
        """Look a value up without counting a hit or a miss, and without making it the newest."""
        with self._lock:
            return self._values.get(key)

    def put(self, key: bytes, value: Value) -> None:
        with self._lock:
            self._values[key] = value
            self._values.move_to_end(key)
            held = sum(kept.nbytes for kept in self._values.values())
            most, least = self._max_entries, int(self._max_bytes > 0)
            while len(self._values) > (most if held <= self._max_bytes else least):
                held -= self._values.popitem(last=False)[1].nbytes
            self.nbytes = held

    def drop_oldest(self) -> None:
        with self._lock:
            if self._values:
                self._values.popitem(last=False)
            self.nbytes = sum(kept.nbytes for kept in self._values.values())

    def get_or_make(self, key: bytes, make: Callable[[], Value]) -> Value:
        value = self.get(key)
        if value is None:
            value = make()
            self.put(key, value)
        return value


def shrink_all(max_bytes: int) -> bool:
    """Cut this process's caches down to `max_bytes` in all, and say whether any value went."""
    shrunk = False
    with _caches_lock:
        while sum(cache.nbytes for cache in _caches) > max_bytes:
            max(_caches, key=lambda cache: cache.nbytes).drop_oldest()
            shrunk = True
    return shrunk
